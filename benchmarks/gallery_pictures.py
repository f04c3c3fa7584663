"""The gallery's pictures. Each takes a run folder, and returns a PNG."""

import io
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

import ibi
from ibi.core.units import BOLTZMANN
from ibi.report.canvas import canvas
from ibi.report.charts import Line, Panel, fill
from ibi.runs.csv_files import Columns, read_tables
from ibi.workflows.final_model import final_model

_HIGHEST_Q = 200  # in 1/nm; past it the totals are flat
_WALL = 4  # in kT: a potential is drawn from where it falls below this
_POPULATED = 0.002  # of a distribution's peak


def _drawn(panels: list[Panel]) -> bytes:
    """With each legend above its panel, since these are crowded."""
    with canvas(len(panels), size=(4.4 * len(panels), 3.8)) as drawing:
        for panel, axes in zip(panels, drawing.axes, strict=True):
            fill(axes, panel)
            axes.set_xlabel(panel.x_label)
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, fontsize=8, handlelength=1.4, columnspacing=1)
    return drawing.image


def _named(folder: Path, kind: str) -> dict[str, Columns]:
    """The curves of one kind, named by their state where there are several."""
    tables = read_tables(folder, [kind])
    return {path.parent.name if len(path.parts) > 2 else path.stem: columns for path, columns in tables.items()}


def _on_targets(curves: dict[str, Columns], reach: float = np.inf, offset: float = 0) -> list[Line]:
    models, targets = list[Line](), list[Line]()
    for place, (name, columns) in enumerate(curves.items()):
        axis, symbol = list(columns)[:2]
        shown, shift = columns[axis] < reach, place * offset
        x, label = columns[axis][shown], f"{name} + {shift:g}" if shift else name
        models.append(Line(x, columns[symbol][shown] + shift, columns[f"{symbol}_error"][shown], label))
        if f"{symbol}_target" in columns:
            target = columns[f"{symbol}_target"][shown] + shift
            targets.append(Line(x, target, None, None if targets else "data", "reference"))
    return models + targets


def _against_files(folder: Path) -> dict[str, Columns]:
    """Each g(r), with its file as it was given in place of the corrected target."""
    curves = _named(folder, "rdf")
    for name, columns in curves.items():
        if "g_target" in columns:
            state = name if (folder / "rdf" / name).is_dir() else None
            observables = final_model(folder, state).state.curves
            r, g = observables["W-W" if state else name].given_points() or (columns["r_nm"], columns["g_target"])
            columns["g_target"] = np.interp(columns["r_nm"], r, g, np.nan, np.nan)
    return curves


def _partials(folder: Path, reach: float = np.inf) -> Panel:
    return Panel("r (nm)", "g(r)", _on_targets(_against_files(folder), reach))


def _totals(folder: Path) -> Panel:
    curves = _named(folder, "scattering")
    lines = _on_targets(curves, _HIGHEST_Q, offset=0.3)
    return Panel("q (1/nm)", "total, less its self term", [replace(line, error=None) for line in lines])


def _energies(potentials: Iterable[tuple[str, ibi.Potential]], kelvin: float) -> Panel:
    lines, kt = [], BOLTZMANN * kelvin
    for name, potential in potentials:
        outside = slice(np.argmax(potential.u < _WALL * kt), None)
        lines.append(Line(potential.r[outside], potential.u[outside], potential.error[outside], name))
    return Panel("distance (nm)", "u (kJ/mol)", lines, level=0)


def _potentials(folder: Path) -> Panel:
    (state, *_) = ibi.load(folder / "recipe.yaml").states
    return _energies(ibi.open_run(folder).potentials.items(), state.temperature)


def pairs(folder: Path) -> bytes:
    return _drawn([_partials(folder), _potentials(folder)])


def structure_factor(folder: Path) -> bytes:
    return _drawn([Panel("q (1/nm)", "S(q)", _on_targets(_named(folder, "sq"))), _potentials(folder)])


def temperatures(folder: Path) -> bytes:
    result, states = ibi.open_run(folder), ibi.load(folder / "recipe.yaml").states
    potentials = [(state.name, result.at(state.temperature).potentials["W-W"]) for state in states]
    structures = Panel("r (nm)", "g(r)", _on_targets(_against_files(folder), 0.9, offset=0.5))
    return _drawn([structures, _energies(potentials, states[0].temperature)])


def every_term(folder: Path) -> bytes:
    ibi.open_run(folder).plot().savefig(picture := io.BytesIO(), dpi=100)
    return picture.getvalue()


def totals(folder: Path) -> bytes:
    return _drawn([_totals(folder), _partials(folder, 0.8)])


def melt(folder: Path) -> bytes:
    return _drawn([_totals(folder), _partials(folder), _potentials(folder)])


def glass(folder: Path) -> bytes:
    """With angles in place of its potentials, which are no real forces."""
    angles = Panel("angle (°)", "probability per degree", _on_targets(_named(folder, "angles")))
    return _drawn([_totals(folder), _partials(folder, 0.6), angles])


def colloid(folder: Path) -> bytes:
    curves = _named(folder, "scattering")
    by_concentration = {name: curves[name] for name in sorted(curves, key=lambda name: (len(name), name))}
    return _drawn([Panel("q (1/nm)", "S(q) − 1", _on_targets(by_concentration, offset=0.5)), _potentials(folder)])


def each_partial(folder: Path) -> bytes:
    return _drawn([Panel("r (nm)", "g(r)", _on_targets({name: own})) for name, own in _against_files(folder).items()])


def _populated(line: Line) -> Line:
    return replace(line, y=np.where(line.y > _POPULATED * line.y.max(), line.y, np.nan))


def bonded(folder: Path) -> bytes:
    curves, panels = _named(folder, "distributions"), []
    for kind, axis in (("bond", "length (nm)"), ("angle", "angle (rad)"), ("dihedral", "dihedral (rad)")):
        own = {name.removeprefix(f"{kind}-"): columns for name, columns in curves.items() if name.startswith(kind)}
        panels.append(Panel(axis, "probability density", [_populated(line) for line in _on_targets(own)]))
    return _drawn(panels)


def water_model(folder: Path) -> bytes:
    return _drawn([_partials(folder, 0.9)])
