"""A System sorted into what the kernels run, and what is left to OpenMM."""

from dataclasses import dataclass
from functools import lru_cache
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.excluded_pairs import remove_excluded
from ibi.kernels.valence import add_listed_pairs
from ibi.kernels.virtual_sites import Sites
from ibi.sampling.atom_forces.bonded_terms import BondedTerms, bonded_terms
from ibi.sampling.atom_forces.nonbonded_terms import NonbondedTerms, obstacle
from ibi.sampling.atom_forces.system_xml import members, numbers, sites_of

# OpenMM's Reference platform is quick enough for these, and has the least overhead.
_OF_FEW_PARTICLES = ("BondForce", "AngleForce", "TorsionForce", "ExternalForce")
_MOVERS = ("Barostat", "Thermostat", "CMMotionRemover")  # they are no forces


@dataclass(frozen=True, eq=False)
class SystemTerms:
    masses: Floats
    constraints: Ints
    lengths: Floats
    sites: Sites | None
    bonded: list[BondedTerms]
    nonbonded: NonbondedTerms | None
    left_to_openmm: list[Element]
    obstacles: list[str]  # why, for those of them that are slow there

    @property
    def note(self) -> str:
        slow = (
            f"OpenMM's own CPU code runs part of this force field, several times slower: {'; '.join(self.obstacles)}."
        )
        return slow if self.obstacles else ""


@lru_cache(maxsize=16)  # a worker gets the same System for every leg; a fit of parameters, a few at a time
def terms_of(xml: str, with_kernels: bool = True) -> SystemTerms:
    system = ElementTree.fromstring(xml)
    forces = [force for force in system.iterfind("Forces/Force") if _acts(force)]
    bonded, pairwise, left, obstacles = list[BondedTerms](), list[Element](), list[Element](), list[str]()
    if not with_kernels:
        forces, left, obstacles = [], forces, ["the kernels did not give OpenMM's forces for it"]
    for force in sorted(forces, key=lambda force: force.attrib["type"] != "NonbondedForce"):
        kind = force.attrib["type"]
        if kind in ("NonbondedForce", "CustomNonbondedForce"):
            cause = obstacle(force, pairwise)
            (left if cause else pairwise).append(force)
            obstacles += [f"its {kind} {cause}"] if cause else []
        elif (terms := bonded_terms(force)) is not None:
            bonded += terms
        else:
            left.append(force)
            obstacles += [] if kind.endswith(_OF_FEW_PARTICLES) else [f"the kernels have no {kind}"]
    nonbonded = NonbondedTerms.of(pairwise) if pairwise else None
    bonded += _of_excluded_pairs(nonbonded) if nonbonded else []
    return SystemTerms(
        masses=numbers(system, "Particles/Particle", ["mass"])[:, 0],
        constraints=members(system, "Constraints/Constraint", 2),
        lengths=numbers(system, "Constraints/Constraint", "d")[:, 0],
        sites=sites_of(system),
        bonded=[terms for terms in bonded if len(terms.members)],
        nonbonded=nonbonded,
        left_to_openmm=left,
        obstacles=obstacles,
    )


def _acts(force: Element) -> bool:
    """A force field brings every force that it knows, though the box may have no term of it."""
    is_empty = force.attrib["type"].endswith(_OF_FEW_PARTICLES) and any(
        part.tag in ("Bonds", "Angles", "Torsions") and not len(part) for part in force
    )
    return not (is_empty or any(word in force.attrib["type"] for word in _MOVERS))


def _of_excluded_pairs(nonbonded: NonbondedTerms) -> list[BondedTerms]:
    products = nonbonded.charges[nonbonded.excluded].prod(axis=1) * (nonbonded.tolerance is not None)
    values = np.column_stack([products, np.full(len(products), nonbonded.alpha)])
    return [
        BondedTerms(add_listed_pairs, nonbonded.listed, (nonbonded.listed_powers,)),
        BondedTerms(remove_excluded, nonbonded.excluded[products != 0], (values[products != 0],)),
    ]
