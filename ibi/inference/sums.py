"""The sums that are taken over each frame: the observables' own, their predictions, and ∂U/∂θ."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from scipy import sparse

from ibi.core.arrays import Floats
from ibi.protocols.plan import Plan, PlannedState
from ibi.system.coordinates import Weights
from ibi.system.samples import PRESSURE, Samples


def consecutive(lengths: Mapping[str, int], start: int = 0) -> dict[str, slice]:
    """Slices of these lengths, end to end."""
    slices = {}
    for name, length in lengths.items():
        slices[name] = slice(start, start + length)
        start += length
    return slices


def _width(weights: Weights) -> int:
    return int(next(iter(weights.values())).shape[1])


@dataclass(frozen=True, eq=False)
class SumsLayout:
    """Where each part lies among a frame's sums. The engine adds the pressure and the energy at the end."""

    fitted: dict[str, slice]  # by observable
    predicted: dict[str, slice]
    energy: slice  # ∂U/∂θ
    predictions: list[Weights]

    @classmethod
    def of(cls, plan: Plan, state: PlannedState) -> "SumsLayout":
        model = state.model
        fitted = {observable.name: observable.weights(model) for observable in state.observables}
        predicted = {observable.name: observable.predictions(model) for observable in state.observables}
        fitted_widths = {name: _width(weights) for name, weights in fitted.items() if weights}
        predicted_widths = {name: _width(weights) for name, weights in predicted.items() if weights}
        middle = sum(fitted_widths.values())
        end = middle + sum(predicted_widths.values())
        energy, predictions = slice(end, end + plan.size), list(filter(None, predicted.values()))
        return cls(consecutive(fitted_widths), consecutive(predicted_widths, middle), energy, predictions)

    @property
    def size(self) -> int:
        return int(self.energy.stop - PRESSURE)

    def split(self, samples: Samples) -> Samples:
        """With each observable's own sums set apart."""
        return replace(samples, sums_of={name: samples.sums[..., rows] for name, rows in self.fitted.items()})


def sums_to_take(plan: Plan, state: PlannedState, theta: Floats) -> Any:
    """The sparse matrix from a frame's histogram to its sums."""
    model, layout, functions = state.model, SumsLayout.of(plan, state), plan.functions_in(state.model, theta)
    own = [seen.weights_under(model, functions) for seen in state.observables if seen.name in layout.fitted]
    parts = [model.rows(weights, _width(weights)) for weights in (*own, *layout.predictions)]
    gradients = {
        interaction.name: plan.energy_gradient(interaction, theta, model.coordinate[interaction.name].fine_grid.centres)
        for interaction in plan.acting_in(model)
    }
    return sparse.vstack([*parts, model.rows(gradients, plan.size)], format="csr")
