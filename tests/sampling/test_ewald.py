from dataclasses import replace

import numpy as np
import openmm
import pytest

from benchmarks.known_models import request_for
from ibi.core.box import Box
from ibi.protocols.plan import Dynamics
from ibi.sampling.ewald import EwaldForces
from ibi.sampling.native_forces import COULOMB_GROUP, native_system
from ibi.sampling.replica import start_stepper
from tests.sampling.test_dynamics import first_request
from tests.systems import SKEWED, chain_recipe, crystal


def energy_with_forces(ewald, positions, forces):
    ewald.add_forces(positions, forces)
    return ewald.energy(positions)


def test_rock_salt_has_madelungs_energy_and_no_forces():
    beads = {"P": {"mass": 1, "count": 108, "charge": 1}, "M": {"mass": 1, "count": 108, "charge": -1}}
    pairs = {name: {"fixed": "none", "cutoff": 1} for name in ("P-P", "P-M", "M-M")}
    request = request_for(
        {"temperature": 1, "density": 1, "beads": beads, "pairs": pairs}, Dynamics(1, 1, 0, 0, 1), 2, 1, 1
    )
    sites, forces = crystal("fcc", 3, 2.0)[0], np.zeros((216, 3))
    energy = energy_with_forces(
        EwaldForces.of_beads(request.model, request.tables, 0.1), np.vstack([sites, sites + np.eye(3)[0]]), forces
    )
    assert energy / 108 == pytest.approx(-1.747565, rel=3e-3)
    assert np.abs(forces).max() < 1e-3


@pytest.mark.parametrize("reach", [None, 0.6])
def test_charged_chains_in_a_skewed_cell_agree_with_a_tight_pme(tmp_path, reach):
    recipe = chain_recipe(tmp_path, charged=True)
    recipe["beads"]["N"] = {"mass": 20, "count": 9}  # no charge, so that the charged beads are a subset
    recipe["pairs"] |= {f"{name}-N": {"fixed": "none"} for name in "ABN"}
    request = first_request(recipe)
    model = replace(request.model, box=Box(SKEWED))
    positions = start_stepper(replace(request, model=model), 0.001, np.random.default_rng(1)).frame()
    system = native_system(model, request.tables)
    system.getForce(0).setEwaldErrorTolerance(1e-6)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    exact, forces = context.getState(energy=True, forces=True, groups={COULOMB_GROUP}), np.zeros_like(positions)
    energy = energy_with_forces(EwaldForces.of_beads(model, request.tables, 0.1, reach), positions, forces)
    wanted = exact.getForces(asNumpy=True)._value
    assert energy == pytest.approx(exact.getPotentialEnergy()._value, rel=3e-3)
    assert np.linalg.norm(forces - wanted) < 3e-3 * np.linalg.norm(wanted)


def test_like_charges_feel_coulombs_law_where_their_bare_repulsion_is_many_kt():
    beads = {"A": {"mass": 1, "charge": 8, "count": 2}, "B": {"mass": 1, "charge": -8, "count": 2}}
    pairs = {name: {"fixed": {"expression": "(1 - r)^2"}, "cutoff": 1} for name in ("A-A", "A-B", "B-B")}
    recipe = {"temperature": 1, "density": 4 / 40**3, "beads": beads, "pairs": pairs}
    request, forces = request_for(recipe, Dynamics(1, 1, 0, 0, 1), 2, 1, 1), np.zeros((4, 3))
    positions = np.array([[0, 0, 0], [0.5, 0, 0], [20, 20, 20], [20, 20, 0]])
    EwaldForces.of_beads(request.model, request.tables, 0.1).add_forces(positions, forces)
    assert forces[1, 0] == pytest.approx(8**2 / 0.5**2, rel=1e-3)
