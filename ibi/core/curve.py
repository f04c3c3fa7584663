"""A measured curve."""

from dataclasses import dataclass
from typing import Literal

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
