"""Whole-process times of the quick commands and of a first run, beside Python importing NumPy and SciPy's splines."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from common import IBI, REPEATS, SEED, command, run_ibi
from tables import span, table


def main(scratch: Path) -> None:
    times: dict[str, list[float]] = {}
    for repeat in range(REPEATS):
        os.environ["NUMBA_CACHE_DIR"] = str(scratch / f"cache-{repeat}")
        seed = SEED + repeat
        found = {
            "Python, importing SciPy's splines": command([sys.executable, "-c", "import scipy.interpolate"], scratch)[
                0
            ],
            "`ibi curve`": command([*IBI, "curve", "water-oo-skinner2013"], scratch)[0],
            "`ibi check water`": command([*IBI, "check", "water"], scratch)[0],
            "`ibi run water`, compiling": run_ibi("water", scratch / f"first-{repeat}", seed=seed)[0],
            "`ibi run water`, from then on": run_ibi("water", scratch / f"second-{repeat}", seed=seed)[0],
            "The same without its compressibility": run_ibi(
                "water", scratch / f"third-{repeat}", "compressibility=null", seed=seed
            )[0],
        }
        for name, seconds in found.items():
            times.setdefault(name, []).append(seconds)
    rows = ([name, f"{statistics.median(own):.1f}", span(own, ".1f")] for name, own in times.items())
    table("Whole command | Median time (s) | Range", rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
