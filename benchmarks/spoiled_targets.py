"""Is the band honest when the target is wrong in the ways that published curves are?

    python benchmarks/spoiled_targets.py [SYSTEM ...]

Each known potential's g(r) is spoiled in each way, and fitted with a default recipe. The error model was developed
on lennard-jones, water-like and soft, so the default is three others.
"""

import sys
from pathlib import Path

import numpy as np
from common import SEED, run_ibi, workspace
from known_systems import SYSTEMS, TITLES, recipe_for, recovery, target_files
from spoils import SPOILS
from tables import progress, table

HELD_OUT = ("triple-point", "metal", "shoulder")


def fit(name: str, spoil: str, scratch: Path) -> tuple[float, ...]:
    """Whether it converged; the error and the claimed error of u in kT; the share of u inside the 95% band."""
    system, files, folder = SYSTEMS[name], target_files(name), scratch / name / spoil
    random = np.random.default_rng([SEED, *(name + spoil).encode()])
    folder.mkdir(parents=True, exist_ok=True)
    r, g = SPOILS[spoil](*np.loadtxt(files["A-A"], unpack=True), system.fluid.cutoff, random)
    np.savetxt(folder / "spoiled.dat", np.column_stack([r, g]), "%.6g", header="r (nm)  g(r)")
    summary = run_ibi(recipe_for(system, {"A-A": "spoiled.dat"}), folder)[1]
    [(error, claimed, covered)] = recovery(system, files, folder / "run")
    progress(f"{name}, {spoil}: {summary['cause']}; error {error:.3f}, claimed {claimed:.3f} kT, covers {covered:.0%}")
    return summary["status"] == "converged", error, claimed, covered


def row(title: str, fits: list[tuple[float, ...]]) -> list[str]:
    converged, errors, claimed, covered = np.transpose(fits)
    sizes = (f"{value:.2f}" for value in (errors.mean(), errors.max(), claimed.mean()))
    return [title, f"{converged.sum():.0f} of {len(fits)}", *sizes, f"{covered.mean():.0%}", f"{covered.min():.0%}"]


if __name__ == "__main__":
    with workspace() as folder:
        found = {
            TITLES.get(name, name): [fit(name, each, folder) for each in SPOILS] for name in sys.argv[1:] or HELD_OUT
        }
    by_fault = {spoil.capitalize(): [fits[k] for fits in found.values()] for k, spoil in enumerate(SPOILS)}
    found["All"] = [each for own in found.values() for each in own]
    table(
        "System or fault | Converged | Mean error (kT) | Worst | Mean claimed | Inside the band | At worst",
        (row(*entry) for entry in (found | by_fault).items()),
    )
