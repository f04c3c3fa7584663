"""A value with its standard error."""

import math
from dataclasses import dataclass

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
