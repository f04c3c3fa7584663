"""Potentials and targets as VOTCA tables."""

from collections.abc import Mapping

import numpy as np

from ibi.core.arrays import Floats
from ibi.protocols.bundle import Files
from ibi.protocols.table import Table


def _table(x: Floats, y: Floats) -> str:
    return "".join(f"{a:.10g} {b:.10g} i\n" for a, b in zip(x, y, strict=True) if np.isfinite(b))


def files(tables: Mapping[str, Table], targets: Mapping[str, tuple[Floats, Floats]]) -> Files:
    """NAME.pot.in is what csg_inverse starts from."""
    potentials = {f"{name}.pot.in": _table(table.x, table.u) for name, table in tables.items()}
    return {**potentials, **{f"{name}.dist.tgt": _table(*target) for name, target in targets.items()}}
