"""A ring with a tail, sampled in vacuum by plain OpenMM: its terms are coupled, so inverting each alone is wrong."""

import re
import subprocess
from pathlib import Path

import numpy as np
import openmm
import pytest
import yaml

import ibi
from tests.systems import KT, needs

BONDS = {(0, 1): (0.30, 3000), (1, 2): (0.32, 4000), (0, 2): (0.34, 2500), (2, 3): (0.35, 5000), (3, 4): (0.33, 3500)}
ANGLES = {(0, 2, 3): (125, 40), (1, 2, 3): (115, 30), (2, 3, 4): (110, 60), (0, 1, 2): (66, 300)}
DIHEDRAL, WAVE = (0, 2, 3, 4), (2, 0.7, 2.0)  # n, φ₀, k
START = [[0, 0.16, 0], [0, -0.14, 0], [0.3, 0, 0], [0.55, 0, 0.2], [0.6, 0.3, 0.3]]
LABELS = "ABCDE"


def name(kind, row):
    return "-".join([kind, *(LABELS[bead] for bead in row)])


@pytest.fixture(scope="module")
def vacuum(tmp_path_factory):
    """An XYZ file without a box. Each bead is two carbon atoms about its centre."""
    system, bonds, angles = openmm.System(), openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    twist = openmm.PeriodicTorsionForce()
    for _ in LABELS:
        system.addParticle(24.0)
    for row, (length, k) in BONDS.items():
        bonds.addBond(*row, length, k)
    for row, (angle, k) in ANGLES.items():
        angles.addAngle(*row, np.radians(angle), k)
    twist.addTorsion(*DIHEDRAL, *WAVE)
    for force in (bonds, angles, twist):
        system.addForce(force)
    integrator = openmm.LangevinMiddleIntegrator(300, 1.0, 0.01)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatform("Reference"))
    context.setPositions(START)
    path, frames = tmp_path_factory.mktemp("vacuum") / "molecule.xyz", []
    for _ in range(8000):
        integrator.step(150)
        frames.append(context.getState(positions=True).getPositions(asNumpy=True)._value)
    atoms = 10 * np.repeat(frames, 2, axis=1) + np.tile([[0.7, 0, 0], [-0.7, 0, 0]], (5, 1))
    path.write_text("".join("10\n\n" + "".join(f"C {x:.4f} {y:.4f} {z:.4f}\n" for x, y, z in each) for each in atoms))
    return path, np.array(frames)


@pytest.fixture
def mapping():
    Path("beads.ndx").write_text(
        "".join(f"[ {label} ]\n{2 * k + 1} {2 * k + 2} \n\n" for k, label in enumerate(LABELS))
    )
    terms = {
        f"{kind}s": {name(kind, row): [[LABELS[bead] for bead in row]] for row in rows}
        for kind, rows in (("bond", BONDS), ("angle", ANGLES), ("dihedral", [DIHEDRAL]))
    }
    molecule = {"atoms_per_molecule": 10, "beads": "beads.ndx", **terms}
    Path("map.yaml").write_text(yaml.safe_dump({"temperature": 300, "molecules": {"ring": molecule}}))
    return "map.yaml"


@pytest.mark.slow
@needs("gmx")
def test_forms_come_back_and_gromacs_reads_them(cli, vacuum, mapping):
    assert cli("map", vacuum[0], mapping, "--forms").code == 0
    dihedral = name("dihedral", DIHEDRAL)
    result = ibi.run("mapped/recipe.yaml", "run", overrides={f"dihedrals.{dihedral}.fit": "periodic"})
    assert result.converged and result.rmse_g is None and not result.summary["warnings"]
    found = result.summary["parameters"]
    truth = {name("bond", row): {"r0": r, "k": k} for row, (r, k) in BONDS.items()}
    truth |= {name("angle", row): {"theta0": np.radians(angle), "k": k} for row, (angle, k) in ANGLES.items()}
    truth[dihedral] = {"phi0": WAVE[1], "k": WAVE[2]}
    scores = [
        (found[term][key]["value"] - own[key]) / found[term][key]["error"] for term, own in truth.items() for key in own
    ]
    assert np.sqrt(np.mean(np.square(scores))) < 2
    # Alone, this angle's distribution would give k = kT/variance, about twice the truth.
    assert found[name("angle", (0, 1, 2))]["k"]["error"] < 0.15 * 300
    size = result.summary["molecules"]["ring"]["end_to_end_nm"]
    assert size["reference"] == pytest.approx(
        np.sqrt(((vacuum[1][:, 0] - vacuum[1][:, 4]) ** 2).sum(axis=1).mean()), rel=1e-3
    )
    assert abs(size["value"] - size["reference"]) < 4 * np.hypot(size["error"], size["reference_error"])

    assert [path.name for path in ibi.export("run", "itp", "itp")] == ["ring.itp"]
    types = "".join(f"{label} 24 0 A 0 0\n" for label in LABELS)
    Path("topol.top").write_text(
        f'[ defaults ]\n1 1\n[ atomtypes ]\n{types}#include "itp/ring.itp"\n[ system ]\nx\n[ molecules ]\nring 1\n'
    )
    Path("grompp.mdp").write_text("nsteps = 0\n")
    for words in ("grompp -c mapped/beads.gro", "mdrun -nt 1 -rerun mapped/beads.gro"):
        subprocess.run(["gmx", *words.split()], check=True, capture_output=True)
    energies = re.search(r"Bond +Angle +Proper Dih.*\n(.*)", Path("md.log").read_text())[1].split()[:3]
    from ibi.kernels.bonded import bonded_coordinates

    for kind, rows, theirs in zip(("bond", "angle", "dihedral"), (BONDS, ANGLES, [DIHEDRAL]), energies, strict=True):
        values = bonded_coordinates(vacuum[1][0], np.array(list(rows)))
        tables = [result.potentials[name(kind, row)] for row in rows]
        assert float(theirs) == pytest.approx(
            sum(map(np.interp, values, *zip(*((t.r, t.u) for t in tables), strict=True))), abs=0.02
        )


@pytest.mark.slow
def test_tables_come_back(cli, vacuum, mapping):
    assert cli("map", vacuum[0], mapping).code == 0
    result = ibi.run("mapped/recipe.yaml", "run")
    assert result.converged
    found = result.potentials[name("angle", (1, 2, 3))]
    inside = np.abs(found.r - np.radians(115)) < 2 * np.sqrt(KT / 30)
    miss = (found.u - 15 * (found.r - np.radians(115)) ** 2)[inside]
    assert miss.std() < 3 * np.sqrt(np.mean(found.error[inside] ** 2)) < 0.5 * KT
    assert {path.suffix for path in ibi.export("run", "itp", "itp")} == {".itp", ".xvg"}


def test_an_index_file_alone_maps_the_solute_and_leaves_the_solvent_out(cli):
    from ibi.core.box import Box
    from ibi.formats.trajectories.gro import gro_text

    random, zigzag = (
        np.random.default_rng(1),
        np.column_stack([0.125 * np.arange(7), 0.085 * (np.arange(7) % 2), np.ones(7)]),
    )
    atoms = ["OW", "OW", *(f"C{k}" for k in range(1, 8))], ["SOL"] * 2 + ["HEP"] * 7
    frames = (np.vstack([random.random((2, 3)), zigzag + random.normal(0, 0.003, (7, 3))]) for _ in range(300))
    Path("md.gro").write_text("".join(gro_text(x, Box.of(3), np.r_[0, 1, [2] * 7], *atoms) for x in frames))
    Path("cg.ndx").write_text("[ B0 ]\n1 2 3 \n\n[ B1 ]\n3 4 5 \n\n[ B2 ]\n6 7 7 \n\n")
    assert "--temperature" in cli("map", "md.gro", "cg.ndx").err
    assert cli("map", "md.gro", "cg.ndx", "--temperature", 300).code == 0
    recipe = yaml.safe_load(Path("mapped/recipe.yaml").read_text())
    assert [*recipe["bonds"], *recipe["angles"]] == ["bond-B0-B1", "bond-B1-B2", "angle-B0-B1-B2"]
    assert [bead["mass"] for bead in recipe["beads"].values()] == pytest.approx(
        12.011 * np.array([2.5, 2.5, 2]), abs=0.01
    )
    assert "pairs" not in recipe and cli("check", "mapped/recipe.yaml").code == 0
