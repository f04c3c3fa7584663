"""ibi run, ibi check and ibi init."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ibi.cli.options import Scheduler
from ibi.cli.output import Json, print_json, print_table, say
from ibi.core.errors import InputError, suggestion

RecipeArgument = Annotated[str, typer.Argument(metavar="RECIPE", help="A recipe file, or the name of a shipped one.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Override a key of the recipe.")
]

NOT_CONVERGED = 3


def run(
    recipe: RecipeArgument,
    out: Annotated[
        Path | None, typer.Option("-o", "--out", help="The run folder. Default: runs/<recipe name>.")
    ] = None,
    overrides: Overrides = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Run a recipe. The same command resumes it."""
    from ibi.cli.display import Display

    with Display().shown() as display:
        from ibi.recipe.loading import load_recipe, parse_overrides
        from ibi.workflows.run import run_with_progress

        result = run_with_progress(load_recipe(recipe, parse_overrides(overrides or [])), out, scheduler, display)
        if json and not result.converged:
            display.note(result.summary["message"])
    if json:
        print_json({**result.summary, "folder": result.folder})
    else:
        (_print_validation if result.summary["task"] == "validate" else _print_fit)(result.summary)
        for name in result.potentials:
            say(f"Potential: {result.folder / 'potentials' / name}.csv")
        if result.summary["task"] == "refine":
            say(f"OpenMM:    {result.folder / 'openmm'}")
        say(f"Report:    {result.folder / 'report.html'}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _print_validation(summary: dict[str, Any]) -> None:
    from ibi.report.page import ranking_table

    table = ranking_table(summary["models"])
    print_table(table.header, table.rows)
    for name, reference in summary["references"].items():
        say("RMSE(g) of {} is from {:.3g} to {:.3g} nm.".format(name, *reference["window_nm"]))
    say(summary["message"])


def _print_fit(summary: dict[str, Any]) -> None:
    from ibi.report.page import number, with_error

    say(summary["message"])
    for name, state in summary.get("states", {"": summary}).items():
        if reduced := state.get("reduced"):
            pressure = f"{with_error(reduced['pressure'], reduced['pressure_error'])} ε/σ³"
            kappa = f"{with_error(reduced['compressibility'], reduced['compressibility_error'])} σ³/ε"
        else:
            pressure = f"{with_error(state['pressure_bar'], state['pressure_error_bar'])} bar"
            kappa = f"{with_error(state['compressibility_per_bar'], state['compressibility_error_per_bar'])} /bar"
        say(
            f"{name}{': ' if name else ''}RMSE(g) {state['rmse_g']:.4f}, RMSE(S) {state['rmse_sq']:.4f}, "
            f"pressure {pressure}, compressibility {kappa}"
        )
    if "rmse_g_before" in summary:
        pressure = with_error(summary["pressure_bar_before"], summary["pressure_error_bar_before"])
        say(f"Before: RMSE(g) {summary['rmse_g_before']:.4f}" + ("" if reduced else f", pressure {pressure} bar"))
    if cost := summary.get("constraint_cost"):
        say(f"The constraints cost {cost['rmse_g_added']:.4f} in RMSE(g).")
    say(
        "Error of the potential: "
        + ", ".join(f"{name} {number(p['error_kt'], 2)} kT" for name, p in summary["potentials"].items())
    )
    for name, parameters in summary.get("parameters", {}).items():
        say(
            f"{name}: "
            + ", ".join(
                f"{key} = {with_error(p['value'], p['error'])}" + " (at its bound)" * p["at_bound"]
                for key, p in parameters.items()
            )
        )


def check(recipe: RecipeArgument, overrides: Overrides = None, json: Json = False) -> None:
    """Validate a recipe and show its plan, without simulating."""
    from ibi.recipe.loading import load_recipe, parse_overrides
    from ibi.workflows import check as workflow

    plan = workflow.check(load_recipe(recipe, parse_overrides(overrides or [])))
    if json:
        print_json(plan)
        return
    reduced = plan["recipe"]["units"] == "reduced"
    length, (time, per_ps) = "σ" if reduced else "nm", ("τ", 1) if reduced else ("fs", 1000)
    say(f"{recipe} is a valid {plan['task']} recipe.")
    for each in plan["simulations"]:
        say(f"\n{each['name']}".rstrip())
        say(
            f"  Box        {each['particles']:,} particles in "
            f"{' × '.join(f'{side:.4g}' for side in each['box_nm'])} {length}"
        )
        say(
            f"  Time step  {each['timestep_ps'] * per_ps:g} {time}, friction {each['friction_per_ps']:g} "
            f"/{'τ' if reduced else 'ps'}"
        )
        say(
            f"  Sampling   {each['steps']:,} steps, a frame every {each['stride']}; {each['replicas']} replicas "
            f"on {each['platform']}"
        )
        for name, target in each["targets"].items():
            low, high = target["window"]
            say(f"  Target     {name}: {target['source']}")
            say(
                f"             grid of {target['bins']} bins of {target['bin_width']:.4g}; RMSE from {low:.4g} "
                f"to {high:.4g}"
            )
            for text in target["notes"]:
                say(f"             {text}")
    for name, reference in plan.get("references", {}).items():
        say("\n  Reference  {}: {}, from {:.3g} to {:.3g} nm".format(name, reference["source"], *reference["window"]))
    if "coefficients" in plan:
        limits = ", ".join(
            f"{key} {'off' if value is None else value}" for key, value in plan["recipe"]["convergence"].items()
        )
        say(
            f"\n  Update     {plan['recipe']['update']['method']}, {sum(plan['coefficients'].values())} "
            f"coefficients\n  Stop at    {limits}"
        )


def init(
    name: Annotated[str | None, typer.Argument(help="A shipped recipe. Leave it out to list them.")] = None,
    out: Annotated[Path | None, typer.Option("-o", "--out", help="The file to write. Default: NAME.yaml.")] = None,
    from_votca: Annotated[
        Path | None,
        typer.Option(metavar="SETTINGS.XML", help="Turn a VOTCA IBI or IMC set-up into a recipe."),
    ] = None,
    json: Json = False,
) -> None:
    """List the shipped recipes, or write one out as a commented starting point."""
    from ibi.formats import shipped
    from ibi.formats.atomic import write_file

    texts = {key: path.read_text(encoding="utf-8") for key, path in shipped.recipes().items()}
    left_out: list[str] = []
    if from_votca:
        from ibi.workflows.from_votca import recipe_from_votca

        path = _new_file(out, name or "recipe")
        text, left_out = recipe_from_votca(from_votca, path.parent)
    elif name is None:
        _list_recipes({key: text.splitlines()[0].lstrip("# ") for key, text in texts.items()}, json)
        return
    elif name in texts:
        path, text = _new_file(out, name), texts[name]
    else:
        raise InputError(f"There is no shipped recipe '{name}'. {suggestion(name, texts)}")
    write_file(path, text)
    if json:
        print_json({"recipe": path, "not_carried_over": left_out})
        return
    if left_out:
        say("\n  ".join(["Not carried over, or changed:", *left_out]))
    say(f"Wrote {path}. Look it over, then: ibi run {path}")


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
