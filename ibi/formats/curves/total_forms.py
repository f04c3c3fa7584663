"""The forms that a total comes in: telling them apart, and turning those in r into one in q."""

import re
from pathlib import Path
from typing import cast

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.grid import edges_around
from ibi.core.total import FORMS, Form
from ibi.formats.curves.series import Series
from ibi.formats.curves.sheet import FEWEST_ROWS

FEWEST_POINTS = 20
BY_SUFFIX: dict[str, Form] = {".mint01": "interference", ".int01": "sq-1", ".sq": "sq", ".fq": "q(sq-1)", ".gr": "gr"}
WRITTEN = {
    "sq": "S(q)",
    "sq-1": "S − 1",
    "q(sq-1)": "q·(S − 1)",
    "interference": "F(q)",
    "gr": "G(r) = 4πρr(g − 1)",
    "tr": "T(r) = 4πρr·g",
    "jr": "J(r) = 4πρr²·g",
}
# Column names that leave no doubt, without their spaces, brackets and signs of multiplication. F(q) and G(r) do.
_BY_NAME: dict[str, Form] = {"qs[qk]?-1": "q(sq-1)", "s[qk]?-1": "sq-1", "tr": "tr", "jr|rdfr": "jr"}
_PLATEAU, _SHORTEST_PLATEAU = 0.15, 1.5  # how much it may vary; and over what factor in q
_LOWEST_START = -1.3  # of S − 1; a mixture can lie lower, but then on a plateau
_TAIL = 0.25  # of the points
_HALF_WAY = 0.5  # between the levels of S and of S − 1
_FORMS = f"{', '.join(FORMS[:-1])} or {FORMS[-1]}"


def _level(y: Floats) -> float:
    return float(np.median(y[-int(_TAIL * len(y)) :]))


def form_of(stated: Form | None, recorded: dict[str, str], series: Series, path: Path) -> tuple[Form, str]:
    """With what told it."""
    if stated:
        return stated, "as stated"
    if recorded:
        return cast(Form, recorded["form"]), "as its header says"
    plain = re.sub(r"[\s*·×()\[\]{}]", "", series.name.lower().replace("−", "-"))
    for pattern, form in _BY_NAME.items():
        if re.fullmatch(pattern, plain):
            return form, "as its column is named"
    if path.suffix.lower() in BY_SUFFIX:
        return BY_SUFFIX[path.suffix.lower()], "by its ending"
    if abs(_level(series.y) - 1) < _HALF_WAY:
        return "sq", "since it levels off at 1"
    raise InputError(f"{path} does not level off at 1, and does not say what it holds. Give its form: {_FORMS}.")


def check_limits(x: Floats, y: Floats, form: Form, path: Path) -> None:
    """Programs give one ending to different forms, and a form shows at the two ends of its curve."""
    level, cure = _level(y), f"Give its form: {_FORMS}."
    if form in ("sq", "sq-1") and abs(level - (form == "sq")) > max(_HALF_WAY, np.std(y) / 2):
        raise InputError(f"{path} levels off at {level:.2g}, and the form {form} at {int(form == 'sq')}. {cure}")
    is_level = np.std(y[-int(_TAIL * len(y)) :]) < _HALF_WAY * abs(level)
    if form == "gr" and is_level and abs(level - 1) < _HALF_WAY:
        raise InputError(
            f"{path} levels off at {level:.2g}, as a g(r) does; G(r) = 4πρr(g − 1) swings about 0. Give the total in q "
            "that it was made from, or for one kind of atom give it as that pair's target."
        )
    if form == "gr" and y[-int(_TAIL * len(y)) :].min() > np.abs(y[: len(y) // 2]).mean():
        raise InputError(f"{path} keeps rising, as T(r) and J(r) do; G(r) swings about 0. {cure}")
    if form == "q(sq-1)" and is_level and abs(level - 1) < _HALF_WAY:
        raise InputError(f"{path} levels off at {level:.2g}, as S(q) does, and q·(S − 1) swings about 0. {cure}")
    if form == "q(sq-1)" and (_starts_on_a_plateau(x, y) or _starts_too_low(x, y)):
        raise InputError(f"{path} starts on a plateau, as S − 1 and F do; q·(S − 1) starts from 0. {cure}")


def _starts_on_a_plateau(q: Floats, y: Floats) -> bool:
    """Whether it lies level near its lowest value, from its first q to twice that or well before its peak."""
    end = min(2 * q[0], 0.7 * q[np.argmax(y)])
    if end < _SHORTEST_PLATEAU * q[0]:
        return False
    levels = np.interp(np.linspace(q[0], end, 4), q, y)
    return bool(levels.max() < _HALF_WAY * y.min() < 0 and np.ptp(levels) < -_PLATEAU * levels.mean())


def _starts_too_low(q: Floats, y: Floats) -> bool:
    """Whether y/q begins far below −1, and y is at first more like a constant than like a line through 0."""
    trough = slice(int(0.7 * np.argmax(y > _HALF_WAY * np.minimum.accumulate(y))))
    if trough.stop < FEWEST_ROWS or y[0] / q[0] > _LOWEST_START:
        return False
    q, y = q[trough], y[trough]
    return bool(np.var(y) < np.mean((y - q * (q @ y) / (q @ q)) ** 2) / 2)


def reduced_from_t(r: Floats, correlation: Floats, path: Path) -> tuple[Floats, Floats, float]:
    """r, G(r) and ρ from T(r), which swings about the line 4πρr. A smooth window keeps its shells out of the slope."""
    window = np.sin(np.pi * np.clip(2 * r / r[-1] - 1, 0, 1)) ** 2
    slope = float(window @ (correlation * r) / (window @ r**2))
    reduced = correlation - slope * r
    if not slope > 0 or np.std(reduced[window > 0]) > _HALF_WAY * slope * r[-1] / 2:
        raise InputError(f"{path} does not rise with r, as T(r) and J(r) do. Give its form: {_FORMS}.")
    return r, reduced, slope / (4 * np.pi)


def from_real_space(r: Floats, g: Floats, q_range: tuple[float, float], path: Path) -> tuple[Floats, Floats]:
    """S − 1 = ∫G(r)·sin(qr) dr/q. The end of G blurs the edges of the range, which are left out."""
    blur = np.pi / r[-1]
    q = np.arange(q_range[0] + 2 * blur, min(q_range[1], np.pi / np.diff(r).max()) - 2 * blur, blur / 2)
    if len(q) < FEWEST_POINTS:
        raise InputError(f"{path} is too short or too coarse for its range of q. Check its unit, and q_range.")
    q = q[:: len(q) // limits.TOTAL_POINTS + 1]
    weighted = g * np.diff(edges_around(r))
    return q, np.array([np.sin(wavenumber * r) @ weighted for wavenumber in q]) / q
