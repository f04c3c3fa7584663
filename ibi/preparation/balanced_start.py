"""First potentials from positions alone, by the balance of Yvon, Born and Green.

At equilibrium, the forces F obey ⟨B·F + kT·div B⟩ = 0 for any field B. With each basis function's own forces as B, that
is force matching without the forces. It holds in a layer too, where the closures of a bulk liquid do not, and where a
poor start would dissolve what is to be fitted.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.grid import Grid
from ibi.core.linear_algebra import solve_scaled
from ibi.inference.force_sums import ForceBasis
from ibi.physics.tables.spline import SplineInteraction
from ibi.protocols.interaction import Interaction
from ibi.protocols.parameters import ParameterBlock, ParameterVector
from ibi.system.particles import BeadModel, Configuration

_BEAD_FRAMES, _FEWEST_FRAMES = 4e5, 20  # they give a liquid's potential to some hundredths of a kT
_PAST_THE_CUTOFF = 4  # intervals, so that the basis holds the kink there
_NUDGE = 1e-6  # of the beads' spacing, for a divergence


def with_balanced_start(
    interactions: Sequence[Interaction], free: Sequence[str], model: BeadModel, frames: Iterator[Configuration]
) -> tuple[Interaction, ...]:
    """With a new start for those of the `free` ones that are splines. The others' forces are taken as they are."""
    from ibi.sampling.kernel_forces import KernelForces  # brings in numba

    acting = [term for term in interactions if term.name in model.coordinate]
    tables = {term.name: term for term in acting if type(term) is SplineInteraction and term.name in free}
    basis = ForceBasis({name: _even_knots(table, name in model.pairs) for name, table in tables.items()})
    if not tables or model.is_rigid or len(model.masses) * basis.size > limits.FORCE_DESIGN:
        return tuple(interactions)
    held = [term for term in acting if term.name not in tables]
    functions = {term.name: term.in_state(model).at(ParameterVector(term.blocks).start) for term in held}
    forces, random = KernelForces(model, functions, 0.0), np.random.default_rng(0)
    blocks = [table.blocks[0] for table in tables.values()]
    theta = ParameterVector(blocks).start
    to_basis = linalg.block_diag(*(_to_basis(basis, table) for table in tables.values()))
    overlap, imbalance, squares = np.zeros((to_basis.shape[1],) * 2), np.zeros(to_basis.shape[1]), []
    for frame in itertools.islice(frames, max(round(_BEAD_FRAMES / len(model.masses)), _FEWEST_FRAMES)):
        box, of_the_held = Box(frame.box), np.zeros_like(frame.positions)
        if not np.array_equal(frame.box, model.box.vectors):
            forces.set_box(box)
        forces.add_forces(frame.positions, of_the_held)
        # Hutchinson's estimate of a divergence: the change of a field along one random direction.
        direction, nudge = random.choice([-1.0, 1.0], frame.positions.shape), _NUDGE * model.density ** (-1 / 3)
        fields, nudged = _fields(basis, model, box, [frame.positions, frame.positions + nudge * direction])
        divergence = direction.ravel() @ (nudged - fields) / nudge
        fields = fields @ to_basis
        total = of_the_held.ravel() + fields @ theta
        imbalance += total @ fields + model.kt * divergence @ to_basis
        overlap += fields.T @ fields
        squares.append(np.mean(total**2))
    starts = _likeliest(blocks, overlap, imbalance, float(np.median(squares)))
    started = {name: replace(table, blocks=(starts[name],)) for name, table in tables.items()}
    return tuple(started.get(term.name, term) for term in interactions)


def _even_knots(table: SplineInteraction, is_a_pair: bool) -> Grid:
    knots = table.spline.knots
    count = math.ceil((knots[-1] - knots[0]) / np.diff(knots).min())
    return Grid(float(knots[-1] - knots[0]) / count, count + _PAST_THE_CUTOFF * is_a_pair, float(knots[0]))


def _to_basis(basis: ForceBasis, table: SplineInteraction) -> Floats:
    x, projection = basis.projection(table.name, basis.knots[table.name].edges)
    coefficients = projection @ table.spline.basis(x)
    if table.spline.kind == "pair":  # a field that ended with a jump would have a divergence there that no frame shows
        coefficients[-3:] = 0.0
    return coefficients


def _fields(basis: ForceBasis, model: BeadModel, box: Box, configurations: Sequence[Floats]) -> list[Floats]:
    """The forces (3·beads, columns) of each basis function, in each of some all but equal configurations."""
    from ibi.kernels.force_design import Basis
    from ibi.kernels.shells import shells_of

    reach = max((grid.stop for name, grid in basis.knots.items() if name in model.pairs), default=0.0)
    shells = shells_of(configurations[0], box, reach, model.exclusions) if reach else None
    designs = np.zeros((len(configurations), len(model.masses), 3, basis.size))
    for (name, grid), (positions, design) in itertools.product(
        basis.knots.items(), zip(configurations, designs, strict=True)
    ):
        columns = Basis(float(grid.start), float(grid.step), grid.size, basis.columns[name].start)
        model.coordinate[name].add_force_design(positions, shells, columns, design)
    return list(designs.reshape(len(configurations), -1, basis.size))


def _likeliest(
    blocks: Sequence[ParameterBlock], overlap: Floats, imbalance: Floats, noise: float
) -> Mapping[str, ParameterBlock]:
    """The blocks with the start that balances the forces, where the frames tell, and else follows the prior."""
    parameters = ParameterVector(blocks)
    prior = parameters.prior_covariance.copy()
    for part in parameters.components:
        prior += (part.probabilities @ part.sizes**2) * part.modes @ part.modes.T
    precision = solve_scaled(prior, np.eye(parameters.size))
    slope = imbalance / noise + precision @ (parameters.start - parameters.prior_mean)
    start = parameters.start - solve_scaled(overlap / noise + precision, slope[:, None])[:, 0]
    return {block.name: replace(block, start=start[parameters.indices([block])]) for block in blocks}
