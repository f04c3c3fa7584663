"""How to sample, update and stop."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ibi.core import limits, units
from ibi.core.errors import InputError
from ibi.inputs.fields import Count, GivenPressure, Length, Name, Positive, Rate, Time
from ibi.inputs.schema import Schema

Overlap = Annotated[Positive, Field(lt=1)]


class Thresholds(Schema):
    """For `validate`: what every model must meet, or the command exits with 3. What cannot be tested fails."""

    rmse_g: Positive | None = None
    """The largest RMSE(g), on any pair."""
    rmse_rg: Length | None = None
    """The largest RMSE of r·(g − 1), on any pair."""
    rmse_sq: Positive | None = None
    """The largest RMSE(S), on any pair."""
    r_factor: Positive | None = None
    """The largest R, on any scattering set."""
    density: Positive | None = None
    """Under NPT, the largest relative error of the density, such as 0.01."""


class Update(Schema):
    """How the potential is corrected."""

    method: Literal["auto", "newton", "ibi", "force-matching"] = "auto"
    """`auto` is Newton's method, falling back to IBI where that cannot be trusted. `force-matching` fits to `forces`
    and samples the result once; then only tolerances that you state are tested."""
    damping: Annotated[Positive, Field(le=2)] | None = None
    """Factor on every step. Default: 1, or 0.5 for IBI on several pairs."""
    smoothing: Annotated[float, Field(ge=0, le=100)] = 0.0
    """Width in bins of a Gaussian that smooths IBI's update."""

    @property
    def fits_structure(self) -> bool:
        return self.method != "force-matching"


def _in_kt(value: Any) -> Any:
    if value is None or value == "auto":
        return value
    number, unit = units.split_quantity(value)
    if unit not in ("", "kT") or number <= 0:
        raise InputError("must be auto, null or a positive number of kT, like '0.01 kT'.")
    return number


class Convergence(Schema):
    """When to stop. `null` turns a test off. These keys may change between runs on one folder."""

    rmse_g: Positive | Literal["auto"] | dict[Name, Positive | None] | None = "auto"
    """RMSE(g) of each pair: one number, or a number for some, like `{A-B: 0.02}`. `auto` is 0.01; 0.02 with
    constraints, several states, atoms or any `fit`; 0.1 for a pair with `fit`, and with `parameters`; or 1.7 times a
    noisy target's noise."""
    rmse_sq: Positive | Literal["auto"] | dict[Name, Positive | None] | None = "auto"
    """RMSE(S) of each pair, likewise. `auto` is 0.02, widened as for `rmse_g`, and 0.05 for a measured S(q)."""
    r_factor: Positive | Literal["auto"] | dict[Name, Positive | None] | None = "auto"
    """R of each scattering set, likewise. `auto` is the square of 10% of ⟨b²⟩; of 20% with `parameters` or `fit`."""
    signal: Overlap | None = 0.8
    """The least share of each measured curve's signal that the model must explain, beyond its noise. `null` also turns
    off the tests of a total's scale and background."""
    overlap: Overlap | Literal["auto"] | dict[Name, Overlap | None] | None = 0.99
    """Least overlap of each bonded or many-body distribution with its target, likewise. Left out, or `auto`, it is
    lowered for a noisy target."""
    potential: Annotated[float | Literal["auto"] | None, BeforeValidator(_in_kt)] = "auto"
    """The RMS error in kT that sampling, and any distance still to go, may leave in each potential. With `auto` it
    must also have stopped moving, at 0.01 (0.004 if all are `fit`), or half its systematic error if that is
    more; with fitted triplets, a quarter. `auto` is off for `ibi`."""
    pressure: GivenPressure | None = None
    """How near a constrained pressure must come. Default: 3% of ρkT, with ρ counting molecules: about 40 bar for
    water. For molecules of beads it widens to three standard errors, up to 3% of the beads' ρkT."""
    max_iterations: Count = 60
    """Stop after this many."""


def _in_lower_case(value: Any) -> Any:
    """OpenMM writes CUDA and OpenCL."""
    return value.lower() if isinstance(value, str) else value


class Simulation(Schema):
    """How the model is sampled. Defaults follow from the targets, masses and temperature."""

    platform: Annotated[Literal["auto", "cpu", "cuda", "hip", "opencl", "dilute"], BeforeValidator(_in_lower_case)] = (
        "auto"
    )
    """`auto` takes CUDA or HIP if a trial there works, and else the CPU. `dilute` is g = exp(−u/kT), without any
    simulation."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The same seed gives the same result on the same CPU with as many replicas, each on as many cores."""
    timestep: Time | None = None
    """Default: the time to cross 15% of the steepest wall."""
    friction: Rate | None = None
    """Of the Langevin thermostat. Default: thermal speed over mean spacing."""
    steps: Count | None = None
    """Sampled steps in the shortest iteration, over all replicas."""
    max_steps: Count | None = None
    """The most that sampling may grow to. Default: 100 times `steps`. A halved time step takes twice as many."""
    equilibration: Count | None = None
    """Steps that each replica takes before it samples; four times as many in a new box."""
    stride: Count | None = None
    """Steps between frames."""
    cooling_steps: Annotated[Count, Field(ge=1000, le=limits.COOLING_STEPS)] | None = None
    """For a glass: the steps in which each configuration is cooled through its arrest. Default: 12,000."""
    replicas: Annotated[Count, Field(le=limits.REPLICAS)] | None = None
    """Independent copies of each state. Default: one for every core or worker, or fewer where a large box is quicker
    on several cores."""
    cutoff: Length | None = None
    """Of an atomistic force field's own nonbonded forces. Default: 0.9 nm, or what a given box allows."""
    dr: Length | None = None
    """Width of the bins of g(r)."""
    r_max: Length | None = None
    """Range of g(r), which S(q) is taken over. Default: 1.4 cutoffs (3 with `scattering`), within half the box."""
