"""What the loop, the summary and the report ask of a kind of fit."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from ibi.core.arrays import Floats
from ibi.inference.phase import phase_of
from ibi.inference.records import Accuracy, Gain, Iteration, Proposal, StateResult
from ibi.inference.slow_modes import sizes_of
from ibi.inference.stopping import Verdict
from ibi.protocols.comparison import Correction
from ibi.protocols.plan import Plan, PlannedState
from ibi.system.bulk import compressibility_of, pressure_of
from ibi.system.samples import Samples


@dataclass(frozen=True, eq=False)
class Assessment:
    """What follows from one iteration's samples. Its fields go into the `Iteration`."""

    states: list[StateResult]
    accuracy: dict[str, Accuracy]
    covariance: Floats | None
    next: Proposal
    accepted: bool = True
    unconstrained_rmse_g: float = 0.0
    gain: Gain | None = None
    agreement: float | None = None
    expected: dict[str, float] = field(default_factory=dict)


class Method(ABC):
    iterates: ClassVar[bool]  # whether its samples lead to new parameters
    band: ClassVar[str]  # what the band of its potentials covers

    @abstractmethod
    def assess(
        self, plan: Plan, proposal: Proposal, previous: Iteration | None, samples: Sequence[Samples]
    ) -> Assessment:
        """`previous` is the last iteration that was accepted."""

    @abstractmethod
    def verdict(self, plan: Plan, history: Sequence[Iteration]) -> Verdict | None:
        """None while the loop should go on."""

    def warnings(self, plan: Plan, last: Iteration) -> list[str]:
        return []


def observed(state: PlannedState, samples: Samples, corrections: Mapping[str, Correction]) -> StateResult:
    """Each observable beside its target, less any `corrections` of that."""
    model, comparisons = state.model, {}
    for name, curve in state.curves.items():
        if name in corrections:
            comparisons[name] = curve.corrected(model, samples, corrections[name])
        else:
            comparisons[name] = curve.compare(model, samples)
    return StateResult(
        name=state.name,
        comparisons=comparisons,
        pressure=pressure_of(samples),
        compressibility=compressibility_of(model, samples),
        frames=samples.frames,
        phase=phase_of(state, samples),
        properties={name: scalar.compare(model, samples) for name, scalar in state.scalars.items()},
        sizes=sizes_of(samples),
        melt_temperature=samples.melt_temperature,
        configurations=len(samples.ends) if state.is_glass else None,
    )
