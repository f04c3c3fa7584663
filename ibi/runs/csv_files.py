"""The CSV files of a run folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis
from ibi.formats.atomic import write_file
from ibi.formats.curves.tables import csv_text
from ibi.inference.records import Iteration
from ibi.protocols.comparison import Comparison
from ibi.protocols.observable import CurveObservable
from ibi.protocols.plan import Plan

Columns = dict[str, Floats]


def fit_tables(plan: Plan, last: Iteration) -> dict[Path, Columns]:
    """The potentials and the curves of the delivered iteration, by their places in the folder."""
    tables = {}
    for name, function in plan.functions(last.parameters).items():
        if function.is_curve:
            tables[Path("potentials", f"{name}.csv")] = {
                function.axis.column: function.x,
                "u_kj_per_mol": function.at_nodes,
                f"f_kj_per_mol_{function.axis.unit}": function.force(function.x),
                "u_error_kj_per_mol": last.accuracy[name].error if name in last.accuracy else 0 * function.x,
            }
    for state, result in zip(plan.states, last.states, strict=True):
        for name, curve in state.curves.items():
            tables |= comparison_tables(Path(state.name, name), result.comparisons[name], type(curve), curve.axis)
    return tables


def comparison_tables(name: Path, measured: Comparison, kind: type[CurveObservable], axis: Axis) -> dict[Path, Columns]:
    """`name` starts with that of the state or model, where a run has several."""
    columns = {axis.column: measured.x, kind.symbol: measured.values, f"{kind.symbol}_error": measured.error}
    known = np.ones(len(measured.x), bool)
    if measured.has_target:
        columns[f"{kind.symbol}_target"], known = measured.target, np.isfinite(measured.target)
    tables = {
        Path(kind.folder, f"{name}.csv"): {key: values[known] for key, values in (columns | measured.columns).items()}
    }
    if spectrum := measured.spectrum:
        columns = {"q_per_nm": spectrum.q, "s": spectrum.s, "s_error": spectrum.error, "s_target": spectrum.target}
        tables[Path("sq", f"{name}.csv")] = columns
    return tables


def write_tables(folder: Path, tables: Mapping[Path, Columns]) -> None:
    for path, columns in tables.items():
        write_file(folder / path, csv_text(columns))


def read_tables(folder: Path, kinds: Sequence[str]) -> dict[Path, Columns]:
    """Those in the subfolders `kinds`. Every release has written them alike."""
    tables = {}
    for path in (path for kind in kinds for path in sorted((folder / kind).rglob("*.csv"))):
        with path.open(encoding="utf-8") as file:
            names = file.readline().strip().split(",")
            tables[path.relative_to(folder)] = dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))
    return tables
