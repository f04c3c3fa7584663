"""Potentials of LAMMPS's library, each corrected to another's noisy X-ray total.

python corrections.py [pairs] [snap] [by_hand] [too_short] [shipped]
"""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from common import IBI, ROOT, SEED, command, once, read_csv, run_ibi, run_parts
from conda_peers import environment
from known_materials import recipe_of, true_partials
from library_potentials import LIBRARY, judged_by_lammps, misses_of, model_of, run_by_hand
from tables import iterations, table, with_error

from ibi.runs.folder import RunFolder

_HEADER = (
    "Liquid | Base | Truth | Iterations | Time (s) | Error of g | Corrected | Pressure (kbar) | Corrected | D | "
    "Corrected"
)
_PAIRS = [("Al_jnp", "Al_mm"), ("Cu_u3", "Cu_zhou"), ("CuNi_u3", "CuNi")]
_MOST_STEPS = 8


def recipe_for(base: str, truth: str, folder: Path, seed: int = SEED) -> dict[str, Any]:
    return {"task": "refine", **recipe_of(truth, folder, seed, LIBRARY), "model": model_of(base)}


def _listed(misses: list[float]) -> str:
    return ", ".join(f"{miss:.3f}" for miss in misses)


def _misses_before_and_after(truth: str, run: Path) -> list[str]:
    names, first = ["-".join(pair) for pair in LIBRARY[truth].pairs], RunFolder(run).history()[0][0].states[0]
    before, r = np.array([first.comparisons[name].values for name in names]), first.comparisons[names[0]].x
    after = np.array([read_csv(run / "rdf" / f"{name}.csv")[1] for name in names])
    return [_listed(misses_of(r, partials, truth)) for partials in (before, after)]


def _row(base: str, truth: str, scratch: Path) -> list[str]:
    folder = scratch / base
    seconds, summary = run_ibi(recipe_for(base, truth, folder), folder)
    pressure, diffusion = summary["before_and_after"][:2]
    return [
        LIBRARY[base].title,
        f"`{base}`",
        f"`{truth}`",
        iterations(summary),
        f"{seconds:.0f}",
        *_misses_before_and_after(truth, folder / "run"),
        *(with_error(pressure[when] / 1e3, pressure[f"{when}_error"] / 1e3, ".2f") for when in ("before", "after")),
        *(f"{diffusion[when]:.1f}" for when in ("before", "after")),
    ]


def pairs(scratch: Path) -> None:
    table(_HEADER, (_row(*order, scratch) for pair in _PAIRS for order in (pair, pair[::-1])))


def snap(scratch: Path) -> None:
    true_partials("Ta_CuTa", LIBRARY)
    os.environ["IBI_LAMMPS"] = str(environment("lammps-2025") / "bin" / "lmp")
    table(_HEADER, [_row("Ta06A", "Ta_CuTa", scratch)])


def _step(folder: Path, *arguments: str) -> dict[str, Any]:
    """Empty if the trajectory was refused."""
    return json.loads(
        command([*IBI, "step", "recipe.yaml", *arguments, "-o", "run", "--json"], folder, (0, 2, 3))[1] or "{}"
    )


def _begun(recipe: dict[str, Any], folder: Path) -> None:
    shutil.rmtree(folder / "run", ignore_errors=True)
    (folder / "recipe.yaml").write_text(yaml.safe_dump(recipe, sort_keys=False))


def _steps_by_hand(base: str, truth: str, folder: Path) -> list[list[str]]:
    _begun(recipe_for(base, truth, folder), folder)
    advice, rows = _step(folder), []
    while advice["status"] == "go_on" and advice["steps"] < _MOST_STEPS:
        (asked,), number, predicted = advice["next"], advice["steps"], advice["predicted_r_factor"]
        if advice["correction"]:
            shutil.copytree(folder / advice["correction"], folder, dirs_exist_ok=True)
        run_by_hand(base, folder, 500, SEED + number, asked["lines"])
        advice = _step(folder, asked["trajectory"], "--pressures", asked["pressures"])
        summary = json.loads((folder / "run" / "summary.json").read_text())
        figures = [f"{1e4 * r_factor:.2f}" if r_factor else "" for r_factor in (predicted, advice["r_factor"])]
        miss, pressure = _misses_before_and_after(truth, folder / "run")[1], summary["pressure_bar"] / 1e3
        rows.append([str(number), f"{asked['frames']:,}", *figures, miss, f"{pressure:.2f}", f"`{advice['status']}`"])
    return rows


def by_hand(scratch: Path) -> None:
    rows = once(scratch, "by hand", lambda: _steps_by_hand("Al_jnp", "Al_mm", scratch))
    table("Correction | Frames | R, predicted | R | Error of g | Pressure (kbar) | Verdict", rows)


def _after_a_short_run(base: str, truth: str, data: str, picoseconds: float, folder: Path, seed: int) -> list[str]:
    recipe = recipe_for(base, truth, folder, seed)
    if data == "g(r)":
        r, (g,) = true_partials(truth, LIBRARY)
        np.savetxt(folder / "g.dat", np.column_stack([r, g])[r < 1.2], header="r (nm)  g(r)")
        element = next(iter(recipe["composition"]))
        recipe |= {"scattering": {}, "pairs": {f"{element}-{element}": {"target": "g.dat"}}}
    _begun(recipe, folder)
    steps = round(picoseconds / LIBRARY[base].timestep)
    run_by_hand(base, folder, 256, seed, ["dump short all custom 5 short.dump id type x y z", f"run {steps}"])
    if not (advice := _step(folder, "short.dump")):
        return ["refused"]
    misses, pressure = judged_by_lammps(base, truth, folder / advice["correction"], "correction_1.lammps")
    return [str(advice["frames"]), _listed(misses), f"{pressure / 1e3:.1f}"]


def too_short(scratch: Path) -> None:
    """Two at a time, since nothing here is timed."""
    cases = [
        ("Al_jnp", "Al_mm", "g(r)", 1.0),
        ("Al_jnp", "Al_mm", "g(r)", 4.0),
        ("Al_jnp", "Al_mm", "total", 2.0),
        ("Al_mm", "Al_jnp", "g(r)", 2.0),
        ("Al_mm", "Al_jnp", "total", 8.0),
        ("Cu_u3", "Cu_zhou", "g(r)", 3.0),
        ("Cu_u3", "Cu_zhou", "total", 1.5),
        ("Ni_u3", "Ni_jea", "g(r)", 1.5),
        ("Ni_u3", "Ni_jea", "total", 4.0),
        ("AlCu.adp", "AlCu.eam", "total", 4.0),
    ]
    truths = {base: truth for base, truth, *_ in cases}

    def of_the_base(base: str) -> tuple[list[float], float]:
        return once(scratch / base, "base", lambda: judged_by_lammps(base, truths[base], scratch / base, ""))

    def row(number: int) -> list[str]:
        base, truth, data, picoseconds = cases[number]
        folder, (misses, pressure) = scratch / str(number), of_the_base(base)
        after = once(folder, cases[number], lambda: _after_a_short_run(*cases[number], folder, SEED + number))
        frames, corrected, moved = (*after, "", "")[:3]
        return [
            f"`{base}`",
            f"`{truth}`",
            data,
            f"{picoseconds:g}",
            frames,
            _listed(misses),
            corrected,
            f"{pressure / 1e3:.1f}",
            moved,
        ]

    recipe_for(
        *cases[0][:2], scratch / "0"
    )  # periodictable loads its form factors on first use, which threads race for
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(of_the_base, truths))
        rows = list(pool.map(row, range(len(cases))))
    table("Base | Truth | Data | Run (ps) | Frames used | Error of g | Corrected | Pressure (kbar) | Corrected", rows)


def shipped(scratch: Path) -> None:
    """The tutorial's total."""
    recipe_of("Al_mm", scratch, 1, LIBRARY)
    heading = "# X-ray S(q) of Al_mm.eam.fs at 1000 K and 53 /nm^3, with noise; made by benchmarks/corrections.py"
    lines = (f"{q:g},{s:.4f}" for q, s in np.loadtxt(scratch / "xray.dat"))
    (ROOT / "data" / "aluminium-xray.csv").write_text("\n".join([heading, "q_per_nm,s", *lines, ""]))


if __name__ == "__main__":
    run_parts(pairs, snap, by_hand, too_short, shipped)
