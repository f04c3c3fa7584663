"""A replica's run, cut into legs of some seconds, after each of which it can be saved.

The cuts follow from the cost model and never from the clock, so that a run is the same wherever it is interrupted.
"""

import hashlib
from dataclasses import dataclass, field, replace

from ibi.sampling import cost, journal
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

    def after(self, outcome: Settled | Tally) -> "Reached":
        notes = [*(self.settled.notes if self.settled else ()), *outcome.notes]
        settled = Settled(outcome.end, outcome.timestep, notes)
        if isinstance(outcome, Settled):
            return Reached(self.legs + 1, settled)
        return Reached(
            self.legs + 1, settled, replace(joined(self.tally, outcome) if self.tally else outcome, notes=notes)
        )


@dataclass(frozen=True, eq=False)
class Checkpoint:
    replicas: dict[str, Reached] = field(default_factory=dict)  # by `Route.key`


def _can_be_cut(request: Request) -> bool:
    """Each leg draws new velocities, which would spoil a quench or a run at constant energy."""
    dynamics = request.dynamics
    kept = len(request.model.masses) * dynamics.steps // dynamics.stride if request.keep_frames else 0
    return dynamics.thermostat and not dynamics.cooling_steps and kept <= _MOST_SAVED_POSITIONS


@dataclass(frozen=True, eq=False)
class Route:
    """The legs of a request's replicas. The first `settling` only equilibrate; with none, the first leg does both."""

    request: Request
    threads: int
    settling: int
    sampling: int
    fingerprint: str

    @classmethod
    def of(cls, request: Request, threads: int) -> "Route":
        dynamics, length = request.dynamics, journal.SECONDS_BETWEEN_SAVES
        settling, sampling = 0, 1
        if _can_be_cut(request):
            most = min(Workload.of(request).blocks, dynamics.steps // len(request.starts) // _FEWEST_STEPS)
            sampling = max(min(round(cost.seconds_to_sample(request) / length), most), 1)
            settling = min(round(cost.seconds_to_settle(request) / length), dynamics.equilibration // _FEWEST_STEPS)
        digest = hashlib.sha256(repr((request.seed, dynamics, len(request.starts), settling, sampling)).encode())
        digest.update(getattr(request.model, "system", "").encode())
        digest.update(repr([(name, counted.grid) for name, counted in request.model.coordinate.items()]).encode())
        digest.update(repr((request.model.temperature, request.model.barostat, request.model.box.volume)).encode())
        for function in request.functions.values():
            digest.update(function.at_nodes.tobytes())
        return cls(request, threads, settling, sampling, digest.hexdigest())

    @property
    def count(self) -> int:
        return self.settling + self.sampling

    @property
    def seconds(self) -> float:
        """Of one leg, on average."""
        return (cost.seconds_to_settle(self.request) + cost.seconds_to_sample(self.request)) / self.count

    def key(self, replica: int) -> str:
        return f"{self.fingerprint} {replica}"

    def job(self, replica: int, reached: Reached) -> tuple[Request, int, Workload]:
        """The arguments of `run_replica` for the next leg."""
        request, whole, leg = self.request, Workload.of(self.request), reached.legs
        dynamics, sampled = request.dynamics, leg - self.settling
        if sampled < 0:
            blocks, equilibration = 0, dynamics.equilibration // self.settling
        else:
            blocks = whole.blocks * (sampled + 1) // self.sampling - whole.blocks * sampled // self.sampling
            equilibration = 0 if leg else dynamics.equilibration
        work = replace(whole, blocks=blocks, threads=self.threads)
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
        return (
            replace(request, dynamics=dynamics, seed=(*request.seed, 0, leg), starts=[reached.settled.end]),
            replica,
            work,
        )
