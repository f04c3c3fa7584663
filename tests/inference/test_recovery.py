"""Known potentials come back from real dynamics, judged in units of the error that the run reports."""

import numpy as np
import pytest

import ibi
from benchmarks.known_models import lennard_jones, request_for
from ibi.protocols.plan import Dynamics
from ibi.sampling.engine import sample_all
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import InThisProcess
from ibi.system.samples import PRESSURE
from tests.systems import write_curve

QUICK = {"simulation.replicas": 2, "convergence": {"potential": "0.02 kT", "rmse_g": 0.02}}
STATE = {"temperature": 1.3, "density": 0.7}
SMALL_BOX = 256


def shifted(epsilon=1.0, sigma=1.0):
    return lambda r: 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6 - (sigma / 2.5) ** 12 + (sigma / 2.5) ** 6)


def assert_recovered(result, name, truth, low, high=2.49, largest_error=0.04, level=False):
    """The misses along a potential are strongly correlated, so their RMS is about one normal deviate."""
    found = result.potentials[name]
    inside = (found.r > low) & (found.r < high)
    miss = found.u[inside] - truth(found.r[inside])
    miss -= level * miss.mean()
    assert result.converged, result.summary["message"]
    assert np.sqrt(np.mean(miss**2)) < 3 * np.sqrt(np.mean(found.error[inside] ** 2))
    assert result.summary["potentials"][name]["error_kt"] < largest_error


@pytest.fixture(scope="module")
def small_box(tmp_path_factory):
    """A Lennard-Jones g(r), normalised by N(N−1) as LAMMPS would, and its pressure."""
    known = {**STATE, "beads": {"A": {"mass": 1, "count": SMALL_BOX}}, "pairs": {"A-A": lennard_jones()}}
    request = request_for(known, Dynamics(0.008, 1.0, 1000, 70_000, 10), 3.5, 0.02, 7)
    (samples,), (pair,) = sample_all(OpenMMEngine(InThisProcess()), [request]), request.model.coordinates
    g = samples.mean_counts("A-A") / pair.unit_counts(request.model.box.volume) * SMALL_BOX / (SMALL_BOX - 1)
    file = write_curve(tmp_path_factory.mktemp("box") / "g.dat", pair.grid.centres, g, "r g")
    target = {"file": str(file), "count": SMALL_BOX, "normalisation": "pairs"}
    recipe = {
        "units": "reduced",
        **STATE,
        "beads": {"A": {"mass": 1}},
        "pairs": {"A-A": {"target": target, "cutoff": 2.5}},
    }
    return recipe, float(samples.sums[..., PRESSURE].mean())


@pytest.mark.slow
def test_a_dense_liquid():
    pairs = {"A-A": {"target": "multistate-dense-A-A", "cutoff": 2.5}}
    recipe = {"units": "reduced", "temperature": 1.0, "density": 0.8, "beads": {"A": {"mass": 1}}, "pairs": pairs}
    # Nothing is stated about the target, so the band allows for systematic errors too.
    assert_recovered(ibi.run(recipe, "run", overrides=QUICK), "A-A", shifted(), 0.97, largest_error=0.08)


@pytest.mark.slow
def test_a_target_from_a_small_box_with_its_count_and_normalisation(small_box):
    """Left unstated and uncorrected, N(N−1) would move this potential by half a kT."""
    assert_recovered(ibi.run(small_box[0], "run", overrides=QUICK), "A-A", shifted(), 0.97)


@pytest.mark.slow
def test_a_pressure_constraint_from_a_wrong_start(small_box):
    recipe, pressure = small_box
    result = ibi.run(recipe | {"pressure": pressure}, "run", overrides=QUICK | {"pairs.A-A.start": "pmf"})
    assert_recovered(result, "A-A", shifted(), 0.97)
    assert abs(result.summary["history"][0]["pressure_bar"] / 16.6054 - pressure) > 0.3
    assert abs(result.summary["reduced"]["pressure"] - pressure) < 0.03 * 0.7 * 1.3


@pytest.mark.slow
def test_two_states():
    assert_recovered(ibi.run("multistate", "run", overrides=QUICK), "A-A", shifted(), 0.97)


@pytest.mark.slow
def test_a_mixture():
    result = ibi.run("mixture", "run", overrides=QUICK)
    for name, (epsilon, sigma) in {"A-A": (1, 1), "A-B": (0.9, 0.92), "B-B": (0.6, 0.85)}.items():
        assert_recovered(result, name, shifted(epsilon, sigma), 0.97 * sigma)


@pytest.mark.slow
def test_molecules():
    result = ibi.run("chain", "run", overrides={"simulation.replicas": 2})
    assert_recovered(result, "M-M", shifted(), 0.97, largest_error=0.06)
    assert_recovered(result, "bond", lambda r: 200 * (r - 1) ** 2, 0.85, 1.15, level=True)
    assert_recovered(result, "angle", lambda x: 20 * (x - np.radians(115)) ** 2, 1.55, 2.45, level=True)
    assert_recovered(result, "dihedral", lambda x: 1.5 * (1 + np.cos(3 * x)), -np.pi, np.pi, 0.06, level=True)
