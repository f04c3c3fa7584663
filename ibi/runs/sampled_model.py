"""What a validation stores: its references and its finished models. Add to these fields, or migrate."""

import re
from dataclasses import dataclass, field

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.estimate import Estimate
from ibi.core.total import Total
from ibi.protocols.comparison import Comparison
from ibi.system.particles import Configuration


@dataclass(frozen=True, eq=False)
class Reference:
    raw: Curve
    window: tuple[float, float]
    first_peak: float
    step: float  # of the bins that resolve it


@dataclass(frozen=True, eq=False)
class References:
    by_pair: dict[str, Reference]
    totals: dict[str, Total] = field(default_factory=dict)
    read: tuple[str, ...] = ()  # the account of each file


@dataclass(frozen=True, eq=False)
class PairSample:
    blocks: Floats  # of the bulk g on the common bins, shaped (runs, blocks, bins)
    density: float | None  # √(ρ_a·ρ_b)
    neighbour_density: float | None
    error: Floats | None = None  # where there are too few blocks to tell it


@dataclass(frozen=True, eq=False)
class SampledModel:
    name: str
    fingerprint: str
    step: float
    pairs: dict[str, PairSample]
    frames: int = 0
    mass_density: Estimate | None = None  # in g/cm³, under NPT
    density_error: float | None = None  # relative to the recipe's
    drift: float | None = None  # between the halves of the sampling, in standard errors
    equilibrated: bool | None = None
    ends: list[Configuration] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    totals: dict[str, Comparison] = field(default_factory=dict)
    read: tuple[str, ...] = ()  # the account of each of its files


def folder_name(model: str) -> str:
    return re.sub(r"[^\w+-]+", "-", model).strip("-")[:60] or "model"
