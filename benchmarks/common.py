"""What the benchmark scripts share."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ibi.core.arrays import Floats

ROOT = Path(__file__).resolve().parent.parent
CACHE = ROOT / "benchmarks" / ".cache"
# Outside data, which the project does not carry.
DATA = Path(os.environ.get("IBI_DATA", ROOT.parent / "shared" / "data"))
TUTORIALS = Path("/usr/share/votca/csg-tutorials")
IBI = [sys.executable, "-m", "ibi"]
REPEATS = 5  # of a race, whose sides take turns; the median is reported
SEED = int(os.environ.get("IBI_SEED", 101))  # the methods were developed on lower ones


@contextmanager
def workspace() -> Iterator[Path]:
    """Under IBI_KEEP, the runs are kept, and finished ones are not repeated. Empty it after changing ibi."""
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(os.environ.get("IBI_KEEP", scratch), Path(sys.argv[0]).stem)).mkdir(parents=True, exist_ok=True)
        yield folder.resolve()


def once(folder: Path, key: Any, work: Callable[[], Any]) -> Any:
    """What `work` returns, or returned when it was done in this folder with this key."""
    folder.mkdir(parents=True, exist_ok=True)
    record = folder / f"done-{hashlib.sha256(repr((key, SEED)).encode()).hexdigest()[:12]}.json"
    if not record.exists():
        record.write_text(json.dumps(work()))
    return json.loads(record.read_text())


def run_parts(*parts: Callable[[Path], None]) -> None:
    """Those that the command line names, or all."""
    named = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"There is no part {unknown.pop()}. Choose from: {' '.join(named)}")
    with workspace() as scratch:
        for name in sys.argv[1:] or named:
            (scratch / name).mkdir(exist_ok=True)
            named[name](scratch / name)


def command(words: Sequence[Any], folder: Path, allowed: Sequence[int] = (0,), text: str = "") -> tuple[float, str]:
    """Run a program with `text` as its input. Returns its wall time and its output."""
    began = time.perf_counter()
    done = subprocess.run(list(map(str, words)), cwd=folder, input=text, capture_output=True, text=True)
    if done.returncode not in allowed:
        sys.exit(f"{words[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return time.perf_counter() - began, done.stdout


def run_ibi(
    recipe: dict[str, Any] | str, folder: Path, *overrides: str, seed: int = SEED
) -> tuple[float, dict[str, Any]]:
    """`ibi run` as a whole process, into folder/run. Returns its wall time and its summary."""
    settings = [word for override in (*overrides, f"simulation.seed={seed}") for word in ("--set", override)]

    def run() -> tuple[float, str]:
        shutil.rmtree(folder / "run", ignore_errors=True)  # a resumed run would look fast
        if isinstance(recipe, dict):
            (folder / "recipe.yaml").write_text(yaml.safe_dump(recipe, sort_keys=False))
        name = "recipe.yaml" if isinstance(recipe, dict) else recipe
        return command([*IBI, "run", name, "-o", "run", "--json", *settings], folder, (0, 3))

    seconds, output = once(folder, (recipe, settings), run)
    return seconds, json.loads(output)


def read_csv(path: Path) -> Floats:
    return np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)


def best_time(function: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def medians(*sides: Callable[[], float], repeats: int = REPEATS) -> Floats:
    return np.median([[side() for side in sides] for _ in range(repeats)], axis=0)


def spce_box() -> tuple[Floats, float]:
    """The 2,180 beads of VOTCA's tutorial, and the side of their box."""
    lines = (TUTORIALS / "spce" / "ibi" / "conf.gro").read_text().splitlines()
    return np.array([line[20:44].split() for line in lines[2:-1]], dtype=float), float(lines[-1].split()[0])
