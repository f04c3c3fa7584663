"""The errors of potentials that were fitted to forces."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.inversion.newton import StepNorm
from ibi.inversion.problem import Problem
from ibi.inversion.records import Accuracy
from ibi.inversion.uncertainty import variance_of

_RESOLUTION = 3e-4  # in kT: how far the splines miss a Lennard-Jones potential, given its exact forces


def matched_accuracy(problem: Problem) -> tuple[dict[str, Accuracy], Floats]:
    """Of each potential, and the covariance of the parameters."""
    matched, theta, found = problem.matched, problem.parameters.start, {}
    assert matched and matched.sampling is not None and matched.smoothing is not None
    for name, interaction in problem.fitted.items():
        norm = StepNorm.of(problem, name, theta, np.eye(problem.size))
        walls = interaction.walls(problem.function(name, theta).x)
        floor = _RESOLUTION * problem.kt / (interaction.sampled.weight if interaction.sampled else 1.0)
        error = np.sqrt(variance_of(norm.nodes, matched.sampling + matched.smoothing) + walls**2 + floor**2)
        noise, bias = (
            float(np.sqrt(variance_of(norm.bulk, own).mean())) for own in (matched.sampling, matched.smoothing)
        )
        found[name] = Accuracy(error, noise, bias, 0.0, noise, prior_error=bias)
    return found, matched.sampling + matched.smoothing
