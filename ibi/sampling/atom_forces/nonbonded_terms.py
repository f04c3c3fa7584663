"""A System's nonbonded forces as charges, and one short-ranged potential for each pair of kinds of atom."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.units import COULOMB
from ibi.sampling.atom_forces.short_range import LennardJones, ProbedTable, ShortRange, as_lennard_jones, as_tables
from ibi.sampling.atom_forces.system_xml import is_set, members, numbers, parameters

_CUT_PERIODIC, _EWALD, _PME = "2", "3", "4"
_MOST_KINDS = 150  # the pair list holds values for each kind and atom
_TIGHTEST = 1e-5  # of Ewald's tolerance, in float32
_PARTICLES, _EXCEPTIONS = "Particles/Particle", "Exceptions/Exception"


def obstacle(force: Element, taken: Sequence[Element]) -> str:
    """Why the kernels cannot run this nonbonded force beside those `taken`; empty if they can."""
    is_custom = force.attrib["type"] == "CustomNonbondedForce"
    if force.attrib["method"] not in (_CUT_PERIODIC, _EWALD, _PME):
        return "sums its dispersion on a mesh" if force.attrib["method"] == "5" else "is not periodic"
    if force.find("InteractionGroups/*") is not None:
        return "has interaction groups"
    if force.find("ParticleOffsets/*") is not None or force.find("ExceptionOffsets/*") is not None:
        return "has parameter offsets"
    if is_set(force, "exceptionsUsePeriodic") or force.get("includeDirectSpace") == "0" or is_set(force, "alpha"):
        return "has its own settings for exceptions or for PME"
    if float(force.get("ewaldTolerance", 1)) < _TIGHTEST:
        return f"has an Ewald tolerance under {_TIGHTEST:g}"
    if not is_custom and any(other.attrib["type"] == "NonbondedForce" for other in taken):
        return "is the second of its kind"
    if taken and float(force.attrib["cutoff"]) != float(taken[0].attrib["cutoff"]):
        return "has a cutoff of its own"
    if taken and not np.array_equal(_excluded(force), _excluded(taken[0])):
        return "has exclusions of its own"
    if len(np.unique(np.hstack([_sites(part) for part in (*taken, force)]), axis=0)) > _MOST_KINDS:
        return f"has over {_MOST_KINDS} kinds of atom"
    return ""


def _excluded(force: Element) -> Ints:
    path = _EXCEPTIONS if force.attrib["type"] == "NonbondedForce" else "Exclusions/Exclusion"
    return np.unique(np.sort(members(force, path, 2), axis=1), axis=0)


def _sites(force: Element) -> Floats:
    """Each atom's parameters, other than its charge."""
    if force.attrib["type"] == "CustomNonbondedForce":
        return parameters(force, _PARTICLES)
    sites = numbers(force, _PARTICLES, ["sig", "eps"])
    return sites * (sites[:, 1:] != 0)


@dataclass(frozen=True, eq=False)
class NonbondedTerms:
    cutoff: float
    excluded: Ints
    kinds: Ints
    lennard_jones: LennardJones | None  # for each pair of kinds, in the order of `np.triu_indices`
    tables: list[ProbedTable]  # in its place, for any other form
    tail: float  # the energy past the cutoff, times the volume
    charges: Floats  # times the root of Coulomb's constant
    tolerance: float | None  # of Ewald's sum, or else there is a reaction field
    dielectric: float
    listed: Ints  # the excluded pairs that have a potential of their own
    listed_powers: Floats  # its coefficients of 1/r, 1/r⁶ and 1/r¹²

    @property
    def alpha(self) -> float:
        """As OpenMM chooses it."""
        return math.sqrt(-math.log(2 * (self.tolerance or 0.5))) / self.cutoff

    @classmethod
    def of(cls, forces: Sequence[Element]) -> "NonbondedTerms":
        sites = [_sites(force) for force in forces]
        _, first_of, kinds = np.unique(np.hstack(sites), axis=0, return_index=True, return_inverse=True)
        a, b = np.triu_indices(len(first_of))
        parts = [
            ShortRange(force, np.stack([values[first_of[a]], values[first_of[b]]], axis=1))
            for force, values in zip(forces, sites, strict=True)
        ]
        cutoff, counts, atoms = parts[0].cutoff, np.bincount(kinds.ravel()), kinds.size
        # OpenMM counts each atom as its own partner too.
        pairs = np.where(a == b, counts[a] * (counts[a] + 1) / 2, counts[a] * counts[b]) * atoms / (atoms + 1)
        lennard_jones = as_lennard_jones(parts)
        usual = next((force for force in forces if force.attrib["type"] == "NonbondedForce"), Element("none"))
        product, sigma, epsilon = numbers(usual, _EXCEPTIONS, ["q", "sig", "eps"]).T
        listed = np.column_stack([COULOMB * product, -4 * epsilon * sigma**6, 4 * epsilon * sigma**12])
        charges = numbers(usual, _PARTICLES, "q")[:, 0] if usual.attrib else np.zeros(atoms)
        return cls(
            cutoff=cutoff,
            excluded=_excluded(forces[0]),
            kinds=kinds.ravel(),
            lennard_jones=lennard_jones,
            tables=[] if lennard_jones else as_tables(parts),
            tail=float(sum(pairs @ part.tails() for part in parts)),
            charges=charges * math.sqrt(COULOMB),
            tolerance=float(usual.attrib["ewaldTolerance"]) if usual.get("method") in (_EWALD, _PME) else None,
            dielectric=float(usual.get("rfDielectric", 1)),
            listed=members(usual, _EXCEPTIONS, 2)[listed.any(axis=1)],
            listed_powers=listed[listed.any(axis=1)],
        )
