"""A fitted bead model, let go at its stated pressure: does it stay the fluid that it was fitted as?"""

from collections.abc import Sequence
from dataclasses import replace

from ibi.core.errors import SimulationError
from ibi.core.grid import Grid
from ibi.core.statistics import batch_error
from ibi.core.units import AVOGADRO, BAR_PER_INTERNAL
from ibi.physics.thermodynamics.constraints import PressureConstraint
from ibi.runs.fit_summary import ConstantPressure
from ibi.sampling.barostat import SETTLING_STEPS
from ibi.sampling.engine import Engine, Request
from ibi.system.coordinates import PairDistance
from ibi.system.particles import BeadModel, Model
from ibi.system.samples import ANOTHER_PHASE, FROZEN_MOBILITY, Samples
from ibi.workflows.final_model import FinalModel
from ibi.workflows.progress import Progress

_BINS = 4
_STEPS = 4000  # of each replica: they give a liquid's density to about 0.2%


def at_constant_pressure(finals: Sequence[FinalModel], engine: Engine, progress: Progress) -> list[ConstantPressure]:
    """Of each state that constrains its pressure and has left a box to go on from."""
    asked = [(final, request) for final in finals if (request := _request(final))]
    if asked:
        progress.working("sampling at constant pressure", None)
    outcomes = dict(engine.sample([request for _, request in asked]))
    return [_finding(final, request, outcomes[index]) for index, (final, request) in enumerate(asked)]


def for_a_changing_box(final: FinalModel, also_counted: Sequence[str] = ()) -> Model:
    """With no more coordinates than its forces need, and a short range of g, which fits any box."""
    kept = []
    for name in (*final.functions, *also_counted):
        coordinate = final.state.model.coordinate[name]
        if isinstance(coordinate, PairDistance):
            coordinate = replace(coordinate, grid=Grid(coordinate.grid.step, _BINS), envelope=None)
        kept.append(coordinate)
    return replace(final.state.model, coordinates=tuple(kept))


def _request(final: FinalModel) -> Request | None:
    state, pressure = final.state, final.state.scalars.get("pressure")
    if state.is_glass or not (
        isinstance(state.model, BeadModel) and isinstance(pressure, PressureConstraint) and final.ends
    ):
        return None
    model = replace(for_a_changing_box(final), barostat=pressure.target)
    dynamics = replace(
        state.dynamics, timestep=final.timestep, equilibration=SETTLING_STEPS, steps=_STEPS * len(final.ends)
    )
    return Request(model, final.functions, dynamics, (final.plan.seed, 0, 1), final.ends, pressure=False)


def _finding(final: FinalModel, request: Request, samples: Samples | SimulationError) -> ConstantPressure:
    model = request.model
    known = final.state.name, (model.barostat or 0.0) * BAR_PER_INTERNAL
    if isinstance(samples, SimulationError):
        return ConstantPressure(*known, "failed", False, None, None, None, str(samples))
    ratios = model.box.volume / samples.volumes
    change, density = float(ratios.mean() - 1), model.masses.sum() / model.box.volume * 1e21 / AVOGADRO
    outcome = "fluid" if samples.mobility >= FROZEN_MOBILITY else "frozen"
    outcome = outcome if abs(change) < ANOTHER_PHASE else "expanded" if change < 0 else "collapsed"
    return ConstantPressure(
        *known, outcome, outcome == "fluid", density * (1 + change), density * batch_error(ratios), change
    )
