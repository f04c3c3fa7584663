"""The test of the design: kinds that ibi has never heard of are fitted, stored, resumed and reported.

The toy is an ideal gas in a field u = A·cos(2πz/L), whose mean cosine is −I₁(A/kT)/I₀(A/kT).
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import i0, i1

import ibi
from ibi.core.estimate import Estimate
from ibi.core.formatting import Axis
from ibi.core.grid import Grid
from ibi.physics.tables.formula import free_parameter
from ibi.protocols.checks import Check
from ibi.protocols.interaction import EnergyFunction, Interaction
from ibi.protocols.observable import Residual, ScalarObservable
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import Resolved, plan_fit
from ibi.runs.folder import RunFolder
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.system.coordinates import Coordinate, SampledRange
from ibi.workflows.fit import carry_out
from ibi.workflows.progress import Progress
from tests.systems import KT, InThisProcess

TURN = Grid(2 * np.pi / 24, 24)
AMPLITUDE = 0.8  # in kT


@dataclass(frozen=True, eq=False)
class Height(Coordinate, tag="toy height"):
    """2πz/L of each particle."""

    @classmethod
    def counter(cls, coordinates, exclusions, volume):
        def count(positions, box):
            heights = 2 * np.pi * (positions[:, 2] / box.lengths[2] % 1)
            return [np.histogram(heights[each.members[0]], each.fine_grid.edges)[0] for each in coordinates]

        return count


@dataclass(frozen=True, eq=False)
class Cosine(EnergyFunction, tag="toy cosine"):
    amplitude: float
    axis = Axis("height_rad", "rad", "2πz/L")

    def energy(self, x):
        return self.amplitude * np.cos(x)

    def force(self, x):
        return self.amplitude * np.sin(x)

    @classmethod
    def kernel(cls, functions, model, skin):
        k = 2 * np.pi / model.box.lengths[2]

        def add(positions, forces, with_energy):
            energy = 0.0
            for name, function in functions.items():
                (own,) = model.coordinate[name].members
                forces[own, 2] += k * function.force(k * positions[own, 2])
                energy += function.energy(k * positions[own, 2]).sum()
            return energy

        return add


class Field(Interaction, tag="toy field"):
    def at(self, theta):
        return Cosine(TURN.edges, theta[0])

    def gradient(self, theta, x):
        return np.cos(x)[:, None]


class MeanCosine(ScalarObservable, tag="toy mean cosine"):
    """Of the particles in the coordinate 'first'."""

    def weights(self, model):
        height = model.coordinate["first"]
        return {"first": np.cos(height.fine_grid.centres)[:, None]}

    def compare(self, model, samples):
        return Estimate.of_blocks(samples.sums[..., 0] / len(model.coordinate["first"].members[0]))

    def linearise(self, model, samples, derivatives):
        count = len(model.coordinate["first"].members[0])
        miss = self.compare(model, samples).value - self.target
        return Residual(np.array([count * miss]), ideal_covariance=np.array([[count / 2]]))

    def checks(self, model, seen, tolerances):
        return [Check("the miss in the mean cosine", abs(seen.value - self.target), seen.error, 0.01)]


@pytest.fixture
def toy_plan(gas_recipe):
    """Two fields share one amplitude. Only the particles in the first are observed."""
    gas_recipe["beads"]["A"]["count"] = 100
    simulation = {"timestep": "0.3 ps", "friction": "0.4 /ps", "stride": 10, "steps": 4000, "equilibration": 100}
    plan = plan_fit(load_recipe(gas_recipe | {"simulation": simulation}), "cpu", 1)
    heights = tuple(Height(name, TURN, (np.arange(k, 100, 2),)) for k, name in enumerate(("first", "second")))
    amplitude, everywhere = free_parameter("A", "amplitude", 0.1 * KT, (-np.inf, np.inf)), np.ones(TURN.size, bool)
    amplitude = replace(amplitude, prior_covariance=np.array([[1e4]]))
    fields = tuple(
        Field(each.name, (amplitude,), SampledRange(TURN.centres, everywhere, everywhere)) for each in heights
    )
    (state,) = plan.plan.states
    target = MeanCosine("mean cosine", -i1(AMPLITUDE) / i0(AMPLITUDE))
    state = replace(state, model=replace(state.model, coordinates=heights), observables=(target,))
    return Resolved(plan.recipe, replace(plan.plan, states=(state,), interactions=fields))


def test_a_new_interaction_is_fitted_to_a_new_observable_through_the_run_folder(toy_plan, cli):
    folder, sampler, plan = RunFolder(Path("run")), OpenMMEngine(InThisProcess()), toy_plan.plan
    folder.begin(toy_plan.recipe, toy_plan.recipe, plan)
    once = replace(plan, stopping=replace(plan.stopping, max_iterations=1))
    assert (
        carry_out(Resolved(toy_plan.recipe, once), "Toy", folder, sampler, Progress()).verdict.status
        == "max_iterations"
    )

    summary = carry_out(folder.plan(), "Toy", folder, sampler, Progress())
    found = summary.parameters["first"]["amplitude"]
    assert summary.verdict.status == "converged" and folder.plan().plan.size == 1
    assert abs(found.value - AMPLITUDE * KT) < 3.5 * found.error < 0.1 * KT
    unobserved = ibi.open_run("run").potentials["second"]
    assert np.allclose(unobserved.u, found.value * np.cos(unobserved.r))
    assert json.loads(Path("run/summary.json").read_text())["properties"]["mean cosine"]["target"] == pytest.approx(
        -0.3711, abs=1e-4
    )
    assert "mean cosine" in Path("run/report.html").read_text()
    assert "first cannot be written for lammps" in cli("export", "run", "--format", "lammps").err
