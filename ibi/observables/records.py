"""An observable beside its target. Run folders store these fields by name: add to them, or migrate."""

import math
from dataclasses import dataclass, field

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.statistics import jackknife_error, standard_error


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float

    @classmethod
    def of_blocks(cls, series: Floats) -> "Estimate":
        """From block means shaped (runs, blocks)."""
        return cls(float(series.mean()), float(standard_error(series)))

    def root(self) -> "Estimate":
        return Estimate(math.sqrt(self.value), float(self.error) / 2 / math.sqrt(self.value or math.inf))

    @classmethod
    def of_jackknife(cls, estimates: Floats) -> "Estimate":
        return cls(float(estimates.mean()), float(jackknife_error(estimates)))


@dataclass(frozen=True)
class MoleculeSize:
    gyration: Estimate  # ⟨Rg²⟩
    end_to_end: Estimate  # ⟨R²⟩, from the first bead to the last
    relaxation_time: float  # of Rg², in ps
    relaxation_share: float  # of one replica's sampling; near a half, the true time may be far longer


@dataclass(frozen=True, eq=False)
class Spectrum:
    q: Floats
    s: Floats
    error: Floats
    target: Floats
    rmse: float
    noise: float
    rmse_error: float = 0.0


@dataclass(frozen=True)
class InferredError:
    rms: float  # of its best estimate, in the curve's own unit
    probability: float  # that the curve has it at all


@dataclass(frozen=True, eq=False)
class Correction:
    """The best estimate of a target's systematic error, on its bins, and what that is made of."""

    shift: Floats
    sources: dict[str, InferredError]


@dataclass(frozen=True, eq=False)
class Comparison:
    """A sampled curve beside its target, which is NaN where it is not known."""

    kind: str
    x: Floats
    values: Floats
    error: Floats
    target: Floats
    window: tuple[float, float]
    rmse: float
    noise: float  # the RMSE that sampling noise alone would give
    chi: float | None = None  # RMS residual in units of the target's own errors
    overlap: float | None = None  # of a probability density: ∫min(P, P_target)
    spectrum: Spectrum | None = None
    density: float | None = None  # of the neighbours
    kirkwood_buff: Estimate | None = None
    rmse_error: float = 0.0
    raw: Floats | None = None  # the file's own curve on these bins
    rmse_raw: float | None = None
    correction: Correction | None = None  # already taken off `target`
    unit: float = 1.0  # of a scattering total: ⟨b²⟩
    fitted_scale: float = 1.0  # already in `values`
    columns: dict[str, Floats] = field(default_factory=dict)  # further curves for its file

    @property
    def has_target(self) -> bool:
        return bool(np.isfinite(self.target).any())

    @property
    def scale(self) -> float:
        """What its RMSE is small or large against: its unit, or a probability density's peak."""
        return self.unit if self.overlap is None else float(np.nanmax(self.target))
