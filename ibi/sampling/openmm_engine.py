"""Molecular dynamics as a sampler: independent replicas, spread over workers."""

import hashlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from ibi.core.errors import SimulationError
from ibi.sampling.cost import seconds_per_replica
from ibi.sampling.engine import Request
from ibi.sampling.tally import Tally, Workload, joined, merge
from ibi.sampling.workers import Workers
from ibi.system.samples import Samples

# OpenMM's Reference platform has one random stream to a process, which threads of a Dask worker would share.
_ONE_AT_A_TIME = threading.Lock()
_STRETCH_SECONDS = 10.0  # little to lose, and long beside the 0.1 s or so of starting a stretch
_FEWEST_STEPS = 500  # in a stretch of a large box, whose start costs as much as some tens of steps


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The stretches that all replicas of some requests have done."""

    fingerprint: str
    stretches: int
    tallies: list[Tally]


class Journal(Protocol):
    """Where long sampling is saved as it goes."""

    def last(self) -> Checkpoint | None: ...

    def save(self, checkpoint: Checkpoint, share_done: float) -> None: ...


def _run_replica(request: Request, replica: int, work: Workload) -> Tally:
    from ibi.sampling.replica import run_replica  # only workers need OpenMM and the force kernels

    with _ONE_AT_A_TIME:
        return run_replica(request, replica, work)


@dataclass(frozen=True)
class OpenMMEngine:
    workers: Workers
    journal: Journal | None = None
    note: Callable[[str], None] | None = None

    def sample(self, requests: Sequence[Request]) -> Iterator[tuple[int, Samples | SimulationError]]:
        if requests and all(request.dynamics.by_theory for request in requests):
            from ibi.sampling.theory import samples_by_theory  # brings in numba

            yield from enumerate(map(samples_by_theory, requests))
            return
        if self.note and requests and self.workers.must_compile():
            self.note("Compiling for this processor. That takes some seconds, and is done once.")
        owners = [(index, replica) for index, request in enumerate(requests) for replica in range(len(request.starts))]
        stretches, done, so_far = _stretches(requests) if self.journal else 1, 0, dict[int, Tally]()
        last = self.journal.last() if self.journal and stretches > 1 else None
        if last and last.fingerprint == _fingerprint(requests):
            done, so_far = last.stretches, dict(enumerate(last.tallies))
        failed: set[int] = set()
        for stretch in range(done, stretches):
            running = [k for k, (index, _) in enumerate(owners) if index not in failed]
            jobs = [_job(requests[owners[k][0]], owners[k][1], stretch, stretches, so_far.get(k)) for k in running]
            waiting = [len(request.starts) for request in requests]
            for job, outcome in self.workers.run(_run_replica, jobs):
                k, index = running[job], owners[running[job]][0]
                if index in failed:
                    continue
                if isinstance(outcome, Exception):
                    failed.add(index)
                    yield index, SimulationError(str(outcome))
                    continue
                so_far[k], waiting[index] = joined(so_far[k], outcome) if stretch else outcome, waiting[index] - 1
                if stretch == stretches - 1 and not waiting[index]:
                    of_request = [so_far.pop(k) for k, (owner, _) in enumerate(owners) if owner == index]
                    yield index, merge(requests[index], of_request)
            if self.journal and stretch < stretches - 1 and not failed:
                tallies = [so_far[k] for k in range(len(owners))]
                self.journal.save(Checkpoint(_fingerprint(requests), stretch + 1, tallies), (stretch + 1) / stretches)


def _stretches(requests: Sequence[Request]) -> int:
    """From the cost model and never from the clock, so that a run is the same wherever it is interrupted."""
    # A trajectory must go on unbroken, and so must a quench.
    if not requests or any(request.keep_frames or request.dynamics.cooling_steps for request in requests):
        return 1
    most = min(min(Workload.of(r).blocks, r.dynamics.steps // len(r.starts) // _FEWEST_STEPS) for r in requests)
    return max(min(math.floor(max(map(seconds_per_replica, requests)) / _STRETCH_SECONDS), most), 1)


def _job(
    request: Request, replica: int, stretch: int, stretches: int, before: Tally | None
) -> tuple[Request, int, Workload]:
    whole = Workload.of(request)
    blocks = whole.blocks * (stretch + 1) // stretches - whole.blocks * stretch // stretches
    work = replace(whole, blocks=blocks)
    if before is None:
        return replace(request, starts=[request.starts[replica]]), replica, work
    slowdown = round(request.dynamics.timestep / before.timestep)  # after a blow-up
    dynamics = replace(
        request.dynamics, timestep=before.timestep, stride=request.dynamics.stride * slowdown, equilibration=0
    )
    return replace(request, dynamics=dynamics, seed=(*request.seed, 0, stretch), starts=[before.end]), replica, work


def _fingerprint(requests: Sequence[Request]) -> str:
    digest = hashlib.sha256()
    for request in requests:
        digest.update(repr((request.seed, request.dynamics, len(request.starts), _stretches(requests))).encode())
        digest.update(getattr(request.model, "system", "").encode())
        for function in request.functions.values():
            digest.update(function.at_nodes.tobytes())
    return digest.hexdigest()
