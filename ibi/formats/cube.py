"""Gaussian cube files."""

from collections.abc import Sequence

import numpy as np

from ibi.core.arrays import Floats

_BOHR = 0.0529177210544  # nm


def cube_text(axis: Floats, values: Floats, sites: Floats, elements: Sequence[str]) -> str:
    """Values on a cubic grid with the coordinates `axis` in nm. An unknown element is drawn as carbon."""
    import periodictable

    numbers = {element.symbol: element.number for element in periodictable.elements}

    def triple(vector: Floats) -> str:
        return "".join(f"{x / _BOHR:12.6f}" for x in vector)

    lines = [
        "Spatial distribution function, written by ibi",
        "Density over the bulk density",
        f"{len(sites):5d}{triple(np.full(3, axis[0]))}",
    ]
    lines += [f"{len(axis):5d}{triple(step)}" for step in np.eye(3) * (axis[1] - axis[0])]
    lines += [
        f"{numbers.get(element, 6):5d}{0:12.6f}{triple(site)}" for element, site in zip(elements, sites, strict=True)
    ]
    for column in values.reshape(-1, len(axis)):
        lines += ["".join(f"{value:13.5E}" for value in column[k : k + 6]) for k in range(0, len(column), 6)]
    return "\n".join([*lines, ""])
