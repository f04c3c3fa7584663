"""One Dask worker beside two, on loopback; the serial part of an iteration, and what it sends."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from distributed import Client, LocalCluster
from tables import table
from threadpoolctl import threadpool_limits

from ibi.inference.loop import iterate
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.cluster import ClusterWorkers
from ibi.sampling.openmm_engine import OpenMMEngine

STEPS = 24_000
LONG, SPEED, SETTLING = 600_000, 4000, 500  # of the estimate: steps, steps per second, and steps to equilibrate


class Metered(ClusterWorkers):
    """Workers that add up the time spent waiting for them, and note the bytes of one job and its answer."""

    waited = 0.0
    sizes = (0, 0)

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        began = time.perf_counter()
        outcomes = list(super().run(function, jobs))
        self.waited += time.perf_counter() - began
        self.sizes = len(pickle.dumps(jobs[0])), len(pickle.dumps(outcomes[0][1]))
        yield from outcomes


def fastest_iteration(
    workers: int, replicas: int, steps: int, equilibration: int | None = None
) -> tuple[float, float, tuple[int, int]]:
    """Its seconds, those of its serial part, and the bytes of a job and of its answer."""
    settings = {"steps": steps, "max_steps": steps, "replicas": replicas, "equilibration": equilibration}
    plan = plan_fit(load_recipe("water", {"simulation": settings, "convergence.potential": 1e-6}), "cpu", workers).plan
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        metered = Metered(client)
        iterations = iterate(plan, OpenMMEngine(metered))
        next(iterations)  # starts the workers' imports
        timed = []
        for _ in range(3):
            metered.waited = 0.0
            seconds = next(iterations).seconds
            timed.append((seconds, seconds - metered.waited, metered.sizes))
        return min(timed)


def speed_up(replicas: int, serial: float, size: float, bits_per_second: float) -> float:
    """An estimate for a long iteration, with a worker for each replica."""
    return LONG / SPEED / (serial + (LONG / replicas + SETTLING) / SPEED + 8 * size * replicas / bits_per_second)


def main() -> None:
    threadpool_limits(1)
    rows = []
    for workers, replicas, steps, settling in ((1, 2, STEPS, None), (2, 2, STEPS, None), (2, 64, 64 * 40, 4)):
        seconds, serial, sizes = fastest_iteration(workers, replicas, steps, settling)
        kilobytes = (f"{size / 1e3:.0f}" for size in sizes)
        rows.append([workers, replicas, f"{steps:,}", f"{seconds:.1f}", f"{serial:.3f}", *kilobytes])
    table("Workers | Replicas | Steps | Iteration (s) | Its serial part | Sent to each (kB) | Returned", rows)
    table(
        "Estimate for this many replicas | Speed-up at 1 Gbit/s | At 10 Gbit/s",
        (
            [f"{count:,}", *(f"{speed_up(count, serial, sum(sizes), rate):.0f}" for rate in (1e9, 1e10))]
            for count in (64, 1000)
        ),
    )


if __name__ == "__main__":
    main()
