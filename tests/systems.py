"""Small systems whose answers are known, and brute force to compare with."""

import importlib.util
import itertools
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from benchmarks import conda_peers

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE_DATA = Path(os.environ.get("IBI_DATA", ROOT.parent / "shared" / "data"))
KT = 0.00831446261815324 * 300
SKEWED = np.array([[3.2, 0, 0], [0.5, 2.8, 0], [0.2, 0.4, 3.0]])


def require(found, what):
    """Skip a test that lacks a peer or the outside data; but CI provides them all, so there it fails."""
    if not found:
        (pytest.fail if os.environ.get("IBI_REQUIRE_PEERS") else pytest.skip)(f"{what} is missing")


def needs(program):
    return pytest.mark.needs(program)


def lammps_with(style):
    """The LAMMPS on the path, or PyPI's beside this Python, whichever has that style."""
    programs = filter(None, (shutil.which("lmp"), shutil.which("lmp", path=Path(sys.executable).parent)))
    found = next((each for each in programs if style in subprocess.getoutput(f'"{each}" -h').split()), None)
    require(found, f"a LAMMPS with {style}")
    return found


def conda_peer(name):
    """The folder of a program from conda-forge. Where micromamba is, CI installs them all."""
    if not conda_peers.is_installed(name):
        require(not shutil.which("micromamba"), f"{name} (python benchmarks/conda_peers.py {name})")
        pytest.skip(f"{name} is missing, and so is micromamba")
    return conda_peers.FOLDER / name


def peer_module(name):
    require(importlib.util.find_spec(name), name)
    return importlib.import_module(name)


def gas_potential(r, depth=0.8, sigma=0.3):
    """Force-shifted Lennard-Jones in kT, cut at 0.8 nm."""
    x, end = (sigma / np.maximum(r, 0.1)) ** 6, (sigma / 0.8) ** 6
    return np.where(r < 0.8, 4 * depth * (x * x - x - end * end + end + (r / 0.8 - 1) * (12 * end * end - 6 * end)), 0)


def write_curve(path, r, g, header="r (nm)  g(r)"):
    np.savetxt(path, np.column_stack([r, g]), "%.9g", header=header)
    return path


def gas_curve(**parameters):
    r = np.arange(0.001, 1.2, 0.002)
    return r, np.exp(-gas_potential(r, **parameters))


def gas_recipe(folder):
    write_curve(folder / "gas.dat", *gas_curve())
    return {
        "temperature": "300 K",
        "density": "2 /nm^3",
        "beads": {"A": {"mass": 40}},
        "pairs": {"A-A": {"target": str(folder / "gas.dat"), "cutoff": "0.8 nm", "start": "zero"}},
        "simulation": {"platform": "dilute"},
    }


def saved(recipe, name="recipe.yaml"):
    Path(name).write_text(yaml.safe_dump(recipe, sort_keys=False))
    return name


def error_in_kt(potential, truth=gas_potential, start=0.295):
    inside = potential.r >= start
    return np.sqrt(np.mean((potential.u / KT - truth(potential.r))[inside] ** 2))


def separations(positions, cell, reach=2):
    """The shortest vector from j to i, by trying every image."""
    offsets = positions[:, None] - positions
    offsets = offsets - np.round(offsets @ np.linalg.inv(cell)) @ cell
    images = offsets[:, :, None] + np.array(list(itertools.product(range(-reach, reach + 1), repeat=3))) @ cell
    nearest = (images**2).sum(axis=-1).argmin(axis=-1)
    return np.take_along_axis(images, nearest[:, :, None, None], axis=2)[:, :, 0]


_FCC = [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]


def crystal(name, cells, a=0.4):
    """Positions and box lengths."""
    basis, lengths = {
        "sc": ([[0, 0, 0]], [1, 1, 1]),
        "bcc": ([[0, 0, 0], [0.5, 0.5, 0.5]], [1, 1, 1]),
        "fcc": (_FCC, [1, 1, 1]),
        "diamond": (_FCC + (np.array(_FCC) + 0.25).tolist(), [1, 1, 1]),
        "hcp": ([[0, 0, 0], [0.5, 0.5, 0], [0, 1 / 3, 0.5], [0.5, 5 / 6, 0.5]], [1, 3**0.5, (8 / 3) ** 0.5]),
    }[name]
    counts = np.round(cells / np.array(lengths)).astype(int)
    corners = np.array(list(itertools.product(*map(range, counts))))
    return (corners[:, None] + basis).reshape(-1, 3) * lengths * a, counts * np.array(lengths) * a


def triatomic_gas(molecules=100, frames=6, cell=SKEWED, seed=1):
    """Rigid O-H-H molecules placed at random, and wrapped atom by atom."""
    random = np.random.default_rng(seed)
    shape = np.array([[0, 0, 0], [0.0816, 0.0577, 0], [-0.0816, 0.0577, 0]])
    turned = shape @ Rotation.from_quat(random.normal(size=(frames * molecules, 4))).as_matrix()
    whole = (turned + random.random((frames * molecules, 1, 3)) @ cell).reshape(frames, -1, 3)
    return whole @ np.linalg.inv(cell) % 1 @ cell, whole


def universe_of(positions, cell=SKEWED):
    """An MDAnalysis universe of triatomic molecules."""
    import MDAnalysis
    from MDAnalysis.lib.mdamath import triclinic_box

    molecules = positions.shape[1] // 3
    universe = MDAnalysis.Universe.empty(
        3 * molecules, molecules, atom_resindex=np.repeat(range(molecules), 3), residue_segindex=[0] * molecules
    )
    for name, values in {
        "names": ["OW", "HW1", "HW2"],
        "elements": "OHH",
        "masses": [15.999, 1.008, 1.008],
        "resnames": ["SOL"],
    }.items():
        universe.add_TopologyAttr(name, list(values) * molecules)
    universe.add_TopologyAttr("resids", np.arange(molecules) + 1)
    return universe.load_new(10 * positions, dimensions=triclinic_box(*10 * cell), dt=1.0)


def write_trajectory(path, positions, cell=SKEWED):
    import warnings

    with warnings.catch_warnings(action="ignore"):
        atoms = universe_of(positions, cell).atoms
        atoms.write(str(path), **({} if str(path).endswith(".gro") else {"frames": "all"}))
    return path


def write_dump(path, positions, cell=SKEWED):
    """A LAMMPS dump in Å with its rows out of order."""
    (x, _, _), (xy, y, _), (xz, yz, z) = 10 * cell
    with open(path, "w") as file:
        for step, frame in enumerate(positions):
            file.write(
                f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(frame)}\nITEM: BOX BOUNDS xy xz yz pp pp pp\n"
            )
            file.write(f"0 {x + xy + xz} {xy}\n0 {y + yz} {xz}\n0 {z} {yz}\nITEM: ATOMS id mol type x y z\n")
            for n in np.random.default_rng(step).permutation(len(frame)):
                file.write(f"{n + 1} {n // 3 + 1} {1 + (n % 3 > 0)} {' '.join(f'{v:.10f}' for v in 10 * frame[n])}\n")
    return path


def fixed(form, **parameters):
    return {"fixed": {"form": form, "parameters": parameters}}


def chain_recipe(folder, charged=False):
    """Short chains in a solvent, with every kind of term. Only the pair A-A is fitted."""
    recipe = gas_recipe(folder)
    recipe["pairs"]["A-A"]["start"] = "auto"
    bonded = {"bonds": {"b": "chain"}, "angles": {"a": "chain"}, "dihedrals": {"d": "chain"}}
    return recipe | {
        "density": "12 /nm^3",
        "beads": {
            "A": {"mass": 40, "count": 40, "charge": 0.5 * charged},
            "B": {"mass": 20, "charge": -0.25 * charged},
        },
        "molecules": {"chain": {"beads": ["B"] * 5, "count": 16, **bonded}},
        "pairs": recipe["pairs"]
        | {
            "A-B": fixed("morse", depth="1 kJ/mol", alpha="15 /nm", r0="0.35 nm") | {"cutoff": "0.7 nm"},
            "B-B": fixed("lennard-jones", epsilon="1 kJ/mol", sigma="0.3 nm") | {"cutoff": "0.9 nm"},
        },
        "bonds": {"b": fixed("harmonic", k="4000 kJ/mol/nm^2", r0="0.3 nm")},
        "angles": {"a": fixed("harmonic", k="40 kJ/mol/rad^2", theta0="110 deg")},
        "dihedrals": {"d": fixed("periodic", k="2 kJ/mol", n=2, phi0="40 deg")},
    }


def absolute_paths_in(folder):
    """In the text of any file under `folder`, that of its archives too."""
    found = []
    for path in (path for path in Path(folder).rglob("*") if path.is_file()):
        content = path.read_bytes()
        if path.suffix == ".npz":
            with np.load(path) as stored:
                content = stored["index"].tobytes()
        paths = re.findall(rb"""(?:^|[\s"'(=])(/[\w.-]{2,}/[\w./-]+)""", content)
        found += [(path.name, text.decode()) for text in paths]
    return found
