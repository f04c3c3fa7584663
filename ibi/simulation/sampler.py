"""Molecular dynamics as a sampler: independent replicas, spread over workers."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ibi.core.errors import SimulationError
from ibi.model.samples import Samples
from ibi.simulation.protocol import Request
from ibi.simulation.tally import Tally, Workload, merge
from ibi.simulation.workers import Workers

# OpenMM's Reference platform has one random stream to a process, which threads of a Dask worker would share.
_ONE_AT_A_TIME = threading.Lock()


def _run_replica(request: Request, replica: int, work: Workload) -> Tally:
    from ibi.simulation.replica import run_replica  # only workers need OpenMM and the force kernels

    with _ONE_AT_A_TIME:
        return run_replica(request, replica, work)


@dataclass(frozen=True)
class DynamicsSampler:
    workers: Workers

    def sample(self, requests: Sequence[Request]) -> Iterator[tuple[int, Samples | SimulationError]]:
        owners = [(index, replica) for index, request in enumerate(requests) for replica in range(len(request.starts))]
        jobs = [
            (
                replace(requests[index], starts=[requests[index].starts[replica]]),
                replica,
                Workload.of(requests[index]),
            )
            for index, replica in owners
        ]
        waiting: dict[int, dict[int, Tally]] = {index: {} for index in range(len(requests))}
        for job, outcome in self.workers.run(_run_replica, jobs):
            index, replica = owners[job]
            if index not in waiting:
                continue
            if isinstance(outcome, Exception):
                del waiting[index]
                yield index, SimulationError(str(outcome))
                continue
            waiting[index][replica] = outcome
            if len(waiting[index]) == len(requests[index].starts):
                tallies = waiting.pop(index)
                yield index, merge(requests[index], [tallies[number] for number in sorted(tallies)])
