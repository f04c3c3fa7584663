"""A density that is stated 7% off, with an error of 10%: is the true one found, within the uncertainty that is given?

python benchmarks/densities.py
"""

from pathlib import Path

from common import run_ibi, workspace
from mistakes import changed, right_recipes
from tables import iterations, table

from ibi.core.formatting import with_error

CASES = {
    "wall": "A bare wall, from g(r)",
    "morse": "A Morse liquid, from g(r)",
    "argon": "Argon, from Yarnell's g(r)",
    "argon's S": "Argon, from Yarnell's S(q)",
    "aluminium": "Aluminium, from a noisy total",
}


def row(name: str, folder: Path) -> list[str]:
    recipe = right_recipes(folder)[name]
    true, summaries = float(recipe["density"].split()[0]), []
    for factor in (0.93, 1.07):
        stated = {"value": f"{factor * true} /nm^3", "error": f"{0.1 * true} /nm^3"}
        summaries.append(run_ibi(changed(recipe, density=stated), folder / f"{name} {factor}")[1])
    ratios = (with_error(s["density_per_nm3"] / true, s["density_uncertainty_per_nm3"] / true) for s in summaries)
    return [CASES[name], iterations(*summaries), *ratios]


if __name__ == "__main__":
    with workspace() as scratch:
        table("Target | Iterations | Inferred over true, from 0.93 | From 1.07", (row(name, scratch) for name in CASES))
