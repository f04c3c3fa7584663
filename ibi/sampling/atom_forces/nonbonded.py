"""Running the nonbonded terms: one pass over the pair list, and Ewald's mesh."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erf

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.kernels import atom_pairs
from ibi.kernels.atom_pairs import FADING_TERMS, PairLaw, sum_atom_energy, sum_atom_forces
from ibi.kernels.mesh import MeshEwald
from ibi.kernels.pair_list import PairList, lane_masks
from ibi.kernels.pair_tables import PairTables
from ibi.sampling.atom_forces.nonbonded_terms import NonbondedTerms

SKIN = 0.1  # in nm
_NARROWEST = 1.8  # in cutoffs. The list takes every image within the cutoff, so a brief dip under two is harmless
_NEGLIGIBLE = 1e-30  # of C6 or C12
_BITS = 8  # of a table: r⁻¹⁴ is then good to 10⁻⁴, and the rows in use of many tables stay in the cache
_USUAL_TOLERANCE = 4e-4
_DEGREE, _TIGHT_DEGREE = 7, 10  # of the smooth part of Coulomb's law; each degree is compiled apart


def _smooth_parts(terms: NonbondedTerms) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
    """What is taken off 1/r³ in force/r, and off 1/r in the energy."""
    if terms.tolerance is None:
        field = (terms.dielectric - 1) / (2 * terms.dielectric + 1) / terms.cutoff**3
        return lambda r: 2 * field + 0 * r, lambda r: 1 / terms.cutoff + field * (terms.cutoff**2 - r**2)
    alpha = terms.alpha
    return (
        lambda r: (erf(alpha * r) / r - 2 * alpha / np.sqrt(np.pi) * np.exp(-((alpha * r) ** 2))) / r**2,
        lambda r: erf(alpha * r) / r,
    )


def _polynomial(function: Callable[[Floats], Floats], terms: NonbondedTerms) -> tuple[float, ...]:
    degree = _DEGREE if (terms.tolerance or 1) > _USUAL_TOLERANCE else _TIGHT_DEGREE
    series = Chebyshev.interpolate(lambda square: function(np.sqrt(square)), degree, [0, terms.cutoff**2])
    powers = series.convert(kind=Polynomial).coef
    return tuple(np.pad(powers, (0, degree + 1 - len(powers))).astype(np.float32))


def _blank_law(terms: NonbondedTerms, forms: Ints) -> PairLaw:
    floors = lane_masks(atom_pairs.NEAREST**2, 2 * terms.cutoff**2)
    no_fading: tuple[Any, ...] = (np.float32(0),) * FADING_TERMS
    no_table = np.zeros((1, 2), np.float32), np.zeros(1, np.float32)
    return PairLaw(terms.cutoff, forms, floors, (), terms.cutoff, no_fading, no_fading, *no_table)


def _with_tables(terms: NonbondedTerms) -> tuple[Floats, PairLaw, PairLaw]:
    """The values for each pair of kinds, and the laws of force and of energy."""
    count = int(terms.kinds.max()) + 1
    by_pair = dict(zip(itertools.combinations_with_replacement(range(count), 2), terms.tables, strict=True))
    tables = PairTables(by_pair, count, _BITS, atom_pairs.OCTAVES)
    law = _blank_law(terms, np.full(count, atom_pairs.TABLE))._replace(dropped_bits=tables.dropped_bits)
    return tables.pair_values, law._replace(rows=tables.force_rows), law._replace(rows=tables.energy_rows)


def _with_lennard_jones(terms: NonbondedTerms) -> tuple[Floats, PairLaw, PairLaw]:
    potential, count = terms.lennard_jones, int(terms.kinds.max()) + 1
    assert potential
    orders, values = np.array([[6], [12]]), np.zeros((2, count, count), np.float32)
    a, b = np.triu_indices(count)
    values[:, a, b] = values[:, b, a] = orders * (potential.powers * (np.abs(potential.powers) > _NEGLIGIBLE)).T
    form = atom_pairs.SWITCHED if potential.switch < terms.cutoff else atom_pairs.LENNARD_JONES
    law = _blank_law(terms, np.where(values.any(axis=(0, 1)), form, atom_pairs.NONE))

    def fading_by(polynomials: Floats) -> PairLaw:
        attraction, repulsion = map(tuple, (polynomials / orders).astype(np.float32))
        return law._replace(switch=potential.switch, of_attraction=attraction, of_repulsion=repulsion)

    return values, fading_by(potential.of_force), fading_by(potential.of_energy)


class NonbondedForces:
    def __init__(self, terms: NonbondedTerms, box: Box) -> None:
        self._terms, self._volume = terms, box.volume
        pair_values, *laws = _with_lennard_jones(terms) if terms.lennard_jones else _with_tables(terms)
        self._of_force, self._of_energy = (
            law._replace(smooth=_polynomial(smooth, terms))
            for law, smooth in zip(laws, _smooth_parts(terms), strict=True)
        )
        exclusions = Exclusions.within_bonds(len(terms.kinds), terms.excluded, 1)
        self._list = PairList(terms.kinds, pair_values, box, exclusions, terms.cutoff, SKIN, terms.charges)
        self._mesh = None
        if terms.tolerance and terms.charges.any():
            self._mesh = MeshEwald(terms.charges, box, terms.alpha, terms.tolerance)

    def set_box(self, box: Box) -> None:
        if box.widths.min() < _NARROWEST * self._terms.cutoff:
            raise InputError("at constant pressure the box shrank to under two cutoffs. Use more molecules.")
        self._volume = box.volume
        self._list.set_box(box)
        if self._mesh:
            self._mesh.set_box(box)

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        self._list.each_share(positions, lambda listing: sum_atom_forces(listing, self._of_force))
        self._list.add_sums(forces)
        if self._mesh:
            self._mesh.add_forces(positions, forces)

    def energy(self, positions: Floats) -> float:
        energy = self._list.each_share(positions, lambda listing: sum_atom_energy(listing, self._of_energy))
        return energy + self._terms.tail / self._volume + (self._mesh.energy(positions) if self._mesh else 0.0)
