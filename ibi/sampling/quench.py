"""Making a glass: melt the box, cool it slowly through its arrest, and then quickly to the state's temperature."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.sampling.cooling import STEPS_AT_A_TEMPERATURE, Cooling, Rung
from ibi.sampling.stepper import Stepper

_STEPS_ON_A_RUNG = 500  # in the search for the melt, after half as many to settle
_FLOWING = 0.45  # the median squared displacement over those, in squared mean spacings
_RUNG, _MOST_RUNGS = 1.15, 40
_FRICTION = 0.01  # per step: the box follows the thermostat, and diffusion is hardly slowed


def squared_displacement(stepper: Stepper, began: Floats) -> float:
    """The median, in squared mean spacings."""
    moved, spacing = stepper.frame() - began, (stepper.box.volume / len(began)) ** (1 / 3)
    return float(np.median(((moved - np.median(moved, axis=0)) ** 2).sum(axis=1)) / spacing**2)


def quench(
    stepper: Stepper, cooling: Cooling, timestep: float, sums_of: Callable[[], Floats], most_steps: float
) -> Cooling:
    """Go on with it, for about `most_steps` at most. `sums_of` gives the sums over the present frame."""
    if cooling.is_done:
        return cooling
    stepper.advance(0, friction=_FRICTION / timestep)
    if cooling.rungs:  # it was hot when it was left
        stepper.reheat(cooling.temperature)
    while cooling.hot is None and most_steps > 0:
        cooling = _with_next_rung(stepper, cooling)
        most_steps -= 1.5 * _STEPS_ON_A_RUNG
    if cooling.hot is None:
        return cooling
    steps = STEPS_AT_A_TEMPERATURE * round(cooling.timestep / timestep)
    sums, done, temperature = list(cooling.sums), cooling.stages_done, cooling.temperature
    schedule = cooling.schedule
    while done < len(schedule) and most_steps > 0:
        temperature = float(schedule[done])
        stepper.advance(steps, temperature=temperature)
        if done < cooling.slow_stages // 2:  # it still flows
            sums.append(sums_of())
        done, most_steps = done + 1, most_steps - steps
    return replace(cooling, temperature=temperature, stages_done=done, sums=np.array(sums))


def _with_next_rung(stepper: Stepper, cooling: Cooling) -> Cooling:
    """Up or down, until the box flows on one rung and not on the next. It is left about molten."""
    temperature = cooling.temperature
    stepper.advance(_STEPS_ON_A_RUNG // 2, temperature=temperature)
    began = stepper.frame()
    stepper.advance(_STEPS_ON_A_RUNG)
    rungs = (*cooling.rungs, Rung(temperature, squared_displacement(stepper, began)))
    cooling = replace(cooling, rungs=rungs)
    arrested = [rung for rung in rungs if rung.mobility < _FLOWING]
    flowing = [rung for rung in rungs if rung.mobility >= _FLOWING]
    if arrested and flowing:  # between rungs, so that all configurations are cooled alike
        below, above = arrested[-1], flowing[-1]
        mobilities = np.log([below.mobility, above.mobility])
        hot = np.interp(np.log(_FLOWING), mobilities, [below.temperature, above.temperature])
        return replace(cooling, hot=float(hot))
    if flowing and temperature <= cooling.cold:
        return replace(cooling, hot=temperature)
    if len(rungs) == _MOST_RUNGS:
        raise InputError(f"the glass did not melt even at {temperature:.3g} K. Check the density and the units.")
    return replace(cooling, temperature=temperature * _RUNG if arrested else max(temperature / _RUNG, cooling.cold))
