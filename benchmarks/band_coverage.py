"""How often the 95% band covers the truth, with a new target and a new seed for every fit.

    python benchmarks/band_coverage.py [REPEATS]

With one fixed target, the target's own error is the same in every run, and coverage says little. Each target is sampled
in a larger box than its fit's, by ibi's own engine, which nist_fluid.py checks.
"""

import itertools
import sys
from contextlib import closing

import numpy as np
from common import SEED
from known_systems import SYSTEMS, System
from own_targets import sampled_target
from spoils import SPOILS
from tables import progress, table

import ibi
from ibi.core.machine import usable_cores
from ibi.core.statistics import rms
from ibi.sampling.engine import Engine
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers

FLUIDS = ("triple-point", "metal", "shoulder", "water-like")
COUNT, STEPS = 1500, 16_000
WAYS = {"exact": "A histogram, stated to be exact", "default": "A histogram, with nothing stated", "spoiled": "Spoiled"}


def problem_for(system: System, curve: ibi.Curve, seed: int, **stated: object) -> ibi.Problem:
    fluid = system.fluid
    beads = ibi.Beads({"A": {"mass": fluid.masses[0]}}, density=system.density)
    state = ibi.State(beads, fluid.temperature, [ibi.PairStructure("A-A", curve, **stated)])
    simulation = {"seed": seed, "replicas": usable_cores()}
    return ibi.Problem([state], [ibi.PairTable("A-A", cutoff=fluid.cutoff)], simulation=simulation)


def fit(name: str, way: str, number: int, engine: Engine) -> tuple[float, ...]:
    """Whether it converged; the error of u and its claimed size, in kT; the share of u inside the band."""
    system, seed = SYSTEMS[name], 1000 * SEED + number
    r, g = sampled_target(system, COUNT, STEPS, seed, engine)
    scored_from, curve, stated = r[np.argmax(g >= 0.5)], ibi.Curve(r, g), {}
    if way == "exact":
        stated = {"systematic_error": "exact", "count": COUNT, "normalisation": "density"}
    elif way == "spoiled":
        random = np.random.default_rng(seed)
        way = random.choice(list(SPOILS))
        curve = ibi.Curve(*SPOILS[way](r, g, system.fluid.cutoff, random))
    problem = problem_for(system, curve, seed, **stated)
    result = ibi.fit(problem, engine=engine, progress=False)
    found, kt = result.potentials["A-A"], problem.states[0].kt
    scored = (found.r >= scored_from) & (found.r < found.r[-1])
    miss, error = (found.u - system.fluid.potentials[1, 1](np.maximum(found.r, 1e-3)))[scored], found.error[scored]
    figures = rms(miss) / kt, rms(error) / kt, float(np.mean(np.abs(miss) <= 1.96 * error))
    progress(
        f"{name}, {way}: {result.status} in {result.iterations}; " + "{:.3f} for {:.3f} kT, {:.0%}".format(*figures)
    )
    return result.converged, *figures


def row(title: str, fits: list[tuple[float, ...]]) -> list[str]:
    converged, errors, claimed, covered = np.transpose(fits)
    share = f"{100 * covered.mean():.1f} ± {covered.std() / np.sqrt(len(fits)):.1%}"
    return [title, f"{converged.sum():.0f} of {len(fits)}", f"{rms(errors):.3f}", f"{rms(claimed):.3f}", share]


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 4
    outcomes: dict[str, list[tuple[float, ...]]] = {title: [] for title in WAYS.values()}
    with closing(LocalWorkers(usable_cores())) as workers:
        for number, (_, name, way) in enumerate(itertools.product(range(repeats), FLUIDS, WAYS)):
            outcomes[WAYS[way]].append(fit(name, way, number, OpenMMEngine(workers)))
    outcomes["All"] = [outcome for fits in outcomes.values() for outcome in fits]
    table(
        "Target | Converged | RMS error (kT) | RMS claimed | Inside the band", itertools.starmap(row, outcomes.items())
    )
