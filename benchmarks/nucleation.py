"""The nucleation detector on Lennard-Jones runs: a supercooled one, and twenty stable liquids."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from known_models import lennard_jones_frames

from ibi import analysis


def detect(temperature: float, density: float, frames: int, stride: int, seed: int) -> tuple[int | None, np.ndarray]:
    positions, side = lennard_jones_frames(temperature, density, frames, stride, seed)
    through_time = analysis.time_resolved_rdf(positions, [side] * 3, 3.5, 0.035)
    q6 = analysis.steinhardt(positions, [side] * 3, neighbours=12, average=True).mean(axis=1)
    return analysis.detect_nucleation(through_time.r, through_time.g, baseline=40).onset, q6


def main() -> None:
    with ProcessPoolExecutor(2) as pool:
        cold = [pool.submit(detect, 0.66, 0.97, 160, 200, seed) for seed in (1, 2)]
        stable = [pool.submit(detect, 0.8 + 0.02 * seed, 0.8, 200, 50, seed) for seed in range(20)]
        for onset, q6 in (run.result() for run in cold):
            rise = (q6 - q6[:40].mean()) / (q6[-20:].mean() - q6[:40].mean())
            print(
                f"supercooled: onset at frame {onset}; averaged Q6 goes from {q6[:40].mean():.3f} to "
                f"{q6[-20:].mean():.3f}, "
                f"a fifth of the way at frame {np.argmax(rise > 0.2)} and four fifths at {np.argmax(rise > 0.8)}"
            )
        print(f"stable liquids: fired in {sum(run.result()[0] is not None for run in stable)} of {len(stable)}")


if __name__ == "__main__":
    main()
