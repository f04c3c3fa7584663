"""Gas, liquid or crystal, as far as a g(r) can say."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ibi.core.arrays import Floats
from ibi.structure.analysis.crystals import GOOD_FIT, LEAST_RANGE, fit_lattice
from ibi.structure.landmarks import find_landmarks, noise_profile
from ibi.structure.resample import evenly_spaced

# Heights of the first minimum: a gas has next to none, and a Lennard-Jones liquid has 0.55 at freezing.
_OF_A_GAS, _OF_A_LIQUID, _OF_ANY_CRYSTAL = 0.95, 0.5, 0.3
_NEAR, _FAR = 1.3, (2.3, 5)  # where the amplitudes are taken, in distances of the first peak
_LASTING = 0.75  # of the amplitude; a liquid keeps under half


@dataclass(frozen=True)
class Phase:
    reading: Literal["gas", "liquid", "crystal"]
    evidence: tuple[str, ...]


def read_phase(r: Floats, g: Floats) -> Phase:
    """A gas has one shell at most, a liquid's shells die away, and a crystal's last.

    `r` in nm and `g` are shaped (n,). It is a reading with its evidence, and no proof: a glass reads as a liquid.
    """
    r, g = evenly_spaced(np.asarray(r, float), np.asarray(g, float))
    found = find_landmarks(r, g)
    if not found.peaks:
        return Phase("gas", ("g has no peak",))
    peak = found.peaks[0]
    evidence = [f"the first peak is {peak.g:.3g} high, at {peak.r:.3g} nm"]
    minimum = min(found.minima[:2], key=lambda each: each.g, default=None)  # bcc's first two shells overlap
    if minimum is None or minimum.g > _OF_A_GAS:
        return Phase("gas", (*evidence, f"g does not fall below {_OF_A_GAS} after it, so there is no second shell"))
    evidence.append(f"the first minimum is {minimum.g:.3g}, and {len(found.peaks)} shells stand above the noise")
    power = r**2 * ((g - 1) ** 2 - noise_profile(r, g) ** 2)
    near, far = (
        (r > low * peak.r) & (r < (low + 1) * peak.r) for low in (_NEAR, max(min(r[-1] / peak.r, _FAR[1]) - 1, _FAR[0]))
    )
    lasting = np.sqrt(max(power[far].mean(), 0) / max(power[near].mean(), 1e-300)) if far.sum() > 3 else 0.0
    evidence += [f"r·(g − 1) keeps {lasting:.0%} of its amplitude out to {r[far][-1]:.3g} nm"] if far.sum() > 3 else []
    if minimum.g < _OF_A_LIQUID and r[-1] > LEAST_RANGE * peak.r:
        crystal = fit_lattice(r, g)
        evidence.append(f"the best lattice, {crystal.lattice}, explains {max(crystal.explained, 0):.0%} of the curve")
        if crystal.explained > GOOD_FIT or (lasting > _LASTING and minimum.g < _OF_ANY_CRYSTAL):
            return Phase("crystal", tuple(evidence))
    return Phase("liquid", tuple(evidence))
