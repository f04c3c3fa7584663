"""One box on several cores, and the choice between that and replicas."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.known_models import lennard_jones, request_for
from ibi.kernels.team import current_team, team_of
from ibi.protocols.plan import Dynamics
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling import cost
from ibi.sampling.engine import sample_all
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.replica import start_stepper
from ibi.sampling.workers import InThisProcess


def fluid(count, dynamics=None, replicas=1):
    beads = {"A": {"mass": 1, "count": count}}
    recipe = {"temperature": 1.5, "density": 0.8, "beads": beads, "pairs": {"A-A": lennard_jones()}}
    return request_for(recipe, dynamics or Dynamics(0.005, 1.0, 20, 40, 10), 2.5, 0.05, 1, replicas)


def test_threads_give_one_threads_forces_and_the_same_run_every_time():
    request, ends = fluid(600), []
    for _ in range(2):
        with team_of(3):
            stepper = start_stepper(request, 0.005, np.random.default_rng(1))
            ends.append(stepper.configuration())
            shared = stepper.motion.forces()
    alone = start_stepper(replace(request, starts=ends[:1]), 0.005, np.random.default_rng(1)).motion.forces()
    assert np.array_equal(ends[0].positions, ends[1].positions)
    assert np.abs(shared - alone).max() < 1e-3 * np.abs(alone).max()


def test_an_error_in_any_thread_reaches_the_caller_and_the_team_goes_on():
    with team_of(3):
        with pytest.raises(ZeroDivisionError):
            current_team().map(lambda share: 1 / (share - 2))
        assert current_team().map(str) == ["0", "1", "2"]
    assert current_team().size == 1


@pytest.mark.parametrize(
    ("count", "replicas", "threads"), [(300, 1, 1), (20_000, 1, 4), (20_000, 2, 2), (20_000, 4, 1)]
)
def test_cores_without_a_replica_go_to_boxes_that_can_use_them(count, replicas, threads):
    class Watched(InThisProcess):
        def run(self, function, jobs):
            assert [work.threads for *_, work in jobs] == [threads] * replicas
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sample_all(OpenMMEngine(Watched(4)), [fluid(count, replicas=replicas)])


def test_a_large_box_that_mostly_equilibrates_gets_fewer_replicas_than_cores():
    slow, quick = Dynamics(0.005, 1.0, 50_000, 10_000, 10), Dynamics(0.005, 1.0, 100, 100_000, 10)
    chosen = [cost.quickest_replicas(fluid(*case, 8), 8) for case in ((30_000, slow), (30_000, quick), (300, slow))]
    assert chosen[0] <= 2 and chosen[1:] == [8, 8]
    large = {"beads.W.count": 30_000, "simulation.equilibration": 200_000}
    assert plan_fit(load_recipe("water", large), "cpu", 8).plan.states[0].replicas <= 2
    assert plan_fit(load_recipe("water", large | {"simulation.replicas": 8}), "cpu", 8).plan.states[0].replicas == 8
