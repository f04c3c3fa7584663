"""The `ibi` command. Commands import what they need when they run, so that --help is instant."""

import gc
import io
import sys
from typing import Annotated

import typer

from ibi.cli import analyze_curves, analyze_frames, beads, curves, recipes, step, structure
from ibi.cli.groups import flattened
from ibi.cli.options import spread_values
from ibi.cli.output import note, say
from ibi.core.errors import IbiError, SimulationError

BAD_INPUT = 2
INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for each in (
    recipes.run,
    recipes.check,
    recipes.init,
    curves.curve,
    curves.score,
    structure.rdf,
    structure.sq,
):
    app.command()(flattened(each))
app.command("step")(step.take_a_step)
app.command("map")(flattened(beads.map_trajectory))
app.command()(beads.export)

analyze = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Read the physics out of a curve or a trajectory."
)
for analysis in (*analyze_curves.COMMANDS, *analyze_frames.COMMANDS):
    analyze.command()(flattened(analysis))
app.add_typer(analyze, name="analyze")


def _print_version(asked: bool) -> None:
    if asked:
        import ibi

        say(f"ibi {ibi.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Pair potentials from structure, and force fields scored against it."""


def command() -> None:
    """The process's entry. Imports make some 300,000 objects, and scanning them for garbage takes half a second."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal that lacks Å or ± must not end the run
            stream.reconfigure(errors="replace")
    try:
        app(spread_values(sys.argv[1:] if arguments is None else arguments), prog_name="ibi")
    except (IbiError, OSError) as error:
        note(f"Error: {error}")
        sys.exit(recipes.NOT_CONVERGED if isinstance(error, SimulationError) else BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except SystemExit as leaving:
        if leaving.code == INTERRUPTED:
            note("Interrupted. A run goes on from its last iteration when the same command is given again.")
        raise
