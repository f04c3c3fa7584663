"""The CSV files of a run folder."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ibi.core.formatting import Axis
from ibi.formats.atomic import write_file
from ibi.formats.curves.tables import csv_text
from ibi.interactions.protocol import EnergyFunction
from ibi.inversion.records import Accuracy
from ibi.observables.protocol import CurveObservable
from ibi.observables.records import Comparison


def write_potentials(folder: Path, functions: Mapping[str, EnergyFunction], accuracy: Mapping[str, Accuracy]) -> None:
    for name, function in (entry for entry in functions.items() if entry[1].is_curve):
        x, axis = function.x, function.axis
        columns = {
            axis.column: x,
            "u_kj_per_mol": function.at_nodes,
            f"f_kj_per_mol_{axis.unit}": function.force(x),
            "u_error_kj_per_mol": accuracy[name].error if name in accuracy else np.zeros_like(x),
        }
        write_file(folder / "potentials" / f"{name}.csv", csv_text(columns))


def write_comparison(folder: Path, name: Path, seen: Comparison, kind: type[CurveObservable], axis: Axis) -> None:
    """`name` starts with that of the state or model, where a run has several."""
    known, symbol = np.isfinite(seen.target) | (not seen.has_target), kind.symbol
    columns = {axis.column: seen.x, symbol: seen.values, f"{symbol}_error": seen.error}
    columns |= ({f"{symbol}_target": seen.target} if seen.has_target else {}) | seen.columns
    write_file(folder / kind.folder / f"{name}.csv", csv_text({key: column[known] for key, column in columns.items()}))
    if found := seen.spectrum:
        columns = {"q_per_nm": found.q, "s": found.s, "s_error": found.error, "s_target": found.target}
        write_file(folder / "sq" / f"{name}.csv", csv_text(columns))
