"""Molecules without typing, and rare species."""

from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from tests.systems import gas_curve, write_curve

ITP = """#define STIFF 0.30 5000
[ moleculetype ]
TRI 1
[ atoms ]
1 P4 1 TRI A 1 0 72
2 Q1 1 TRI B 2 1 54
3 Q1 1 TRI C 3 -1 54
[ bonds ]
1 2 1 STIFF
#ifdef FLEXIBLE
2 3 1 0.25 9000
#else
[ constraints ]
2 3 1 0.25
#endif
[ angles ]
1 2 3 2 120 25
"""
DATA = """two trimers

6 atoms
2 atom types
4 bonds
2 bond types
0 20 xlo xhi
0 20 ylo yhi
0 20 zlo zhi

Masses

1 72 # P4
2 54

Atoms # molecular

14 2 1 5 0 0
15 2 2 5 3 0
16 2 2 5 6 0
13 1 2 0 6 0
12 1 2 0 3 0
11 1 1 0 0 0

Bonds

1 1 11 12
2 2 12 13
3 1 14 15
4 2 15 16
"""


def lone(molecule, bond, **more):
    r = np.arange(0.1, 0.4, 0.002)
    write_curve("bond.dat", r, np.exp(-(((r - 0.25) / 0.02) ** 2)), "r (nm)  p")
    return {"temperature": 300, "molecules": {"m": molecule}, "bonds": {bond: {"target": "bond.dat"}}} | more


def planned(recipe):
    return plan_fit(load_recipe(recipe), "cpu", 1)


@pytest.mark.parametrize(
    ("written", "beads"),
    [("3*[M]", "MMM"), (["A", "2*M", "A"], "AMMA"), ("2*[A, 2*M] + [A]*2", "AMMAMMAA"), ("M*2 + A", "MMA")],
)
def test_repeats(written, beads):
    assert load_recipe(lone({"beads": written}, "b")).recipe.molecules["m"].beads == list(beads)


@pytest.mark.parametrize(
    ("written", "cause"), [("5*[M", "Write repeats like"), ("999*[999*M]", "limit"), ("0*[M]", "either")]
)
def test_bad_repeats(written, cause):
    with pytest.raises(ibi.InputError, match=cause):
        load_recipe(lone({"beads": written}, "b"))


def test_a_molecule_from_an_itp_keeps_the_terms_that_the_recipe_leaves_out():
    Path("tri.itp").write_text(ITP)
    resolved = planned(lone({"file": "tri.itp"}, "bond-Q1-Q1"))
    recipe, tables = resolved.recipe, resolved.plan.functions(resolved.plan.parameters.start)
    assert recipe.molecules["m"].beads == ["P4", "Q1", "Q1_C"] and recipe.exclusions == 1
    assert [(bead.mass, bead.charge) for bead in recipe.beads.values()] == [(72, 0), (54, 1), (54, -1)]
    assert list(resolved.plan.fitted) == ["bond-Q1-Q1"]
    assert tables["bond-P4-Q1"].energy(np.array([0.32])) == pytest.approx(2500 * 0.02**2)
    assert tables["angle-P4-Q1-Q1"].energy(np.array([np.pi / 2])) == pytest.approx(12.5 * 0.25)
    held = planned(lone({"file": "tri.itp"}, "bond-P4-Q1")).recipe.molecules["m"]
    assert held.constraints == [(2, 3, 0.25)] and list(held.bonds) == ["bond-P4-Q1"]
    Path("tri.itp").write_text(ITP.replace("1 2 1 STIFF", "1 2 8 0 1.0"))
    with pytest.raises(ibi.InputError, match=r"bond-P4-Q1 \(beads 1 2\) need a target"):
        planned(lone({"file": "tri.itp"}, "bond-Q1-Q1"))


def test_a_molecule_from_a_lammps_data_file():
    Path("tri.data").write_text(DATA)
    recipe = lone({"file": "tri.data"}, "bond-1")
    recipe["bonds"]["bond-2"] = recipe["bonds"]["bond-1"]
    found = planned(recipe).recipe
    assert found.molecules["m"].beads == ["P4", "2", "2"] and found.beads["2"].mass == 54
    assert found.molecules["m"].bonds == {"bond-1": [(1, 2)], "bond-2": [(2, 3)]}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1 2 3 2", "1 2 4 2", "line 17"),
        ("[ angles ]", "[ distance_restraints ]", "distance_restraints"),
        (" 0 72", "", "no mass for the type P4"),
        ("#ifdef FLEXIBLE", "", "line 12.*follows no #ifdef"),
    ],
)
def test_mistakes_in_an_itp(old, new, cause):
    Path("tri.itp").write_text(ITP.replace(old, new))
    with pytest.raises(ibi.InputError, match=cause):
        planned(lone({"file": "tri.itp"}, "bond-Q1-Q1"))


def test_a_density_without_pairs_is_a_forgotten_liquid():
    molecule = {"beads": "2*[M]", "bonds": {"b": "chain"}}
    with pytest.raises(ibi.InputError, match=r"pairs.*remove density"):
        planned(lone(molecule, "b", beads={"M": {"mass": 1}}, density="2 /nm^3"))


def test_a_rare_species_gets_the_box_and_the_knots_that_its_own_target_can_use(gas_recipe):
    def plan(noise):
        r, g = gas_curve()
        write_curve("rare.dat", r, g + noise * np.sqrt(g) * 0.4 / r * np.random.default_rng(1).normal(size=len(r)))
        common = gas_recipe["pairs"]["A-A"]
        pairs = {"A-A": common, "A-B": common, "B-B": {"target": "rare.dat", "cutoff": "0.8 nm"}}
        beads = {"A": {"mass": 40, "fraction": 0.99}, "B": {"mass": 40, "fraction": 0.01}}
        return planned(gas_recipe | {"beads": beads, "pairs": pairs}).recipe

    quiet, noisy = plan(0.003), plan(0.2)
    assert (quiet.beads["B"].count, noisy.beads["B"].count) == (40, 10)
    assert noisy.beads["A"].count == 990
    assert noisy.pairs["A-B"].knot_spacing == quiet.pairs["A-B"].knot_spacing
    assert noisy.pairs["B-B"].knot_spacing > 1.3 * quiet.pairs["B-B"].knot_spacing
