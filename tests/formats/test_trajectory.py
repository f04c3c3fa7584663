from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.core.box import Box
from ibi.formats.trajectories.gro import gro_text
from ibi.formats.trajectories.trajectory import Trajectory
from tests.systems import SKEWED, triatomic_gas, write_dump, write_trajectory

POSITIONS = triatomic_gas()[0]


def write_xyz(path, comment):
    frames = (
        f"300\n{comment}\n"
        + "".join(f"{'OHH'[n % 3]} {x:.6f} {y:.6f} {z:.6f}\n" for n, (x, y, z) in enumerate(10 * frame))
        for frame in POSITIONS
    )
    Path(path).write_text("".join(frames))


def write_gsd(path):
    import gsd.hoomd

    with gsd.hoomd.open(path, "w") as file:
        for positions in POSITIONS:
            frame = gsd.hoomd.Frame()
            frame.configuration.box = [32, 28, 30, 5 / 28, 2 / 30, 4 / 30]
            frame.particles.N, frame.particles.position = 300, 10 * positions
            frame.particles.types, frame.particles.typeid = ["O", "H"], [0, 1, 1] * 100
            file.append(frame)


def written(suffix):
    path = Path(f"a.{suffix}")
    if suffix == "lammpstrj":
        write_dump(path, POSITIONS)
    elif suffix == "extxyz":
        write_xyz(path, f'Lattice="{" ".join(map(str, 10 * SKEWED.ravel()))}" Properties=species:S:1:pos:R:3')
    elif suffix == "gsd":
        write_gsd(path)
    elif suffix == "gro":
        path.write_text(
            "".join(
                gro_text(frame, Box(SKEWED), np.arange(300) // 3, ["OW", "HW1", "HW2"] * 100, ["SOL"] * 300)
                for frame in POSITIONS
            )
        )
    else:
        write_trajectory(path, POSITIONS)
    return path


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "ncdf", "pdb", "gro", "lammpstrj", "extxyz", "gsd"])
def test_every_format_gives_the_same_frames_in_nm(suffix):
    frames = list(Trajectory.open(written(suffix)).frames())
    assert np.allclose([frame.positions for frame in frames], POSITIONS, atol=6e-4)
    assert np.allclose(frames[-1].box.vectors, SKEWED, atol=1e-3)
    assert [path.name for path in Path().iterdir()] == [f"a.{suffix}"]


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "ncdf", "pdb", "gro", "lammpstrj", "extxyz"])
def test_a_truncated_file_names_the_frame_and_the_rest_is_used(cli, suffix):
    path = written(suffix)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * 4.6 / 6)])
    result = cli("rdf", path, "--json")
    assert (result.code, result.json["frames"]) == (0, 4)
    assert "frame 4" in result.err


@pytest.mark.parametrize(
    ("suffix", "word"), [("gro", "OW"), ("pdb", "name OW"), ("lammpstrj", "1"), ("extxyz", "O"), ("gsd", "O")]
)
def test_selections_frame_ranges_and_exclusions(cli, suffix, word):
    found = cli(
        "rdf", written(suffix), "--select", word, "--start", 1, "--step", 2, "--r-max", "12 A", "--dr", 0.2, "--json"
    ).json
    assert np.allclose(found["g"], ibi.rdf(POSITIONS[1::2, ::3], SKEWED, 1.2, 0.2).g, rtol=5e-3)


def test_two_selections_without_their_own_molecule(cli):
    found = cli(
        "rdf",
        written("trr"),
        "--top",
        written("gro"),
        "--select",
        "name OW",
        "name HW*",
        "--exclude",
        "molecule",
        "--r-max",
        1,
        "--dr",
        0.2,
        "--json",
    )
    oxygen = np.arange(300) % 3 == 0
    assert np.allclose(
        found.json["g"],
        ibi.rdf(POSITIONS, SKEWED, 1, 0.2, first=oxygen, second=~oxygen, molecules=np.arange(300) // 3).g,
    )


def test_plain_xyz_needs_a_box(cli):
    write_xyz("a.xyz", "no cell here")
    assert "--box" in cli("rdf", "a.xyz").err
    expected = ibi.rdf(POSITIONS, [3.2, 2.8, 3.0], 1.0, 0.1).g
    for box in (["3.2 2.8 3 nm"], ["32", "28", "30"], ["32,28,30,90,90,90 A"]):
        assert np.allclose(
            cli("rdf", "a.xyz", "--box", *box, "--r-max", 1, "--dr", 0.1, "--json").json["g"], expected, atol=2e-3
        )


def test_a_changing_particle_count_is_refused_with_the_frame(cli):
    Path("a.dump").write_text(
        write_dump(Path("b"), POSITIONS[:2]).read_text() + write_dump(Path("c"), POSITIONS[:1, :90]).read_text()
    )
    result = cli("rdf", "a.dump")
    assert result.code == 2 and "frame 2 has 90" in result.err


def test_the_output_is_a_target_that_records_its_box(cli):
    assert cli("rdf", written("gro"), "--select", "OW", "--dr", 0.05, "-o", "g.csv").code == 0
    curve = ibi.read_curve("g.csv")
    assert curve.box.counts == (100, 100) and curve.box.to_density_normalisation(True) == pytest.approx(0.99)
    assert curve.density == pytest.approx(100 / np.linalg.det(SKEWED)) and curve.error is not None
    assert Path("g.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--select", "name X"], "names OW, HW1"),
        (["--r-max", "2"], "1.422"),
        (["--start", "9"], "no frame 9"),
        (["--exclude", "2"], "no bonds"),
        (["-o", "a.gro"], "is an input"),
    ],
)
def test_mistakes_get_their_cure(cli, arguments, cause):
    result = cli("rdf", written("gro"), *arguments)
    assert result.code == 2 and cause in result.err
