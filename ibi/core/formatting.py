"""Numbers and units as a reader sees them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_ROUND_OFF = 1e-7  # a smaller relative error is that of the arithmetic, as a constrained length has


@dataclass(frozen=True)
class UnitNames:
    length: str = "nm"
    energy: str = "kJ/mol"

    @classmethod
    def of(cls, system: str) -> "UnitNames":
        return cls("σ", "ε") if system == "reduced" else cls()


@dataclass(frozen=True)
class Axis:
    """A curve's abscissa: its CSV column, its unit there, and how a plot shows it."""

    column: str
    unit: str
    label: str  # {length} stands for the unit of length
    scale: float = 1.0  # shown value over internal value

    def labelled(self, units: UnitNames) -> str:
        return self.label.format(length=units.length)


@dataclass(frozen=True)
class TextTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def two_figures(value: float) -> float:
    return float(f"{value:.2g}")


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:#.{digits}g}".rstrip(".")


def with_error(value: float | None, error: float | None) -> str:
    """'1.234 ± 0.012': two figures of the error, and the value to match."""
    if value is None or not error or not math.isfinite(error) or error < _ROUND_OFF * abs(value):
        return number(value, 4)
    places = 1 - math.floor(math.log10(error))
    if abs(value) < 1e-3 and value:
        power = math.floor(math.log10(max(abs(value), error)))
        decimals = max(places + power, 0)
        return f"({value / 10**power:z.{decimals}f} ± {error / 10**power:.{decimals}f})e{power}"
    decimals = min(max(places, 0), 8)
    return f"{round(value, places):z,.{decimals}f} ± {round(error, places):,.{decimals}f}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"
