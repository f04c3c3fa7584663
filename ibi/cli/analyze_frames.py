"""ibi analyze: the subcommands on trajectories."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ibi.cli import options
from ibi.cli.delivery import deliver
from ibi.cli.groups import OutputOptions, TrajectoryOptions
from ibi.cli.options import quantity

if TYPE_CHECKING:
    from ibi.formats.trajectories.trajectory import Trajectory
    from ibi.measure.findings import Findings
    from ibi.measure.particles import Particles

Cutoff = Annotated[
    str | None, typer.Option(metavar="L", help="Of the neighbour shell. Default: the first minimum of g(r), if any.")
]
Window = Annotated[int, typer.Option(help="Frames averaged into each row.")]


@dataclass(frozen=True)
class FramesInput:
    """The trajectory of a subcommand, the particles chosen in it, and where the findings go."""

    trajectory: options.TrajectoryFile
    reading: TrajectoryOptions
    output: OutputOptions
    select: options.Select = None
    com: options.Com = False

    def particles(self, trajectory: "Trajectory") -> "Particles":
        from ibi.measure.particles import from_file

        return from_file(trajectory, self.select or [], None, self.com, labelled=True)

    def analyse(self, name: str, analysis: Callable[["Trajectory", "Particles"], "Findings"]) -> None:
        with self.reading.opened(self.trajectory) as opened:
            found = analysis(opened, self.particles(opened))
        inputs = [self.trajectory, self.reading.top or self.trajectory]
        deliver(found, self.output, inputs, f"{self.trajectory.stem}-{name}.csv", opened.all_notes())


def time_resolved(source: FramesInput, r_max: options.RMax = None, dr: options.Dr = None, window: Window = 1) -> None:
    """g(r, t), drawn as a map."""
    from ibi.measure import of_frames

    lengths = quantity(r_max, "length", "--r-max"), quantity(dr, "length", "--dr")
    source.analyse(
        "time-resolved", lambda _, chosen: of_frames.time_resolved(of_frames.through_time(chosen, *lengths, window))
    )


def nucleation(
    source: FramesInput,
    baseline: Annotated[
        str | None,
        typer.Option(help="The liquid: a number of leading rows, or another trajectory. Default: the first fifth."),
    ] = None,
    threshold: Annotated[float, typer.Option(help="The Z-score that both measures must pass.")] = 3.0,
    persistence: Annotated[int, typer.Option(help="For this many rows in a row.")] = 5,
    r_max: options.RMax = None,
    dr: options.Dr = None,
    window: Window = 1,
) -> None:
    """When a liquid starts to crystallise."""
    from ibi.formats.trajectories.trajectory import Trajectory
    from ibi.measure import of_frames

    lengths = quantity(r_max, "length", "--r-max"), quantity(dr, "length", "--dr")

    def detect(own: Trajectory, chosen: "Particles") -> "Findings":
        found = of_frames.through_time(chosen, *lengths, window)
        if baseline is None or baseline.isdecimal():
            return of_frames.nucleation(found, int(baseline) if baseline else None, threshold, persistence)
        width, other = 2 * found.r[0], Trajectory.open(Path(baseline), own.top, length_unit=own.length_unit)
        other.periodic, other.dimensions = own.periodic, own.dimensions
        liquid = of_frames.through_time(source.particles(other), width * len(found.r), width, window)
        return of_frames.nucleation(found, liquid, threshold, persistence)

    source.analyse("nucleation", detect)


def angles(
    source: FramesInput, cutoff: Cutoff = None, bins: Annotated[int, typer.Option(min=2, help="Over 180°.")] = 90
) -> None:
    """P(θ) of neighbour triplets, and the tetrahedral order."""
    from ibi.measure import of_frames

    source.analyse("angles", lambda _, chosen: of_frames.angles(chosen, quantity(cutoff, "length", "--cutoff"), bins))


def sdf(
    source: FramesInput,
    axes: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="A B", help="Two more atoms of the molecule. Default: its first two others."),
    ] = None,
    extent: Annotated[str | None, typer.Option(metavar="L", help="Half the side of the cube.")] = None,
    bins: Annotated[int, typer.Option(help="Along each axis.")] = 41,
) -> None:
    """Where neighbours lie in a molecule's frame. --select takes the origin atom, then the neighbours."""
    from ibi.core.errors import InputError
    from ibi.measure import of_frames

    if source.com:
        raise InputError("A molecule's frame is made of atoms. Leave out --com.")

    def measure(trajectory: "Trajectory", particles: "Particles") -> "Findings":
        topology = trajectory.topology
        molecule = topology.molecules()
        triples = of_frames.molecular_frames(
            particles.first, molecule, (topology.select(axes[0]), topology.select(axes[1])) if axes else None
        )
        elements = topology.labels("element")[triples[0]] if topology.has("names") else ["C"] * 3
        return of_frames.sdf(particles, triples, molecule, elements, quantity(extent, "length", "--extent"), bins)

    source.analyse("sdf", measure)


def steinhardt(
    source: FramesInput,
    degree: Annotated[
        list[int] | None, typer.Option("-l", "--degree", help="l; may be repeated. Default: 4 and 6.")
    ] = None,
    cutoff: Cutoff = None,
    neighbours: Annotated[
        int | None, typer.Option(help="Take this many nearest neighbours, in place of a cutoff.")
    ] = None,
) -> None:
    """Steinhardt's Q_l of each particle, plain and neighbour-averaged."""
    from ibi.measure import of_frames

    shell = quantity(cutoff, "length", "--cutoff"), neighbours
    source.analyse("steinhardt", lambda _, chosen: of_frames.steinhardt(chosen, degree or (4, 6), *shell))


def msd(
    source: FramesInput,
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
) -> None:
    """Mean-square displacement and the self-diffusion coefficient."""
    from ibi.measure import of_frames

    interval = quantity(timestep, "time", "--timestep")
    lags = [0.0 if text == "0" else quantity(text, "time", "--window") or 0.0 for text in window or ()]
    span = (lags[0], lags[1]) if lags else None
    source.analyse(
        "msd", lambda own, chosen: of_frames.msd(chosen, interval and interval * own.span.step, span, remove_drift)
    )


COMMANDS: tuple[Callable[..., None], ...] = (time_resolved, nucleation, angles, sdf, steinhardt, msd)
