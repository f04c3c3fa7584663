"""Draw the README's picture from a finished water run: python docs/make_picture.py runs/water"""

import sys
from pathlib import Path

import numpy as np

import ibi
from ibi.report.charts import Line, Panel, draw

if __name__ == "__main__":
    folder, measured = Path(sys.argv[1]), ibi.read_curve("water-oo-skinner2013")
    r, g, error, *_ = np.loadtxt(folder / "rdf" / "W-W.csv", delimiter=",", skiprows=1, unpack=True)
    potential, near = ibi.open_run(folder).potentials["W-W"], measured.r < r[-1]
    shown = potential.r > 0.25
    structure = [
        Line(r, g, error, "one-bead model"),
        Line(measured.r[near], measured.g[near], None, "X-ray", "reference"),
    ]
    energy = [Line(potential.r[shown], potential.u[shown], potential.error[shown], "potential, with its 95% band")]
    panels = [Panel("r (nm)", "g(r)", structure), Panel("distance (nm)", "u (kJ/mol)", energy, level=0)]
    Path(__file__).with_name("water.png").write_bytes(draw(panels))
