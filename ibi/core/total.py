"""A measured scattering total."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

from ibi.core.arrays import Floats

Form = Literal["sq", "sq-1", "q(sq-1)", "interference", "gr", "tr", "jr"]
FORMS: tuple[str, ...] = get_args(Form)
IN_REAL_SPACE = ("gr", "tr", "jr")
Radiation = Literal["neutron", "xray"]
Divisor = Literal["mean", "square", "none"]  # ⟨b⟩², ⟨b²⟩ or 1


@dataclass(frozen=True, eq=False)
class Total:
    """The interference function F against q in 1/nm; if `is_normalised`, over ⟨b⟩² or ⟨b²⟩, which makes it S − 1."""

    q: Floats
    values: Floats
    error: Floats | None
    is_normalised: bool
    source: str = ""
    notes: tuple[str, ...] = ()
    resolution: float = 0.0  # the usual Δq/q of its kind of instrument
    background_reach: float | None = None  # where `ibi sq` recorded it
    form: str = ""  # that its file has it in

    def between(self, low: float, high: float) -> "Total":
        kept = (self.q >= low * (1 - 1e-9)) & (self.q <= high * (1 + 1e-9))
        error = None if self.error is None else self.error[kept]
        return replace(self, q=self.q[kept], values=self.values[kept], error=error)
