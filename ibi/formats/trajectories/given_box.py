"""The box and the boundaries that a user gives a trajectory."""

import re

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.region import Periodic
from ibi.formats import labels

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOO_EMPTY = 0.3  # of the box, that the coordinates span
_FITTING = (0.6, 2.5)  # likewise, for a unit to be taken; unwrapped molecules stick out


def given_cell(text: str, positions: Floats, notes: list[str]) -> Floats:
    """In nm, from one length, two for a plane, three, three with three angles, or nine components; then a unit."""
    values = np.array(re.findall(_NUMBER, text), dtype=float)
    named = set(re.sub(rf"{_NUMBER}|[,;x×\[\]]", " ", text).split())
    if len(values) not in (1, 2, 3, 6, 9) or len(named) > 1:
        raise InputError(
            f"--box {text}: give 1, 2 or 3 lengths, 3 lengths and 3 angles, or 9 components, and one unit."
        )
    cell: Floats = values.reshape(3, 3) if len(values) == 9 else np.diag(np.resize(values[:3], 3))
    if len(values) == 6:
        from MDAnalysis.lib.mdamath import triclinic_vectors

        cell = triclinic_vectors(values, dtype=np.float64)
    extent = float(np.ptp(positions @ Box.of(cell).inverse, axis=0)[: 2 if len(values) == 2 else 3].max())
    cell[2] *= len(values) != 2
    if named:
        size = labels.nanometres(named.pop())
        if extent / size < _TOO_EMPTY:
            notes.append(f"the coordinates span only {extent / size:.0%} of the box given; check both units")
        return cell * size
    fitting = [name for name in ("nm", "Å", "µm") if _FITTING[0] < extent / labels.nanometres(name) < _FITTING[1]]
    if len(fitting) != 1:
        raise InputError(f"--box {text} needs a unit, like '{text} nm' or '{text} A'.")
    notes.append(f"--box has no unit; took {fitting[0]}, the only one that fits the coordinates")
    return cell * labels.nanometres(fitting[0])


def given_periodic(text: str) -> Periodic:
    if text.lower() != "none" and not re.fullmatch("[xyz]{1,3}", text.lower()):
        raise InputError(f"The periodic directions are letters, like xyz or xy, or none; not '{text[:40]}'.")
    return "x" in text.lower(), "y" in text.lower(), "z" in text.lower()
