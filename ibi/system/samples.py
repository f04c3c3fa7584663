"""What sampling a model gives."""

from dataclasses import dataclass, field

from ibi.core.arrays import Floats
from ibi.system.particles import Configuration

PRESSURE, ENERGY = -2, -1  # the last two of the sums over a frame
ANOTHER_PHASE = 0.15  # a change of density under NPT; a liquid that meets its pressure stays within a tenth of that
FROZEN_MOBILITY = 0.12  # about twice what vibration alone gives a crystal at its melting point


@dataclass(frozen=True, eq=False)
class Samples:
    """Block means are shaped (replicas, blocks, ...)."""

    counts: dict[str, Floats]  # of each coordinate, per frame and bin
    sums: Floats  # those that were asked for, then pressure and energy
    covariance: Floats  # of the sums, from frame to frame
    frames: int
    volumes: Floats
    s_zero: Floats  # leave-one-out estimates of S(0), shaped (estimates, species, species)
    longest_wave: float = 0.0  # the largest eigenvalue of S on the box's longest waves
    mobility: float = float("inf")  # median squared displacement, in squared mean spacings
    closed_box: bool = True
    timestep: float = 0.0
    ends: list[Configuration] = field(default_factory=list)
    trajectories: list[list[Configuration]] = field(default_factory=list)
    # By species: Rg², the squared end-to-end distance and Rg⁴, shaped (replicas, blocks, groups of molecules, 3).
    sizes: dict[str, Floats] = field(default_factory=dict)
    frame_interval: float = 0.0  # in ps; 0 without dynamics
    seconds_per_step: float = 0.0  # of one replica, once it is running
    notes: list[str] = field(default_factory=list)
    sums_of: dict[str, Floats] = field(default_factory=dict)  # each observable's own part of `sums`
    frozen_scatter: Floats | None = None  # of a glass: the covariance of the sums' mean, from its few configurations
    network_covariance: Floats | None = None  # of a glass: the part of `covariance` that is its melt's
    melt_temperature: float | None = None  # that a glass was cooled from
    direct_slopes: Floats | None = None  # ∂(sums)/∂θ within a frame, where parameters move its particles
    first_pressure: float | None = None  # that the state had in a fit's first iteration, once that is over

    def mean_counts(self, name: str) -> Floats:
        return self.counts[name].mean(axis=(0, 1))
