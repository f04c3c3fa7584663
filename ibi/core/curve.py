"""A measured curve."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError

CurveKind = Literal["g", "sq"]
Normalisation = Literal["pairs", "density"]


@dataclass(frozen=True)
class ClosedBox:
    """The box a g(r) was measured in, as far as its normalisation depends on it."""

    counts: tuple[float, float]
    normalisation: Normalisation
    pairs: float | None = None  # ordered pairs counted; by default N(N−1) if alike, else N_a·N_b
    alike: bool | None = None

    def to_density_normalisation(self, alike: bool) -> float:
        """The factor that turns this g into one normalised by N_a·N_b."""
        if self.normalisation == "density":
            return 1.0
        a, b = self.counts
        return (self.pairs or a * (b - alike)) / (a * b)


@dataclass(frozen=True, eq=False)
class Curve:
    """g(r) against r in nm, or S(q) against q in 1/nm; `x` increases strictly.

    `x`, `y` and `error` are shaped (n,), and are also `r` and `g`, or `q` and `s`. `notes` says what the reader took
    for granted, such as a unit: read them for a file that you have not used before.
    """

    x: Floats
    y: Floats
    error: Floats | None = None
    kind: CurveKind = "g"
    source: str = ""
    column: str = ""
    notes: tuple[str, ...] = ()
    density: float | None = None  # of the neighbours, where the file records it
    total_density: float | None = None  # of all species, which scales a Faber-Ziman S(q)
    box: ClosedBox | None = None
    dimensions: int = 3

    def in_three_dimensions(self) -> "Curve":
        if self.dimensions != 3:
            raise InputError(
                f"{self.source or 'This curve'} is the g(r) of a flat system, and fits, transforms and analyses "
                "here are in three dimensions. Give a curve of a bulk fluid."
            )
        return self

    def checked(self) -> "Curve":
        """With its values as arrays of floats. A curve that was not read from a file may hold anything."""
        try:
            x, y = np.array(self.x, dtype=float), np.array(self.y, dtype=float)
            error = None if self.error is None else np.broadcast_to(np.array(self.error, dtype=float), x.shape).copy()
        except (TypeError, ValueError):
            raise InputError("a curve's x, y and error must be numbers, as many of each. Correct them.") from None
        if x.ndim != 1 or x.shape != y.shape or not 2 <= len(x) <= limits.CURVE_LINES:
            raise InputError(
                f"a curve's x and y are shaped {x.shape} and {y.shape}. Give two arrays of one length, from 2 to "
                f"{limits.CURVE_LINES:,}."
            )
        for label, values in {"x": x, "y": y, "error": x if error is None else error}.items():
            if not np.isfinite(values).all():
                raise InputError(f"the curve's {label}[{np.argmin(np.isfinite(values))}] is not finite. Leave it out.")
        if (np.diff(x) <= 0).any():
            raise InputError(f"the curve's x does not increase at x[{np.argmax(np.diff(x) <= 0) + 1}]. Sort it.")
        if error is not None and (error < 0).any():
            raise InputError(f"the curve's error[{np.argmax(error < 0)}] is negative. Give standard errors.")
        if self.kind not in ("g", "sq"):
            raise InputError(f"a curve's kind cannot be {self.kind!r}. Use 'g' or 'sq'.")
        return replace(self, x=x, y=y, error=error, source=self.source or "the given curve")

    def as_g(self) -> "Curve":
        if self.kind != "g":
            raise InputError(f"{self.source} is an S(q). Turn it into g(r) first, with ibi sq.")
        return self.in_three_dimensions()

    def _of_kind(self, kind: CurveKind, values: Floats) -> Floats:
        if self.kind != kind:
            raise AttributeError(f"{self.source} holds {'S(q): use q and s' if kind == 'g' else 'g(r): use r and g'}")
        return values

    @property
    def r(self) -> Floats:
        return self._of_kind("g", self.x)

    @property
    def g(self) -> Floats:
        return self._of_kind("g", self.y)

    @property
    def q(self) -> Floats:
        return self._of_kind("sq", self.x)

    @property
    def s(self) -> Floats:
        return self._of_kind("sq", self.y)
