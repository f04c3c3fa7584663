"""Whether the targets want an energy that the model lacks, such as a tail past its cutoff."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.estimate import Estimate
from ibi.core.likeliest_sizes import Regression
from ibi.inference.response import Response
from ibi.protocols.observable import OUT_OF_REACH
from ibi.protocols.plan import Plan

_MOST_RESIDUALS = 400  # past it, this would take longer than the rest of an iteration's inference


def lacking_energies(plan: Plan, theta: Floats, response: Response) -> dict[str, Estimate]:
    """Their sizes in kT, by observable. They compete with the target's errors and with the fitted parameters."""
    names = list(dict.fromkeys(lack.observable for lack in response.lacking))
    if not names or len(response.residual) > _MOST_RESIDUALS:
        return {}
    prior, jacobian = plan.parameters, response.jacobian
    observed = -(response.residual + jacobian @ (prior.prior_mean - theta))
    known = response.covariance + jacobian @ prior.prior_covariance @ jacobian.T
    known += response.unseen_errors @ response.unseen_errors.T
    components = [lack.component for lack in response.lacking]
    components += [error.component for error in response.errors if error.component.name != OUT_OF_REACH]
    components += [component.through(jacobian) for component in prior.components]
    shapes = [np.outer(np.equal(names, lack.observable), lack.size) for lack in response.lacking]
    mean, factor = Regression.of(observed, known, components).posterior(shapes)
    return {name: Estimate(float(mean[k]), float(np.linalg.norm(factor[k]))) for k, name in enumerate(names)}
