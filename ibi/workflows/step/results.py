"""What a step leaves in its run folder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ibi.core.estimate import Estimate
from ibi.formats import archive
from ibi.formats.atomic import write_file
from ibi.inference.loop import judge
from ibi.inference.records import Iteration, last_accepted
from ibi.inference.stopping import Verdict
from ibi.protocols.plan import Plan
from ibi.recipe.loading import Loaded
from ibi.runs.csv_files import fit_tables, write_tables
from ibi.runs.folder import RunFolder
from ibi.runs.summarising import summarise
from ibi.workflows.export import write_refined_model
from ibi.workflows.external.before_and_after import before_and_after
from ibi.workflows.final_model import FinalModel
from ibi.workflows.step.advice import next_runs
from ibi.workflows.step.provenance import Witness

_WAITING = Verdict(
    "interrupted", "awaiting_trajectory", "Not finished: these are the results of the last correction that was run."
)


@dataclass(frozen=True, eq=False)
class StepRecord:
    """What a step keeps beside its iteration. The last two have an entry for each state."""

    fingerprints: list[str]  # of its trajectories
    has_pressure: bool  # or else the stand-ins' was taken
    witnesses: list[Witness]
    diffusion: list[dict[str, Estimate]]

    @staticmethod
    def file_name(number: int) -> str:
        return f"step-{number:04d}.npz"


def records_in(folder: RunFolder, count: int) -> list[StepRecord | None]:
    """Of its first iterations. One that `ibi run` made has none."""
    paths = [folder.store / StepRecord.file_name(number + 1) for number in range(count)]
    with folder.reading():
        return [archive.unpack(path, StepRecord) if path.exists() else None for path in paths]


def write_results(loaded: Loaded, folder: RunFolder, plan: Plan, history: Sequence[Iteration]) -> None:
    """The next correction, or the final one, with the tables, the summary and the report."""
    from ibi.report.fit_page import fit_page  # Matplotlib is slow to import

    verdict, last, records = judge(plan, history), last_accepted(history), records_in(folder, len(history))
    if verdict:
        write_refined_model(FinalModel(plan, last, 0), folder.path)
    for run in () if verdict else next_runs(plan, history):
        for name, content in run.files().items():
            write_file(folder.path / run.stem / name, content)
    summary = summarise(plan, history, verdict or _WAITING)
    first, delivered = records[0], records[last.number - 1]
    if first and delivered and last.number > 1:
        rows = before_and_after(history, first.diffusion, delivered.diffusion, first.has_pressure)
        summary = replace(summary, before_and_after=rows)
    if first and not first.has_pressure:
        warning = "No frame had its pressure. Those shown are of a rough stand-in for the base, and mean little."
        summary = replace(summary, warnings=[*summary.warnings, warning])
    write_tables(folder.path, fit_tables(plan, last))
    folder.write_summary(summary)
    folder.write("report.html", fit_page(loaded.title or folder.path.name, plan, history, summary))
