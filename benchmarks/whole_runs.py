"""Whole runs on three seeds, beside the time that `ibi check` foresaw: python whole_runs.py [slow] [urea]"""

import json
from pathlib import Path
from typing import Any

from common import DATA, IBI, SEED, TUTORIALS, command, run_ibi, run_parts
from tables import iterations, span, table

SEEDS = range(SEED, SEED + 3)
HEADER = "Recipe | Iterations | Time (s) of each seed | Foreseen | RMSE(g)"


def _row(name: str, recipe: str, folder: Path) -> list[Any]:
    times, summaries = zip(*(run_ibi(recipe, folder / f"{name[:4]}-{seed}", seed=seed) for seed in SEEDS), strict=True)
    foreseen = json.loads(command([*IBI, "check", recipe, "--json"], folder)[1])["estimated_seconds"]
    misses = span((summary["rmse_g"] for summary in summaries), ".4f")
    return [name, iterations(*summaries), ", ".join(f"{seconds:.0f}" for seconds in times), f"{foreseen:.0f}", misses]


def slow(folder: Path) -> None:
    recipes = {
        "Polystyrene at 600 K": DATA / "polystyrene-600K" / "recipe.yaml",
        "Three-body water": "water-three-body",
    }
    table(HEADER, (_row(name, str(recipe), folder) for name, recipe in recipes.items()))


def urea(folder: Path) -> None:
    if not (folder / "recipe.yaml").exists():
        command([*IBI, "init", "--from-votca", TUTORIALS / "urea-water" / "ibi" / "settings.xml"], folder)
    table(HEADER, [_row("VOTCA's urea-water", str(folder / "recipe.yaml"), folder)])


if __name__ == "__main__":
    run_parts(slow, urea)
