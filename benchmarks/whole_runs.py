"""Whole runs with default recipes, beside the time that `ibi check` foresaw: python whole_runs.py [slow] [foreseen]"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, IBI, SEED, TUTORIALS, command, run_ibi, run_parts
from tables import iterations, span, table

SEEDS = range(SEED, SEED + 3)
OTHERS = {
    "`water`": "water",
    "A salt in implicit solvent": DATA / "known" / "salt" / "recipe.yaml",
    "`validate-water`": "validate-water",
}


def foreseen_seconds(recipe: str, folder: Path) -> float:
    return float(json.loads(command([*IBI, "check", recipe, "--json"], folder)[1])["estimated_seconds"])


def _row(name: str, recipe: str, folder: Path) -> list[Any]:
    seeds = SEEDS[:1] if "urea" in name else SEEDS  # it takes longer than all the others together
    times, summaries = zip(*(run_ibi(recipe, folder / f"{name[:4]}-{seed}", seed=seed) for seed in seeds), strict=True)
    misses = span((summary["rmse_g"] for summary in summaries), ".4f")
    return [
        name,
        iterations(*summaries),
        ", ".join(f"{t:.0f}" for t in times),
        f"{foreseen_seconds(recipe, folder):.0f}",
        misses,
    ]


def slow(folder: Path) -> None:
    if not (folder / "recipe.yaml").exists():
        command([*IBI, "init", "--from-votca", TUTORIALS / "urea-water" / "ibi" / "settings.xml"], folder)
    recipes = {
        "Polystyrene at 600 K": DATA / "polystyrene-600K" / "recipe.yaml",
        "Three-body water": "water-three-body",
        "VOTCA's urea-water": folder / "recipe.yaml",
    }
    rows = (_row(name, str(recipe), folder) for name, recipe in recipes.items())
    table("Recipe | Iterations | Time (s) of each seed | Foreseen | RMSE(g)", rows)


def foreseen(folder: Path) -> None:
    rows = []
    for number, (name, recipe) in enumerate(OTHERS.items()):
        taken, expected = run_ibi(str(recipe), folder / str(number))[0], foreseen_seconds(str(recipe), folder)
        rows.append([name, f"{taken:.0f}", f"{expected:.0f}", f"{np.divide(taken, expected):.1f}"])
    table("Recipe | Time (s) | Foreseen | Ratio", rows)


if __name__ == "__main__":
    run_parts(slow, foreseen)
