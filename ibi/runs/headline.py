"""A fit's headline figures, gathered from what each curve says of itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ibi.inference.records import StateResult
from ibi.protocols.plan import PlannedState


@dataclass(frozen=True)
class Headline:
    """Each is None where no curve has it."""

    rmse_g: float | None  # of the worst curve
    rmse_g_raw: float | None
    rmse_sq: float | None
    overlap: float | None
    r_factor: float | None  # the mean over all curves

    @classmethod
    def of(cls, states: Sequence[PlannedState], results: Sequence[StateResult]) -> "Headline":
        scores = []
        for state, result in zip(states, results, strict=True):
            scores += [curve.scores(result.comparisons[name]) for name, curve in state.curves.items()]

        def gathered(key: str, combine: Callable[[list[float]], float]) -> float | None:
            values = [value for score in scores if (value := score.get(key)) is not None]
            return combine(values) if values else None

        worst = [gathered(key, max) for key in ("rmse_g", "rmse_g_raw", "rmse_sq")]
        return cls(worst[0], worst[1], worst[2], gathered("overlap", min), gathered("r_factor", _mean))


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)
