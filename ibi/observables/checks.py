"""Tolerances, and figures held against them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """None turns a test off."""

    rmse_g: float | None
    rmse_sq: float | None
    overlap: float | None
    pressure: float


@dataclass(frozen=True)
class Check:
    """One figure against its tolerance."""

    label: str
    value: float
    noise: float
    limit: float
    is_constraint: bool = False

    @property
    def passed(self) -> bool:
        """Noise only adds to an RMSE, but can bring a constraint within its limit by luck."""
        return self.value <= self.limit and (not self.is_constraint or self.noise <= self.limit / 2)

    def __str__(self) -> str:
        return f"{self.label} is {self.value:.3g} (noise {self.noise:.2g}, tolerance {self.limit:.3g})"
