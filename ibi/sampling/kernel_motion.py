"""Langevin dynamics on a CPU, by the numba kernels.

The thermostat acts on one step in n, with n times the friction, since its random numbers are slow to draw. The other
steps are leapfrog steps. Each kind keeps the canonical distribution to the order of the step, so their mixture does.
Soft forces may act as an impulse every few steps (Tuckerman, Berne and Martyna, J. Chem. Phys. 97, 1990, 1992).
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.units import BOLTZMANN
from ibi.kernels.constraints import blocks_of, constrain
from ibi.kernels.leapfrog import follow_constraints, kick_and_drift, thermalise
from ibi.kernels.virtual_sites import Sites, pass_on_forces, place_sites
from ibi.sampling.motion import BlowUp, BoxForces, SumOfForces, thermal_speeds

if TYPE_CHECKING:
    from ibi.sampling.pair_thermostat import PairThermostat

_LONGEST_INTERVAL = 10  # steps; the random numbers then cost next to nothing
_MOST_DAMPING = 0.1  # γ·Δt of one kick: velocities must still decay smoothly
# A new box settles for so many steps, keeping this share of its speed, and at no more than so many thermal speeds.
_SETTLING_STEPS, _KEPT_SPEED, _FASTEST = 250, 0.96, 2.0
_FIRST_SHAKES = 5  # each from the last, for a structure that is far from its constraints
_SHORT_STEP = 0.1  # of the time step: velocities are projected by constraining such a move


@dataclass(frozen=True, eq=False)
class Rigidity:
    """What holds particles together other than forces."""

    constraints: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    lengths: Floats = field(default_factory=lambda: np.zeros(0))
    sites: Sites | None = None


@dataclass(frozen=True, eq=False)
class SoftForces:
    """Forces that change slowly beside the others."""

    forces: BoxForces
    interval: int  # in steps


def _share_within(vectors: Floats, longest: Floats) -> Floats:
    return np.minimum(longest / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300), 1.0)


class KernelMotion:
    def __init__(
        self,
        forces: BoxForces,
        masses: Floats,
        rigidity: Rigidity,
        box: Box,
        timestep: float,
        random: np.random.Generator,
        soft: SoftForces | None = None,
    ) -> None:
        self.masses, self.constraint_count, self.box = masses, len(rigidity.lengths), box
        self._sites, self._timestep, self._random = rigidity.sites, timestep, random
        self._stiff, self._soft = forces, soft
        self._field = SumOfForces([forces, soft.forces]) if soft else forces
        self._soft_f: Floats | None = None  # at the present positions, once they are known
        self._last_span = 0  # steps since the last impulse
        self._per_mass = thermal_speeds(masses, 1.0)[:, 0] ** 2
        self._x, self._v, self._f, self._before, self._unconstrained = np.zeros((5, len(masses), 3))
        self._flat = self._x.ravel(), self._v.ravel(), self._f.ravel(), np.repeat(self._per_mass, 3)
        self._steps_since_kick, self._has_forces = 0, False
        self.pair_thermostat: PairThermostat | None = None  # in place of Langevin's
        if self.constraint_count:
            groups = Exclusions.within_bonds(len(masses), rigidity.constraints, 1).molecule
            self._blocks = blocks_of(rigidity.constraints, rigidity.lengths, self._per_mass, groups)
        self.set_thermostat(0.0, 0.0)

    def place(self, positions: Floats, box: Box) -> None:
        self._x[:], self._f[:], self._has_forces, self._soft_f = positions, 0.0, False, None
        if box is not self.box:
            self.box = box
            self._field.set_box(box)
        if self._sites:
            place_sites(self._x, self._sites)

    def positions(self) -> Floats:
        return self._x.copy()

    def velocities(self) -> Floats:
        return self._v.copy()

    def set_velocities(self, velocities: Floats) -> None:
        self._v[:] = velocities
        if self.constraint_count:
            self._shake()
            moved = self._x + _SHORT_STEP * self._timestep * velocities
            constrain(self._x, moved, self._per_mass, self._blocks)
            self._v[:] = (moved - self._x) / (_SHORT_STEP * self._timestep)

    def set_thermostat(self, temperature: float, friction: float) -> None:
        steps = _MOST_DAMPING / (friction * self._timestep) if friction else _LONGEST_INTERVAL
        self._interval = max(int(min(steps, _LONGEST_INTERVAL)), 1)
        self._damping, self._kt = friction * self._interval * self._timestep, BOLTZMANN * temperature
        self._kept = math.exp(-self._damping)
        self._kicks = np.repeat(np.sqrt((1 - self._kept**2) * self._kt * self._per_mass), 3)

    def step(self, steps: int) -> None:
        for step in range(steps):
            self._add_stiff_forces()
            if self._soft and step % self._soft.interval == 0:
                # An impulse ends one span and begins the next. The last span is cut short, so every frame ends one.
                span = min(self._soft.interval, steps - step)
                self._f += (self._last_span + span) / 2 * self._soft_forces(self._soft)
                self._last_span = span
            self._steps_since_kick = (self._steps_since_kick + 1) % self._interval
            self._move(is_kicked=self._steps_since_kick == 0 and self._kept < 1)

    def settle(self, temperature: float) -> None:
        """Undo overlaps, by damped dynamics in which no force gives more than a thermal speed in a step."""
        for _ in range(_FIRST_SHAKES if self.constraint_count else 0):
            self._shake()
        speeds = thermal_speeds(self.masses, BOLTZMANN * temperature)
        for _ in range(_SETTLING_STEPS):
            self._f[:] = self.forces()
            self._f *= _share_within(self._f, speeds * self.masses[:, None] / self._timestep)
            self._v *= _KEPT_SPEED * _share_within(self._v, _FASTEST * speeds)
            self._move(is_kicked=False)

    def energy(self) -> float:
        try:
            return self._field.energy(self._x)
        except FloatingPointError as error:
            raise BlowUp(str(error)) from None

    def forces(self) -> Floats:
        """The next step uses them too."""
        self._add_stiff_forces()
        return self._f + self._soft_forces(self._soft) if self._soft else self._f.copy()

    def _add_stiff_forces(self) -> None:
        if not self._has_forces:
            self._has_forces = True
            self._add(self._stiff, self._f)

    def _soft_forces(self, soft: SoftForces) -> Floats:
        if self._soft_f is None:
            self._soft_f = np.zeros_like(self._f)
            self._add(soft.forces, self._soft_f)
        return self._soft_f

    def _add(self, part: BoxForces, forces: Floats) -> None:
        try:
            part.add_forces(self._x, forces)
        except FloatingPointError as error:
            raise BlowUp(str(error)) from None
        if self._sites:
            pass_on_forces(self._x, self._sites, forces)

    def _move(self, is_kicked: bool) -> None:
        if self.constraint_count:
            self._before[:] = self._x
        kick_and_drift(*self._flat, self._timestep)
        self._has_forces, self._soft_f = False, None
        self._hold()
        if is_kicked and self.pair_thermostat:
            kicks = self.pair_thermostat.kicks(self._x, self._v, self._damping, self._kt)
            thermalise(*self._flat[:2], kicks.ravel(), 1.0, self._timestep)
            self._hold(self._timestep / 2)
        elif is_kicked:
            kicks = self._kicks * self._random.standard_normal(len(self._kicks), np.float32)
            thermalise(*self._flat[:2], kicks, self._kept, self._timestep)
            self._hold(self._timestep / 2)
        if self._sites:
            place_sites(self._x, self._sites)

    def _hold(self, duration: float = 0.0) -> None:
        """Meet the constraints again after a drift, by default of a whole step."""
        if self.constraint_count:
            self._unconstrained[:] = self._x
            if not constrain(self._before, self._x, self._per_mass, self._blocks):
                raise BlowUp("the constraints could not be met")
            follow_constraints(self._flat[0], self._unconstrained.ravel(), self._flat[1], duration or self._timestep)

    def _shake(self) -> None:
        constrain(self._x.copy(), self._x, self._per_mass, self._blocks)
        self.place(self._x, self.box)
