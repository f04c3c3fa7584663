import numpy as np
import pytest

import ibi
from tests.systems import KT, chain_recipe, fixed

BRIEF = {"convergence.max_iterations": 1, "simulation.steps": 2000}


def warned(result, section):
    return any(text.endswith(f"#{section}") for text in result.summary["warnings"])


@pytest.mark.parametrize(("barrier", "has_dihedral"), [(5, True), (9, True), (5, False)])
def test_a_dihedral_on_an_angle_that_can_be_straight_is_warned_of(tmp_path, barrier, has_dihedral):
    recipe = chain_recipe(tmp_path)
    stiffness = 2 * barrier * KT / np.radians(70) ** 2
    recipe["angles"]["a"] = fixed("harmonic", k=f"{stiffness} kJ/mol/rad^2", theta0="110 deg")
    if not has_dihedral:
        del recipe["dihedrals"], recipe["molecules"]["chain"]["dihedrals"]
    assert warned(ibi.run(recipe, overrides=BRIEF), "straight-angles") == (has_dihedral and barrier < 7)


@pytest.mark.slow
def test_a_size_is_warned_of_when_it_misses_by_more_than_its_errors(tmp_path):
    def run(name, size, error):
        recipe = chain_recipe(tmp_path)
        recipe["molecules"]["chain"]["radius_of_gyration"] = {"value": f"{size} nm", "error": f"{error} nm"}
        return ibi.run(recipe, name, overrides=BRIEF | {"simulation.platform": "cpu"})

    straight = run("straight", 0.3 * 2**0.5, 0.001)  # five beads in a line, 0.3 nm apart
    own = straight.summary["molecules"]["chain"]["radius_of_gyration_nm"]["value"]
    assert warned(straight, "wrong-size")
    assert not warned(run("own", own, 0.001), "wrong-size")
    assert not warned(run("unsure", 0.3 * 2**0.5, 0.1), "wrong-size")
