"""A potential given by a formula with named parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.geometry import BONDED, GEOMETRIES, Kind
from ibi.physics.tables.expression import Expression
from ibi.physics.tables.forms import tabulate
from ibi.protocols.interaction import Interaction
from ibi.protocols.parameters import ParameterBlock
from ibi.protocols.table import Table

_DIFFERENCE = 1e-5  # of a parameter's scale, in ∂u/∂θ: about the cube root of the round-off
_PRIOR_WIDTH = 3.0  # in scales: wide enough to decide only what the data leave free
# A formula is far from linear in its parameters, so none changes by more than this share at a time.
_LARGEST_CHANGE = 0.4
_SMALLEST_SIZE = 0.1  # in scales, so that a parameter can pass through zero
_SIZE_OF_A_PLACE = 10.0  # in scales: a bonded term's rest value may move by its distribution's width


def _scale(start: float, bounds: tuple[float, float]) -> float:
    """The size that a parameter is expected to have."""
    width = bounds[1] - bounds[0]
    return abs(start) or (width if np.isfinite(width) else 1.0)


def free_parameter(
    name: str, label: str, start: float, bounds: tuple[float, float], scale: float | None = None
) -> ParameterBlock:
    """`label` is what the formula calls it. `scale` is the size it is expected to have, by default its start's."""
    variance = np.array([[(_PRIOR_WIDTH * (scale or _scale(start, bounds))) ** 2]])
    return ParameterBlock(name, np.array([start]), np.array([start]), variance, (), bounds, label)


@dataclass(frozen=True, eq=False)
class FormulaInteraction(Interaction, tag="formula"):
    """Each of its blocks is one `free_parameter`; the others keep their `values`."""

    expression: Expression
    values: Mapping[str, float]
    nodes: Floats
    kt: float
    kind: Kind = "pair"
    form: str | None = None  # its name, if it is a built-in one
    barriers: tuple[Floats, Floats] | None = None  # as `floors` gives them

    def floors(self) -> tuple[Floats, Floats] | None:
        return self.barriers

    @property
    def scales(self) -> Floats:
        return np.sqrt([block.prior_covariance[0, 0] for block in self.blocks]) / _PRIOR_WIDTH

    def all_values(self, theta: Floats) -> dict[str, float]:
        return {**self.values, **{block.label: value for block, value in zip(self.blocks, theta, strict=True)}}

    def at(self, theta: Floats) -> Table:
        values, variable = self.all_values(theta), GEOMETRIES[self.kind].variable
        return tabulate(lambda x: self.expression({**values, variable: x}), self.nodes, self.kind, self.kt)

    def gradient(self, theta: Floats, x: Floats) -> Floats:
        """By central differences."""
        steps = np.diag(_DIFFERENCE * self.scales)
        return np.column_stack(
            [(self.at(theta + step).energy(x) - self.at(theta - step).energy(x)) / (2 * step.sum()) for step in steps]
        )

    def allowed_share(self, theta: Floats, step: Floats) -> float:
        sizes = np.maximum(np.abs(theta), _SMALLEST_SIZE * self.scales)
        if self.form and self.kind in BONDED:  # a rest value or a cosine's height is no nearer linear for being large
            sizes = np.where([block.label == "k" for block in self.blocks], sizes, _SIZE_OF_A_PLACE * self.scales)
        return float(min(1.0, _LARGEST_CHANGE / max(np.abs(step / sizes).max(), 1e-300)))

    def expecting(self, guess: Table, x: Floats, weights: Floats) -> "FormulaInteraction":
        """With its prior centred on the θ that minimises Σ (weight·arcsinh((u − guess)/kT))² over `x`."""

        def misses(scaled: Floats) -> Floats:
            try:
                return weights * np.arcsinh((self.at(scaled * scales).energy(x) - guess.energy(x)) / self.kt)
            except InputError:  # a potential that collapses is worse than any that does not
                return np.full(len(x), 1e3)

        scales = self.scales
        start, low, high = np.array([(block.start[0], *block.bounds) for block in self.blocks]).T / scales
        best = least_squares(misses, start, bounds=(low, high), max_nfev=50).x * scales
        return replace(self, blocks=tuple(replace(b, prior_mean=best[k : k + 1]) for k, b in enumerate(self.blocks)))
