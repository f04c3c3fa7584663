"""Molecular dynamics as a sampler: independent replicas, spread over workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from ibi.core.errors import SimulationError
from ibi.sampling import cost, journal, platforms
from ibi.sampling.engine import Request
from ibi.sampling.external.model import CodeFolders, permitted
from ibi.sampling.legs import Checkpoint, Reached, Route
from ibi.sampling.tally import Settled, Tally, Workload, merge
from ibi.sampling.workers import Workers
from ibi.system.samples import Samples

_OFTEN = 0.6  # of the time between saves, since a leg may be that much shorter


def _run_replica(request: Request, replica: int, work: Workload) -> Tally | Settled:
    from ibi.sampling.replica import run_replica  # only workers need the force kernels

    return run_replica(request, replica, work)


@dataclass(frozen=True)
class OpenMMEngine:
    """Long sampling is shown and saved in the current journal."""

    workers: Workers
    note: Callable[[str], None] | None = None
    code_folders: CodeFolders = None

    def sample(self, requests: Sequence[Request]) -> Iterator[tuple[int, Samples | SimulationError]]:
        requests = [replace(request, model=permitted(request.model, self.code_folders)) for request in requests]
        if requests and all(request.dynamics.by_theory for request in requests):
            from ibi.sampling.theory import samples_by_theory  # brings in numba

            yield from enumerate(map(samples_by_theory, requests))
        elif requests:
            if self.note and self.workers.must_compile():
                self.note("Compiling for this processor. That takes some seconds, and is done once.")
            replicas = sum(len(request.starts) for request in requests)
            yield from self._run([Route.of(request, self._threads(request, replicas)) for request in requests])

    def _threads(self, request: Request, replicas: int) -> int:
        """Cores that no replica has are shared out among those that can use them."""
        is_on_gpu = request.dynamics.platform in platforms.GPU_PLATFORMS
        return 1 if is_on_gpu else cost.best_threads(request, self.workers.shared_cores // replicas)

    def _run(self, routes: Sequence[Route]) -> Iterator[tuple[int, Samples | SimulationError]]:
        """In rounds, in each of which every replica that is not done takes one leg."""
        book = journal.current_journal()
        saved = (book.last(Checkpoint) or Checkpoint()).replicas
        reached = [[saved.get(route.key(k), Reached()) for k in range(len(route.request.starts))] for route in routes]
        seconds, waiting, unsaved = [route.seconds for route in routes], set(range(len(routes))), 0.0

        def is_done(index: int) -> bool:
            return all(replica.legs == routes[index].count for replica in reached[index])

        def samples(index: int) -> Samples:
            return merge(routes[index].request, [replica.tally for replica in reached[index] if replica.tally])

        def save() -> None:
            held = {routes[index].key(k): replica for index, own in enumerate(reached) for k, replica in enumerate(own)}
            shares, weights = list[float](), list[float]()
            for leg, route, own in zip(seconds, routes, reached, strict=True):
                shares += map(route.share_done, own)
                weights += [leg * (route.quenching + route.count)] * len(own)
            book.save(Checkpoint(held), fmean(shares, weights))

        for index in filter(is_done, range(len(routes))):
            waiting.remove(index)
            yield index, samples(index)
        while waiting:
            running = [
                (index, k)
                for index in sorted(waiting)
                for k, replica in enumerate(reached[index])
                if replica.legs < routes[index].count
            ]
            jobs = [routes[index].job(k, reached[index][k]) for index, k in running]
            for job, outcome in self.workers.run(_run_replica, jobs):
                index, k = running[job]
                if index not in waiting:
                    continue
                if isinstance(outcome, Exception):
                    waiting.remove(index)
                    yield index, SimulationError(str(outcome))
                    continue
                reached[index][k] = reached[index][k].after(outcome)
                if is_done(index):
                    waiting.remove(index)
                    yield index, samples(index)
                unsaved += seconds[index] / min(len(jobs), self.workers.size)
                if waiting and unsaved >= _OFTEN * journal.SECONDS_BETWEEN_SAVES:
                    save()
                    unsaved = 0.0
