"""The recipe. Each key's docstring is its entry in the reference."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from ibi.core.errors import InputError
from ibi.recipe.fields import (
    Compressibility,
    Count,
    Density,
    File,
    Length,
    Mass,
    Name,
    Positive,
    Pressure,
    RepeatedNames,
    Schema,
    Temperature,
    Volume,
)
from ibi.recipe.force_field_schema import AtomParameters, Properties
from ibi.recipe.forces_schema import ForceSource
from ibi.recipe.many_body_schema import CountShape, TripletShape
from ibi.recipe.scattering_schema import ScatteringSet, Text
from ibi.recipe.settings_schema import Convergence, Simulation, Thresholds, Update
from ibi.recipe.sources import CurveSource, MeasuredLength, ModelSource, PotentialSource, Selection

Landmark = Literal[
    "first_peak_r_nm",
    "first_peak_g",
    "first_minimum_r_nm",
    "first_minimum_g",
    "second_peak_r_nm",
    "second_peak_g",
    "coordination",
]
Analysis = Literal[
    "peaks",
    "pmf",
    "kirkwood-buff",
    "offset",
    "phase",
    "mayer",
    "entropy",
    "lattice",
    "time-resolved",
    "nucleation",
    "angles",
    "sdf",
    "steinhardt",
    "msd",
]
Measure = Literal["rmse_g", "rmse_rg", "rmse_sq", "r_factor"]


def _form_by_name(value: Any) -> Any:
    return {"form": value} if isinstance(value, str) else value


class Entry(Schema):
    target: CurveSource | None = None
    """The distribution to match. For all but pairs a plain histogram, with its Jacobian left in."""
    fixed: PotentialSource | None = None
    """Hold the potential at this, in place of fitting it."""
    fit: Annotated[PotentialSource | None, BeforeValidator(_form_by_name)] = None
    """Fit the free parameters of this formula, in place of a spline. A name is short for `{form: ...}`."""
    start: Literal["auto", "hnc", "pmf", "zero", "force-matching"] | PotentialSource = "auto"
    """First potential. `auto` is `hnc` for pairs under Newton's method, zero for many-body terms, and else the
    potential of mean force. `force-matching` needs `forces`."""


class Term(Entry):
    """A bond, angle or dihedral type."""

    knot_spacing: Length | None = None
    """Finest spacing of the spline, for pairs and bonds. Default: half the width of the target's wall, or up to
    twice that for a noisy target."""


class Pair(Term):
    """A pair of bead types, named `A-B`."""

    cutoff: Length | None = None
    """Range of the potential, which is zero there. Default, for atoms with `scattering` or `parameters`: 0.8 nm."""
    kirkwood_buff: Volume | None = None
    """Constrain the Kirkwood-Buff integral G to this volume per particle."""
    select: Selection | None = None
    """For atoms: one or two MDAnalysis selections. Default: the two halves of the name, as elements or atom names."""
    window: tuple[Length, Length] | None = None
    """For `validate`: where RMSE(g) is taken. Default: from the end of the target's core to 3.2 times the first
    peak's distance."""
    typical: dict[Landmark, tuple[float, float]] = Field(default_factory=dict)
    """For `validate`: ranges to show beside the landmarks, such as `first_peak_r_nm: [0.275, 0.285]`."""


class Triplet(TripletShape, Entry):
    """A three-body term A(θ)·f(r)·f(r′), named `A-B-C` with the centre B. Its target is the distribution of θ."""


class LocalDensity(CountShape, Entry):
    """An energy F(ρ) of each A, named `A-B`, where ρ is its smooth count of B. Its target is the distribution of ρ.
    Under `states`, and in a run's files and summary, it is called `A-B.density`."""


class Bead(Schema):
    """A bead type."""

    mass: Mass
    """A bare number is in dalton."""
    count: Count | None = None
    """Free beads of this type in the box. Default, for a single type: enough for the cutoff."""
    fraction: Positive | None = None
    """In a mixture, in place of `count`: their mole fraction."""
    charge: float = 0.0
    """In elementary charges; summed by Ewald's method beside the tables."""


class Molecule(Schema):
    """A kind of molecule. Its beads are numbered from 1."""

    beads: RepeatedNames = Field(default_factory=list)
    """The type of each bead. Repeats may be written `50*[M]`, `[A, 48*M, A]` or `10*[A, B] + 5*[C]`."""
    file: File | None = None
    """In place of `beads` and the terms: a GROMACS `.itp` or `.top`, or a LAMMPS data file."""
    name: str | None = None
    """Which of the file's molecules, if it has several: a moleculetype, or a LAMMPS molecule ID."""
    count: Count | None = None
    """Molecules in the box."""
    fraction: Positive | None = None
    """In place of `count`: their mole fraction."""
    bonds: dict[Name, list[tuple[Count, Count]] | Literal["chain"]] = Field(default_factory=dict)
    """For each bond type, its pairs of beads; `chain` joins each bead to the next."""
    angles: dict[Name, list[tuple[Count, Count, Count]] | Literal["chain"]] = Field(default_factory=dict)
    """For each angle type, its triples, or `chain`."""
    dihedrals: dict[Name, list[tuple[Count, Count, Count, Count]] | Literal["chain"]] = Field(default_factory=dict)
    """For each dihedral type, its quadruples, or `chain`."""
    radius_of_gyration: MeasuredLength | None = None
    """√⟨Rg²⟩ to show beside the model's, as `ibi map` writes it. It is not fitted, but a miss is warned of."""
    end_to_end: MeasuredLength | None = None
    """Likewise √⟨R²⟩, from the first bead to the last."""

    @model_validator(mode="after")
    def _one_source(self) -> "Molecule":
        if bool(self.beads) == bool(self.file) or (self.file and (self.bonds or self.angles or self.dihedrals)):
            raise InputError("give either beads with their terms, like beads: 50*[M], or a file that has both.")
        return self


class Conditions(Schema):
    temperature: Temperature | None = None
    """A bare number is in kelvin."""
    density: Density | None = None
    """Beads, or molecules of an atomistic model, per volume (`33.4 /nm^3`) or mass per volume (`0.997 g/cm^3`)."""
    structure: File | None = None
    """In place of `density`: a GRO, PDB or other file with a box, holding the molecules in the recipe's order."""
    pressure: Pressure | None = None
    """Constrain the pressure to this. For `validate`, hold it there (NPT)."""
    compressibility: Compressibility | None = None
    """Constrain the isothermal compressibility to this."""
    scattering: dict[Name, ScatteringSet] = Field(default_factory=dict)
    """Measured totals. With them a pair needs no target, and atoms need no `pairs`."""
    forces: ForceSource | None = None
    """A trajectory with forces, for force matching. Then it supplies any density, fractions and targets left out."""
    properties: Properties | None = None
    """With `parameters`: bulk properties to match."""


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
    beads: dict[Name, Bead] = Field(default_factory=dict)
    """The bead types."""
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
    states: dict[Name, StatePoint] = Field(default_factory=dict)
    """Several states to fit at once."""
    models: list[ModelSource] = Field(default_factory=list)
    """For `validate`: the models to rank."""
    model: ModelSource | None = None
    """For `refine`: the atomistic model to correct. Without one, `beads` are refined."""
    parameters: dict[Text, AtomParameters] = Field(default_factory=dict)
    """For `refine`: the model's own parameters to fit, in place of tables, like `O: [sigma, epsilon, charge]`. Atoms
    are named by element, atom type, atom name or selection."""
    thresholds: Thresholds = Thresholds()
    """For `validate`: pass or fail."""
    rank_by: Measure = "rmse_g"
    """For `validate`: what orders the models. `rmse_rg`, the RMSE of r·(g − 1), gives the outer shells more weight.
    Without a pair's target it is `r_factor`."""
    analyze: list[Analysis] = Field(default_factory=list)
    """Analyses of the final model, or of each validated one, for the report."""
    save_trajectory: bool = False
    """Write a short trajectory of the final model."""
    update: Update = Update()
    """The update rule."""
    convergence: Convergence = Convergence()
    """The stopping rule."""
    simulation: Simulation = Simulation()
    """The sampling."""

    @property
    def is_reduced(self) -> bool:
        return self.units == "reduced"
