"""S(q) from a solution's intensity, and that of the same particles far apart."""

from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.total import Total
from ibi.formats.curves.totals import FEWEST_POINTS, read_intensity

_FADED = 0.15  # a relative error of the ratio, past which the form factor has faded
_FINEST = 1e-4  # no intensity is known better
_LAST_PART = 0.3  # of the points, over which S is near 1
_MOST_CONCENTRATED = 0.5  # a dilute curve, over the sample
_WRONG_LEVEL = 0.3


def ratio_of_intensities(
    file: Path, dilute_file: Path, dilution: float | None, unit: str | None, column: int | str | None
) -> Total:
    """`dilution` is the dilute curve's concentration over the other's. Without it the ratio is taken to end at 1.

    The dilute sample interacts too. To first order its S − 1 is `dilution` times the other's in 1/S, which is undone.
    """
    q, intensity, error = read_intensity(file, unit, column)
    dilute_q, *dilute = read_intensity(dilute_file, unit, None)
    form, form_error = (np.interp(q, dilute_q, values, left=np.nan, right=np.nan) for values in dilute)
    with np.errstate(all="ignore"):
        relative = np.maximum(np.hypot(error / intensity, form_error / form), _FINEST)
    usable = np.flatnonzero((intensity > 0) & (form > 0))
    usable = usable[: _end_of_the_signal(relative[usable])]
    if len(usable) < FEWEST_POINTS:
        raise InputError(
            f"{file} and {dilute_file} share fewer than {FEWEST_POINTS} points that stand out from their noise. Check "
            "that both are intensities against q in one unit, with the solvent taken off."
        )
    q, ratio, relative = q[usable], intensity[usable] / form[usable], relative[usable]
    last = slice(-round(_LAST_PART * len(q)), None)
    level = float(np.average(ratio[last], weights=1 / relative[last] ** 2))
    if dilution is None:
        ratio, dilution, note = ratio / level, 0.0, "scaled to end at 1; give the dilute curve's concentration"
    elif dilution > _MOST_CONCENTRATED:
        raise InputError(f"the dilute curve has {dilution:.0%} of this concentration; the limit is half. Check both.")
    elif abs(level * dilution - 1) > _WRONG_LEVEL:
        raise InputError(
            f"over their concentrations, {file.name} ends at {level * dilution:.2g} times {dilute_file.name}, "
            "and S(q) ends at 1. Check both concentrations; if the files are already divided by them, leave the dilute "
            "one's out."
        )
    else:
        ratio, note = ratio * dilution, "corrected for that curve's own interactions"
    s, s_error = (ratio - dilution) / (1 - dilution), ratio * relative / (1 - dilution)
    return Total(q, s - 1, s_error, True, str(file), (f"divided by {dilute_file.name}, and {note}",))


def _end_of_the_signal(relative_error: Floats) -> int:
    """The first points are noisy too, beside the beam stop."""
    typical = median_filter(relative_error, 5, mode="nearest")
    if not len(typical):
        return 0
    best = int(np.argmin(typical))
    return best + int(np.argmax(np.r_[typical[best:], np.inf] > _FADED))
