"""Tolerances, and figures held against them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ibi.core.formatting import two_figures

OVER_NOISE = 1.7  # a limit over a target's noise: no smooth potential follows that, and the samples add their own
_FAR_ABOVE_NOISE = 2.5  # a misfit over its noise; √2 is what two equal noises give


@dataclass(frozen=True)
class Check:
    """One figure against its tolerance."""

    label: str
    value: float
    noise: float
    limit: float
    is_constraint: bool = False
    widened: str = ""  # why its limit is above the usual one
    is_of_a_number: bool = False  # and not of a curve
    is_of_sense: bool = False  # a model that keeps failing it is wrong in kind, and not merely unfinished

    @property
    def can_pass_by_luck(self) -> bool:
        """Noise only adds to an RMSE, but can bring a number within its limit."""
        return self.is_constraint or self.is_of_a_number

    @property
    def excess(self) -> float:
        """Its value over its limit."""
        return self.value / self.limit

    @property
    def passed(self) -> bool:
        return self.value <= self.limit and (not self.can_pass_by_luck or self.noise <= self.limit / 2)

    @property
    def is_beyond_noise(self) -> bool:
        """Whether it fails by more than its noise explains."""
        return self.value**2 - self.noise**2 > self.limit**2 and self.value > _FAR_ABOVE_NOISE * self.noise

    def __str__(self) -> str:
        return f"{self.label} is {self.value:.3g} (noise {self.noise:.2g}, tolerance {self.limit:.3g})"


@dataclass(frozen=True)
class Tolerance:
    """What a recipe says of one test, by observable. One that is not named takes its own default; None is no test."""

    stated: dict[str, float | None] = field(default_factory=dict)

    def limit(self, name: str, usual: float, wider: Mapping[str, float]) -> tuple[float | None, str]:
        """The limit, and why it was widened. `wider` has what each reason asks for; the largest holds."""
        if name in self.stated:
            return self.stated[name], ""
        reason = max(wider, key=lambda each: wider[each], default="")
        if (widest := two_figures(wider.get(reason, 0.0))) <= usual:
            return usual, ""
        return widest, f"from {usual:.3g}, for {reason}"

    def checks(
        self, name: str, label: str, value: float, noise: float, usual: float, wider: Mapping[str, float]
    ) -> list[Check]:
        limit, widened = self.limit(name, usual, wider)
        return [] if limit is None else [Check(label, value, noise, limit, widened=widened)]


@dataclass(frozen=True)
class Tolerances:
    rmse_g: Tolerance = Tolerance()
    rmse_sq: Tolerance = Tolerance()
    missed_overlap: Tolerance = Tolerance()
    pressure: float | None = None  # None for the default
    lost_freedom: str = ""  # what keeps this fit from matching exactly, such as a constraint
    r_factor: Tolerance = Tolerance()
    signal: float | None = None  # the least share of a curve's signal to be explained; None is no test


def signal_check(name: str, explained: float | None, tolerances: Tolerances) -> list[Check]:
    if tolerances.signal is None or explained is None:
        return []
    label = f"the unexplained share of the signal in {name}"
    return [Check(label, 1 - explained, 0.0, 1 - tolerances.signal, is_of_sense=True)]
