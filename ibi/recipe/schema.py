"""The recipe. Each key's docstring is its entry in the reference."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from ibi.core import limits, units
from ibi.core.errors import InputError, suggestion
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
    Rate,
    Section,
    Temperature,
    Time,
    Volume,
)
from ibi.simulation.water_models import WATER_MODELS, water_key

Selection = Annotated[
    list[str], BeforeValidator(lambda v: v if isinstance(v, list) else [v]), Field(min_length=1, max_length=2)
]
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


class CurveSource(Section):
    """A target. A path, or the name of a shipped curve, is short for `{file: ...}`."""

    file: File
    """The file, relative to the recipe."""
    unit: str | None = None
    """Unit of the abscissa. Default: from the header, or the one unit that fits the density."""
    column: int | str | None = None
    """Name or number (the file's first column is 1). Needed where there are several curves."""
    kind: Literal["g", "sq"] | None = None
    """g(r) or S(q). Default: from the header and the shape."""
    errors: bool = True
    """Weigh the fit by the file's error column, if it has one."""
    core: Length | None = None
    """Empty the curve below this radius, for example to drop a peak from within a molecule."""
    clean: bool = True
    """Replace ripples in the core by a smooth foot, and rescale a tail that is up to 3% off 1. Negative values are always removed."""
    count: (
        Annotated[
            list[Count],
            BeforeValidator(lambda v: v if isinstance(v, list) else [v, v]),
            Field(min_length=2, max_length=2),
        ]
        | None
    ) = None
    """Particles in the closed box the curve came from; two numbers for an unlike pair."""
    normalisation: Literal["pairs", "density", "bulk"] | None = None
    """With `count`: `pairs` for N(N−1), as in LAMMPS; `density` for N², as in GROMACS and VOTCA."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | list | cls) else {"file": value}

    @model_validator(mode="after")
    def _box_is_whole(self) -> "CurveSource":
        if (self.count is None) != (self.normalisation in (None, "bulk")):
            raise InputError("count and normalisation (pairs or density) go together. Give both or neither.")
        return self


class FreeParameter(Section):
    """A parameter to be fitted."""

    start: str
    """First value, with its unit."""
    min: str | None = None
    """Lowest value allowed."""
    max: str | None = None
    """Highest value allowed."""


class PotentialSource(Section):
    """A potential: one of `form`, `expression` and `file`. A path is short for `{file: ...}`."""

    form: str | None = None
    """Pairs: `lennard-jones` (epsilon, sigma), `mie` (epsilon, sigma, n, m), `morse` (depth, alpha, r0),
    `buckingham` (a, rho, c), `none`. Bonds: `harmonic` (k, r0). Angles: `harmonic` (k, theta0).
    Dihedrals: `periodic` (k, n, phi0). Harmonic is k/2·(x − x0)²."""
    expression: str | None = None
    """A formula in `r` (nm), `theta` or `phi` (radians) that gives kJ/mol, such as `a*exp(-r/b)`."""
    parameters: dict[Name, FreeParameter | str] = Field(default_factory=dict)
    """A value holds a parameter; `{start, min, max}` frees it, under `fit`."""
    file: File | None = None
    """A table of x and u, such as another run's potential."""
    unit: str | None = None
    """Unit of the table's abscissa, if its header has none."""
    energy_unit: str | None = None
    """Unit of the table's energies, if its header has none: kJ/mol, kcal/mol, eV or kT."""
    column: int | str | None = None
    """The table's column of energies. Default: the first after the abscissa."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, dict | list | cls):
            return value
        return {"form": value} if value == "none" else {"file": value}

    @model_validator(mode="after")
    def _one_source(self) -> "PotentialSource":
        if sum(part is not None for part in (self.form, self.expression, self.file)) != 1:
            raise InputError("give exactly one of form, expression and file.")
        return self


class Interaction(Section):
    """A bond, angle or dihedral type."""

    target: CurveSource | None = None
    """The distribution to match. For bonded terms a plain histogram, with its Jacobian left in."""
    fixed: PotentialSource | None = None
    """Hold the potential at this, in place of fitting it."""
    start: Literal["auto", "hnc", "pmf", "zero"] | PotentialSource = "auto"
    """First potential. `auto` is `hnc` for simple fluids under Newton's method, else the potential of mean force."""
    knot_spacing: Length | None = None
    """Finest spacing of the spline, for pairs and bonds. Default: half the width of the target's wall."""


class Pair(Interaction):
    """A pair of bead types, named `A-B`."""

    cutoff: Length | None = None
    """Range of the potential, which is zero there."""
    fit: PotentialSource | None = None
    """Fit the free parameters of this formula, in place of a spline."""
    kirkwood_buff: Volume | None = None
    """Constrain the Kirkwood-Buff integral G to this volume per particle."""
    select: Selection | None = None
    """For atoms: one or two MDAnalysis selections. Default: the two halves of the name, as elements or atom names."""
    window: tuple[Length, Length] | None = None
    """For `validate`: where RMSE(g) is taken. Default: from the end of the target's core to 3.2 times the first peak's distance."""
    typical: dict[Landmark, tuple[float, float]] = Field(default_factory=dict)
    """For `validate`: ranges to show beside the landmarks, such as `first_peak_r_nm: [0.275, 0.285]`."""


class Bead(Section):
    """A bead type."""

    mass: Mass
    """A bare number is in dalton."""
    count: Count | None = None
    """Free beads of this type in the box. Default, for a single type: enough for the cutoff."""
    fraction: Positive | None = None
    """In a mixture, in place of `count`: their mole fraction."""
    charge: float = 0.0
    """In elementary charges; summed by PME beside the tables."""


class Molecule(Section):
    """A kind of molecule. Its beads are numbered from 1."""

    beads: Annotated[list[Name], Field(min_length=1)]
    """The type of each bead."""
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


class Conditions(Section):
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


class StatePoint(Conditions):
    """One of several states that share the potentials. What it leaves out comes from the top level."""

    targets: dict[Name, CurveSource] = Field(default_factory=dict)
    """This state's target for each interaction."""
    counts: dict[Name, Annotated[int, Field(ge=0)]] = Field(default_factory=dict)
    """This state's number of each free bead or molecule."""
    weight: Positive = 1.0
    """Its weight in the fit."""


class ModelSource(Section):
    """A model: one of `water`, `forcefield`, `topology`, `system`, `trajectory`, `curve` and `run`. A name is short for `{water: ...}`."""

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """What the report calls it. Default: from its file."""
    water: str | None = None
    """TIP3P, SPC/E, TIP4P-Ew, TIP4P/2005, OPC, OPC3, TIP3P-FB or TIP4P-FB."""
    forcefield: Annotated[list[File], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] | None = None
    """OpenMM force-field XML files, yours or OpenMM's own, with a PDB `structure`."""
    topology: File | None = None
    """A GROMACS or Amber topology with its `structure`; or the topology of a `trajectory`."""
    system: File | None = None
    """A serialised OpenMM System, with a PDB `structure`."""
    structure: File | None = None
    """The box, which is scaled to the recipe's density. With `forcefield`, a lone molecule is copied to fill one."""
    count: Annotated[Count, Field(le=200_000)] | None = None
    """Molecules in a box that is built. Default: the fewest that hold the cutoff."""
    trajectory: File | None = None
    """A trajectory that already exists, from any engine."""
    start: Annotated[int, Field(ge=0)] = 0
    """The trajectory's first frame to use."""
    step: Count = 1
    """Use every n-th frame."""
    box: str | None = None
    """The box of a trajectory that has none, as for `ibi rdf --box`."""
    unit: str | None = None
    """The unit of length of a trajectory that states none."""
    curve: CurveSource | None = None
    """Its g(r) for the recipe's first pair."""
    curves: dict[Name, CurveSource] = Field(default_factory=dict)
    """Or its g(r) for each pair."""
    run: File | None = None
    """The folder of a derive or refine run. It is simulated afresh, at its own state point."""
    select: dict[Name, Selection] = Field(default_factory=dict)
    """For each pair, selections that replace the pair's own. In a `run` of beads, atoms are named by their type."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"water": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_source(self) -> "ModelSource":
        sources = (
            self.water,
            self.forcefield,
            self.system,
            self.trajectory or self.topology,
            self.curve,
            self.curves,
            self.run,
        )
        if sum(map(bool, sources)) != 1:
            raise InputError(
                "give exactly one of water, forcefield, topology, system, trajectory, curve, curves and run."
            )
        if self.water and water_key(self.water) not in WATER_MODELS:
            raise InputError(
                f"'{self.water}' is no built-in water model. {suggestion(self.water, [name for name, _ in WATER_MODELS.values()])}"
            )
        if (self.forcefield or self.system or (self.topology and not self.trajectory)) and not self.structure:
            raise InputError("needs a structure: the file that holds its atoms' positions.")
        return self

    @property
    def label(self) -> str:
        if self.name or self.water:
            return self.name or WATER_MODELS[water_key(self.water or "")][0]
        curves = [source.file for source in (self.curve, *self.curves.values()) if source]
        return next(
            path
            for path in (
                self.run,
                self.trajectory,
                self.system,
                self.topology,
                *(self.forcefield or ()),
                *curves,
            )
            if path
        ).stem


class Thresholds(Section):
    """For `validate`: what every model must meet, or the command exits with 3."""

    rmse_g: Positive | None = None
    """The largest RMSE(g), on any pair."""
    rmse_sq: Positive | None = None
    """The largest RMSE(S), on any pair."""
    density: Positive | None = None
    """Under NPT, the largest relative error of the density, such as 0.01."""


class Update(Section):
    """How the potential is corrected."""

    method: Literal["auto", "newton", "ibi"] = "auto"
    """`auto` is Newton's method, falling back to IBI where that cannot be trusted."""
    damping: Annotated[Positive, Field(le=2)] | None = None
    """Factor on every step. Default: 1, or 0.5 for IBI on several pairs."""
    smoothing: Annotated[float, Field(ge=0, le=100)] = 0.0
    """Width in bins of a Gaussian that smooths IBI's update."""


def _in_kt(value: Any) -> Any:
    if value is None or value == "auto":
        return value
    number, unit = units.split_quantity(value)
    if unit not in ("", "kT") or number <= 0:
        raise InputError("must be auto, null or a positive number of kT, like '0.01 kT'.")
    return number


class Convergence(Section):
    """When to stop. `null` turns a test off. These keys may change between runs on one folder."""

    rmse_g: Positive | Literal["auto"] | None = "auto"
    """RMSE(g) of the worst pair. `auto` is 0.01, or 0.02 with constraints, several states or atoms, and off for `fit`."""
    rmse_sq: Positive | Literal["auto"] | None = "auto"
    """RMSE(S) of the worst pair. `auto` is 0.02, or 0.04 in those cases, and off for `fit`."""
    overlap: Annotated[Positive, Field(lt=1)] | None = 0.99
    """Least overlap of each bonded distribution with its target."""
    potential: Annotated[float | Literal["auto"] | None, BeforeValidator(_in_kt)] = "auto"
    """The potential must have stopped moving, with at most this RMS sampling error in kT. `auto` is 0.01,
    or up to 0.02 where the target itself leaves three times that; and off for `ibi` and for atoms."""
    pressure: Pressure | None = None
    """How near a constrained pressure must come. Default: 3% of ρkT, about 40 bar for water."""
    max_iterations: Count = 60
    """Stop after this many."""


class Simulation(Section):
    """How the model is sampled. Defaults follow from the targets, masses and temperature."""

    platform: Literal["auto", "cpu", "cuda", "hip", "opencl", "dilute"] = "auto"
    """`auto` takes a GPU if OpenMM has one. `dilute` is g = exp(−u/kT), without any simulation."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The same seed gives the same result on the same CPU with as many replicas."""
    timestep: Time | None = None
    """Default: the time to cross 15% of the steepest wall."""
    friction: Rate | None = None
    """Of the Langevin thermostat. Default: thermal speed over mean spacing."""
    steps: Count | None = None
    """Sampled steps in the shortest iteration, over all replicas."""
    max_steps: Count | None = None
    """The most that sampling may grow to. Default: 100 times `steps`."""
    equilibration: Count | None = None
    """Steps that each replica takes before it samples; four times as many in a new box."""
    stride: Count | None = None
    """Steps between frames."""
    replicas: Annotated[Count, Field(le=limits.REPLICAS)] | None = None
    """Independent copies of each state. Default: enough for every core or worker."""
    cutoff: Length | None = None
    """Of an atomistic force field's own nonbonded forces. Default: 0.9 nm, or what a given box allows."""
    dr: Length | None = None
    """Width of the bins of g(r)."""
    r_max: Length | None = None
    """Range of g(r), which S(q) is taken over. Default: 1.4 cutoffs, within half the box."""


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
    """One entry for every pair of bead types."""
    bonds: dict[Name, Interaction] = Field(default_factory=dict)
    """The bond types."""
    angles: dict[Name, Interaction] = Field(default_factory=dict)
    """The angle types."""
    dihedrals: dict[Name, Interaction] = Field(default_factory=dict)
    """The dihedral types: 0 is cis, ±180° is trans."""
    exclusions: Annotated[int, Field(ge=0)] = 3
    """Beads this many bonds apart or fewer are left out of pair forces and of g(r)."""
    dielectric: Positive = 1.0
    """Relative permittivity between charges."""
    states: dict[Name, StatePoint] = Field(default_factory=dict)
    """Several states to fit at once."""
    models: list[ModelSource] = Field(default_factory=list)
    """For `validate`: the models to rank."""
    model: ModelSource | None = None
    """For `refine`: the atomistic model to correct. Without one, `beads` are refined."""
    thresholds: Thresholds = Thresholds()
    """For `validate`: pass or fail."""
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
