"""Making a glass: melt the box, cool it slowly through its arrest, and then quickly to the state's temperature."""

from collections.abc import Callable

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.sampling.stepper import Stepper
from ibi.sampling.tally import Melt
from ibi.system.samples import ENERGY

_STAGE = 500  # steps at one temperature, in the search for the melt
_FLOWING = 0.45  # the median squared displacement over a stage, in squared mean spacings
_RUNG, _MOST_RUNGS = 1.15, 40
_ARRESTED = 0.6  # of the melt's temperature: silica and metallic glasses have both stopped moving by then
_STEPS_AT_A_TEMPERATURE = 25  # while it cools
_QUICK_SHARE = 0.15  # of the slow cooling's steps, for the rest of the way
_FRICTION = 0.01  # per step: the box follows the thermostat, and diffusion is hardly slowed


def squared_displacement(stepper: Stepper, began: Floats) -> float:
    """The median, in squared mean spacings."""
    moved, spacing = stepper.frame() - began, (stepper.box.volume / len(began)) ** (1 / 3)
    return float(np.median(((moved - np.median(moved, axis=0)) ** 2).sum(axis=1)) / spacing**2)


def quench(
    stepper: Stepper, first_temperature: float, cooling_steps: int, timestep: float, sums_of: Callable[[], Floats]
) -> Melt:
    """`sums_of` gives the sums over the present frame. They are taken while the box still flows."""
    cold = stepper.model.temperature
    stepper.advance(0, friction=_FRICTION / timestep)
    hot = _melt(stepper, first_temperature)
    arrested, stages = max(_ARRESTED * hot, cold), max(cooling_steps // _STEPS_AT_A_TEMPERATURE, 8)
    temperatures, sums = np.geomspace(hot, arrested, stages), list[Floats]()
    for temperature in temperatures:
        stepper.advance(_STEPS_AT_A_TEMPERATURE, temperature=temperature)
        if len(sums) < stages // 2:
            sums.append(sums_of())
    for temperature in np.geomspace(arrested, cold, max(round(_QUICK_SHARE * stages), 2)):
        stepper.advance(_STEPS_AT_A_TEMPERATURE, temperature=temperature)
    # A melt arrests at a given entropy, at whatever temperature that takes. So its response is the one at constant
    # entropy, which is the covariance at constant energy. That also takes out the drift of the cooling.
    fluctuations = np.array(sums) - np.mean(sums, axis=0)
    energy = fluctuations[:, ENERGY]
    fluctuations = fluctuations - np.outer(energy, energy @ fluctuations) / (energy @ energy)
    return Melt(hot, float(temperatures[: len(sums)].mean()), fluctuations.T @ fluctuations / (len(sums) - 2))


def _melt(stepper: Stepper, temperature: float) -> float:
    """The lowest temperature at which it flows. The box is left molten."""

    def mobility() -> float:
        stepper.advance(_STAGE // 2, temperature=temperature)
        began = stepper.frame()
        stepper.advance(_STAGE)
        return squared_displacement(stepper, began)

    below, above = None, None
    for _ in range(_MOST_RUNGS):
        rung = temperature, mobility()
        below, above = (below, rung) if rung[1] >= _FLOWING else (rung, above)
        if below and above:  # between rungs, so that all configurations are cooled alike
            return float(np.interp(np.log(_FLOWING), np.log([below[1], above[1]]), [below[0], above[0]]))
        if above and temperature <= stepper.model.temperature:
            return temperature
        temperature = temperature * _RUNG if below else max(temperature / _RUNG, stepper.model.temperature)
    raise InputError(f"the glass did not melt even at {temperature:.3g} K. Check the density and the units.")
