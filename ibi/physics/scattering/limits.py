"""A total at its lowest and its highest q, against what any sample gives there."""

from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.manual import see
from ibi.core.total import Total

_ENDS = 0.05, 0.25  # of the points
_FAR_BELOW, _BELOW = -2.0, -1.3  # in ⟨b²⟩. An intensity of 0 gives −1, and hydrogen's background a little less.
_OFF_LEVEL = 0.5  # in ⟨b²⟩
_CURE = "Check its form, normalisation and radiation, and the isotopes and elements."


@dataclass(frozen=True)
class Limits:
    """Levels are in ⟨b²⟩."""

    low: float
    high: float
    lowest: float  # over a few points, anywhere
    swing: float  # its standard deviation

    @classmethod
    def of(cls, total: Total, self_term: Floats) -> "Limits":
        values = total.values / self_term
        first, last = (max(round(share * len(values)), 1) for share in _ENDS)
        lowest = np.convolve(values, np.ones(first) / first, "valid").min()
        return cls(*map(float, (np.median(values[:first]), np.median(values[-last:]), lowest, values.std())))

    def __str__(self) -> str:
        return f"in units of ⟨b²⟩ it starts at {self.low:z.2f} (at least −1) and ends at {self.high:z.2f} (about 0)"

    def check(self, name: str) -> list[str]:
        """Refuse what no sample gives. Returns warnings."""
        below = f"{name} falls to {self.lowest:.2g} times ⟨b²⟩, and below −1 the intensity would be negative. {_CURE}"
        if self.lowest < _FAR_BELOW:
            raise InputError(below)
        if abs(self.high) > max(_OFF_LEVEL, self.swing):
            raise InputError(f"{name} levels off at {self.high:.2g} times ⟨b²⟩, where it should at 0. {_CURE}")
        return [f"The total {below} {see('unexplained-signal')}"] * (self.lowest < _BELOW)
