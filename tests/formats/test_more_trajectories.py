"""What ab initio programs and microscopes write, and what files say about themselves."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ibi
from ibi.formats.topologies.elements import elements_of
from ibi.formats.trajectories.topology import Topology
from ibi.formats.trajectories.trajectory import Trajectory
from tests.systems import SKEWED, needs, write_dump, write_trajectory

# In Å: a cell that is not lower-triangular, and that grows from frame to frame.
CELLS = 10 * SKEWED @ Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix() * np.array([1, 1.02, 1.04])[:, None, None]
POSITIONS = np.random.default_rng(1).random((3, 20, 3)) @ CELLS
SYMBOLS = ["O"] * 8 + ["H"] * 12


def guess_residue(names, masses):
    weights = None if masses is None else np.array(masses, dtype=float)
    return elements_of(names, np.zeros(len(names), int), weights, None, np.zeros((0, 2), int))


def rows(values, form="{:.8f}"):
    return "".join(" ".join(map(form.format, row)) + "\n" for row in values)


def by_ase(path, **options):
    import ase.io

    ase.io.write(
        path, [ase.Atoms(SYMBOLS, x, cell=cell, pbc=True) for x, cell in zip(POSITIONS, CELLS, strict=True)], **options
    )


def xdatcar(path):
    Path(path).write_text(
        "".join(
            f"w\n 2.0\n{rows(cell / 2)} O H\n 8 12\nDirect configuration= {k + 1:5d}\n{rows(x @ np.linalg.inv(cell))}"
            for k, (x, cell) in enumerate(zip(POSITIONS, CELLS, strict=True))
        )
    )


def cp2k(path):
    atoms = ("".join(f"{name} {rows([at])}" for name, at in zip(SYMBOLS, x, strict=True)) for x in POSITIONS)
    Path(path).write_text(
        "".join(f"20\n i = {10 * k}, time = {500.0 * k}, E = -1.0\n{own}" for k, own in enumerate(atoms))
    )
    every = (f"{5 * k} {250.0 * k} {rows([CELLS[k // 2].ravel()])[:-1]} 1.0\n" for k in range(6))
    Path("md-1.cell").write_text("#   Step   Time [fs]  Ax [Angstrom] ...\n" + "".join(every))


def history(path):
    text = "title\n 0 3 20 3 134\n"
    for k, (x, cell) in enumerate(zip(POSITIONS, CELLS, strict=True)):
        text += f"timestep {500 * k} 20 0 3 0.001 {0.5 * k}\n{rows(cell)}"
        text += "".join(f"{SYMBOLS[n]} {n + 1} 1.0 0.0\n{rows([x[n]])}" for n in range(20))
    Path(path).write_text(text)


def h5md(path):
    import h5py

    orders = np.argsort(np.random.default_rng(2).random((3, 20)))
    with h5py.File(path, "w") as file:
        group = file.create_group("particles/all")
        series = {
            "position": np.take_along_axis(POSITIONS, orders[..., None], 1) / 10,
            "id": orders,
            "species": np.where(orders < 8, 8, 1),
            "box/edges": CELLS / 10,
        }
        for name, values in series.items():
            group[f"{name}/value"], group[f"{name}/step"], group[f"{name}/time"] = values, [0, 5, 10], [0, 500.0, 1000]
        group["position/value"].attrs["unit"], group["position/time"].attrs["unit"] = "nm", "fs"


WRITERS = {
    "XDATCAR": xdatcar,
    "md.traj": by_ase,
    "md.extxyz": by_ase,
    "md-pos-1.xyz": cp2k,
    "HISTORY": history,
    "a.h5": h5md,
}


@pytest.mark.parametrize("name", WRITERS)
def test_cells_keep_their_orientation_and_atoms_their_kind(name):
    WRITERS[name](name)
    trajectory = Trajectory.open(Path(name))
    frames = list(trajectory.frames())
    assert np.allclose([10 * frame.positions for frame in frames], POSITIONS, atol=1e-4)
    assert np.allclose([10 * frame.box.vectors for frame in frames], CELLS, atol=1e-4)
    assert trajectory.topology.select("8" if name == "a.h5" else "O").tolist() == list(range(8))
    assert frames[1].time == (pytest.approx(0.5) if WRITERS[name] in (cp2k, history, h5md) else None)


@pytest.mark.parametrize("name", ["XDATCAR", "HISTORY"])
def test_a_cut_file_is_used_up_to_the_cut(name):
    WRITERS[name](name)
    Path(name).write_text(Path(name).read_text()[:-200])
    trajectory = Trajectory.open(Path(name))
    assert len(list(trajectory.frames())) == 2 and "frame 2" in trajectory.notes[-1]


def test_a_frame_is_turned_upright_without_a_mirror():
    by_ase("md.traj")
    frame = next(Trajectory.open(Path("md.traj")).frames())
    turned = frame.upright()
    assert not np.triu(turned.box.vectors, 1).round(12).any()
    assert np.linalg.det(turned.positions[:3]) == pytest.approx(np.linalg.det(frame.positions[:3]))
    assert np.allclose(*(ibi.rdf(each.positions, each.box.vectors, 1.4, 0.1).g for each in (frame, turned)))


def test_amber_text_with_the_topologys_octahedron():
    atoms = "".join(f"ATOM  {n + 1:5d}  O   WAT {n + 1:5d}       0.000   0.000   0.000\n" for n in range(20))
    Path("top.pdb").write_text(atoms + "%FLAG BOX_DIMENSIONS\n%FORMAT(5E16.8)\n  1.09471219E+02  3.00000000E+01\n")
    frames = (rows(x.reshape(-1, 10), "{:7.3f}").replace("\n", "\n ") + " 30.000  30.000  30.000\n " for x in POSITIONS)
    Path("md.mdcrd").write_text(("title\n " + "".join(frames))[:-1])
    with pytest.raises(ibi.InputError, match="--top"):
        next(Trajectory.open(Path("md.mdcrd")).frames())
    frames = list(Trajectory.open(Path("md.mdcrd"), Path("top.pdb")).frames())
    assert np.allclose([10 * frame.positions for frame in frames], POSITIONS, atol=1e-3)
    assert frames[0].box.volume == pytest.approx(27 * 4 / 3**1.5, rel=1e-4)
    Path("md.rst7").write_text(
        "title\n    20\n"
        + rows([*POSITIONS[0].reshape(-1, 6), [30, 31, 32, 90, 90, 90]], "{:11.7f}").replace("\n", "\n ").join(" \n")
    )
    assert next(Trajectory.open(Path("md.rst7")).frames()).box.lengths == pytest.approx([3.0, 3.1, 3.2])


def walk(steps, header=""):
    """A dump of random walkers that cross the box between frames, with image flags."""
    paths = np.cumsum(np.random.default_rng(1).normal(0, 8, (len(steps), 200, 3)), axis=0)
    text = header
    for step, x in zip(steps, paths, strict=True):
        text += (
            f"ITEM: TIME\n{2 * step}\nITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n200\nITEM: BOX BOUNDS pp pp pp\n"
        )
        text += (
            "0 10\n" * 3
            + "ITEM: ATOMS id x y z ix iy iz\n"
            + rows(np.column_stack([range(200), x % 10, x // 10]), "{:g}")
        )
    Path("walk.dump").write_text(text)


@pytest.mark.parametrize(("system", "scale"), [("real", 0.01 / 1e-3), ("metal", 0.01), ("nano", 1e-3)])
def test_a_dump_says_its_units_times_and_images(cli, system, scale):
    walk(range(0, 400, 10), f"ITEM: UNITS\n{system}\n")
    result = cli("analyze", "msd", "walk.dump", "--json")
    assert abs(result.json["diffusion_nm2_per_ps"] - scale * 64 / 40) < 3 * result.json["diffusion_nm2_per_ps_error"]
    assert not result.err


def test_uneven_steps_are_refused_even_with_a_timestep(cli):
    walk([*range(0, 100, 10), *range(100, 1000, 100)])
    assert "not evenly spaced in time, from frame 11" in cli("analyze", "msd", "walk.dump", "--timestep", 1).err


def test_a_changing_composition_is_refused_only_where_types_matter(cli):
    text = write_dump(Path("a.dump"), POSITIONS / 10).read_text()
    Path("a.dump").write_text(" 1 2 ".join(text.rsplit(" 1 1 ", 1)))
    assert cli("rdf", "a.dump").code == 0
    assert "--stop 2" in cli("rdf", "a.dump", "--partials").err


def test_colloids_that_come_and_go_under_a_microscope(cli):
    random = np.random.default_rng(1)
    seen = [(*at, frame) for frame in range(40) for at in random.random((random.integers(100, 200), 2)) * [480, 640]]
    Path("tracks.csv").write_text("y,x,frame\n" + "".join(f"{y:.2f},{x:.2f},{frame}\n" for y, x, frame in seen))
    assert "--unit" in cli("rdf", "tracks.csv").err
    found = cli("rdf", "tracks.csv", "--unit", "0.1 um", "--dr", "2 um", "--json").json
    assert np.sqrt(np.mean(((np.array(found["g"]) - 1) / found["g_error"]) ** 2)) < 1.6
    assert found["density_per_nm2"] == pytest.approx(len(seen) / 40 / 48e3 / 64e3, rel=0.01)


def test_a_table_of_positions_with_titles_and_a_row_of_units(cli):
    header = "sep=;\nSpots of sample 3\n\nID;POSITION_X;POSITION_Y;FRAME\nSpot ID;X;Y;Frame\n;(um);(um);\n"
    Path("spots.csv").write_text(header + "1;0,5;1;0\n2;3;4,25;0\n")
    (frame,) = Trajectory.open(Path("spots.csv")).frames()
    assert np.ptp(frame.positions, axis=0) == pytest.approx([2500, 3250, 0])
    Path("spots.csv").write_text(header + "1;0,5;1;0\n2;n/a;4,25;0\n")
    assert "spots.csv, line 8" in cli("rdf", "spots.csv").err


def test_rigid_bodies_of_a_gsd_file():
    import gsd.hoomd

    frame = gsd.hoomd.Frame()
    frame.particles.N, frame.particles.body = 11, [0, 0, 0, 3, 3, 3, 6, 6, 6, -1, -1]
    with gsd.hoomd.open("a.gsd", "w") as file:
        file.append(frame)
    assert sorted(np.bincount(Topology.read(Path("a.gsd"), 11).molecules())) == [1, 1, 3, 3, 3]


@needs("gmx")
def test_a_topology_finds_gromacs_own_force_fields():
    Path("topol.top").write_text(
        '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/spce.itp"\n[ system ]\nw\n[ molecules ]\nSOL 3\n'
    )
    assert Topology.read(Path("topol.top"), 9).masses().sum() == pytest.approx(3 * 18.015, abs=0.01)


@pytest.mark.parametrize(
    ("names", "masses", "elements"),
    [
        ("N CA HG1 SG CL1 1HB", None, "N C H S Cl H"),
        ("OW HW1 MW", None, "O H Dummy"),
        ("NA+", None, "Na"),
        ("P", None, "P?"),
        ("NC3 PO4 C1A", None, "NC3? PO4? C1A?"),
        ("1 2", (15.9994, 72.0), "O 2?"),
    ],
)
def test_elements_from_names(names, masses, elements):
    assert guess_residue(names.split(), masses) == elements.split()


def test_no_library_reaches_the_terminal():
    write_trajectory("a.dcd", POSITIONS[:, :18] / 10)
    for name in ("a.tng", "a.trz", "a.h5md", "a.trj"):
        Path(name).write_bytes(b"\x01\x02 no trajectory")
    code = "import sys\nfrom ibi.cli.main import main\n"
    code += "for name in sys.argv[1:]:\n try: main(['rdf', name])\n except SystemExit: pass"
    done = subprocess.run(
        [sys.executable, "-c", code, *sorted(map(str, Path().glob("a.*")))], capture_output=True, text=True
    )
    assert [line.split(":")[0] for line in done.stderr.splitlines()] == ["Error"] * 4
