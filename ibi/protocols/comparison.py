"""An observable beside its target. Run folders store these fields by name: add to them, or migrate."""

from dataclasses import dataclass, field

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.estimate import Estimate
from ibi.core.statistics import rms, standard_error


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
    band: Floats | None = None  # F (len(x), k): F·Fᵀ is the covariance that the parameters' uncertainty gives `values`
    prior_share: float | None = None  # the width of that band, over its width without any data
    kirkwood_buff_uncertainty: float | None = None  # with that of the parameters
    lacking: Estimate | None = None  # the size in kT of an energy that the model lacks, as far as the target tells
    explained: float | None = None  # the share of the measured signal's variance
    in_background: float = 0.0  # the share of a total's variance that its fitted background took

    @classmethod
    def of_blocks(cls, x: Floats, blocks: Floats, target: Floats) -> "Comparison":
        """From a curve's block means, shaped (replicas, blocks, len(x))."""
        values = blocks.mean(axis=(0, 1))
        error = standard_error(blocks)
        window = float(x[0]), float(x[-1])
        return cls("curve", x, values, error, target, window, rmse=rms(values - target), noise=rms(error))

    @property
    def has_target(self) -> bool:
        return bool(np.isfinite(self.target).any())
