"""One replica, from its start to its statistics. This is what a worker process runs."""

import time
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError, SimulationError
from ibi.kernels.team import team_of
from ibi.sampling.beads import BeadStepper
from ibi.sampling.bond_swaps import BondSwaps
from ibi.sampling.cooling import Cooling
from ibi.sampling.engine import QUENCH_FRICTION, Request
from ibi.sampling.external.model import ExternalModel
from ibi.sampling.frames import Tallier
from ibi.sampling.identity_swaps import IdentitySwaps
from ibi.sampling.motion import BlowUp
from ibi.sampling.observer import Observer
from ibi.sampling.quench import quench, squared_displacement
from ibi.sampling.stepper import Stepper
from ibi.sampling.tally import Settled, Tally, Workload
from ibi.system.particles import AtomisticModel, BeadModel, Model
from ibi.system.samples import FROZEN_MOBILITY

_RETRIES = 4
_QUENCHED_PART = 4  # the first quarter of the equilibration
_FRAMES_PER_READING = 8  # of the temperature, which costs as much as a few steps
# The kinetic temperature over the thermostat's that counts as overheating, and the standard deviations allowed
# on top: for one reading, and for the mean of more than `_READINGS_FOR_MEAN`.
_HOT_READING, _HOT_MEAN = (1.1, 6), (1.03, 2)
_READINGS_FOR_MEAN = 8
_STEPS_TO_JUDGE_MOBILITY = 1500  # in fewer, a viscous liquid moves no further than a crystal vibrates
_STEPS_BETWEEN_LOOKS = 100
_FRUITLESS_SWEEPS = 300  # swaps that are taken less often than this do not repay their cost


def run_replica(request: Request, replica: int, work: Workload) -> Tally | Settled:
    """Sample from `request.starts[0]`. An unstable run is thrown away and repeated with half the step."""
    notes: list[str] = []
    measures_energies = any(function.changes_the_model for function in request.functions.values())
    if replica % 2 and request.starts[0] is None and not measures_energies:  # those need a frame without overlaps
        _compile_measurements(request.model)
    for attempt in range(_RETRIES + 1):
        random = np.random.default_rng([*request.seed, replica, attempt])
        timestep = request.dynamics.timestep / 2**attempt
        try:
            with team_of(work.threads), closing(start_stepper(request, timestep, random)) as stepper:
                outcome = _sample(stepper, request, work, timestep, random)
            return replace(outcome, notes=[*notes, *outcome.notes])
        except BlowUp as blow_up:
            cause = str(blow_up)
            notes.append(
                f"The simulation blew up with a step of {1e3 * timestep:.3g} fs ({cause}). Its frames were "
                "discarded and the step was halved."
            )
        except InputError as error:
            raise SimulationError(f"The simulation failed: {error}") from None
    raise SimulationError(
        f"The simulation blew up even with a step of {1e3 * timestep:.3g} fs, a sixteenth of the first ({cause}). "
        "Most likely the particles fall into each other: check the units and the core of any starting or fixed "
        "potential, the charges and the density. If simulation.timestep is stated, leave it out."
    )


def _compile_measurements(model: Model) -> None:
    """Every other replica begins with these kernels, so that a first run compiles them beside those of the forces."""
    positions = np.random.default_rng(0).random((len(model.masses), 3)) @ model.box.vectors
    Observer(model).histogram(positions, model.box)
    model.molecules.long_waves(positions, model.box)
    model.molecules.wave_imbalance(positions, positions, model.box)


def start_stepper(request: Request, timestep: float, random: np.random.Generator) -> Stepper:
    if isinstance(request.model, AtomisticModel):
        from ibi.sampling.atomistic import AtomisticStepper  # beads on a CPU do without OpenMM's import

        return AtomisticStepper(request, request.model, request.starts[0], timestep, random)
    if isinstance(request.model, ExternalModel):
        from ibi.sampling.external.stepper import ExternalStepper

        return ExternalStepper(request, request.model, timestep, random)
    assert isinstance(request.model, BeadModel)
    return BeadStepper(request, request.model, request.starts[0], timestep, random)


@dataclass
class _Thermometer:
    """A step too long heats the box well before it gives NaN."""

    stepper: Stepper
    total: float = 0.0
    readings: int = 0

    def read(self) -> None:
        heat, spread = self.stepper.heat(), np.sqrt(2 / len(self.stepper.model.masses))
        self.total, self.readings = self.total + heat, self.readings + 1
        once, on_average = (level + deviations * spread for level, deviations in (_HOT_READING, _HOT_MEAN))
        if not heat < once or (self.readings > _READINGS_FOR_MEAN and self.total / self.readings > on_average):
            raise BlowUp("the box heated up")


def _mobility(stepper: Stepper, began: Floats, spare_steps: int) -> float:
    """The median squared displacement, in squared mean spacings. A short replica that has hardly moved runs on."""
    while True:
        mobility = squared_displacement(stepper, began)
        if mobility >= FROZEN_MOBILITY or spare_steps <= 0:
            return mobility
        stepper.advance(_STEPS_BETWEEN_LOOKS)
        spare_steps -= _STEPS_BETWEEN_LOOKS


@dataclass
class _Walk:
    """Dynamics, with a sweep of any Monte Carlo swaps before each stride."""

    stepper: Stepper
    swaps: list[BondSwaps | IdentitySwaps]
    stride: int
    began: Floats  # where each particle was when sampling began
    sweeps: int = 0
    taken: bool = False  # whether any swap has been

    def advance(self, steps: int) -> None:
        if not self.swaps or (self.sweeps > _FRUITLESS_SWEEPS and not self.taken):
            self.stepper.advance(steps)
            return
        for first in range(0, steps, self.stride):
            self.sweeps += 1
            for swaps in self.swaps:
                if swapped := swaps.sweep(self.stepper.frame(), self.began):
                    self.began, self.taken = swapped.earlier, True
                    self.stepper.renumber(swapped)
            self.stepper.advance(min(self.stride, steps - first))


def _swaps(request: Request, random: np.random.Generator) -> list[BondSwaps | IdentitySwaps]:
    """A kept trajectory or a glass must be dynamics. Swaps know only pair and bonded tables, in a box that stays."""
    model = request.model
    if (
        not isinstance(model, BeadModel)
        or isinstance(model, ExternalModel)
        or not model.pairs
        or model.peculiarities
        or request.keep_frames
        or request.dynamics.is_of_a_glass
        or model.is_npt
        or len(request.tables) < len(request.functions)
    ):
        return []
    return [swaps for kind in (BondSwaps, IdentitySwaps) if (swaps := kind(request, model, random))]


def _obeys_yvon(request: Request) -> bool:
    """Whether the forces balance each density wave on average, as in any free fluid at its own temperature."""
    dynamics = request.dynamics
    model = request.model
    has_forces = isinstance(model, BeadModel) and not (
        isinstance(model, ExternalModel) or model.is_rigid or model.solvation
    )
    return has_forces and dynamics.thermostat and not dynamics.is_of_a_glass


def _sample(
    stepper: Stepper, request: Request, work: Workload, timestep: float, random: np.random.Generator
) -> Tally | Settled:
    model, dynamics = request.model, request.dynamics
    tallier, melt, slowdown = Tallier(request), None, round(dynamics.timestep / timestep)

    def sums_of_the_frame() -> Floats:
        positions = stepper.frame()
        return tallier.sums_of(positions, stepper.box, partial(stepper.complete, positions))

    if dynamics.cooling_steps:
        cooling = work.cooling or Cooling.begun(dynamics, model.temperature)
        cooling = quench(stepper, cooling, timestep, sums_of_the_frame, work.quench_steps or np.inf)
        if work.quench_steps:
            return Settled(stepper.configuration(), timestep, list(stepper.notes), cooling)
        melt = cooling.melt()
    # A new potential releases heat: strong friction first takes it away.
    damped = dynamics.equilibration // _QUENCHED_PART
    stepper.advance(damped * slowdown, friction=max(dynamics.friction, QUENCH_FRICTION / dynamics.timestep))
    stepper.advance(0, friction=dynamics.friction)
    walk = _Walk(stepper, _swaps(request, random), dynamics.stride * slowdown, stepper.frame())
    walk.advance((dynamics.equilibration - damped) * slowdown)
    if not work.blocks:
        return Settled(stepper.configuration(), timestep, list(stepper.notes))
    if not dynamics.thermostat:
        stepper.release_thermostat()
    walk.began = stepper.frame()

    thermometer = _Thermometer(stepper)
    forces = stepper.motion.forces if _obeys_yvon(request) else None
    clock = [time.perf_counter()]
    for _ in range(work.blocks):
        for frame in range(work.frames_per_block):
            walk.advance(walk.stride)
            positions = stepper.frame()
            if frame % _FRAMES_PER_READING == 0:
                thermometer.read()
            tallier.add(positions, stepper.box, partial(stepper.complete, positions), forces)
        tallier.end_block()
        clock.append(time.perf_counter())
    thermometer.read()

    patience = max(_STEPS_TO_JUDGE_MOBILITY, 2 * dynamics.equilibration) - work.frames * dynamics.stride
    mobility = _mobility(stepper, walk.began, patience * slowdown if model.pairs and not dynamics.is_of_a_glass else 0)
    seconds = float(np.median(np.diff(clock))) / (work.frames_per_block * walk.stride)  # without compiling
    return replace(tallier.tally(mobility, timestep, seconds), melt=melt, notes=list(stepper.notes))
