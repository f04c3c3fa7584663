"""How far the quench of one box has come. It is all that is needed to go on with it."""

from dataclasses import dataclass, field

import numpy as np

from ibi.core.arrays import Floats
from ibi.protocols.plan import Dynamics
from ibi.system.samples import ENERGY

STEPS_AT_A_TEMPERATURE = 25  # while it cools
_ARRESTED = 0.6  # of the melt's temperature: silica and metallic glasses have both stopped moving by then
_QUICK_SHARE = 0.15  # of the slow cooling's steps, for the rest of the way


@dataclass(frozen=True, eq=False)
class Melt:
    """What a glass was cooled from."""

    temperature: float  # at which its slow cooling began
    sampled_at: float  # the mean temperature of its frames
    covariance: Floats  # of the sums, from frame to frame


@dataclass(frozen=True)
class Rung:
    """One temperature that was tried in the search for the melt."""

    temperature: float
    mobility: float


@dataclass(frozen=True, eq=False)
class Cooling:
    cold: float  # the state's temperature
    slow_stages: int
    timestep: float  # that the stages are counted in
    temperature: float  # that the box is to have next
    rungs: tuple[Rung, ...] = ()
    hot: float | None = None  # the lowest temperature at which it flows, once that is found
    stages_done: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # over a frame of each stage that still flows

    @classmethod
    def begun(cls, dynamics: Dynamics, cold: float) -> "Cooling":
        stages = max(dynamics.cooling_steps // STEPS_AT_A_TEMPERATURE, 8)
        return cls(cold, stages, dynamics.timestep, dynamics.melt_temperature)

    @property
    def schedule(self) -> Floats:
        """The temperature of each stage: slowly through the arrest, and then quickly."""
        assert self.hot is not None
        arrested = max(_ARRESTED * self.hot, self.cold)
        slow = np.geomspace(self.hot, arrested, self.slow_stages)
        quick = np.geomspace(arrested, self.cold, max(round(_QUICK_SHARE * self.slow_stages), 2))
        return np.concatenate([slow, quick])

    @property
    def is_done(self) -> bool:
        return self.hot is not None and self.stages_done == len(self.schedule)

    def melt(self) -> Melt:
        """A melt arrests at a given entropy, at whatever temperature that takes. So its response is the one at constant
        entropy, which is the covariance at constant energy. That also takes out the drift of the cooling."""
        assert self.hot is not None
        fluctuations = self.sums - self.sums.mean(axis=0)
        energy = fluctuations[:, ENERGY]
        fluctuations = fluctuations - np.outer(energy, energy @ fluctuations) / (energy @ energy)
        covariance = fluctuations.T @ fluctuations / (len(self.sums) - 2)
        return Melt(self.hot, float(self.schedule[: len(self.sums)].mean()), covariance)
