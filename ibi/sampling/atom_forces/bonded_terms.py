"""A System's terms within molecules, as rows for the kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import CubicHermiteSpline

from ibi.core.arrays import Floats, Ints
from ibi.kernels.bonded import add_bonded_forces
from ibi.kernels.valence import add_angles, add_listed_pairs, add_springs, add_torsions
from ibi.sampling.atom_forces import probe
from ibi.sampling.atom_forces.system_xml import is_set, members, numbers, parameters

_CUSTOM = {  # the particles of a term, where they are listed, and the nodes of its table
    "CustomBondForce": (2, "Bonds/Bond", np.linspace(0.01, 2.0, 600)),
    "CustomAngleForce": (3, "Angles/Angle", np.linspace(1e-3, np.pi - 1e-3, 200)),
    "CustomTorsionForce": (4, "Torsions/Torsion", np.linspace(-np.pi + 1e-6, np.pi - 1e-6, 200)),
}
_LISTED_AT = np.geomspace(0.1, 2.0, 12)  # in nm: where a custom bond is tried as a 1-4 pair
_MOST_TABLES = 200  # of one force; each is a call of its own
_RB_ORDERS = 6


@dataclass(frozen=True, eq=False)
class BondedTerms:
    """`kernel(positions, members, *shared, *values, forces)` adds their forces, and returns their energy."""

    kernel: Callable[..., float]
    members: Ints
    values: tuple[Floats, ...] = ()  # with a row for each term
    shared: tuple[Any, ...] = ()

    def arguments(self, part: slice) -> tuple[Floats, ...]:
        return self.members[part], *self.shared, *(values[part] for values in self.values)


def bonded_terms(force: Element) -> list[BondedTerms] | None:
    """None for a force that the kernels do not have."""
    kind = force.attrib["type"]
    if is_set(force, "usesPeriodic"):
        return None
    if kind == "HarmonicBondForce":
        return [BondedTerms(add_springs, members(force, "Bonds/Bond", 2), (numbers(force, "Bonds/Bond", "dk"),))]
    if kind == "HarmonicAngleForce":
        return [BondedTerms(add_angles, members(force, "Angles/Angle", 3), (numbers(force, "Angles/Angle", "ak"),))]
    if kind in ("PeriodicTorsionForce", "RBTorsionForce"):
        series = _ryckaert_bellemans(force) if kind == "RBTorsionForce" else _periodic(force)
        return [_merged_torsions(members(force, "Torsions/Torsion", 4), series)]
    return _custom(force) if kind in _CUSTOM else None


def _periodic(force: Element) -> Floats:
    """k·(1 + cos(n·φ − φ₀)) as a Fourier series."""
    height, order, phase = numbers(force, "Torsions/Torsion", ["k", "periodicity", "phase"]).T
    series = np.zeros((len(order), int(order.max(initial=0)) + 1, 2))
    series[np.arange(len(order)), order.astype(int)] = (height * [np.cos(phase), np.sin(phase)]).T
    series[:, 0, 0] += height
    return series


def _ryckaert_bellemans(force: Element) -> Floats:
    """Σ cₙ·cosⁿ(φ − π) as a Fourier series."""
    powers = numbers(force, "Torsions/Torsion", [f"c{n}" for n in range(_RB_ORDERS)])
    to_orders = [np.pad(chebyshev.poly2cheb([0] * n + [(-1) ** n]), (0, _RB_ORDERS - 1 - n)) for n in range(_RB_ORDERS)]
    return np.stack([powers @ to_orders, np.zeros_like(powers)], axis=-1)


def _merged_torsions(atoms: Ints, series: Floats) -> BondedTerms:
    """One series for each four atoms, and none that is zero."""
    distinct, of_term = np.unique(atoms, axis=0, return_inverse=True)
    merged = np.zeros((len(distinct), *series.shape[1:]))
    np.add.at(merged, of_term.ravel(), series)
    kept, orders = merged.any(axis=(1, 2)), np.flatnonzero(merged.any(axis=(0, 2))).max(initial=0) + 1
    return BondedTerms(add_torsions, distinct[kept], (np.ascontiguousarray(merged[kept, :orders]),))


def _custom(force: Element) -> list[BondedTerms] | None:
    size, path, x = _CUSTOM[force.attrib["type"]]
    atoms = members(force, path, size)
    if not len(atoms):
        return []
    cases, case_of = np.unique(parameters(force, path), axis=0, return_inverse=True)
    if size == 2:
        powers = probe.as_powers(_LISTED_AT, probe.curves(force, 2, cases, _LISTED_AT)[0], (1, 6, 12))
        if powers is not None:
            return [BondedTerms(add_listed_pairs, atoms, (powers[case_of.ravel()],))]
    if len(cases) > _MOST_TABLES:
        return None
    u, slopes = probe.curves(force, size, cases, x)
    if not np.isfinite(u).all():
        return None
    cubics = np.ascontiguousarray(CubicHermiteSpline(x, u.T, slopes.T).c.T)
    return [
        BondedTerms(add_bonded_forces, atoms[case_of.ravel() == case], shared=(x, cubics[case], 0.0))
        for case in range(len(cases))
    ]
