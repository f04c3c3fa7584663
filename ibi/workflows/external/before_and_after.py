"""What a correction does beside the structure: the pressure, and each element's self-diffusion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.box import Box
from ibi.core.estimate import Estimate
from ibi.core.frames import Frame
from ibi.core.units import BAR_PER_INTERNAL
from ibi.inference.records import Iteration, last_accepted
from ibi.protocols.plan import Plan
from ibi.runs.fit_summary import BeforeAndAfter
from ibi.sampling.engine import Engine, Request, sample_all
from ibi.structure.analysis.diffusion import measure_diffusion
from ibi.system.particles import BeadModel, Configuration

Diffusivities = dict[str, Estimate]  # by element, in nm²/ps

FEWEST_FRAMES = 20  # for a slope of the mean-square displacement
_WEAK_FRICTION = 0.05  # of the run's own. It takes under a percent off a dense liquid's diffusion.
_IN_SI = 1e3  # 10⁻⁹ m²/s in a nm²/ps


def diffusivities(model: BeadModel, frames: Sequence[Configuration], interval: float) -> Diffusivities:
    """From unwrapped frames that are `interval` apart. They are not corrected for the size of the box."""
    by_element, box = {}, Box(frames[0].box)
    positions = np.array([frame.positions for frame in frames], dtype=float)
    positions -= np.average(positions, axis=1, weights=model.masses)[:, None]
    for kind in np.unique(model.kinds):
        paths = (Frame(frame[model.kinds == kind], box, is_unwrapped=True) for frame in positions)
        measured = measure_diffusion(paths, interval, None, remove_drift=False)
        by_element[model.bead_types[kind]] = Estimate(measured.coefficient, measured.coefficient_error)
    return by_element


def sampled_diffusion(plan: Plan, history: Sequence[Iteration], engine: Engine) -> list[list[Diffusivities]]:
    """Of the base and of the delivered potential, each by state. A glass, or a box that froze, has none."""
    iterations, requests = (history[0], last_accepted(history)), {}
    for when, iteration in enumerate(iterations):
        for index, state in enumerate(plan.states):
            ends, usual = iteration.next.starts[index], state.dynamics
            if state.is_glass or not ends:
                continue
            steps = max(usual.steps // 2, FEWEST_FRAMES * usual.stride)
            dynamics = replace(usual, friction=_WEAK_FRICTION * usual.friction, steps=steps, equilibration=0)
            dynamics = replace(dynamics, timestep=iteration.next.timesteps[index])
            functions, seed = plan.functions_in(state.model, iteration.parameters), (plan.seed, 0, 3, index, when)
            asked = Request(state.model, functions, dynamics, seed, ends[:1], pressure=False, keep_frames=True)
            requests[when, index] = asked
    measured: list[list[Diffusivities]] = [[{} for _ in plan.states] for _ in iterations]
    for (when, index), samples in zip(requests, sample_all(engine, list(requests.values())), strict=True):
        model = plan.states[index].model
        assert isinstance(model, BeadModel)
        measured[when][index] = diffusivities(model, samples.trajectories[0], samples.frame_interval)
    return measured


def before_and_after(
    history: Sequence[Iteration], before: Sequence[Diffusivities], after: Sequence[Diffusivities], has_pressure: bool
) -> list[BeforeAndAfter]:
    """`before` and `after` have an entry for each state."""
    rows = []
    for first, last, of_base, corrected in zip(
        history[0].states, last_accepted(history).states, before, after, strict=True
    ):
        if has_pressure:
            rows.append(
                BeforeAndAfter.of(last.name, "pressure", "bar", BAR_PER_INTERNAL, first.pressure, last.pressure)
            )
        for element in (element for element in of_base if element in corrected):
            quantity = f"diffusion of {element}"
            rows.append(
                BeforeAndAfter.of(last.name, quantity, "1e-9 m²/s", _IN_SI, of_base[element], corrected[element])
            )
    return rows
