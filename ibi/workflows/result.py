"""A finished run, as Python sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.runs.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    folder: Path
    status: str
    converged: bool
    iterations: int
    rmse_g: float | None
    rmse_sq: float | None
    potentials: dict[str, Potential]
    summary: dict[str, Any]

    def plot(self, names: str | Sequence[str] | None = None) -> "Figure":
        """A pyplot figure with a row for each term: its distribution on its target, and its potential.

        Bands are 95%. `names` chooses the terms, like 'W-W'; by default it has them all.
        """
        from ibi.report.notebook import figure

        return figure(self.folder, self.summary["units"], [names] if isinstance(names, str) else names)

    def openmm_system(self, state: str | None = None) -> Any:
        """A new `openmm.System` with the run's potentials, in OpenMM's own forces; that of the `openmm` export.

        It is for the run's own box, whose positions `openmm_state` gives, and has neither a thermostat nor a barostat.
        `state` picks the box of a multistate run.
        """
        from ibi.workflows.export import openmm_object

        return openmm_object(self.folder, "system.xml", state)

    def openmm_state(self, state: str | None = None) -> Any:
        """An `openmm.State` with the last box and positions, for `context.setState`. It has no velocities."""
        from ibi.workflows.export import openmm_object

        return openmm_object(self.folder, "state.xml", state)

    def _repr_html_(self) -> str:
        from ibi.report.notebook import summary_html

        return summary_html(self.summary, self.converged, self.folder)


def open_run(folder: str | Path) -> Result:
    """The result held in a run folder, of this release or any earlier one. Nothing is simulated."""
    opened = RunFolder(Path(folder))
    opened.manifest()
    summary = opened.summary()
    potentials = {
        path.stem: Potential(*np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)[:4])
        for path in sorted((opened.path / "potentials").glob("*.csv"))
    }
    converged = summary["status"] in ("converged", "done") and summary.get("passed") is not False
    figures = summary.get("iterations", 0), summary.get("rmse_g"), summary.get("rmse_sq")
    return Result(opened.path, summary["status"], converged, *figures, potentials, summary)
