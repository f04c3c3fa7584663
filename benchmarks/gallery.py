"""Run entries of docs/gallery.md as the page gives them, and draw their pictures: python gallery.py ENTRY ..."""

import json
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gallery_pictures as pictures
import numpy as np
from common import DATA, IBI, ROOT, SEED, command, once, workspace
from tables import span, table

import ibi
from ibi.core.formatting import with_error

PAGE = ROOT / "docs" / "gallery.md"


@dataclass(frozen=True)
class Run:
    label: str  # the comment after its command
    seconds: float  # with the commands that lead up to it
    folder: Path
    summary: dict[str, Any]


def _section(entry: str) -> str:
    return next(text for text in PAGE.read_text().split("\n## ") if f"gallery.py {entry} -->" in text)


def _timed(words: list[str], recipes: list[Any], folder: Path, out: Path | None = None) -> float:
    def run() -> float:
        if out:
            shutil.rmtree(out, ignore_errors=True)  # a resumed run would look fast
        own = ["-o", out, "--set", f"simulation.seed={SEED}"] if out else []
        return command([*IBI, *words, *own], folder, (0, 3))[0]

    return once(folder, (words, recipes), run)


def _runs(entry: str, folder: Path) -> Iterator[Run]:
    section = _section(entry)
    folder.mkdir(exist_ok=True)
    for data in re.findall(r"<!-- copy: (\S+) -->", section):
        for file in (DATA / data).iterdir():
            shutil.copyfile(file, folder / file.name)
    recipes = re.findall(r"<!-- file: (\S+) -->\n```yaml\n(.*?)```", section, re.DOTALL)
    for name, text in recipes:
        (folder / name).write_text(text)
    (script,) = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)
    preparing = 0.0
    for place, line in enumerate(script.replace("\\\n", "").splitlines()):
        line, _, label = line.partition(" # ")
        words = shlex.split(line)[1:]
        if words[0] != "run":
            preparing += _timed(words, recipes, folder)
            continue
        out = folder / f"run-{place}"
        seconds = preparing + _timed(words, recipes, folder, out)
        yield Run(label, seconds, out, json.loads((out / "summary.json").read_text()))


def _verdict(run: Run) -> dict[str, str]:
    summary = run.summary
    ending = "Converged" if summary["status"] == "converged" else f"`{summary['cause']}`"
    warned = sorted({kind for text in summary["warnings"] for kind in re.findall(r"result\.md#([\w-]+)", text)})
    links = [f"[{kind.replace('-', ' ')}](reading-a-result.md#{kind})" for kind in warned]
    if links:
        ending += f"; warns of {', '.join(links)}"
    figures = {"Verdict": ending, "Iterations": str(summary["iterations"]), "Time (s)": f"{run.seconds:.0f}"}
    return {"Run": run.label} | figures if run.label else figures


def _pressure(summary: dict[str, Any]) -> dict[str, str]:
    return {"Pressure (bar)": with_error(summary["pressure_bar"], summary["pressure_uncertainty_bar"])}


def _first_shell(summary: dict[str, Any], pair: str) -> str:
    term = summary["terms"][pair]
    return with_error(10 * term["landmarks"]["first_peak_r_nm"], 10 * term["landmark_uncertainties"]["first_peak_r_nm"])


def curve(summary: dict[str, Any]) -> dict[str, str]:
    widest = max(potential["error_kt"] for potential in summary["potentials"].values())
    misses = f"{summary['rmse_g']:.3f}; {summary['rmse_g_raw']:.3f}"
    return {"RMSE(g); raw": misses, "Error of u (kT)": f"{widest:.2f}"}


def liquid(summary: dict[str, Any]) -> dict[str, str]:
    return curve(summary) | _pressure(summary)


def refined(summary: dict[str, Any]) -> dict[str, str]:
    """R is the mean over the neutron sets."""
    sets = [total for name, total in summary["scattering"].items() if name != "xray"]

    def change(key: str) -> str:
        before, after = (1e4 * np.mean([total[key + when] for total in sets]) for when in ("_before", ""))
        return f"{before:.2f} → {after:.2f}"

    scales = span((total["scale"] for total in sets), ".2f")
    figures = {"R of neutrons (10⁻⁴)": change("r_factor"), "Raw R": change("r_factor_raw")}
    return figures | {"Scales": scales} | _pressure(summary)


def methanol(summary: dict[str, Any]) -> dict[str, str]:
    pair = summary["terms"]["O-O"]
    neighbours = with_error(pair["landmarks"]["coordination"], pair["coordination_uncertainty"])
    return refined(summary) | {"O-O (Å)": _first_shell(summary, "O-O"), "Neighbours": neighbours}


def material(summary: dict[str, Any]) -> dict[str, str]:
    if "scattering" not in summary:
        return curve(summary)
    totals = summary["scattering"].values()
    figures = {"R; scale": ", and ".join(f"{total['r_factor']:.1e}; {total['scale']:.2f}" for total in totals)}
    if "density_per_nm3" in summary:
        figures["Density (/nm³)"] = with_error(summary["density_per_nm3"], summary["density_uncertainty_per_nm3"])
    return figures


def colloid(summary: dict[str, Any]) -> dict[str, str]:
    states, potential = summary.get("states", {"": summary}).values(), summary["potentials"]["P-P"]
    misses = ", ".join(f"{state['scattering']['saxs']['r_factor'] ** 0.5:.2f}" for state in states)
    virial = with_error(potential["second_virial_nm3"], potential["second_virial_uncertainty_nm3"])
    return {"RMS miss of S(q)": misses, "B₂ (nm³)": virial}


def martini(summary: dict[str, Any]) -> dict[str, str]:
    (overlap,) = summary["distance_overlap"].values()
    return {"Overlap of all distances": f"{overlap['mean']:.0%}"}


def force_field(summary: dict[str, Any]) -> dict[str, str]:
    density = summary["properties"]["density"]
    change = f"{summary['rmse_g_before']:.3f} → {summary['rmse_g']:.3f}"
    return {"RMSE(g)": change, "Density (g/cm³)": with_error(density["value"], density["error"])}


def _shells(runs: list[Run]) -> Iterator[list[str]]:
    for pair in runs[0].summary["terms"]:
        row = [pair]
        for run in runs:
            shell = run.summary["structure"]["coordination"][pair]
            neighbours = with_error(shell["mean"], shell["uncertainty"])
            row += [_first_shell(run.summary, pair), f"{neighbours} within {10 * shell['within_nm']:.1f} Å"]
        yield row


def _from_x_ray_water(run: Run) -> str:
    oxygens = ibi.read_curve(run.folder / "rdf" / "O-O.csv", column="g")
    return f"{ibi.score(oxygens, ibi.read_curve('water-oo-skinner2013'), (0.25, 0.9)).rmse:.3f}"


# Each entry's figures, and the picture of its first run.
ENTRIES = {
    "water": (liquid, pictures.pairs),
    "warm-and-cold": (curve, pictures.temperatures),
    "three-body": (liquid, pictures.every_term),
    "argon": (liquid, pictures.structure_factor),
    "polystyrene": (curve, pictures.every_term),
    "neutrons": (refined, pictures.totals),
    "methanol": (methanol, pictures.totals),
    "benzene": (refined, pictures.totals),
    "silica": (material, pictures.glass),
    "gallium": (material, pictures.melt),
    "niti": (material, pictures.glass),
    "antibody": (colloid, pictures.colloid),
    "lipase": (colloid, pictures.colloid),
    "allose": (martini, pictures.bonded),
    "soft-water": (force_field, pictures.water_model),
    "emim-acetate": (refined, pictures.totals),
    "crowded": (colloid, pictures.colloid),
    "mgcl2": (material, pictures.each_partial),
    "fit-water": (force_field, pictures.water_model),
}


def show(entry: str, folder: Path) -> None:
    figures, picture = ENTRIES[entry]
    runs = list(_runs(entry, folder))
    rows = [_verdict(run) | figures(run.summary) for run in runs]
    if entry == "neutrons":
        rows = [row | {"RMSE of O-O": _from_x_ray_water(run)} for row, run in zip(rows, runs, strict=True)]
    table(" | ".join(rows[0]), [list(row.values()) for row in rows])
    if figures is material:
        labels = ["First peak (Å)", *(f"{run.label}: first peak" for run in runs[1:])]
        table(" | ".join(["Pair", *(f"{label} | Neighbours" for label in labels)]), _shells(runs))
    (PAGE.parent / "pictures" / f"{entry}.png").write_bytes(picture(runs[0].folder))


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ENTRIES):
        sys.exit(f"There is no entry {unknown.pop()}. Choose from: {' '.join(ENTRIES)}")
    with workspace() as scratch:
        for name in sys.argv[1:] or ENTRIES:
            show(name, scratch / name)
