"""Whole-process times of the quick commands and of a first run, beside Python importing NumPy and SciPy's splines."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from common import IBI, REPEATS, command, run_ibi


def main(scratch: Path) -> None:
    times: dict[str, list[float]] = {}
    for repeat in range(REPEATS):
        os.environ["NUMBA_CACHE_DIR"] = str(scratch / f"cache-{repeat}")
        seed = f"simulation.seed={repeat + 1}"
        found = {
            "import scipy.interpolate": command([sys.executable, "-c", "import scipy.interpolate"], scratch)[0],
            "ibi curve": command([*IBI, "curve", "water-oo-skinner2013"], scratch)[0],
            "ibi check water": command([*IBI, "check", "water"], scratch)[0],
            "ibi run water, compiling": run_ibi("water", scratch / f"first-{repeat}", seed)[0],
            "ibi run water": run_ibi("water", scratch / f"second-{repeat}", seed)[0],
        }
        for name, seconds in found.items():
            times.setdefault(name, []).append(seconds)
    for name, own in times.items():
        print(f"{name}: {statistics.median(own):.2f} s ({min(own):.2f} to {max(own):.2f})")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
