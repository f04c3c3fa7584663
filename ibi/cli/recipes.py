"""ibi run, ibi check and ibi init."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from ibi.cli.options import AllowCode, Scheduler
from ibi.cli.output import Json, print_json, say
from ibi.core.errors import InputError, suggestion

RecipeArgument = Annotated[str, typer.Argument(metavar="RECIPE", help="A recipe file, or the name of a shipped one.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Override a key of the recipe.")
]

NOT_CONVERGED = 3
_QUICK_CHECK = 10.0  # seconds, within which a check shows no progress


def run(
    recipe: RecipeArgument,
    out: Annotated[
        Path | None, typer.Option("-o", "--out", help="The run folder. Default: runs/<recipe name>.")
    ] = None,
    overrides: Overrides = None,
    scheduler: Scheduler = None,
    allow_code: AllowCode = False,
    json: Json = False,
) -> None:
    """Run a recipe. The same command resumes it."""
    from ibi.core.machine import usable_cores
    from ibi.sampling.workers import LocalWorkers
    from ibi.workflows.display import Display

    with closing(LocalWorkers(usable_cores())) as workers, Display(None if json else _print_summary).shown() as display:
        if scheduler is None:
            workers.start()  # they import beside this process
        from ibi.recipe.loading import load_recipe, parse_overrides
        from ibi.workflows.run import run_with_progress

        loaded = load_recipe(recipe, parse_overrides(overrides or []))
        result = run_with_progress(loaded, out, scheduler, display, workers, allow_code)
        if json and not result.converged:
            display.note(result.summary["message"])
    if json:
        print_json({**result.summary, "folder": result.folder})
    else:
        say(f"Report:    {Path(str(result.folder)) / 'report.html'}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _print_summary(summary: Any, folder: Path) -> None:
    from ibi.cli.summaries import print_summary  # slow to import, and the display starts first

    print_summary(summary, folder)


def check(
    recipe: RecipeArgument, overrides: Overrides = None, allow_code: AllowCode = False, json: Json = False
) -> None:
    """Validate a recipe and show its plan, without simulating."""
    from ibi.cli.summaries import print_outline
    from ibi.recipe.loading import load_recipe, parse_overrides
    from ibi.workflows import check as workflow
    from ibi.workflows.display import Display

    with Display(quiet_seconds=_QUICK_CHECK).shown() as display:
        outline = workflow.check(load_recipe(recipe, parse_overrides(overrides or [])), display, allow_code)
    if json:
        print_json(outline)
    else:
        say(f"{recipe} is a valid {outline.task} recipe.")
        print_outline(outline)


def init(
    name: Annotated[str | None, typer.Argument(help="A shipped recipe. Leave it out to list them.")] = None,
    out: Annotated[Path | None, typer.Option("-o", "--out", help="The file to write. Default: NAME.yaml.")] = None,
    from_votca: Annotated[
        Path | None,
        typer.Option(metavar="SETTINGS.XML", help="Turn VOTCA's settings.xml or fmatch.xml into a recipe."),
    ] = None,
    json: Json = False,
) -> None:
    """List the shipped recipes, or write one out to edit."""
    from ibi.formats import shipped

    texts = {key: path.read_text(encoding="utf-8") for key, path in shipped.recipes().items()}
    left_out: list[str] = []
    if from_votca:
        from ibi.workflows.votca.importer import recipe_from_votca

        path = _new_file(out, name or "recipe")
        text, left_out = recipe_from_votca(from_votca, path.parent)
    elif name is None:
        _list_recipes({key: text.splitlines()[0].lstrip("# ") for key, text in texts.items()}, json)
        return
    elif name in texts:
        path, text = _new_file(out, name), texts[name]
    else:
        raise InputError(f"There is no shipped recipe '{name}'. {suggestion(name, texts)}")
    _write_recipe(path, text)
    if json:
        print_json({"recipe": path, "not_carried_over": left_out})
        return
    if left_out:
        say("\n  ".join(["Not carried over, or changed:", *left_out]))
    say(f"Wrote {path}. Look it over, then: ibi run {path}")


def _write_recipe(path: Path, text: str) -> None:
    """With its JSON Schema beside it, which editors find through the first line."""
    from ibi.formats.atomic import json_text, write_file
    from ibi.recipe.editor_schema import FILE_NAME, is_replaceable, json_schema

    if path.name != FILE_NAME and is_replaceable(schema := path.with_name(FILE_NAME)):
        write_file(schema, json_text(json_schema()))
        text = f"# yaml-language-server: $schema=./{FILE_NAME}\n{text}"
    write_file(path, text)


def _new_file(out: Path | None, name: str) -> Path:
    path = out or Path(f"{name}.yaml")
    path = path / f"{name}.yaml" if path.is_dir() else path
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is. Choose another name with -o.")
    return path


def _list_recipes(about: dict[str, str], json: bool) -> None:
    if json:
        print_json({"recipes": about})
        return
    for name, line in about.items():
        say(f"{name.ljust(max(map(len, about)))}  {line}")
    say("\nRun one with 'ibi run NAME', or write it out to edit with 'ibi init NAME'.")
