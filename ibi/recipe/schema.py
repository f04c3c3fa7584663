"""The recipe. Each key's docstring is its entry in the reference."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ibi.inputs.fields import (
    File,
    Length,
    Name,
    Positive,
    Temperature,
    Text,
    Time,
    UncertainDensity,
)
from ibi.inputs.schema import Schema
from ibi.inputs.settings import Convergence, Simulation, Thresholds, Update
from ibi.inputs.sources import CurveSource
from ibi.physics.diffusion.kinds import KnownDiffusion
from ibi.physics.force_fields.kinds import Freed, TrajectorySource
from ibi.physics.force_fields.source import ModelSource
from ibi.physics.forces.kinds import ForceSource
from ibi.physics.interfaces.kinds import InterfaceSource
from ibi.physics.many_body.kinds import CountShape, TripletShape
from ibi.physics.materials.kinds import Bonding, Proportions, with_masses
from ibi.physics.pairs.kinds import KnownCoordination, PairSettings
from ibi.physics.scattering.kinds import ScatteringSet
from ibi.physics.tables.kinds import SplineSettings, TableSettings
from ibi.physics.thermodynamics.kinds import (
    KnownCompressibility,
    KnownIntegral,
    KnownPressure,
    MeasuredDensity,
    MeasuredEnergy,
)
from ibi.protocols.problem import Analysis, Phase
from ibi.system.beads import Bead, Molecule, Solvent

Landmark = Literal[
    "first_peak_r_nm",
    "first_peak_g",
    "first_minimum_r_nm",
    "first_minimum_g",
    "second_peak_r_nm",
    "second_peak_g",
    "coordination",
]
Measure = Literal["rmse_g", "rmse_rg", "rmse_sq", "r_factor"]


class Entry(Schema):
    target: CurveSource | None = None
    """The distribution to match. For all but pairs a plain histogram, with its Jacobian left in."""


class Term(SplineSettings, Entry):
    """A bond, angle or dihedral type."""


class Pair(PairSettings, Entry):
    """A pair of bead types, named `A-B`."""

    kirkwood_buff: KnownIntegral | None = None
    """Constrain the Kirkwood-Buff integral G to this volume per particle. With an error, it is evidence."""
    closest: Length | None = None
    """A distance that the pair does not come within, as evidence."""
    coordination: KnownCoordination | None = None
    """The number of the second around the first, as evidence."""
    window: tuple[Length, Length] | None = None
    """For `validate`: where RMSE(g) is taken. Default: from the end of the target's core to 3.2 times the first
    peak's distance."""
    typical: dict[Landmark, tuple[float, float]] = Field(default_factory=dict)
    """For `validate`: ranges to show beside the landmarks, such as `first_peak_r_nm: [0.275, 0.285]`."""


class Triplet(TripletShape, TableSettings, Entry):
    """A three-body term A(θ)·f(r)·f(r′), named `A-B-C` with the centre B. Its target is the distribution of θ."""


class LocalDensity(CountShape, TableSettings, Entry):
    """An energy F(ρ) of each A, named `A-B`, where ρ is its smooth count of B. Its target is the distribution of ρ.
    Under `states`, and in a run's files and summary, it is called `A-B.density`."""


class Properties(Schema):
    """Bulk properties that `parameters` are fitted to, beside the structure."""

    density: MeasuredDensity | None = None
    """Under NPT, at the recipe's `pressure` or else 1 atm."""
    vaporisation_enthalpy: MeasuredEnergy | None = None
    """Of a pure liquid: kT less the energy between molecules. Apply any correction for polarisation to this value."""


class Conditions(Schema):
    temperature: Temperature | None = None
    """A bare number is in kelvin."""
    density: UncertainDensity | None = None
    """Beads, or molecules of an atomistic model, per volume (`33.4 /nm^3`) or mass per volume (`0.997 g/cm^3`,
    `20 mg/mL`).
    As `{value: ..., error: ...}` it is inferred, for free beads with pair potentials. The error may be up to 15%."""
    phase: Phase | None = None
    """Default: `liquid`. A `glass` is melted and quenched, in several boxes, for every iteration."""
    structure: File | None = None
    """In place of `density`: a GRO, PDB or other file with a box, holding the molecules in the recipe's order."""
    pressure: KnownPressure | None = None
    """Constrain the pressure to this. With an error, it is evidence. For `validate`, hold it there (NPT)."""
    compressibility: KnownCompressibility | None = None
    """Constrain the isothermal compressibility to this. With an error, it is evidence."""
    scattering: dict[Name, ScatteringSet] = Field(default_factory=dict)
    """Measured totals. With them a pair needs no target, and atoms need no `pairs`."""
    forces: ForceSource | None = None
    """A trajectory with forces, for force matching. Then it supplies any density, fractions and targets left out."""
    reference_trajectory: TrajectorySource | None = None
    """For refining a `model`: a trajectory that supplies any density and pairs' targets left out."""
    properties: Properties | None = None
    """With `parameters`: bulk properties to match."""
    interface: InterfaceSource | None = None
    """With a `structure`: the state is a slab or a bilayer, and is fitted in that box."""
    diffusion: KnownDiffusion | None = None
    """For beads: once the structure has converged, fit a friction to this self-diffusion. It may be added to a recipe
    whose run is over."""


class StatePoint(Conditions):
    """One of several states that share the potentials. What it leaves out comes from the top level."""

    targets: dict[Name, CurveSource] = Field(default_factory=dict)
    """This state's target for each interaction."""
    counts: dict[Name, Annotated[int, Field(ge=0)]] = Field(default_factory=dict)
    """This state's number of each free bead or molecule."""
    weight: Positive = 1.0
    """Its weight in the fit."""


class Recipe(Conditions):
    """The top level."""

    task: Literal["derive", "validate", "refine"] = "derive"
    """What to do."""
    title: str | None = None
    """Heading of the report."""
    units: Literal["real", "reduced"] = "real"
    """With `reduced`, every number is bare and in units of σ, ε and m, in the recipe's files too."""
    composition: Proportions | None = None
    """Atoms without a force field, like `SiO2` or `{Ni: 0.5, Ti: 0.5}`. Then `beads` and `pairs` may be left out.
    Also the atoms of a `model` from LAMMPS or ASE."""
    bonding: Bonding | None = None
    """With `composition`: the kind of reference potential. Default: from the elements."""
    beads: dict[Name, Bead] = Field(default_factory=dict)
    """The bead types. With `composition`, changes to its elements, whose masses may be left out."""
    molecules: dict[Name, Molecule] = Field(default_factory=dict)
    """The kinds of molecule."""
    pairs: dict[Name, Pair] = Field(default_factory=dict)
    """One entry for every pair of bead types. Without `pairs` and `density`, each molecule is fitted alone."""
    bonds: dict[Name, Term] = Field(default_factory=dict)
    """The bond types."""
    angles: dict[Name, Term] = Field(default_factory=dict)
    """The angle types."""
    dihedrals: dict[Name, Term] = Field(default_factory=dict)
    """The dihedral types: 0 is cis, ±180° is trans."""
    triplets: dict[Name, Triplet] = Field(default_factory=dict)
    """The three-body terms."""
    local_densities: dict[Name, LocalDensity] = Field(default_factory=dict)
    """The local-density terms."""
    exclusions: Annotated[int, Field(ge=0)] = 3
    """Beads this many bonds apart or fewer are left out of pair forces and of g(r), and are not each other's
    neighbours in a many-body term."""
    dielectric: Positive = 1.0
    """Relative permittivity between charges."""
    timestep: Time | None = None
    """The step that a bead model is for. It is sampled at that, and is tested there before it is delivered."""
    solvent: Solvent | None = None
    """For molecules without `pairs`: the force field's solvent that they are fitted in, at 1 bar."""
    states: dict[Name, StatePoint] = Field(default_factory=dict)
    """Several states to fit at once."""
    models: list[ModelSource] = Field(default_factory=list)
    """For `validate`: the models to rank."""
    model: ModelSource | None = None
    """For `refine`: the atomistic model to correct. Without one, `beads` are refined. For `validate`: the only
    one of `models`."""
    parameters: dict[Text, Freed] = Field(default_factory=dict)
    """For `refine`: the model's own parameters to fit, in place of tables, like `O: [sigma, epsilon, charge]`. Atoms
    are named by element, atom type, atom name or selection. Also a pair's form, `O-O: {form: exp-6}`; a virtual site,
    `M: [position]`; and the geometry, `O-H: [length]` and `H-O-H: [angle]`."""
    thresholds: Thresholds = Thresholds()
    """For `validate`: pass or fail."""
    rank_by: Measure = "rmse_g"
    """For `validate`: what orders the models. `rmse_rg`, the RMSE of r·(g − 1), gives the outer shells more weight.
    Without a pair's target it is `r_factor`."""
    analyze: list[Analysis] = Field(default_factory=list)
    """Analyses of the final model, or of each validated one, for the report."""
    save_trajectory: bool = False
    """Write a short trajectory of the final model. For `validate` without any target: sample a long one, for
    `ibi map`."""
    update: Update = Update()
    """The update rule."""
    convergence: Convergence = Convergence()
    """The stopping rule."""
    simulation: Simulation = Simulation()
    """The sampling."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, dict) and (value.get("composition") or value.get("model")) and "beads" in value:
            return value | {"beads": with_masses(value["beads"])}
        return value

    @property
    def has_external_model(self) -> bool:
        """Whether any of its models is another engine's potential."""
        return any(model.external for model in (self.model, *self.models) if model)

    @property
    def is_reduced(self) -> bool:
        return self.units == "reduced"
