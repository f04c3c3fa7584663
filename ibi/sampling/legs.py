"""A replica's run, cut into legs of some seconds, after each of which it can be saved.

The cuts follow from the cost model and never from the clock, so that a run is the same wherever it is interrupted.
"""

import hashlib
import math
from dataclasses import dataclass, field, replace

from ibi.sampling import cost, journal
from ibi.sampling.cooling import Cooling
from ibi.sampling.engine import Request
from ibi.sampling.tally import Settled, Tally, Workload, joined

_FEWEST_STEPS = 300  # in a leg of a large box, whose start costs as much as some tens of steps
_MOST_SAVED_POSITIONS = 10_000_000  # of a trajectory that is kept, since every save writes them all again


@dataclass(frozen=True, eq=False)
class Reached:
    """How far one replica has come."""

    legs: int = 0
    settled: Settled | None = None  # after the last leg
    tally: Tally | None = None
    quench_legs: int = 0  # which come before the others, and are as many as its melting takes
    cooling: Cooling | None = None

    def after(self, outcome: Settled | Tally) -> "Reached":
        notes = [*(self.settled.notes if self.settled else ()), *outcome.notes]
        moved = replace(self, settled=Settled(outcome.end, outcome.timestep, notes))
        if isinstance(outcome, Tally):
            tally = joined(self.tally, outcome) if self.tally else outcome
            return replace(moved, legs=self.legs + 1, tally=replace(tally, notes=notes))
        if outcome.cooling:
            return replace(moved, quench_legs=self.quench_legs + 1, cooling=outcome.cooling)
        return replace(moved, legs=self.legs + 1)


@dataclass(frozen=True, eq=False)
class Checkpoint:
    replicas: dict[str, Reached] = field(default_factory=dict)  # by `Route.key`


def _can_be_cut(request: Request) -> bool:
    """Each leg draws new velocities, which would spoil a run at constant energy."""
    dynamics = request.dynamics
    kept = len(request.model.masses) * dynamics.steps // dynamics.stride if request.keep_frames else 0
    seconds = cost.seconds_to_settle(request) + cost.seconds_to_sample(request)
    is_short_quench = dynamics.cooling_steps and round(seconds / journal.SECONDS_BETWEEN_SAVES) <= 1
    return dynamics.thermostat and kept <= _MOST_SAVED_POSITIONS and not is_short_quench


@dataclass(frozen=True, eq=False)
class Route:
    """The legs of a request's replicas. The first `settling` only equilibrate; with none, the first leg does both."""

    request: Request
    threads: int
    settling: int
    sampling: int
    fingerprint: str
    quenching: int = 0  # about how many legs a quench takes first; with none, the first leg has all of it

    @classmethod
    def of(cls, request: Request, threads: int) -> "Route":
        dynamics, length = request.dynamics, journal.SECONDS_BETWEEN_SAVES
        settling, sampling, quenching = 0, 1, 0
        if _can_be_cut(request):
            most = min(Workload.of(request).blocks, dynamics.steps // len(request.starts) // _FEWEST_STEPS)
            sampling = max(min(round(cost.seconds_to_sample(request) / length), most), 1)
            steps_in_a_leg = max(length / cost.seconds_per_step(request), _FEWEST_STEPS)
            settling = min(round(dynamics.equilibration / steps_in_a_leg), dynamics.equilibration // _FEWEST_STEPS)
            quenching = math.ceil(dynamics.cooling_steps / steps_in_a_leg)
        digest = hashlib.sha256(repr((request.seed, dynamics, len(request.starts), settling, sampling)).encode())
        digest.update(getattr(request.model, "system", "").encode())
        digest.update(repr([(name, counted.grid) for name, counted in request.model.coordinate.items()]).encode())
        digest.update(repr((request.model.temperature, request.model.barostat, request.model.box.volume)).encode())
        for function in request.functions.values():
            digest.update(function.at_nodes.tobytes())
        return cls(request, threads, settling, sampling, digest.hexdigest(), quenching)

    @property
    def count(self) -> int:
        return self.settling + self.sampling

    @property
    def seconds(self) -> float:
        """Of one leg, on average."""
        whole = cost.seconds_to_settle(self.request) + cost.seconds_to_sample(self.request)
        return whole / (self.quenching + self.count)

    def share_done(self, reached: Reached) -> float:
        quenched = self.quenching if reached.legs else min(reached.quench_legs, self.quenching)
        return (quenched + reached.legs) / (self.quenching + self.count)

    def key(self, replica: int) -> str:
        return f"{self.fingerprint} {replica}"

    def job(self, replica: int, reached: Reached) -> tuple[Request, int, Workload]:
        """The arguments of `run_replica` for the next leg."""
        request, whole, leg = self.request, Workload.of(self.request), reached.legs
        dynamics, sampled = request.dynamics, leg - self.settling
        quench_steps = 0
        if self.quenching and not (reached.cooling and reached.cooling.is_done):
            blocks, equilibration, quench_steps = 0, 0, dynamics.cooling_steps // self.quenching
        elif sampled < 0:
            blocks, equilibration = 0, dynamics.equilibration // self.settling
        else:
            blocks = whole.blocks * (sampled + 1) // self.sampling - whole.blocks * sampled // self.sampling
            equilibration = 0 if leg else dynamics.equilibration
        work = replace(whole, blocks=blocks, threads=self.threads, cooling=reached.cooling, quench_steps=quench_steps)
        if reached.settled is None:
            first = replace(dynamics, equilibration=equilibration)
            return replace(request, dynamics=first, starts=[request.starts[replica]]), replica, work
        slowdown = round(dynamics.timestep / reached.settled.timestep)  # after a blow-up
        dynamics = replace(
            dynamics,
            timestep=reached.settled.timestep,
            stride=dynamics.stride * slowdown,
            equilibration=equilibration * slowdown,
        )
        seed = (*request.seed, 0, reached.quench_legs + leg)
        return replace(request, dynamics=dynamics, seed=seed, starts=[reached.settled.end]), replica, work
