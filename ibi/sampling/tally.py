"""The statistics a replica sends back, and their merger into samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.statistics import leave_one_out
from ibi.sampling.cooling import Cooling, Melt
from ibi.sampling.engine import Request
from ibi.sampling.observer import split_by_coordinate
from ibi.structure.finite_size import extrapolate_to_zero, long_wavenumbers, with_less_noise
from ibi.structure.transform import to_reciprocal
from ibi.system.particles import BeadModel, Configuration
from ibi.system.samples import Samples

_BLOCKS = 128  # over all replicas: enough to sum their autocorrelation, and little to send
FEWEST_FRAMES = 4
_DEEPEST_WELL = 3  # in kT; a deeper one is saturated, and the Mayer function would overstate it


@dataclass(frozen=True)
class Workload:
    """One replica's share of a request."""

    blocks: int
    frames_per_block: int
    threads: int = 1
    cooling: Cooling | None = None  # how far its quench has come
    quench_steps: int = 0  # with these, it only goes on with the quench, for about so many

    @classmethod
    def of(cls, request: Request) -> "Workload":
        replicas = len(request.starts)
        frames = max(request.dynamics.steps / request.dynamics.stride / replicas, FEWEST_FRAMES)
        per_block = max(1, math.ceil(frames / max(_BLOCKS / replicas, 2)))
        return cls(max(2, round(frames / per_block)), per_block)

    @property
    def frames(self) -> int:
        return self.blocks * self.frames_per_block


@dataclass(frozen=True, eq=False)
class Settled:
    """What is left of a workload without blocks."""

    end: Configuration
    timestep: float
    notes: list[str]
    cooling: Cooling | None = None  # after a part of a quench


@dataclass(frozen=True, eq=False)
class Tally:
    """Block means have the block as their first axis."""

    counts: Floats
    sums: Floats
    long_waves: Floats
    volumes: Floats
    covariance: Floats
    mobility: float
    timestep: float
    end: Configuration
    trajectory: list[Configuration]
    sizes: dict[str, Floats]
    seconds_per_step: float
    notes: list[str] = field(default_factory=list)
    melt: Melt | None = None
    imbalances: Floats | None = None  # of the long waves, where the engine gave forces
    direct_slopes: Floats | None = None


def joined(first: Tally, second: Tally) -> Tally:
    """One replica's legs, end to end."""
    share = len(second.sums) / (len(first.sums) + len(second.sums))
    drift = second.sums.mean(axis=0) - first.sums.mean(axis=0)
    imbalances = [tally.imbalances for tally in (first, second) if tally.imbalances is not None]
    slopes = [tally.direct_slopes for tally in (first, second) if tally.direct_slopes is not None]
    return replace(
        second,
        direct_slopes=np.concatenate(slopes) if slopes else None,
        imbalances=np.concatenate(imbalances) if len(imbalances) == 2 else None,
        trajectory=[*first.trajectory, *second.trajectory],
        counts=np.concatenate([first.counts, second.counts]),
        sums=np.concatenate([first.sums, second.sums]),
        long_waves=np.concatenate([first.long_waves, second.long_waves]),
        volumes=np.concatenate([first.volumes, second.volumes]),
        covariance=(1 - share) * (first.covariance + share * np.outer(drift, drift)) + share * second.covariance,
        sizes={name: np.concatenate([first.sizes[name], later]) for name, later in second.sizes.items()},
    )


def merge(request: Request, tallies: Sequence[Tally]) -> Samples:
    model = request.model
    sums = np.array([tally.sums for tally in tallies])
    between = sums.mean(axis=1) - sums.mean(axis=(0, 1))
    waves = np.array([tally.long_waves for tally in tallies])
    if all(tally.imbalances is not None for tally in tallies):
        waves = with_less_noise(waves, np.array([tally.imbalances for tally in tallies]))
    q = long_wavenumbers(model.box)
    known, charges = _long_ranged_part(request, np.r_[0.0, q]), _ionic_charges(request)
    frames = Workload.of(request).frames * len(tallies)
    slopes = [tally.direct_slopes for tally in tallies if tally.direct_slopes is not None]
    samples = Samples(
        direct_slopes=np.mean(slopes, axis=(0, 1)) if slopes else None,
        counts=split_by_coordinate(model.coordinates, np.array([tally.counts for tally in tallies])),
        sums=sums,
        covariance=(sum(tally.covariance for tally in tallies) + between.T @ between) / len(tallies),
        frames=frames,
        volumes=np.array([tally.volumes for tally in tallies]),
        s_zero=np.array([extrapolate_to_zero(q, s, known, charges) for s in leave_one_out(waves)]),
        longest_wave=float(np.linalg.eigvalsh(waves.mean(axis=(0, 1))[q < 1.01 * q.min()].mean(axis=0)).max()),
        mobility=min(tally.mobility for tally in tallies),
        closed_box=model.is_homogeneous and not model.is_npt,
        timestep=min(tally.timestep for tally in tallies),
        ends=[tally.end for tally in tallies],
        trajectories=[tally.trajectory for tally in tallies if tally.trajectory],
        sizes={name: np.array([tally.sizes[name] for tally in tallies]) for name in tallies[0].sizes},
        frame_interval=request.dynamics.stride * request.dynamics.timestep,
        seconds_per_step=max(tally.seconds_per_step for tally in tallies),
        notes=list(dict.fromkeys(note for tally in tallies for note in tally.notes)),
    )
    if request.dynamics.holds_network:
        return _of_held_networks(samples, tallies)
    return _of_a_glass(samples, tallies, model.temperature) if request.dynamics.cooling_steps else samples


def _of_a_glass(samples: Samples, tallies: Sequence[Tally], temperature: float) -> Samples:
    """A glass responds to a potential twice: its vibrations at its own temperature, and its network at the melt's.

    So −cov/kT is its response if the melt's covariance is added at the ratio of the two. The network is one draw from
    the melt, so that covariance is also the scatter between configurations.
    """
    melts = [tally.melt for tally in tallies if tally.melt]
    vibrations = np.mean([tally.covariance for tally in tallies], axis=0)
    network = np.mean([melt.covariance * temperature / melt.sampled_at for melt in melts], axis=0)
    return replace(
        samples,
        covariance=vibrations + network,
        network_covariance=network,
        frozen_scatter=np.mean([melt.covariance for melt in melts], axis=0) / len(melts),
        melt_temperature=float(np.mean([melt.temperature for melt in melts])),
    )


def _of_held_networks(samples: Samples, tallies: Sequence[Tally]) -> Samples:
    """What sets the configurations apart is then no noise, and does not respond: only their vibrations do."""
    offsets = samples.sums.mean(axis=1, keepdims=True) - samples.sums.mean(axis=(0, 1))
    return replace(samples, sums=samples.sums - offsets, covariance=np.mean([t.covariance for t in tallies], axis=0))


def _ionic_charges(request: Request) -> Floats | None:
    """z·√N of each species, if any has a net charge."""
    model = request.model
    if not isinstance(model, BeadModel) or not model.has_coulomb:
        return None
    net = np.array([model.charges[beads[0]].sum() for beads in model.molecules.layouts])
    return net * np.sqrt(model.molecules.counts) if np.abs(net).max() > 1e-6 * np.abs(model.charges).max() else None


def _long_ranged_part(request: Request, q: Floats) -> Floats:
    """The Mayer function's share of 1/S(q): exact when dilute, and in the tail of any potential."""
    model = request.model
    counts = model.molecules.counts
    known = np.zeros((len(q), len(counts), len(counts)))
    if not isinstance(model, BeadModel):
        return known
    if model.molecules.are_single_particles and model.is_pairwise:  # beside those, u is no guide to the structure
        for name in (name for name in model.pairs if name in request.functions):
            r = model.pairs[name].grid.centres
            mayer = 1 - np.exp(np.minimum(-request.functions[name].energy(r) / model.kt, _DEEPEST_WELL))
            a, b = (model.molecules.species[members[0]] for members in model.pairs[name].members)
            known[:, a, b] = known[:, b, a] = to_reciprocal(r, q) @ mayer * np.sqrt(counts[a] * counts[b])
    return known / model.box.volume
