"""The short-ranged potentials of a System: as Lennard-Jones's with any switch, or else as tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from xml.etree.ElementTree import Element

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicHermiteSpline

from ibi.core.arrays import Floats
from ibi.kernels.atom_pairs import FADING_TERMS, NEAREST
from ibi.sampling.atom_forces import probe
from ibi.sampling.atom_forces.system_xml import is_set

_TRIED_AT = np.geomspace(0.1, 3.0, 16)  # in nm: where a custom force is tried as plain Lennard-Jones
_TABLE_NODES, _TAIL_NODES, _FAR = 500, 61, 100.0  # the last in cutoffs
_HIGHEST = 1e20  # of a table, so that it stays a float32
_INNER, _OUTER = np.geomspace(0.1, 0.5, 12), np.linspace(0.5, 1 - 1e-9, 201)  # in cutoffs; a switch lies in the second
_FADING_ERRORS = 3e-3, 3e-2  # of what the switch changes in the energy and in the force, which is itself small


@dataclass(frozen=True, eq=False)
class ShortRange:
    """One force's potential for each case, which is a pair of kinds."""

    force: Element
    cases: Floats  # (cases, 2, parameters)

    @property
    def cutoff(self) -> float:
        return float(self.force.attrib["cutoff"])

    @property
    def switch(self) -> float:
        is_switched = is_set(self.force, "useSwitchingFunction")
        return float(self.force.attrib["switchingDistance"]) if is_switched else self.cutoff

    @cached_property
    def powers(self) -> Floats | None:
        """C6 and C12 of each case, if it is Lennard-Jones's."""
        if self.force.attrib["type"] == "NonbondedForce":
            sigma, epsilon = self.cases[..., 0].mean(axis=1), np.sqrt(self.cases[..., 1].prod(axis=1))
            return np.column_stack([4 * epsilon * sigma**6, 4 * epsilon * sigma**12])
        powers = probe.as_powers(_TRIED_AT, probe.curves(self.force, 2, self.cases, _TRIED_AT)[0], (6, 12))
        return None if powers is None else powers * [-1, 1]

    def _bare(self, r: Floats) -> tuple[Floats, Floats]:
        if self.powers is None:
            return probe.curves(self.force, 2, self.cases, r)
        return self.powers @ [-(r**-6), r**-12], self.powers @ [6 * r**-7, -12 * r**-13]

    def _fade(self, r: Floats) -> tuple[Floats, Floats]:
        width = max(self.cutoff - self.switch, 1e-12)
        t = np.clip((r - self.switch) / width, 0, 1)
        return 1 - t**3 * (10 - 15 * t + 6 * t**2), -30 * (t * (1 - t)) ** 2 / width

    def curves(self, r: Floats) -> tuple[Floats, Floats]:
        """u and du/dr, shaped (cases, r)."""
        (u, slopes), (fade, fading) = self._bare(r), self._fade(r)
        return u * fade, slopes * fade + u * fading

    def tails(self) -> Floats:
        """4π∫r²·(u − what is used of it) dr of each case, where the force asks for that correction."""
        if not (is_set(self.force, "dispersionCorrection") or is_set(self.force, "useLongRangeCorrection")):
            return np.zeros(len(self.cases))
        fading = np.linspace(self.switch, self.cutoff, _TAIL_NODES)
        inverse = np.linspace(1 / _FAR, 1 - 1e-9, _TAIL_NODES) / self.cutoff
        faded = simpson(fading**2 * self._bare(fading)[0] * (1 - self._fade(fading)[0]), dx=fading[1] - fading[0])
        return 4 * np.pi * (faded + simpson(self._bare(1 / inverse)[0] / inverse**4, x=inverse))


@dataclass(frozen=True, eq=False)
class ProbedTable:
    x: Floats
    spline: CubicHermiteSpline

    def energy(self, x: Floats) -> Floats:
        return self.spline(np.maximum(x, self.x[0]))

    def force(self, x: Floats) -> Floats:
        return -self.spline(np.maximum(x, self.x[0]), 1)


@dataclass(frozen=True, eq=False)
class LennardJones:
    """C12·f₁₂ − C6·f₆, where each f is 1/rⁿ plus a polynomial in t = max(r² − switch², 0).

    That holds a shift, and every usual switch of the potential or of the force, without knowing their formulas.
    """

    powers: Floats  # (cases, 2): C6 and C12
    switch: float
    of_energy: Floats  # (2, terms): the polynomials of f₆ and f₁₂
    of_force: Floats  # and those of −f′/r


def as_lennard_jones(parts: Sequence[ShortRange]) -> LennardJones | None:
    cutoff = parts[0].cutoff
    inner, r = _INNER * cutoff, _OUTER * cutoff
    powers = probe.as_powers(inner, _summed(parts, inner)[1], (7, 13))
    if powers is None:
        return None
    powers = powers / [6, -12]
    u, slopes = _summed(parts, r)
    signed, plain = powers * [-1, 1], np.array([r**-6, r**-12])
    changes = u - signed @ plain, -slopes / r - signed @ (plain * [[6], [12]] / r**2)
    is_changed = np.abs(changes[1]).max(axis=0) > 1e-6 * np.abs(signed @ plain).max()
    switch = r[max(is_changed.argmax() - 1, 0)] if is_changed.any() else cutoff
    terms = np.vander(np.maximum(r**2 - switch**2, 0), FADING_TERMS, increasing=True)
    sizes, polynomials = np.abs(signed).max(axis=0) + 1e-300, []
    # The force has no step at the switch.
    bases = terms, terms * np.arange(FADING_TERMS).clip(max=1)
    for change, basis, allowed in zip(changes, bases, _FADING_ERRORS, strict=True):
        of_powers = np.linalg.lstsq(signed / sizes, change, rcond=1e-7)[0] / sizes[:, None]
        polynomials.append(np.linalg.lstsq(basis, of_powers.T, rcond=1e-12)[0].T * (sizes[:, None] > 1e-300))
        miss = np.abs(signed @ polynomials[-1] @ basis.T - change).max()
        if not miss <= allowed * np.abs(change).max() + 1e-6 * np.abs(u).max():
            return None
    return LennardJones(powers, float(switch), *polynomials)


def as_tables(parts: Sequence[ShortRange]) -> list[ProbedTable]:
    r = np.geomspace(NEAREST, parts[0].cutoff * (1 - 1e-9), _TABLE_NODES)
    u, slopes = np.nan_to_num(_summed(parts, r)).clip(-_HIGHEST, _HIGHEST)
    return [ProbedTable(r, CubicHermiteSpline(r, *curve)) for curve in zip(u, slopes, strict=True)]


def _summed(parts: Sequence[ShortRange], r: Floats) -> Floats:
    return np.sum([part.curves(r) for part in parts], axis=0)
