"""A cheap engine whose answer is known: the dilute limit, with the counting noise of independent frames."""

from dataclasses import replace

import numpy as np

import ibi
from ibi import extend
from ibi.sampling.dilute import DiluteEngine
from ibi.sampling.observer import frame_sums, split_by_coordinate, whole_bins
from ibi.system.samples import PRESSURE
from tests.systems import KT, gas_curve, gas_potential

BLOCKS = 128
GAS = ibi.Beads({"A": {"mass": 40, "count": 100}}, density=2)
R, G = gas_curve()


class NoisyGas:
    def sample(self, requests):
        for index, exact in DiluteEngine().sample(requests):
            request = requests[index]
            model, random = request.model, np.random.default_rng(request.seed)
            per_block = max(request.dynamics.steps // request.dynamics.stride // BLOCKS, 1)
            (pair,), (function,) = model.coordinates, request.functions.values()
            boltzmann = np.exp(-function.energy(pair.fine_grid.centres) / model.kt)
            expected = pair.unit_counts(model.box.volume, pair.fine_grid) * boltzmann
            counts = random.poisson(per_block * expected, (BLOCKS, len(expected))) / per_block
            sums = (frame_sums(request) @ counts.T).T
            sums[:, PRESSURE] += model.ideal_pressure
            by_name = split_by_coordinate(model.coordinates, whole_bins(counts[None]))
            yield index, replace(exact, counts=by_name, sums=sums[None], frames=BLOCKS * per_block)


def gas_state(g=G, temperature=300, error=None, others=(), **keys):
    """`keys` are those of the state."""
    structure = ibi.PairStructure("A-A", ibi.Curve(R, g, error), systematic_error="exact")
    return ibi.State(GAS, temperature, [structure, *others], **keys)


def gas_problem(states, seed=1, table=None, **keys):
    """`table` holds keys of the pair, and `keys` those of the problem."""
    pair = ibi.PairTable("A-A", **{"cutoff": 0.8} | (table or {}))
    return ibi.Problem(states, [pair], simulation={"platform": "dilute", "seed": seed}, **keys)


class NearTheTruth(extend.Prior):
    """The gas's own potential, with each coefficient off by `size` kT on its own."""

    size: float

    def block(self, table):
        spline = table.spline
        x = np.linspace(spline.knots[0], spline.knots[-1], 500)
        mean = np.linalg.lstsq(spline.basis(x), KT * gas_potential(x), rcond=None)[0]
        return extend.ParameterBlock(table.name, mean, mean, np.eye(spline.size) * (self.size * table.kt) ** 2)


def assert_standard_normal(z, independent):
    """Of z (repeats, points), each repeat of which holds so many `independent` values. It is two-sided, at 4σ."""
    allowed = 4 / np.sqrt(2 * len(z) * independent)
    assert abs(np.log(np.sqrt(np.mean(np.square(z))))) < allowed < 0.3
