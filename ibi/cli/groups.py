"""Groups of options that commands share. A command takes a group as one argument."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ibi.cli import options
from ibi.cli.output import Json

if TYPE_CHECKING:
    from ibi.formats.trajectories.trajectory import Trajectory


@dataclass(frozen=True)
class OutputOptions:
    out: options.Out = None
    plot: options.Plot = None
    json: Json = False


@dataclass(frozen=True)
class TrajectoryOptions:
    top: options.Top = None
    box: options.Box = None
    unit: options.Unit = None
    start: options.Start = 0
    stop: options.Stop = None
    step: options.Step = 1
    periodic: options.Periodic = None
    dimensions: options.Dimensions = None

    @contextmanager
    def opened(self, path: Path) -> Iterator["Trajectory"]:
        """With a progress bar on a terminal."""
        from rich.console import Console
        from rich.progress import Progress

        from ibi.formats.trajectories.trajectory import Trajectory

        trajectory = Trajectory.open(
            path, self.top, self.box, self.unit, self.start, self.stop, self.step, self.periodic, self.dimensions
        )
        if not (console := Console(stderr=True)).is_terminal:
            yield trajectory
            return
        with Progress(console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("Reading frames", total=1.0)
            trajectory.on_progress = lambda done: bar.update(task, completed=min(done, 1.0))
            yield trajectory


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with the fields of each dataclass among its arguments in that one's place."""

    def leaves(function: Callable[..., Any]) -> Iterator[inspect.Parameter]:
        for each in inspect.signature(function).parameters.values():
            yield from leaves(group) if (group := _group(each)) else [each.replace(kind=each.KEYWORD_ONLY)]

    def called(function: Callable[..., Any], values: dict[str, Any]) -> Any:
        own = inspect.signature(function).parameters
        return function(**{k: called(group, values) if (group := _group(p)) else values[k] for k, p in own.items()})

    def flat(**values: Any) -> None:
        called(command, values)

    parameters = list(leaves(command))
    functools.update_wrapper(flat, command, assigned=("__name__", "__doc__"), updated=())
    vars(flat).pop("__wrapped__")
    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    return flat


def _group(parameter: inspect.Parameter) -> type | None:
    annotation = parameter.annotation
    return annotation if isinstance(annotation, type) and dataclasses.is_dataclass(annotation) else None
