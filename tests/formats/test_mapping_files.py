"""The mappings of Backward, CGBuilder and PyCGTOOL."""

from pathlib import Path

import MDAnalysis
import numpy as np
import pytest
import yaml

from ibi.core.errors import InputError
from ibi.formats.mapping_files import read_bonds, read_map
from tests.martini_systems import write_frames

BACKWARD = """[ molecule ]
MOL
[ martini ]
A B
C ; on a second line
[ mapping ]
charmm36
[ atoms ]
1 C1 A
2 C2 A A B
3 C3 B !C
4 C4 C
5 C5
[ chiral ]
C1 C2 C3 C4
"""
CGBUILDER = "[ to ]\nmartini\n[ martini ]\nA B C\n[ atoms ]\n1 C1 A\n2 C2 A A B\n3 C3 B\n4 C4 C\n"
PYCGTOOL = "; beads\n[MOL]\nA Q1 1 C1 C2\nB Q1 -1 C3\nC P2 C4 C4 C5\n[SOL]\nW P4 OW\n"


@pytest.fixture
def atoms():
    zigzag = [[0.125 * k, 0.085 * (k % 2), 0] for k in range(5)]
    frames = zigzag + 0.006 * np.random.default_rng(0).standard_normal((400, 5, 3))
    write_frames("atoms.xtc", frames, [f"C{k + 1}" for k in range(5)])
    return frames + 4


def mapped(cli, *arguments):
    done = cli("map", "atoms.xtc", *arguments, "--top", "atoms.gro", "--temperature", "300")
    assert done.code == 0, done.err
    beads = MDAnalysis.Universe("mapped/beads.gro", "mapped/beads.xtc").atoms.positions / 10
    return beads, yaml.safe_load(Path("mapped/recipe.yaml").read_text())


@pytest.mark.parametrize("text", [BACKWARD, CGBUILDER, "\ufeff" + BACKWARD.replace("\n", "\r\n")])
def test_backward_shares_an_atom_by_how_often_each_bead_is_named(cli, atoms, text):
    Path("m.map").write_text(text, newline="")
    beads, recipe = mapped(cli, "m.map", "--types", "X,Y,X")
    weights = np.array([[3, 2, 0, 0, 0], [0, 1, 3, 0, 0], [0, 0, 0, 1, 0]])
    assert beads == pytest.approx(weights @ atoms[0] / weights.sum(axis=1)[:, None], abs=2e-4)
    assert recipe["molecules"]["MOL"]["beads"] == ["X", "Y", "X"] and recipe["molecules"]["MOL"]["names"] == list("ABC")


def test_pycgtool_brings_types_charges_and_the_terms_beside_it(cli, atoms):
    Path("m.map").write_text(PYCGTOOL)
    Path("m.bnd").write_text("[MOL]\nA B\nC B\n")
    beads, recipe = mapped(cli, "m.map", "--timestep", "10 fs")
    weights, molecule = np.array([[1, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 2, 1]]), recipe["molecules"]["MOL"]
    assert beads == pytest.approx(weights @ atoms[0] / weights.sum(axis=1)[:, None], abs=2e-4)
    assert (molecule["beads"], molecule["charges"]) == (["Q1", "Q1", "P2"], [1, -1, 0])
    assert list(molecule["angles"].values()) == [[[1, 2, 3]]]


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_map, "", "is empty"),
        (read_map, "A P4 C1\n", "line 1: expected a heading"),
        (read_map, "[M]\nA P4\n", "line 2: expected a new bead"),
        (read_map, "[M]\n@v A P4 B C\n", "line 2: a virtual bead"),
        (read_map, BACKWARD.replace("4 C4 C", "4 C4 D"), "line 12: the bead D is not under"),
        (read_map, BACKWARD.replace("4 C4 C", "4 C4"), "the bead C of MOL has no atoms"),
        (read_map, BACKWARD + "[ modification ]\nx\n", r"\[ modification \]"),
        (read_bonds, "[M]\nA +A\n", "line 2: a term between residues"),
        (read_bonds, "[M]\nA\n", "line 2: expected the two"),
    ],
)
def test_mistakes(read, text, cause):
    Path("file").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(Path("file"))
