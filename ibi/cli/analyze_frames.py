"""ibi analyze: the subcommands on trajectories."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ibi.cli import options
from ibi.cli.delivery import deliver
from ibi.cli.options import quantity
from ibi.cli.output import Json

if TYPE_CHECKING:
    from ibi.formats.trajectory import Trajectory
    from ibi.workflows.measurement import Measurement
    from ibi.workflows.particles import Particles

Cutoff = Annotated[
    str | None, typer.Option(metavar="L", help="Of the neighbour shell. Default: the first minimum of g(r), if any.")
]
Window = Annotated[int, typer.Option(help="Frames averaged into each row.")]


class Input:
    """The trajectory of a subcommand, and the particles chosen in it."""

    def __init__(self, trajectory: "Trajectory", select: list[str], com: bool) -> None:
        self.trajectory, self.select, self.com = trajectory, select, com

    def particles(self, trajectory: "Trajectory | None" = None) -> "Particles":
        from ibi.workflows.particles import from_file

        return from_file(trajectory or self.trajectory, self.select, None, self.com)


def on_trajectory(analysis: Callable[..., "Measurement"]) -> Callable[..., None]:
    """A command with the analysis's own options and those that every trajectory takes."""

    def command(
        trajectory: options.TrajectoryFile,
        top: options.Top = None,
        select: options.Select = None,
        com: options.Com = False,
        box: options.Box = None,
        unit: options.Unit = None,
        start: options.Start = 0,
        stop: options.Stop = None,
        step: options.Step = 1,
        out: options.Out = None,
        plot: options.Plot = None,
        json: Json = False,
        **own: Any,
    ) -> None:
        with options.reading(trajectory, top, box, unit, start, stop, step) as source:
            found = analysis(Input(source, select or [], com), **own)
        name = analysis.__name__.replace("_", "-")
        deliver(
            found,
            out,
            plot,
            json,
            [trajectory, top or trajectory],
            f"{trajectory.stem}-{name}.csv",
            source.all_notes(),
        )

    shared, extra = (list(inspect.signature(function).parameters.values()) for function in (command, analysis))
    parameters = [shared[0], *extra[1:], *shared[1:-1]]
    functools.update_wrapper(command, analysis, assigned=("__name__", "__doc__"), updated=())
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del command.__wrapped__  # type: ignore[attr-defined]
    return command


def time_resolved(
    source: Input, r_max: options.RMax = None, dr: options.Dr = None, window: Window = 1
) -> "Measurement":
    """g(r, t), drawn as a map."""
    from ibi.workflows.analyses import of_frames

    lengths = quantity(r_max, "length", "--r-max"), quantity(dr, "length", "--dr")
    return of_frames.time_resolved(of_frames.through_time(source.particles(), *lengths, window))


def nucleation(
    source: Input,
    baseline: Annotated[
        str | None,
        typer.Option(help="The liquid: a number of leading rows, or another trajectory. Default: the first fifth."),
    ] = None,
    threshold: Annotated[float, typer.Option(help="The Z-score that both measures must pass.")] = 3.0,
    persistence: Annotated[int, typer.Option(help="For this many rows in a row.")] = 5,
    r_max: options.RMax = None,
    dr: options.Dr = None,
    window: Window = 1,
) -> "Measurement":
    """When a liquid starts to crystallise."""
    from ibi.formats.trajectory import Trajectory
    from ibi.workflows.analyses import of_frames

    found = of_frames.through_time(
        source.particles(), quantity(r_max, "length", "--r-max"), quantity(dr, "length", "--dr"), window
    )
    if baseline is None or baseline.isdecimal():
        return of_frames.nucleation(found, int(baseline) if baseline else None, threshold, persistence)
    own, width = source.trajectory, 2 * found.r[0]
    liquid = source.particles(Trajectory.open(Path(baseline), own.top, length_unit=own.length_unit))
    return of_frames.nucleation(
        found, of_frames.through_time(liquid, width * len(found.r), width, window), threshold, persistence
    )


def angles(
    source: Input, cutoff: Cutoff = None, bins: Annotated[int, typer.Option(min=2, help="Over 180°.")] = 90
) -> "Measurement":
    """P(θ) of neighbour triplets, and the tetrahedral order."""
    from ibi.workflows.analyses import of_frames

    return of_frames.angles(source.particles(), quantity(cutoff, "length", "--cutoff"), bins)


def sdf(
    source: Input,
    axes: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="A B", help="Two more atoms of the molecule. Default: its first two others."),
    ] = None,
    extent: Annotated[str | None, typer.Option(metavar="L", help="Half the side of the cube.")] = None,
    bins: Annotated[int, typer.Option(help="Along each axis.")] = 41,
) -> "Measurement":
    """Where neighbours lie in a molecule's frame. --select takes the origin atom, then the neighbours."""
    from ibi.core.errors import InputError
    from ibi.workflows.analyses import of_frames

    if source.com:
        raise InputError("A molecule's frame is made of atoms. Leave out --com.")
    particles, topology = source.particles(), source.trajectory.topology
    molecule = topology.molecules()
    triples = of_frames.molecular_frames(
        particles.first, molecule, (topology.select(axes[0]), topology.select(axes[1])) if axes else None
    )
    elements = topology.labels("element")[triples[0]] if topology.has("names") else ["C"] * 3
    return of_frames.sdf(particles, triples, molecule, elements, quantity(extent, "length", "--extent"), bins)


def steinhardt(
    source: Input,
    degree: Annotated[
        list[int] | None, typer.Option("-l", "--degree", help="l; may be repeated. Default: 4 and 6.")
    ] = None,
    cutoff: Cutoff = None,
    neighbours: Annotated[
        int | None, typer.Option(help="Take this many nearest neighbours, in place of a cutoff.")
    ] = None,
) -> "Measurement":
    """Steinhardt's Q_l of each particle, plain and neighbour-averaged."""
    from ibi.workflows.analyses import of_frames

    return of_frames.steinhardt(
        source.particles(), degree or (4, 6), quantity(cutoff, "length", "--cutoff"), neighbours
    )


def msd(
    source: Input,
    timestep: Annotated[
        str | None, typer.Option(help="Time between the file's frames, if it has none or a wrong one.")
    ] = None,
    window: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="FROM TO", help="Lags to fit. Default: 5% to 25% of the run."),
    ] = None,
    remove_drift: Annotated[
        bool, typer.Option("--remove-drift", help="Take off the motion of the selection's centre.")
    ] = False,
) -> "Measurement":
    """Mean-square displacement and the self-diffusion coefficient."""
    from ibi.workflows.analyses import of_frames

    interval = quantity(timestep, "time", "--timestep")
    lags = [0.0 if text == "0" else quantity(text, "time", "--window") or 0.0 for text in window or ()]
    return of_frames.msd(
        source.particles(),
        interval and interval * source.trajectory.span.step,
        (lags[0], lags[1]) if lags else None,
        remove_drift,
    )


_ANALYSES: tuple[Callable[..., "Measurement"], ...] = (time_resolved, nucleation, angles, sdf, steinhardt, msd)
COMMANDS = tuple(map(on_trajectory, _ANALYSES))
