"""summary.json of a validation. Its keys are these records' fields, and are kept in later releases."""

from collections.abc import Mapping
from dataclasses import dataclass

from ibi.core.estimate import Estimate
from ibi.core.stored import inline, optional
from ibi.protocols.observable import CurveFigures
from ibi.runs.provenance import Provenance

MEASURE_LABELS = {"rmse_g": "RMSE(g)", "rmse_rg": "RMSE of r·(g − 1)", "rmse_sq": "RMSE(S)", "r_factor": "R"}


@dataclass(frozen=True, kw_only=True)
class Scores:
    """Each RMSE with its standard error, and the share of its square that noise alone explains."""

    rmse_g: float | None = None
    rmse_g_error: float | None = None
    rmse_g_noise_share: float | None = None
    rmse_rg: float | None = None  # of r·(g − 1), in nm
    rmse_rg_error: float | None = None
    rmse_sq: float | None = None
    rmse_sq_error: float | None = None
    rmse_sq_noise_share: float | None = None
    r_factor: float | None = optional()  # the mean over the scattering sets
    r_factor_error: float | None = optional()

    def of(self, measure: str) -> Estimate | None:
        value = getattr(self, measure)
        return None if value is None else Estimate(value, getattr(self, f"{measure}_error"))


@dataclass(frozen=True, kw_only=True)
class PairRow:
    scores: Scores = inline()
    window_nm: tuple[float, float]
    landmarks: dict[str, float | None]


@dataclass(frozen=True, kw_only=True)
class ModelRow:
    name: str
    scores: Scores = inline()
    density_g_per_cm3: float | None = optional()
    density_error_g_per_cm3: float | None = optional()
    ranked: bool  # whether it has the pairs and the range that the ranking is taken over
    frames: int
    equilibrated: bool | None
    drift_in_errors: float | None
    passed: bool | None
    failures: list[str]
    pairs: dict[str, PairRow]
    scattering: Mapping[str, CurveFigures] | None = optional()
    notes: list[str]
    folder: str


@dataclass(frozen=True)
class FailedModel:
    name: str
    error: str


@dataclass(frozen=True)
class ReferenceRow:
    source: str
    window_nm: tuple[float, float]
    landmarks: dict[str, float | None]
    typical: dict[str, tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class ValidationSummary:
    provenance: Provenance = inline()
    status: str
    message: str
    passed: bool | None
    ranked_by: str
    ranked_on: list[str]
    models: list[ModelRow]
    failed: list[FailedModel]
    indistinguishable: list[tuple[str, str]]
    references: dict[str, ReferenceRow]
    warnings: list[str]
    read: list[str]
    analyses: Mapping[str, object] | None = optional()
