"""One Dask worker beside two, on loopback; the serial part of an iteration, and what it sends."""

import itertools
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

from ibi.inversion.loop import iterate
from ibi.planning.planner import plan_fit
from ibi.recipe.loading import load_recipe
from ibi.simulation.cluster import ClusterWorkers
from ibi.simulation.sampler import DynamicsSampler

STEPS = 24_000


@dataclass
class Metered:
    """Workers that note the time spent waiting for them, and the bytes of one job and its answer."""

    workers: ClusterWorkers
    waited: float = 0.0
    sizes: tuple[int, int] = (0, 0)

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        began = time.perf_counter()
        outcomes = list(self.workers.run(function, jobs))
        self.waited = time.perf_counter() - began
        self.sizes = len(pickle.dumps(jobs[0])), len(pickle.dumps(outcomes[0][1]))
        yield from outcomes


def fastest_iteration(
    workers: int, replicas: int, steps: int, equilibration: int | None = None
) -> tuple[float, Metered]:
    settings = {"steps": steps, "max_steps": steps, "replicas": replicas, "equilibration": equilibration}
    problem = plan_fit(
        load_recipe("water", {"simulation": settings, "convergence.potential": 1e-6}), "cpu", workers
    ).problem
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        metered = Metered(ClusterWorkers(client))
        iterations = iterate(problem, DynamicsSampler(metered))  # type: ignore[arg-type]
        next(iterations)  # starts the workers' imports
        timed = [(iteration.seconds, replace(metered)) for iteration in itertools.islice(iterations, 3)]
        return min(timed, key=lambda each: each[0])


def main() -> None:
    threadpool_limits(1)
    (one, _), (two, metered) = fastest_iteration(1, 2, STEPS), fastest_iteration(2, 2, STEPS)
    print(f"{STEPS:,} steps: 1 worker {one:.1f} s, 2 workers {two:.1f} s: {one / two:.2f} times")
    print(
        f"2 replicas: serial {two - metered.waited:.3f} s; each is sent {metered.sizes[0] / 1e3:.0f} kB and "
        f"returns {metered.sizes[1] / 1e3:.0f} kB"
    )
    seconds, metered = fastest_iteration(2, 64, 64 * 40, equilibration=4)
    print(
        f"64 replicas: serial {seconds - metered.waited:.3f} s; each is sent {metered.sizes[0] / 1e3:.0f} kB and "
        f"returns {metered.sizes[1] / 1e3:.0f} kB"
    )


if __name__ == "__main__":
    main()
