"""Draw the manual's pictures from its own examples: python docs/make_pictures.py RUNS_FOLDER [PICTURE ...]

Finished runs in that folder are used again. The neutron data are found through IBI_DATA.
The gallery's pictures are drawn by benchmarks/gallery.py.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import ibi
from ibi.report.charts import Line, Panel, draw

DOCS = Path(__file__).resolve().parent


def structure(file: Path, label: str, reach: float = np.inf) -> Line:
    r, g, error, *_ = np.loadtxt(file, delimiter=",", skiprows=1, unpack=True)
    return Line(r[r < reach], g[r < reach], error[r < reach], label)


def energy(potential: ibi.Potential, label: str) -> Line:
    shown = potential.r > 0.25
    return Line(potential.r[shown], potential.u[shown], potential.error[shown], label)


def x_ray(reach: float) -> Line:
    measured = ibi.read_curve("water-oo-skinner2013")
    return Line(measured.r[measured.r < reach], measured.g[measured.r < reach], None, "X-ray", "reference")


def side_by_side(picture: Path, structures: list[Line], energies: list[Line]) -> None:
    panels = [Panel("r (nm)", "g(r)", structures), Panel("distance (nm)", "u (kJ/mol)", energies, level=0)]
    picture.write_bytes(draw(panels))


def write_files_of(page: str) -> None:
    for name, text in re.findall(r"<!-- file: (\S+) -->\n```\w+\n(.*?)```", (DOCS / page).read_text(), re.DOTALL):
        Path(name).write_text(text)


def weakly_fixed(picture: Path) -> None:
    free = ibi.run("water", "water-alone", overrides={"compressibility": None})
    held = ibi.run("water", "water-1-bar", overrides={"pressure": "1 bar"})
    both = {f"{free.summary['pressure_bar'] / 1000:.0f} kbar": free, "1 bar": held}
    side_by_side(
        picture,
        [structure(run.folder / "rdf" / "W-W.csv", name) for name, run in both.items()],
        [energy(run.potentials["W-W"], name) for name, run in both.items()],
    )


def polymer(picture: Path) -> None:
    write_files_of("tutorial-polymer.md")
    if not Path("mapped").exists():
        subprocess.run([sys.executable, DOCS / "polyethylene.py"], check=True)
        subprocess.run(
            [sys.executable, "-m", "ibi", "map", "melt.xtc", "mapping.yaml", "--top", "melt.pdb"], check=True
        )
    ibi.run("mapped/recipe.yaml", "melt").plot(["M-M", "bond", "angle"]).savefig(picture, dpi=100)


def _neutrons() -> Panel:
    write_files_of("tutorial-scattering.md")
    shutil.copytree(Path(os.environ["IBI_DATA"], "scattering", "water"), ".", dirs_exist_ok=True)
    folder, totals = ibi.run("neutrons.yaml", "neutrons").folder, list[Line]()
    for place, name in enumerate(("H2O", "HDO", "D2O")):
        found = np.genfromtxt(folder / "scattering" / f"{name}.csv", delimiter=",", names=True)
        q = found[found.dtype.names[0]]
        model, measured = (found[column][q < 200] + 0.2 * place for column in ("total", "total_target"))
        totals += [Line(q[q < 200], model, None, name + f" + {0.2 * place:g}" * bool(place))]
        totals += [Line(q[q < 200], measured, None, "measured" if name == "D2O" else None, "reference")]
    return Panel("q (1/nm)", "F(q) (barn/sr/atom)", totals)


def _partials(folder: Path, reach: float) -> Panel:
    lines = [structure(path, path.stem, reach) for path in sorted((folder / "rdf").glob("*.csv"))]
    return Panel("r (nm)", "g(r)", lines)


def _silica() -> Path:
    write_files_of("materials.md")
    shutil.copytree(Path(os.environ["IBI_DATA"], "materials", "silica"), ".", dirs_exist_ok=True)
    return ibi.run("silica.yaml", "silica").folder


def force_field(picture: Path) -> None:
    before = ibi.run("validate-water", "before", overrides={"models": ["tip3p"]})
    fitted, refined = (ibi.run(name, name) for name in ("fit-water", "refine-tip3p"))
    files = {
        "TIP3P": before.folder / "rdf" / "TIP3P",
        "with σ, ε and charge fitted": fitted.folder / "rdf",
        "with a table": refined.folder / "rdf",
    }
    curves = [structure(folder / "O-O.csv", label, 0.8) for label, folder in files.items()]
    side_by_side(picture, [*curves, x_ray(0.8)], [energy(refined.potentials["O-O"], "the table, with its 95% band")])


def overview(picture: Path) -> None:
    result = ibi.run("water", "water")
    model, potential = structure(result.folder / "rdf" / "W-W.csv", "model", 0.9), result.potentials["W-W"]
    panels = [
        Panel("r (nm)", "g(r)", [model, x_ray(0.9)], title="Water, from X-rays"),
        Panel("r (nm)", "u (kJ/mol)", [energy(potential, "with its 95% band")], title="Its potential", level=0),
        replace(_neutrons(), title="Water, refined to neutrons"),
        replace(_partials(_silica(), 0.6), title="Silica glass, from one total"),
    ]
    picture.write_bytes(draw(panels, size=(12.0, 3.3)))  # small, so that its labels can be read at a page's width


if __name__ == "__main__":
    every = (overview, weakly_fixed, polymer, force_field)
    pictures = {each.__name__.replace("_", "-"): each for each in every}
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(sys.argv[1]):
        for name in sys.argv[2:] or pictures:
            pictures[name](DOCS / "pictures" / f"{name}.png")
