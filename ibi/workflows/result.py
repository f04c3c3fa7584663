"""A finished run, as Python sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ibi.core.arrays import Floats
from ibi.formats.atomic import plain
from ibi.inference.records import Iteration
from ibi.protocols.plan import Plan
from ibi.runs.csv_files import Columns, fit_tables, read_tables
from ibi.runs.fit_summary import FitSummary
from ibi.runs.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ibi.workflows.final_model import FinalModel


@dataclass(frozen=True, eq=False)
class Potential:
    """Energy `u`, force `f` = −du/dr and the standard `error` of `u`, all shaped (n,), in kJ/mol and nm.

    `r` is a distance, an angle in radians, or a local density's count. The errors of neighbouring points are strongly
    correlated, so they do not average out. In the core, where no data reach, the error is the wall's whole height.
    """

    r: Floats
    u: Floats
    f: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class Result:
    """A finished run. `summary` is the content of its summary.json, and a notebook shows the main part of that.

    A converged run can still have `summary["warnings"]`: read them before using its `potentials`.
    """

    folder: Path | None  # None for a fit that wrote nothing
    status: str
    converged: bool
    iterations: int
    rmse_g: float | None
    rmse_sq: float | None
    potentials: dict[str, Potential]
    summary: dict[str, Any]
    _held: tuple[Plan, Iteration] | None = field(default=None, repr=False)  # in place of a folder
    _state_point: tuple[float | str | None, float | str | None] = field(default=(None, None), repr=False)

    def _final(self, state: str | None) -> "FinalModel":
        from ibi.workflows.final_model import FinalModel, final_model

        if self._held:
            final = FinalModel.of(*self._held, state, self.summary)
        else:
            final = final_model(self.folder or Path(), state)
        return final.at(*self._state_point, keeps_state=state is not None)

    def at(self, temperature: float | str, density: float | str | None = None) -> "Result":
        """The same run, with its `potentials`, their errors and its exports at another temperature.

        A bare temperature is in kelvin, or reduced if the run is. The box is that of the nearest state, scaled to any
        `density`. Only tables with a `temperature_dependence` change, and `summary` stays that of the fit.
        """
        from ibi.workflows.temperature import errors_at

        moved = replace(self, _state_point=(temperature, density))
        final, potentials = moved._final(None), dict(self.potentials)
        for name, error in errors_at(final).items():
            function = final.all_functions[name]
            potentials[name] = Potential(function.x, function.at_nodes, function.force(function.x), error)
        return replace(moved, potentials=potentials)

    def export(self, format: str, out: str | Path, *, state: str | None = None) -> list[Path]:
        """Write its potentials for another program, as `ibi.export` does from a run folder."""
        from ibi.workflows.export import export_model

        return export_model(self._final(state), format, Path(out))

    def plot(self, names: str | Sequence[str] | None = None) -> "Figure":
        """A pyplot figure with a row for each term: its distribution on its target, and its potential.

        Bands are 95%. `names` chooses the terms, like 'W-W'; by default it has them all.
        """
        from ibi.report.notebook import PLOTTED, figure

        tables = fit_tables(*self._held) if self._held else read_tables(self.folder or Path(), PLOTTED)
        for name, potential in self.potentials.items():  # which may be those of another temperature
            path = Path("potentials", f"{name}.csv")
            tables[path] = dict(zip(tables[path], vars(potential).values(), strict=False))
        return figure(tables, self.summary["units"], [names] if isinstance(names, str) else names)

    def openmm_system(self, state: str | None = None) -> Any:
        """A new `openmm.System` with the run's potentials, in OpenMM's own forces; that of the `openmm` export.

        It is for the run's own box, whose positions `openmm_state` gives, and has neither a thermostat nor a barostat.
        `state` picks the box of a multistate run.
        """
        from ibi.workflows.export import openmm_object

        return openmm_object(self._final(state), "system.xml")

    def openmm_state(self, state: str | None = None) -> Any:
        """An `openmm.State` with the last box and positions, for `context.setState`. It has no velocities."""
        from ibi.workflows.export import openmm_object

        return openmm_object(self._final(state), "state.xml")

    def _repr_html_(self) -> str:
        from ibi.report.notebook import summary_html

        return summary_html(self.summary, self.converged, self.folder)


def open_run(folder: str | Path) -> Result:
    """The result held in a run folder, of this release or any earlier one. Nothing is simulated."""
    opened = RunFolder(Path(folder))
    opened.manifest()
    return _result(opened.path, opened.summary(), read_tables(opened.path, ["potentials"]))


def result_in_memory(plan: Plan, last: Iteration, summary: FitSummary) -> Result:
    return replace(_result(None, plain(summary), fit_tables(plan, last)), _held=(plan, last))


def _result(folder: Path | None, summary: dict[str, Any], tables: Mapping[Path, Columns]) -> Result:
    potentials = {}
    for path, columns in tables.items():
        if path.parts[0] == "potentials":
            potentials[path.stem] = Potential(*list(columns.values())[:4])
    converged = summary["status"] in ("converged", "done") and summary.get("passed") is not False
    figures = summary.get("iterations", 0), summary.get("rmse_g"), summary.get("rmse_sq")
    return Result(folder, summary["status"], converged, *figures, potentials, summary)
