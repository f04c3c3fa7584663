"""Draw the manual's pictures from fresh runs: python docs/make_pictures.py [RUNS_FOLDER]"""

import sys
from pathlib import Path

import numpy as np

import ibi
from ibi.report.charts import Line, Panel, draw

PICTURES = Path(__file__).with_name("pictures")


def structure(result: ibi.Result, label: str) -> Line:
    r, g, error, *_ = np.loadtxt(result.folder / "rdf" / "W-W.csv", delimiter=",", skiprows=1, unpack=True)
    return Line(r, g, error, label)


def energy(result: ibi.Result, label: str) -> Line:
    potential = result.potentials["W-W"]
    shown = potential.r > 0.25
    return Line(potential.r[shown], potential.u[shown], potential.error[shown], label)


def side_by_side(name: str, structures: list[Line], energies: list[Line]) -> None:
    panels = [Panel("r (nm)", "g(r)", structures), Panel("distance (nm)", "u (kJ/mol)", energies, level=0)]
    (PICTURES / name).write_bytes(draw(panels))


if __name__ == "__main__":
    runs, measured = Path(sys.argv[1] if sys.argv[1:] else "runs"), ibi.read_curve("water-oo-skinner2013")
    model = structure(water := ibi.run("water", runs / "water"), "one-bead model")
    near = measured.r < model.x[-1]
    x_ray = Line(measured.r[near], measured.g[near], None, "X-ray", "reference")
    side_by_side("water.png", [model, x_ray], [energy(water, "potential, with its 95% band")])

    both = {
        f"{water.summary['pressure_bar'] / 1000:.0f} kbar": water,
        "1 bar": ibi.run("water", runs / "water-1-bar", overrides={"pressure": "1 bar"}),
    }
    side_by_side("weakly-fixed.png", *([line(run, name) for name, run in both.items()] for line in (structure, energy)))

    ibi.run("water-three-body", runs / "water-three-body").plot().savefig(PICTURES / "three-body.png", dpi=110)
