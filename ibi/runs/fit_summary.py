"""summary.json of a derive or refine run. Its keys are these records' fields, and are kept in later releases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.estimate import Estimate
from ibi.core.stored import inline, optional
from ibi.core.units import BAR_PER_INTERNAL
from ibi.inference.records import Accuracy, Iteration
from ibi.inference.stopping import Verdict
from ibi.protocols.checks import Check
from ibi.protocols.observable import CurveFigures
from ibi.protocols.plan import Plan
from ibi.runs.headline import Headline
from ibi.runs.provenance import Provenance


@dataclass(frozen=True)
class IterationRow:
    iteration: int
    method: str
    accepted: bool
    rmse_g: float
    rmse_g_raw: float | None
    rmse_sq: float
    overlap: float | None
    pressure_bar: float
    pressure_error_bar: float
    potential_step_kt: float
    steps: int
    seconds: float
    r_factor: float | None = optional()
    gain_left: float | None = optional()  # in the log-posterior
    agreement: float | None = optional()  # actual over predicted gain, of the step that led here

    @classmethod
    def of(cls, plan: Plan, iteration: Iteration) -> "IterationRow":
        pressure, headline = iteration.states[0].pressure, Headline.of(plan.states, iteration.states)
        return cls(
            iteration=iteration.number,
            method=iteration.method,
            accepted=iteration.accepted,
            rmse_g=headline.rmse_g or 0.0,
            rmse_g_raw=headline.rmse_g_raw,
            rmse_sq=headline.rmse_sq or 0.0,
            overlap=headline.overlap,
            pressure_bar=pressure.value * BAR_PER_INTERNAL,
            pressure_error_bar=pressure.error * BAR_PER_INTERNAL,
            potential_step_kt=iteration.largest_step,
            steps=iteration.steps,
            seconds=iteration.seconds,
            r_factor=headline.r_factor,
            gain_left=iteration.gain.left if iteration.gain else None,
            agreement=iteration.agreement,
        )


@dataclass(frozen=True, kw_only=True)
class TermSummary:
    figures: CurveFigures = inline()
    target_notes: tuple[str, ...]
    overlap: float | None = optional()  # for a pair: that of the local density which is written with its name


@dataclass(frozen=True)
class PropertySummary:
    value: float
    error: float
    target: float
    unit: str
    before: float
    target_error: float | None = optional()


@dataclass(frozen=True)
class InferredDensity:
    density_per_nm3: float
    density_uncertainty_per_nm3: float
    density_g_per_cm3: float
    density_uncertainty_g_per_cm3: float


@dataclass(frozen=True)
class LengthSummary:
    """A root mean square, beside the mapped trajectory's where the recipe has that."""

    value: float
    error: float
    reference: float | None
    reference_error: float | None

    @classmethod
    def of(cls, square: Estimate, reference: Estimate | None) -> "LengthSummary":
        size = square.root()
        if reference is None:
            return cls(size.value, size.error, None, None)
        return cls(size.value, size.error, reference.value, reference.error or None)


@dataclass(frozen=True)
class MoleculeSummary:
    radius_of_gyration_nm: LengthSummary
    end_to_end_nm: LengthSummary
    rg_squared_nm2: float
    rg_squared_error_nm2: float
    relaxation_time_ps: float  # of Rg², as it was sampled: bond swaps shorten it


@dataclass(frozen=True)
class ReducedFigures:
    pressure: float
    pressure_error: float
    compressibility: float
    compressibility_error: float
    pressure_uncertainty: float | None
    compressibility_uncertainty: float | None


@dataclass(frozen=True, kw_only=True)
class StateSummary:
    rmse_g: float
    rmse_g_raw: float | None
    rmse_sq: float
    pressure_bar: float
    pressure_error_bar: float
    compressibility_per_bar: float
    compressibility_error_per_bar: float
    # With all that the data leave open in the potentials. The errors above are those of the sampling alone.
    pressure_uncertainty_bar: float | None = None
    compressibility_uncertainty_per_bar: float | None = None
    density: InferredDensity | None = inline(default=None)
    reduced: ReducedFigures | None = optional()
    phase: str
    frames: int
    configurations: int | None = optional()  # of a glass, each from its own quench
    melt_temperature_k: float | None = optional()
    terms: dict[str, TermSummary] | None = optional()
    scattering: dict[str, TermSummary] | None = optional()
    properties: dict[str, PropertySummary] | None = optional()
    molecules: dict[str, MoleculeSummary] | None = optional()
    slowest_relaxation_ps: float | None = optional()  # where anything is slow


@dataclass(frozen=True)
class PotentialSummary:
    error_kt: float
    sampling_error_kt: float
    last_step_kt: float
    systematic_error_kt: float
    prior_share: float  # of the error's variance: what no data bound
    error_given_compressibility_kt: float | None
    second_virial_nm3: float | None = optional()  # of colloids
    second_virial_uncertainty_nm3: float | None = optional()

    @classmethod
    def of(cls, size: Accuracy) -> "PotentialSummary":
        narrowed = size.error_given_compressibility
        return cls(
            size.rms_error,
            size.sampling_error,
            size.step,
            size.systematic_error,
            (size.prior_error / max(size.rms_error, 1e-300)) ** 2,
            None if narrowed is None else float(np.hypot(narrowed, size.sampling_error)),
            size.second_virial.value if size.second_virial else None,
            size.second_virial.error if size.second_virial else None,
        )


@dataclass(frozen=True)
class CheckRow:
    name: str
    value: float
    limit: float
    passed: bool
    widened: str | None  # from what, and why

    @classmethod
    def of(cls, check: Check) -> "CheckRow":
        return cls(check.label, check.value, check.limit, bool(check.passed), check.widened or None)


@dataclass(frozen=True)
class ParameterSummary:
    """In internal units."""

    value: float
    error: float
    at_bound: bool
    start: float


@dataclass(frozen=True, eq=False)
class Correlations:
    names: list[str]
    matrix: Floats


@dataclass(frozen=True)
class ConstraintCost:
    rmse_g_without: float
    rmse_g_added: float


@dataclass(frozen=True)
class ConstantPressure:
    """What became of a bead model that was let go at its stated pressure."""

    state: str
    pressure_bar: float
    outcome: str  # fluid, frozen, expanded, collapsed or failed
    stays_fluid: bool
    density_g_per_cm3: float | None
    density_error_g_per_cm3: float | None
    density_change: float | None  # relative to the fitted state's
    failure: str | None = optional()


@dataclass(frozen=True)
class BeforeAndAfter:
    """A property of another engine's potential, without its correction and with it."""

    state: str
    quantity: str
    unit: str
    before: float
    before_error: float
    after: float
    after_error: float

    @classmethod
    def of(cls, state: str, name: str, unit: str, scale: float, before: Estimate, after: Estimate) -> "BeforeAndAfter":
        figures = before.value, before.error, after.value, after.error
        return cls(state, name, unit, *(scale * figure for figure in figures))


@dataclass(frozen=True)
class TimestepTrial:
    """A run of the delivered model at the step that it is for."""

    timestep_fs: float
    steps: int
    stable: bool
    shortest_period_fs: float | None  # of its bonded vibrations


@dataclass(frozen=True)
class DistanceOverlap:
    """Of the distances between all beads of a molecule, with those of its mapped conformations."""

    mean: float
    least: float
    least_of: str


@dataclass(frozen=True)
class TemperatureRange:
    """Of a potential that depends on the temperature."""

    given_at_k: float  # in its file under potentials
    lowest_k: float  # that it was fitted at
    highest_k: float


@dataclass(frozen=True)
class FittedFriction:
    """A thermostat's, with the self-diffusion that it gives in a large box. Diffusion is in nm²/ps."""

    state: str
    kind: str  # langevin or pairwise
    of: str  # the species that it was fitted to
    target_nm2_per_ps: float
    friction_per_ps: float  # between a pair, γ over the mean mass of a bead
    timestep_ps: float
    diffusion_nm2_per_ps: dict[str, float]  # of every species
    diffusion_error_nm2_per_ps: dict[str, float]
    box_correction_nm2_per_ps: float  # by which this run's box, and so its exports', is slower than that
    range_nm: float | None = optional()  # of a pairwise one


@dataclass(frozen=True, kw_only=True)
class LayerSummary:
    """A slab or a bilayer. Its thickness and tension are among its state's properties."""

    state: str
    kind: str
    normal: str
    area_nm2: float  # of the box that it was fitted in
    area_per_molecule_nm2: float | None = optional()  # of a bilayer
    # Once a bilayer has been let go at its stated tension.
    free_area_nm2: float | None = optional()
    free_area_error_nm2: float | None = optional()
    free_thickness_nm: float | None = optional()


@dataclass(frozen=True)
class ForceMatchingSummary:
    frames: int
    rms_force: float  # of a component, in kJ/mol/nm
    rms_residual: float  # on frames that were left out of the fit
    temperature_ratio: float | None  # of the temperature that the forces give to the stated one


@dataclass(frozen=True, kw_only=True)
class FitSummary:
    provenance: Provenance = inline()
    verdict: Verdict = inline()
    iterations: int
    first_state: StateSummary | None = inline(default=None)
    rmse_g: float | None = None  # of the worst state
    rmse_g_raw: float | None = None
    rmse_sq: float | None = None
    pressure_bar: float | None = None
    r_factor: float | None = optional()  # the mean over all scattering sets
    r_factor_before: float | None = optional()
    delivered_iteration: int | None = optional()
    states: dict[str, StateSummary] | None = optional()
    constraint_cost: ConstraintCost | None = optional()
    rmse_g_before: float | None = optional()
    pressure_bar_before: float | None = optional()
    pressure_error_bar_before: float | None = optional()
    potentials: dict[str, PotentialSummary] | None = optional()
    parameters: dict[str, dict[str, ParameterSummary]] | None = optional()
    correlations: Correlations | None = optional()
    force_matching: ForceMatchingSummary | None = optional()
    npt: Sequence[ConstantPressure] | None = optional()
    before_and_after: Sequence[BeforeAndAfter] | None = optional()
    timestep_trial: TimestepTrial | None = optional()
    distance_overlap: Mapping[str, DistanceOverlap] | None = optional()
    temperature_dependence: Mapping[str, TemperatureRange] | None = optional()
    interfaces: Sequence[LayerSummary] | None = optional()
    frictions: Sequence[FittedFriction] | None = optional()
    checks: Sequence[CheckRow] = ()
    warnings: Sequence[str] = ()
    findings: Sequence[str] = ()  # what was inferred about the targets, and what would narrow the band
    notes: Sequence[str] = ()
    read: Sequence[str] = ()
    history: Sequence[IterationRow] = ()
    structure: Mapping[str, object] | None = optional()  # of a material's atoms
    analyses: Mapping[str, object] | None = optional()

    @property
    def failed_checks(self) -> list[CheckRow]:
        return [check for check in self.checks if not check.passed]

    @property
    def is_of_lone_molecules(self) -> bool:
        """Then there is no g(r), and the pressure and compressibility mean nothing."""
        return bool(self.history) and self.pressure_bar is None

    @property
    def by_state(self) -> dict[str, StateSummary]:
        return self.states or ({"": self.first_state} if self.first_state else {})
