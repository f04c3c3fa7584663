"""What is known of the number of neighbours within a distance: a coordination number, or a closest approach."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ibi.core.errors import InputError
from ibi.core.estimate import Estimate
from ibi.core.formatting import with_error
from ibi.core.manual import see
from ibi.core.variance import VarianceComponent
from ibi.protocols.observable import Derivatives, ErrorSource, Residual, ScalarObservable
from ibi.system.coordinates import Weights
from ibi.system.particles import Model
from ibi.system.samples import Samples

_STRAYS = 0.003  # neighbours within a closest approach, as its error: a soft wall always lets a few in
_CONFLICT = 4.0  # in joint errors


@dataclass(frozen=True, eq=False)
class NeighbourCountEvidence(ScalarObservable, tag="known neighbours"):
    pair: str
    within: float
    error: float
    unit: ClassVar[str] = "neighbours"

    @classmethod
    def of(
        cls, model: Model, key: str, pair: str, within: float, value: float, error: float | None
    ) -> "NeighbourCountEvidence | None":
        """None in a box without that pair."""
        if pair not in model.pairs:
            return None
        if within > (end := model.pairs[pair].grid.stop):
            raise InputError(f"{within:g} nm is past the range of g(r), {end:.3g} nm. Check its unit.")
        return cls(f"{key} {pair}", value, pair, within, error or _STRAYS)

    @property
    def target_error(self) -> float:
        return self.error

    def weights(self, model: Model) -> Weights:
        pair = model.pairs[self.pair]
        inside = np.clip((self.within - pair.fine_grid.edges[:-1]) / pair.fine_grid.step, 0, 1)
        return {self.pair: inside[:, None] * (1 + pair.same_type)}

    def _centres(self, model: Model) -> int:
        return len(model.pairs[self.pair].members[0])

    def compare(self, model: Model, samples: Samples) -> Estimate:
        return Estimate.of_blocks(samples.sums_of[self.name][..., 0] / self._centres(model))

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual:
        """In pairs, as the frames count them."""
        centres = self._centres(model)
        stated = VarianceComponent.of("as stated", np.full((1, 1), centres * self.error))
        miss = centres * (self.compare(model, samples).value - self.target)
        return Residual(np.array([miss]), errors=[ErrorSource(self.name, stated)])

    def warnings(self, measured: Estimate) -> list[str]:
        if abs(measured.value - self.target) <= _CONFLICT * np.hypot(self.error, measured.error):
            return []
        return [
            f"{self.pair} has {with_error(measured.value, measured.error)} neighbours within {self.within:g} nm, and "
            f"{self.target:g} was stated: the structure conflicts with it. Check the distance, and that it counts the "
            f"second of the pair around the first. {see('conflicting-evidence')}"
        ]
