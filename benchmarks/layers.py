"""Slabs and bilayers that LAMMPS has sampled, mapped and fitted by default: python layers.py [slab] [bilayer]"""

import itertools
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from common import DATA, IBI, SEED, command, once, run_ibi, run_parts
from tables import iterations, table, with_error

import ibi
from ibi.core.arrays import Floats
from ibi.core.statistics import batch_error, rms
from ibi.formats.trajectories.trajectory import Trajectory


def _mapped_and_fitted(dump: str, folder: Path) -> tuple[float, dict[str, Any]]:
    def mapped() -> float:
        shutil.rmtree(folder / "mapped", ignore_errors=True)
        return command([*IBI, "map", dump, "mapping.yaml"], folder)[0]

    seconds = once(folder, "map", mapped)
    of_the_fit, summary = run_ibi("mapped/recipe.yaml", folder)
    return seconds + of_the_fit, summary


def _argon(r: Floats) -> Floats:
    """That of the slab's input: shifted in energy and in force."""
    sixth, at_the_end = (0.3405 / r) ** 6, (0.3405 / 0.85) ** 6
    slope = -(12 * at_the_end**2 - 6 * at_the_end) / 0.85
    return 4 * 0.238 * 4.184 * (sixth**2 - sixth - at_the_end**2 + at_the_end - slope * (r - 0.85))


def slab(scratch: Path) -> None:
    shutil.copy(DATA / "slab" / "mapping.yaml", scratch)
    stress = (
        "variable gamma equal lz*(pzz-(pxx+pyy)/2)/2*0.0101325\nfix 3 all ave/time 10 50 500 v_gamma file gamma.txt\n"
    )
    script = (DATA / "slab" / "in.slab").read_text().replace("dump 1", stress + "dump 1")
    once(scratch, "lammps", lambda: command(["lmp", "-log", "none"], scratch, text=script)[0])
    seconds, summary = _mapped_and_fitted("slab.dump", scratch)
    potential, kt = ibi.open_run(scratch / "run").potentials["A-A"], 80 * 0.0083144626
    sampled = (potential.r > 0.335) & (potential.r < 0.85)
    miss = potential.u[sampled] - _argon(potential.r[sampled])
    tensions, own = np.loadtxt(scratch / "gamma.txt")[:, 1], summary["properties"]
    row = [
        iterations(summary),
        f"{seconds:.0f}",
        f"{rms(miss) / kt:.3f}",
        f"{summary['potentials']['A-A']['error_kt']:.3f}",
        f"{np.mean(np.abs(miss) < 1.96 * potential.error[sampled]):.0%}",
        f"{own['thickness']['value']:.2f}; {own['thickness']['target']:.2f}",
        f"{with_error(own['tension']['value'], own['tension']['error'], '.1f')}; "
        + with_error(tensions.mean(), batch_error(tensions[None]), ".1f"),
    ]
    header = "Iterations | Time (s) | Error (kT) | Claimed | Inside the band"
    table(f"{header} | Thickness (nm), and LAMMPS's | Tension (mN/m), and LAMMPS's", [row])


_SIDE, _LIPIDS = 12, 288
# Cooke and Deserno's lipids, with w = 1.6 σ at kT = 1.1 ε, and without tension.
_COOKE = """
units lj
atom_style bond
special_bonds lj 0 1 1
read_data lipids.data
pair_style cosine/squared 2.7225
pair_coeff 1 * 1 1.06634 1.06634 wca
pair_coeff 2 2 1 1.12246 2.72246 wca
bond_style hybrid fene harmonic
bond_coeff 1 fene 30 1.5 1 0.95
bond_coeff 2 fene 30 1.5 1 1
bond_coeff 3 harmonic 5 4
neighbor 0.4 bin
neigh_modify delay 0 every 1 check yes
comm_modify cutoff 4
timestep 0.01
velocity all create 1.1 {seed}
fix 1 all nph x 0 0 5 y 0 0 5 couple xy
fix 2 all langevin 1.1 1.1 1 {seed} zero yes
run 15000
dump 1 all custom 100 lipids.dump id mol type x y z
run 80000
"""


def _flat_bilayer(folder: Path) -> None:
    atoms, bonds, spacing = [], [], 1.1
    for lipid, (i, j, up) in enumerate(itertools.product(range(_SIDE), range(_SIDE), (1, -1))):
        for k, kind in enumerate((1, 2, 2)):
            atoms.append(f"{3 * lipid + k + 1} {lipid + 1} {kind} {i * spacing} {j * spacing} {10 + up * (2.5 - k)}")
        for kind, (first, second) in enumerate(((1, 2), (2, 3), (1, 3)), 1):
            bonds.append(f"{3 * lipid + kind} {kind} {3 * lipid + first} {3 * lipid + second}")
    side = _SIDE * spacing
    header = f"lipids\n\n{len(atoms)} atoms\n{len(bonds)} bonds\n2 atom types\n3 bond types\n"
    box = f"0 {side} xlo xhi\n0 {side} ylo yhi\n0 20 zlo zhi\n\nMasses\n\n1 1\n2 1\n"
    (folder / "lipids.data").write_text("\n".join([header + box, "Atoms\n", *atoms, "\nBonds\n", *bonds, ""]))


def _area_and_thickness(dump: Path, unit: str) -> list[tuple[float, float]]:
    """Of each lipid, and from head to head. A lipid's first bead is its head."""
    series = []
    for frame in Trajectory.open(dump, length_unit=unit).frames(labelled=False):
        sides, z = frame.box.lengths, frame.positions[:, 2]
        middle = np.angle(np.exp(2j * np.pi * z[2::3] / sides[2]).mean()) / (2 * np.pi) * sides[2]
        heads = np.abs((z[::3] - middle + sides[2] / 2) % sides[2] - sides[2] / 2)
        series.append((2 * sides[0] * sides[1] / _LIPIDS, 2 * np.median(heads)))
    return [(float(values.mean()), batch_error(values[None])) for values in np.transpose(series)]


def _without_tension(folder: Path) -> float:
    """The export as it is, but for a barostat along the layer."""
    shutil.rmtree(folder / "lammps", ignore_errors=True)
    command([*IBI, "export", "run", "--format", "lammps", "-o", "lammps"], folder)
    script = (folder / "lammps" / "in.lammps").read_text()
    script = script.replace("fix move all nve", "fix move all nph x 0 0 5000 y 0 0 5000 couple xy")
    script = script.replace("dump frames all custom 100", "run 10000\ndump frames all custom 200")
    return command(["lmp", "-log", "none", "-var", "steps", 80_000], folder / "lammps", text=script)[0]


def bilayer(scratch: Path) -> None:
    _flat_bilayer(scratch)
    once(scratch, "lammps", lambda: command(["lmp", "-log", "none"], scratch, text=_COOKE.format(seed=SEED))[0])
    beads = {name: {"atoms": k, "type": name[0], "mass": 1} for k, name in enumerate(("H", "T1", "T2"), 1)}
    bonds = {"HT": [["H", "T1"]], "TT": [["T1", "T2"]]}
    lipid = {"atoms_per_molecule": 3, "beads": beads, "bonds": bonds, "angles": {"bend": "chain"}}
    mapping = {"temperature": 1.1, "units": "lj", "molecules": {"lipid": lipid}}
    (scratch / "mapping.yaml").write_text(yaml.safe_dump(mapping, sort_keys=False))
    seconds, summary = _mapped_and_fitted("lipids.dump", scratch)
    once(scratch, summary["history"][-1]["rmse_g"], lambda: _without_tension(scratch))
    (layer,) = summary["interfaces"]
    per_lipid = layer["area_per_molecule_nm2"] / layer["area_nm2"]
    original = _area_and_thickness(scratch / "lipids.dump", "nm")
    exported = _area_and_thickness(scratch / "lammps" / "trajectory.dump", "A")
    area = with_error(per_lipid * layer["free_area_nm2"], per_lipid * layer["free_area_error_nm2"], ".3f")
    rows = [
        ["The lipids in LAMMPS", "", "", *(with_error(*figure, ".3f") for figure in original)],
        ["The fit, by its report", iterations(summary), f"{seconds:.0f}", area, f"{layer['free_thickness_nm']:.3f}"],
        ["Its export in LAMMPS", "", "", *(with_error(*figure, ".3f") for figure in exported)],
    ]
    table("Without tension | Iterations | Time (s) | Area of a lipid (σ²) | Thickness (σ)", rows)


if __name__ == "__main__":
    run_parts(slab, bilayer)
