"""The nucleation detector on Lennard-Jones runs: twenty supercooled liquids, and twenty stable ones."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import SEED
from known_models import lennard_jones_frames
from tables import span, table

from ibi import analysis
from ibi.core.machine import usable_cores

BASELINE = 40  # frames
CRYSTALLINE = 0.22  # averaged Q6 is about 0.15 in the liquid, and over 0.3 in a crystal with faults


def detect(
    temperature: float, density: float, frames: int, stride: int, seed: int
) -> tuple[analysis.Nucleation, np.ndarray]:
    positions, side = lennard_jones_frames(temperature, density, frames, stride, seed)
    through_time = analysis.time_resolved_rdf(positions, [side] * 3, 3.5, 0.035)
    q6 = analysis.steinhardt(positions, [side] * 3, neighbours=12, average=True).mean(axis=1)
    return analysis.detect_nucleation(through_time.r, through_time.g, baseline=BASELINE), q6


def freezing(q6: np.ndarray) -> tuple[str, int | None]:
    """What averaged Q6 says of a run, and the frame at which it is halfway up."""
    liquid, top = q6[:5].mean(), q6[-10:].mean()
    if top < CRYSTALLINE:
        return "did not freeze", None
    halfway, begins = (int(np.argmax(q6 > liquid + share * (top - liquid))) for share in (0.5, 0.2))
    return "began to freeze within the baseline" if begins < BASELINE else "froze after the baseline", halfway


def row(title: str, runs: list[tuple[analysis.Nucleation, int | None]]) -> list[object]:
    delays = [found.onset - halfway for found, halfway in runs if found.onset is not None and halfway is not None]
    fired, warned = np.array([(found.onset is not None, found.baseline_drifts) for found, _ in runs]).T
    return [title, len(runs), fired.sum(), span(delays, "d") if delays else "", warned.sum(), (~fired & ~warned).sum()]


def main() -> None:
    kinds: dict[str, list[tuple[analysis.Nucleation, int | None]]] = {}
    with ProcessPoolExecutor(usable_cores()) as pool:
        cold = [pool.submit(detect, 0.66, 0.97, 160, 200, SEED + 100 + n) for n in range(20)]
        stable = [pool.submit(detect, 0.8 + 0.02 * n, 0.8, 200, 50, SEED + 100 + n) for n in range(20)]
        for title, runs in (("Supercooled", cold), ("Stable", stable)):
            for found, q6 in (run.result() for run in runs):
                kind, halfway = freezing(q6)
                kinds.setdefault(f"{title}, and {kind}", []).append((found, halfway))
    table(
        "Liquid | Runs | An onset in | Frames after Q6 is halfway up | A warning of the baseline in | Neither",
        (row(title, kinds[title]) for title in sorted(kinds, reverse=True)),
    )


if __name__ == "__main__":
    main()
