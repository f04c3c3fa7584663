"""How often the 95% band covers the truth, with a new target and a new seed each time.

    python benchmarks/band_coverage.py [REPEATS]

With one fixed target, the target's own error is the same in every run, and coverage says little.
"""

import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from known_models import lennard_jones, request_for
from threadpoolctl import threadpool_limits

from ibi.core.machine import usable_cores
from ibi.inference.loop import iterate
from ibi.inference.records import last_accepted
from ibi.protocols.plan import Dynamics
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.engine import Engine, sample_all
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers

STATE = {"temperature": 1.3, "density": 0.7}
COUNT = 864


def deviations(seed: int, sampler: Engine, file: Path) -> tuple[np.ndarray, np.ndarray]:
    """The error of u and its claimed standard error, in kT, from where g reaches 0.5."""
    known = {**STATE, "beads": {"A": {"mass": 1, "count": COUNT}}, "pairs": {"A-A": lennard_jones()}}
    request = request_for(known, Dynamics(0.005, 1.0, 1500, 20_000, 25), 3.6, 0.02, 1000 + seed, usable_cores())
    (samples,), (term,) = sample_all(sampler, [request]), request.model.coordinates
    g = samples.counts["A-A"].mean(axis=(0, 1)) / term.unit_counts(request.model.box.volume)
    np.savetxt(file, np.column_stack([term.grid.centres, g]), header="r g")
    pairs = {"A-A": {"target": {"file": file, "count": COUNT, "normalisation": "density"}, "cutoff": 2.5}}
    recipe = {"units": "reduced", **STATE, "beads": {"A": {"mass": 1}}, "pairs": pairs, "simulation": {"seed": seed}}
    plan = plan_fit(load_recipe(recipe, {"convergence.rmse_g": 0.02}), "cpu", usable_cores()).plan
    last = last_accepted(list(iterate(plan, sampler)))
    table = plan.functions(last.parameters)["A-A"]
    inside = (table.x >= term.grid.centres[np.argmax(g >= 0.5)]) & (table.x < table.x[-1])
    miss = table.u - request.tables["A-A"].energy(table.x)
    return miss[inside] / plan.kt, last.accuracy["A-A"].error[inside] / plan.kt


def main() -> None:
    threadpool_limits(1)
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    with closing(LocalWorkers(usable_cores())) as workers, TemporaryDirectory() as folder:
        runs = [deviations(seed, OpenMMEngine(workers), Path(folder) / "g.dat") for seed in range(repeats)]
    covered = [np.mean(np.abs(miss) <= 1.96 * error) for miss, error in runs]
    actual, claimed = (np.sqrt(np.mean([np.mean(run[k] ** 2) for run in runs])) for k in (0, 1))
    print(f"{repeats} targets: the band covers {np.mean(covered):.1%} ± {np.std(covered) / np.sqrt(repeats):.1%}")
    print(f"RMS error of u {actual:.4f} kT, claimed {claimed:.4f} kT")


if __name__ == "__main__":
    main()
