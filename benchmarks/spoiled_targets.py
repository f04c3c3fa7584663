"""Is the band honest when the target is wrong in the ways that published curves are?

    python benchmarks/spoiled_targets.py [SEED [SYSTEM ...]]

Each known potential's g(r) is spoiled in each way, and fitted with a default recipe. The error model was developed
on lennard-jones, water-like and soft, so the default is the other three.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import run_ibi
from known_systems import SYSTEMS, recipe_for, recovery, target_files
from spoils import SPOILS

HELD_OUT = ("triple-point", "metal", "shoulder")


def fit(name: str, spoil: str, seed: int) -> tuple[float, ...]:
    """Whether it converged; the error and the claimed error of u in kT; the share of u inside the 95% band."""
    system, files = SYSTEMS[name], target_files(name)
    random = np.random.default_rng([seed, *(name + spoil).encode()])
    with tempfile.TemporaryDirectory() as scratch:
        spoiled = Path(scratch) / "spoiled.dat"
        r, g = SPOILS[spoil](*np.loadtxt(files["A-A"], unpack=True), system.fluid.cutoff, random)
        np.savetxt(spoiled, np.column_stack([r, g]), "%.6g", header="r (nm)  g(r)")
        seconds, summary = run_ibi(recipe_for(system, {"A-A": str(spoiled)}), Path(scratch), f"simulation.seed={seed}")
        [(error, claimed, covered)] = recovery(system, files, Path(scratch) / "run")
    print(
        f"{name:14} {spoil:20} {summary['cause']} in {summary['iterations']}, {seconds:.0f} s  "
        f"error {error:.3f}, claimed {claimed:.3f} kT  band covers {covered:.0%}",
        flush=True,
    )
    return summary["status"] == "converged", error, claimed, covered


def main() -> None:
    seed, names = int(sys.argv[1]) if len(sys.argv) > 1 else 1, sys.argv[2:] or HELD_OUT
    converged, errors, claimed, covered = np.transpose([fit(name, spoil, seed) for name in names for spoil in SPOILS])
    print(
        f"converged {converged.sum():.0f}/{len(converged)}  error of u: mean {errors.mean():.3f}, worst "
        f"{errors.max():.3f}, claimed {claimed.mean():.3f} kT  band covers {covered.mean():.1%}"
    )


if __name__ == "__main__":
    main()
