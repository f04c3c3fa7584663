"""What sampling costs on a CPU, from the model alone, and how best to share it among cores."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ibi.sampling.engine import Request
from ibi.sampling.external.model import ExternalModel
from ibi.system.particles import AtomisticModel, Model

# In seconds on one core of a laptop.
START_AND_REPORT = 2.5
_STEP, _PARTICLE, _PAIR = 1.5e-5, 3e-8, 1.8e-9
_MESH, _CHARGE = 1e-4, 1.0e-7
_BONDED_TERM, _ATOM = 5e-8, 1e-7  # the latter for an atom's bonded terms and constraints
_SOLVENT = 6e-5  # its barostat, its tethers, and a call for each bonded term
_TRIPLET = 6e-9  # for each pair of a bead's neighbours
_FRAME, _COUNTED_PAIR = 5e-4, 3e-9
_WAKING = 2.5e-4  # the threads of a step
_SHARED = 0.88  # of a step: what threads can share
_WORTH_THREADS = 0.85  # of a step's time on one; a smaller gain is within this model's error
_LISTED = 0.8  # in mean spacings: how far past the cutoff the listed pairs reach, with their clusters
_COULOMB_PAIRS = 120  # listed for each charged bead
_LEFT_TO_OPENMM, _TABLES_ELSEWHERE = 6.0, 5.0  # times slower than the kernels; the latter in LAMMPS
_STEPS_FOR_AN_ENERGY = 3.0  # under another System, which needs its own list


def _pairs(count: int, model: Model, reach: float) -> float:
    listed = reach + _LISTED * (model.box.volume / max(count, 1)) ** (1 / 3)
    return count**2 / model.box.volume * 2 * np.pi / 3 * listed**3 if reach else 0.0


@lru_cache(maxsize=4)
def _cutoff_of(system: str) -> float:
    return max(map(float, re.findall(r'<Force [^>]*cutoff="([^"]+)"', system)), default=0.0)


def on_slow_forces(model: Model, platform: str = "cpu") -> str:
    """Why a force field misses the kernels, if it does."""
    if platform != "cpu" or not isinstance(model, AtomisticModel):
        return ""
    from ibi.sampling.atom_forces.terms import terms_of  # brings in numba

    return terms_of(model.system).note


def _of_a_force_field(model: AtomisticModel) -> float:
    count, cutoff = len(model.masses), _cutoff_of(model.system)
    seconds = _PAIR * _pairs(count, model, cutoff) + _MESH + (_CHARGE + _ATOM) * count
    return seconds * (_LEFT_TO_OPENMM if on_slow_forces(model) else 1.0)


def seconds_per_step(request: Request, threads: int = 1) -> float:
    model, count = request.model, len(request.model.masses)
    acting = [
        (model.coordinate[name], function) for name, function in request.functions.items() if name in model.coordinate
    ]
    pairs = [(coordinate, function) for coordinate, function in acting if coordinate.name in model.pairs]
    is_paired = np.zeros(count, bool)
    for pair, _ in pairs:
        is_paired[np.concatenate(pair.members)] = True
    in_pairs = int(is_paired.sum())
    shared = _PAIR * _pairs(in_pairs, model, max((float(function.x[-1]) for _, function in pairs), default=0.0))
    if solvation := getattr(model, "solvation", None):
        shared += _SOLVENT + _PAIR * _pairs(count, model, solvation.cutoff)
    if isinstance(model, ExternalModel):  # threads do nothing for it
        return _STEP + count * model.base.seconds_per_atom + _TABLES_ELSEWHERE * shared
    if isinstance(model, AtomisticModel):
        shared += _of_a_force_field(model)
    elif charges := np.count_nonzero(getattr(model, "charges", ())):
        shared += _MESH + (_CHARGE + _COULOMB_PAIRS * _PAIR) * charges
    shared /= request.nonbonded_interval
    alone = _STEP + _PARTICLE * count + _BONDED_TERM * sum(len(bonded.rows) for bonded in model.bonded.values())
    for reach, ends in ((coordinate.neighbour_range, coordinate.members[-1:]) for coordinate, _ in acting):
        if reach:
            alone += _TRIPLET * (len(ends[0]) / model.box.volume * 4 * np.pi / 3 * reach**3 + 4) ** 2 / 2 * count
    return alone + shared * (1 - _SHARED + _SHARED / threads) + _WAKING * (threads > 1)


def seconds_per_frame(request: Request) -> float:
    model = request.model
    counted = max((len(pair.members[0]) + len(pair.members[1]) for pair in model.pairs.values()), default=0)
    reach = max((pair.grid.stop for pair in model.pairs.values()), default=0.0)
    seconds = _FRAME + _COUNTED_PAIR * _pairs(min(counted, len(model.masses)), model, reach)
    energies = 2.0 * (not model.is_pairwise) + (1 + request.pressure) * isinstance(model, AtomisticModel)
    changing = (function for function in request.functions.values() if function.changes_the_model)
    energies += _STEPS_FOR_AN_ENERGY * sum(len(function.x) + 1 for function in changing)
    return seconds + energies * seconds_per_step(request)


def seconds_to_settle(request: Request, threads: int = 1) -> float:
    """Of one replica."""
    return seconds_per_step(request, threads) * (request.dynamics.equilibration + request.dynamics.cooling_steps)


def seconds_to_sample(request: Request, threads: int = 1) -> float:
    """Of one replica."""
    steps = request.dynamics.steps / len(request.starts)
    return steps * (seconds_per_step(request, threads) + seconds_per_frame(request) / request.dynamics.stride)


def best_threads(request: Request, cores: int) -> int:
    """For one replica that has so many cores to itself. A small box is quickest on one."""
    return cores if cores > 1 and seconds_per_step(request, cores) < _WORTH_THREADS * seconds_per_step(request) else 1


def quickest_replicas(request: Request, cores: int) -> int:
    """Fewer than it has, each on several cores, where equilibrating that many would take longer."""
    most = len(request.starts)
    counts = (count for count in range(most, 0, -1) if most % count == 0)
    return min(counts, key=lambda count: seconds_on(replace(request, starts=request.starts[:count]), cores))


def seconds_on(request: Request, cores: int) -> float:
    """For all its replicas."""
    replicas = len(request.starts)
    threads = best_threads(request, cores // replicas)
    return (seconds_to_settle(request, threads) + seconds_to_sample(request, threads)) * math.ceil(replicas / cores)


def seconds_side_by_side(requests: Sequence[Request], cores: int) -> float:
    share = max(cores // max(len(requests), 1), 1)
    return sum(seconds_on(request, share) for request in requests) * share / cores
