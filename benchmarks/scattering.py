"""A known mixture, from its scattering totals alone."""

from pathlib import Path

import numpy as np
from common import run_ibi, workspace
from known_systems import SYSTEMS, recovery, target_files
from tables import iterations, span, table

from ibi.structure.transform import to_reciprocal

LENGTHS = ((5.8, -3.7), (5.8, 6.7), (1.0, 6.7))  # of A and B in each sample, in fm


def _mixture(folder: Path, samples: tuple[int, ...]) -> list[str]:
    """The totals are transforms of LAMMPS's three g(r), and nothing else of those is given."""
    system, files, sets = SYSTEMS["mixture"], target_files("mixture"), {}
    curves = [np.loadtxt(path, unpack=True) for path in files.values()]
    q = np.arange(1.0, 200, 0.5)
    aa, ab, bb = (system.density * to_reciprocal(r, q) @ (g - 1) for r, g in curves)
    folder.mkdir(parents=True, exist_ok=True)
    for k in samples:
        a, b = LENGTHS[k]
        s = 1 + (a * a * aa + 2 * a * b * ab + b * b * bb) / (a + b) ** 2
        np.savetxt(folder / f"{k}.dat", np.column_stack([q, s]), "%.7g", header="q (1/nm)  S(q)")
        lengths = {"A": f"{a} fm", "B": f"{b} fm"}
        sets[f"set{k}"] = {"file": f"{k}.dat", "radiation": "neutron", "form": "sq", "lengths": lengths}
    recipe = {
        "temperature": system.fluid.temperature,
        "density": f"{system.density} /nm^3",
        "beads": {bead: {"mass": mass, "fraction": 0.5} for bead, mass in zip("AB", system.fluid.masses, strict=True)},
        "pairs": {pair: {"cutoff": f"{system.fluid.cutoff} nm"} for pair in files},
        "scattering": sets,
    }
    seconds, summary = run_ibi(recipe, folder)
    title = "All three" if len(samples) > 1 else "That with lengths of {} and {} fm".format(*LENGTHS[samples[0]])
    found = np.transpose(recovery(system, files, folder / "run"))
    return [title, iterations(summary), f"{seconds:.0f}", *map(span, found, (".3f", ".3f", ".0%"))]


def mixture(folder: Path) -> None:
    table(
        "Totals | Iterations | Time (s) | Error of each pair (kT) | Claimed | Inside the band",
        (_mixture(folder / "".join(map(str, samples)), samples) for samples in ((0, 1, 2), (0,), (1,), (2,))),
    )


if __name__ == "__main__":
    with workspace() as scratch:
        mixture(scratch)
