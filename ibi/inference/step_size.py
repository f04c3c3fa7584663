"""How large a change of the parameters is, in kT."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import variance_of
from ibi.core.statistics import rms
from ibi.core.variance import factor_of
from ibi.inference.response import Response
from ibi.protocols.plan import Plan

_LARGEST_CHANGE = 5.0  # anywhere in a potential's range, over its RMS change where it is well sampled


@dataclass(frozen=True, eq=False)
class StepNorm:
    """Matrices (points, n) from a change of the parameters to the change of one potential."""

    nodes: Floats  # at its table's nodes, in kJ/mol
    bulk: Floats  # over its well-sampled range, in kT; in every state, if it depends on that
    fringe: Floats  # wherever it is sampled, in kT

    @classmethod
    def of(cls, plan: Plan, name: str, theta: Floats, per_molecule: Floats) -> "StepNorm":
        """`per_molecule` (n, n) is the covariance of ∂U/∂θ/kT over the number of molecules."""
        interaction = plan.fitted[name]
        sampled = interaction.sampled
        nodes = plan.energy_gradient(interaction, theta, plan.function(name, theta).x)
        if sampled is None:
            columns = np.eye(plan.size)[plan.indices[name]]
            spread = factor_of(columns @ per_molecule @ columns.T, 0.0).T @ columns
            return cls(nodes, spread * np.sqrt(len(spread)), spread)

        def level_of(on_grid: Floats) -> Floats | float:
            return 0.0 if sampled.level is None else sampled.level @ on_grid / sampled.level.sum()

        nodes = nodes - level_of(plan.energy_gradient(interaction, theta, sampled.x))
        bulk, fringe = [], []
        for state in plan.states if interaction.depends_on_state else plan.states[:1]:
            on_grid = plan.energy_gradient(interaction.in_state(state.model), theta, sampled.x)
            in_kt = (on_grid - level_of(on_grid)) * sampled.weight / plan.kt
            bulk.append(in_kt[sampled.bulk])
            fringe.append(in_kt[sampled.fringe])
        return cls(nodes, np.vstack(bulk), np.vstack(fringe))

    def rms_error(self, covariance: Floats) -> float:
        """In kT, of parameters that have this covariance (n, n)."""
        return float(np.sqrt(variance_of(self.bulk, covariance).mean()))


@dataclass(frozen=True, eq=False)
class StepSize:
    """A step is as long as its largest effect: on one potential, or on the energy of a molecule, where many add up."""

    norms: dict[str, StepNorm]
    per_molecule: Floats

    @classmethod
    def of(cls, plan: Plan, theta: Floats, responses: Sequence[Response]) -> "StepSize":
        molecules = [len(state.model.molecules.species) for state in plan.states]
        covariances = [response.energy_covariance / count for response, count in zip(responses, molecules, strict=True)]
        per_molecule = np.mean(covariances, axis=0)
        return cls({name: StepNorm.of(plan, name, theta, per_molecule) for name in plan.fitted}, per_molecule)

    def length(self, step: Floats) -> float:
        lengths = [np.sqrt(max(step @ self.per_molecule @ step, 0))]
        for norm in self.norms.values():
            lengths += [rms(norm.bulk @ step), np.abs(norm.fringe @ step).max() / _LARGEST_CHANGE]
        return float(max(lengths))

    @cached_property
    def metric(self) -> Floats:
        """M (n, n), where sᵀ·M·s is a smooth stand-in for the squared length of s."""
        metric = self.per_molecule.copy()
        for norm in self.norms.values():
            metric += norm.bulk.T @ norm.bulk / len(norm.bulk)
            metric += norm.fringe.T @ norm.fringe / len(norm.fringe) / _LARGEST_CHANGE**2
        return metric
