"""A force field's Lennard-Jones and Coulomb forces through the numba kernels.

In a small box they are several times faster than OpenMM's CPU platform.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import openmm
from scipy.integrate import trapezoid

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.units import COULOMB
from ibi.kernels.pair_forces import PairForces
from ibi.sampling.cost import MOST_KERNEL_ATOMS
from ibi.sampling.ewald import EwaldForces
from ibi.sampling.kernel_forces import read_positions
from ibi.system.coulomb_range import EWALD_DECAY

_MOST_KINDS = 12  # of charges, or of Lennard-Jones sites: the tables of more would not stay in the cache
_SKIN = 0.1  # in nm
_SWITCH_POINTS = 50
_CORE = 0.5  # of σ, at 16,000 ε; within it the potential is a parabola
# OpenMM's Reference platform is quick enough for these, and any other force is left to its CPU platform.
_BONDED = ("BondForce", "AngleForce", "TorsionForce", "MonteCarloBarostat", "PythonForce")


@dataclass(frozen=True, eq=False)
class _LennardJones:
    """Up to the last of `x`, and faded out from `switch` on as OpenMM does."""

    x: Floats
    sigma: float
    epsilon: float
    switch: float

    def _outside_core(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        r, width = np.maximum(x, _CORE * self.sigma), max(self.x[-1] - self.switch, 1e-12)
        sixth, t = (self.sigma / r) ** 6, np.clip((r - self.switch) / width, 0, 1)
        u, f = 4 * self.epsilon * sixth * (sixth - 1), 24 * self.epsilon * sixth * (2 * sixth - 1) / r
        fade, slope = 1 - t**3 * (10 - 15 * t + 6 * t**2), -30 * (t * (1 - t)) ** 2 / width
        return r, u * fade, f * fade - u * slope

    @property
    def tail(self) -> float:
        """4π∫r²·(u − what is used of it) dr."""
        r, sixth = np.linspace(self.switch, self.x[-1], _SWITCH_POINTS), (self.sigma / self.x[-1]) ** 6
        faded = r**2 * (4 * self.epsilon * (self.sigma / r) ** 6 * ((self.sigma / r) ** 6 - 1) - self.energy(r))
        return 4 * np.pi * (trapezoid(faded, r) + 4 * self.epsilon * self.x[-1] ** 3 * sixth * (sixth / 9 - 1 / 3))

    def energy(self, x: Floats) -> Floats:
        r, u, f = self._outside_core(x)
        return u + f * (r**2 - x**2) / (2 * r)

    def force(self, x: Floats) -> Floats:
        r, _, f = self._outside_core(x)
        return f * x / r


class NonbondedKernel:
    """The callback."""

    def __init__(self, force: Any, sites: Floats, exclusions: Exclusions, box: Box) -> None:
        """`sites` (atoms, 3) holds charge, σ and ε."""
        self.with_energy, cutoff = False, force.getCutoffDistance()._value
        self._positions, self._forces = np.empty((len(sites), 3)), np.zeros((len(sites), 3))
        charges = np.ascontiguousarray(sites[:, 0])
        self._coulomb = EwaldForces(charges, np.unique(charges, return_inverse=True)[1], box, exclusions, cutoff, _SKIN)
        self._centres = np.flatnonzero(sites[:, 2])
        types, kinds = np.unique(sites[self._centres, 1:], axis=0, return_inverse=True)
        switch = force.getSwitchingDistance()._value if force.getUseSwitchingFunction() else cutoff
        tables = {
            (a, b): _LennardJones(
                np.array([0, cutoff]), types[[a, b], 0].mean(), types[[a, b], 1].prod() ** 0.5, switch
            )
            for a, b in itertools.combinations_with_replacement(range(len(types)), 2)
        }
        self._pairs = PairForces(tables, kinds.ravel(), box, exclusions.subset(self._centres), _SKIN)
        self._own, counts = np.empty((len(self._centres), 3)), np.bincount(kinds.ravel())
        tails = (counts[a] * counts[b] / (1 + (a == b)) * table.tail for (a, b), table in tables.items())
        self._dispersion, self._volume = force.getUseDispersionCorrection() * sum(tails), box.volume

    def set_box(self, box: Box) -> None:
        self._volume = box.volume
        self._pairs.set_box(box)
        self._coulomb.set_box(box)

    def __call__(self, state: Any) -> tuple[float, Floats]:
        read_positions(state, self._positions)
        self._forces.fill(0.0)
        self._own.fill(0.0)
        centres = self._positions[self._centres]
        try:
            self._pairs.add_forces(centres, self._own)
            self._forces[self._centres] = self._own
            energy = self._coulomb(self._positions, self._forces, self.with_energy)
        except FloatingPointError:  # the engine sees the same positions, and reports them
            return 0.0, np.zeros_like(self._forces)
        if self.with_energy:
            energy += self._pairs.energy(centres) + self._dispersion / self._volume
        return energy, self._forces

    def __reduce__(self) -> tuple[Any, ...]:
        return object, ()  # as for KernelForces


def with_nonbonded_kernel(system: Any, box: Box) -> NonbondedKernel | None:
    """Put the kernel in place of the system's NonbondedForce, if that is of the plain kind. Else change nothing."""
    others = [k for k, each in enumerate(system.getForces()) if not type(each).__name__.endswith(_BONDED)]
    if len(others) != 1 or not _is_plain(force := system.getForce(others[0])):
        return None
    sites = np.array([[v._value for v in force.getParticleParameters(k)] for k in range(force.getNumParticles())])
    charges, centres = sites[sites[:, 0] != 0, :1], sites[sites[:, 2] != 0, 1:]
    if not all(0 < len(np.unique(each, axis=0)) <= _MOST_KINDS for each in (charges, centres)):
        return None
    scaled = openmm.CustomBondForce(f"{COULOMB}*product/r + 4*epsilon*((sigma/r)^12 - (sigma/r)^6)")
    for name in ("product", "sigma", "epsilon"):
        scaled.addPerBondParameter(name)
    exceptions = [force.getExceptionParameters(k) for k in range(force.getNumExceptions())]
    for i, j, product, sigma, epsilon in exceptions:
        if product._value or epsilon._value:
            scaled.addBond(i, j, [product._value, sigma._value, epsilon._value])
    pairs = np.array([each[:2] for each in exceptions], int).reshape(-1, 2)
    kernel = NonbondedKernel(force, sites, Exclusions.within_bonds(len(sites), pairs, 1), box)
    system.removeForce(others[0])
    system.addForce(scaled)
    system.addForce(openmm.PythonForce(kernel))
    return kernel


def _is_plain(force: Any) -> bool:
    return (
        isinstance(force, openmm.NonbondedForce)
        and force.getNonbondedMethod() in (force.PME, force.Ewald)
        and force.getNumParticles() <= MOST_KERNEL_ATOMS
        and 2 * force.getEwaldErrorTolerance() >= math.exp(-(EWALD_DECAY**2))
        and not (force.getNumGlobalParameters() or force.getExceptionsUsePeriodicBoundaryConditions())
    )
