"""Is an ordinary mistake noticed, and is a right run left in peace?

python benchmarks/mistakes.py [wrong] [right]
"""

import copy
import re
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Any

import cutoffs
import numpy as np
from common import DATA, SEED, run_parts
from known_materials import true_partials
from known_systems import SYSTEMS, recipe_for, target_files
from scattering import LENGTHS
from spoils import SPOILS
from tables import progress, table

import ibi
from ibi.core.machine import usable_cores
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers
from ibi.structure.transform import to_reciprocal

Recipe = dict[str, Any]


def simple(temperature: float, density: float, bead: str, mass: float, file: Path, **keys: Any) -> Recipe:
    return {
        "temperature": temperature,
        "density": f"{density} /nm^3",
        "beads": {bead: {"mass": mass}},
        "pairs": {f"{bead}-{bead}": {"target": {"file": str(file), **keys}}},
    }


def known(name: str) -> Recipe:
    if name in cutoffs.CASES:
        return changed(recipe_for(cutoffs.CASES[name][1], {"A-A": str(cutoffs.target_file(name))}), cutoff=None)
    return recipe_for(SYSTEMS[name], {pair: str(path) for pair, path in target_files(name).items()})


def changed(recipe: Recipe, **keys: Any) -> Recipe:
    """A key of the recipe, or else of each pair, each pair's target or each set."""
    recipe = copy.deepcopy(recipe)
    for key, value in keys.items():
        if key == "cutoff":
            places = list(recipe["pairs"].values())
        elif key in ("unit", "form", "column", "kind", "file", "radiation"):
            places = list(recipe.get("scattering", {}).values()) or [p["target"] for p in recipe["pairs"].values()]
        else:
            places = [recipe]
        for place in places:
            place[key] = value
    return recipe


def denser(recipe: Recipe, factor: float) -> Recipe:
    return changed(recipe, density=f"{float(recipe['density'].split()[0]) * factor} /nm^3")


def written(path: Path, *columns: Any) -> str:
    np.savetxt(path, np.column_stack(columns), "%.7g")
    return str(path)


def of_one_total(element: str, mass: float, file: str, temperature: float = 1000, density: float = 53.0) -> Recipe:
    return {
        "temperature": temperature,
        "density": f"{density} /nm^3",
        "beads": {element: {"mass": mass}},
        "pairs": {f"{element}-{element}": {}},
        "scattering": {"xray": {"file": file, "radiation": "xray", "unit": "1/A", "form": "sq"}},
    }


def of_the_mixture(folder: Path, order: tuple[int, ...]) -> Recipe:
    """From three totals. Set k is said to have the scattering lengths `order[k]`."""
    curves, q = [np.loadtxt(path, unpack=True) for path in target_files("mixture").values()], np.arange(3, 150, 0.5)
    aa, ab, bb = (SYSTEMS["mixture"].density * to_reciprocal(r, q, "taper") @ (g - 1) for r, g in curves)
    sets = {}
    for k, (a, b) in enumerate(LENGTHS):
        file = written(folder / f"set{k}.dat", q, (a * a * aa + 2 * a * b * ab + b * b * bb) / 400)
        lengths = {bead: f"{length} fm" for bead, length in zip("AB", LENGTHS[order[k]], strict=True)}
        sets[f"set{k}"] = {"file": file, "form": "interference", "unit": "1/nm", "lengths": lengths}
    pairs = {pair: {"cutoff": "0.85 nm"} for pair in target_files("mixture")}
    return changed(known("mixture"), pairs=pairs, scattering=sets)


def right_recipes(folder: Path) -> dict[str, Recipe]:
    (r, (g,)), random = true_partials("Al"), np.random.default_rng(SEED)
    q = np.arange(5.0, 160, 0.5)
    s = 1 + 53.0 * to_reciprocal(r, q) @ (g - 1) + 0.01 * random.normal(size=len(q))
    water = simple(295.15, 33.36, "W", 18.015, DATA / "water" / "soper2013_dist_funcs.txt", column=2, unit="A")
    recipes = {
        "argon": simple(85, 21.25, "Ar", 39.948, DATA / "argon" / "Yarnell_gr_Ar_1973.csv"),
        "argon's S": simple(85, 21.25, "Ar", 39.948, DATA / "argon" / "Yarnell_Sq_Ar_1973.csv"),
        "traced argon": simple(85, 21.25, "Ar", 39.948, DATA / "curve-files" / "digitised_argon_yarnell.dat", unit="A"),
        "water": changed(water, compressibility={"value": "4.56e-5 /bar", "error": "0.05e-5 /bar"}),
        "water alone": changed(water, cutoff="0.9 nm"),
        "water's S": changed(water, file=str(DATA / "water" / "Ambient_water_xray_data.txt"), column=3),
        "water of 2008": changed(water, file=str(DATA / "water" / "soper_benmore_2008_OO.txt"), unit="nm"),
        "simulated water": changed(water, file=str(DATA / "curve-files" / "gmx2021_water_OO.xvg"), unit="nm"),
        "aluminium": of_one_total("Al", 26.98, written(folder / "al.dat", q / 10, s)),
        "gallium": of_one_total("Ga", 69.72, str(DATA / "materials" / "gallium" / "Ga_refined.sq"), 320, 48.0),
        "the mixture's totals": of_the_mixture(folder, (0, 1, 2)),
    }
    recipes |= {name: known(name) for name in ("lennard-jones", "triple-point", "metal", "shoulder", "mixture")}
    recipes |= {name: known(name) for name in ("wall", "morse", "long", "spheres")}
    for name, spoil in zip(("morse", "ripples", "long", "spheres", "wall") * 2, [*SPOILS, *SPOILS][:10], strict=True):
        system, curve = cutoffs.CASES[name][1], np.loadtxt(cutoffs.target_file(name), unpack=True)
        spoiled = SPOILS[spoil](*curve, max(system.fluid.cutoff, 1.0), random)
        target = {"file": written(folder / f"{name} {spoil}.dat", *spoiled), "unit": "nm", "kind": "g"}
        recipes[f"{name}, {spoil}"] = changed(known(name), pairs={"A-A": {"target": target}})
    return recipes


def wrong_recipes(folder: Path) -> list[tuple[str, str, Recipe, str]]:
    """The kind of mistake, the case, its recipe, and a pattern for its cause."""
    right = right_recipes(folder)
    argon, aluminium, water, mixture = (right[name] for name in ("argon", "aluminium", "water", "mixture"))
    (q, s), (r, g) = np.loadtxt(folder / "al.dat", unpack=True), np.loadtxt(target_files("metal")["A-A"], unpack=True)
    less_one, weighted = written(folder / "a.dat", q, s - 1), written(folder / "b.dat", q, q * (s - 1))
    counts = {"A-A": {"target": {"file": written(folder / "c.dat", r, 4 * np.pi * r**2 * g), "unit": "nm"}}}
    files, sets = [entry["target"] for entry in mixture["pairs"].values()], DATA / "scattering" / "water"

    def swapped(*order: int) -> Recipe:
        pairs = zip(mixture["pairs"], order, strict=True)
        return changed(mixture, pairs={pair: {"target": files[k], "cutoff": "0.85 nm"} for pair, k in pairs})

    def heavy_water(light: str, heavy: str) -> Recipe:
        totals = {"H2O": {"file": str(sets / light)}, "D2O": {"file": str(sets / heavy), "isotopes": {"H": "D"}}}
        return {"task": "refine", "temperature": 298, "density": "33.33 /nm^3", "model": "spce", "scattering": totals}

    ions = {"A": {"mass": 40, "fraction": 0.5, "charge": 1}, "B": {"mass": 20, "fraction": 0.5, "charge": -1}}
    no_core = changed(mixture, beads=ions, pairs=mixture["pairs"] | {"A-B": {"fixed": "none"}})
    unequal = {"A": {"mass": 40, "fraction": 0.8}, "B": {"mass": 20, "fraction": 0.2}}
    cases = [
        ("Density", f"{name}, {change:+.0%}", denser(right[name], 1 + change), "density")
        for name in ("argon", "argon's S", "water", "aluminium", "morse")
        for change in (0.1, -0.1)
    ]
    return [
        *cases,
        ("Unit", "argon's r as nm", changed(argon, unit="nm"), "unit"),
        ("Unit", "argon's q as 1/nm", changed(right["argon's S"], unit="nm"), "unit"),
        ("Unit", "aluminium's q as 1/nm", changed(aluminium, unit="1/nm"), "unit"),
        ("Unit", "the mixture's q as 1/Å", changed(right["the mixture's totals"], unit="1/A"), "unit"),
        ("Unit", "argon's g/cm³ as nm⁻³", changed(argon, density="1.41 /nm^3"), "density"),
        ("Unit", "water's °C as K", changed(water, temperature=22), "temperature"),
        (
            "Unit",
            "1/Pa as 1/bar",
            changed(water, compressibility={"value": "4.6e-10 /bar", "error": "5e-12 /bar"}),
            "unit",
        ),
        ("Unit", "a cutoff's Å as nm", changed(water, cutoff="9 nm"), "Å"),
        ("Form", "S as S − 1", changed(aluminium, form="sq-1"), "form"),
        ("Form", "S as F", changed(aluminium, form="interference"), "form"),
        ("Form", "S − 1 as q·(S − 1)", changed(aluminium, file=less_one, form="q(sq-1)"), "form"),
        ("Form", "S − 1 as F", changed(aluminium, file=less_one, form="interference"), "form"),
        ("Form", "q·(S − 1) as S − 1", changed(aluminium, file=weighted, form="sq-1"), "form"),
        ("Form", "F as S − 1", changed(right["the mixture's totals"], form="sq-1"), "form"),
        ("Form", "4πr²g as g", changed(known("metal"), pairs=counts), "normalis|g\\(r\\)"),
        ("Form", "S(q) as g(r)", changed(right["argon's S"], kind="g", unit="A"), "kind|g\\(r\\)|unit"),
        ("Element", "aluminium as potassium", of_one_total("K", 39.1, str(folder / "al.dat")), "element"),
        ("Element", "aluminium as silicon", of_one_total("Si", 28.09, str(folder / "al.dat")), "element"),
        ("Element", "ions without a core", no_core, "barrier"),
        ("Isotopes", "two of three sets swapped", of_the_mixture(folder, (1, 0, 2)), "isotope"),
        ("Isotopes", "two others swapped", of_the_mixture(folder, (0, 2, 1)), "isotope"),
        ("Isotopes", "H₂O and D₂O swapped", heavy_water("D2O.mint01", "H2O.mint01"), "isotope"),
        ("Pair", "A-A and A-B swapped", swapped(1, 0, 2), "pair"),
        ("Pair", "A-A and B-B swapped", swapped(2, 1, 0), "pair"),
        ("Pair", "O-H as O-O", changed(water, column=4), "pair|column"),
        ("Pair", "80% of A, for 50%", changed(mixture, beads=unequal), "density|composition"),
    ]


def outcome(recipe: Recipe, engine: OpenMMEngine, to_the_end: bool) -> tuple[str, str]:
    """What came of it, and what was said."""
    try:
        problem = ibi.load(recipe, {"simulation.seed": SEED, "simulation.replicas": usable_cores()})
        if not to_the_end and (warnings := ibi.prepare(problem).warnings):
            return "`check` warns", " ".join(warnings)
        result = ibi.fit(problem, engine=engine, progress=False)
    except ibi.InputError as error:
        return "Refused", str(error)
    except ibi.SimulationError as error:
        return "Fails", str(error)
    said = " ".join(result.summary["warnings"])
    if not result.converged:
        return "Fails", f"{result.summary['message']} {said}"
    return "Warns" if said else "Converges", said


def tried(name: str, recipe: Recipe, engine: OpenMMEngine, to_the_end: bool = False) -> tuple[str, str]:
    began = time.perf_counter()
    end, said = outcome(recipe, engine, to_the_end)
    progress(f"{name} ({time.perf_counter() - began:.0f} s): {end}. {said}")
    return end, said


def wrong(folder: Path) -> None:
    ends, counts, missed = ("Refused", "`check` warns", "Fails", "Warns"), dict[str, Counter[str]](), {}
    with closing(LocalWorkers(usable_cores())) as workers:
        for kind, name, recipe, cause in wrong_recipes(folder):
            end, said = tried(name, recipe, OpenMMEngine(workers))
            counts.setdefault(kind, Counter())[end] += 1
            if not re.search(cause, said):
                missed.setdefault(kind, []).append(name if end == "Converges" else f"{name} (noticed)")
    table(
        f"Mistake | Runs | {' | '.join(ends)} | Its cause is not named",
        (
            [kind, count.total(), *(count[end] for end in ends), "; ".join(missed.get(kind, []))]
            for kind, count in counts.items()
        ),
    )


def right(folder: Path) -> None:
    with closing(LocalWorkers(usable_cores())) as workers:
        ends = {
            name: tried(name, recipe, OpenMMEngine(workers), True)[0] for name, recipe in right_recipes(folder).items()
        }
    troubled = [f"{name} ({end.lower()})" for name, end in ends.items() if end != "Converges"]
    table(
        "Right runs | Converged without a warning | The others",
        [[len(ends), len(ends) - len(troubled), "; ".join(troubled)]],
    )


if __name__ == "__main__":
    run_parts(wrong, right)
