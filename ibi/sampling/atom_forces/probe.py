"""The curve of a custom force, measured with OpenMM itself on one small set of particles for each case.

So any formula or table that OpenMM takes is understood exactly as OpenMM understands it.
"""

from copy import deepcopy
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import openmm

from ibi.core.arrays import Floats

# The places of all but the last particle, which moves along x or else around the z axis.
_FIXED = {2: [[0, 0, 0]], 3: [[1, 0, 0], [0, 0, 0]], 4: [[1, 0, -1], [0, 0, -1], [0, 0, 0]]}
_LISTS = ("Particles", "Exclusions", "Bonds", "Angles", "Torsions")
_ADDERS = {2: "addBond", 3: "addAngle", 4: "addTorsion"}


def curves(force: Element, size: int, cases: Floats, x: Floats) -> tuple[Floats, Floats]:
    """u and du/dx, shaped (cases, x), for terms of `size` particles.

    A case is a term's parameters; or for a nonbonded force those of two particles, which is then neither cut nor
    switched. OpenMM gives no energy by term, so u follows from the force of x·u.
    """
    energy, _, definitions = force.attrib["energy"].partition(";")
    variable = "r" if size == 2 else "theta"
    slopes = _slopes(force, force.attrib["energy"], size, cases, x)
    return _slopes(force, f"({energy})*{variable};{definitions}", size, cases, x) - x * slopes, slopes


def _slopes(original: Element, energy: str, size: int, cases: Floats, x: Floats) -> Floats:
    emptied = Element("Force", original.attrib | {"energy": energy})
    emptied.extend(Element(part.tag) if part.tag in _LISTS else deepcopy(part) for part in original)
    force, system = openmm.XmlSerializer.deserialize(ElementTree.tostring(emptied, "unicode")), openmm.System()
    for case in cases.tolist():
        particles = [system.addParticle(1.0) for _ in range(size)]
        if isinstance(force, openmm.CustomNonbondedForce):
            force.addInteractionGroup(*([force.addParticle(values)] for values in case))
        else:
            getattr(force, _ADDERS[size])(*particles, case)
    if isinstance(force, openmm.CustomNonbondedForce):
        force.setNonbondedMethod(force.NoCutoff)
        force.setUseSwitchingFunction(False)
        force.setUseLongRangeCorrection(False)
    system.addForce(force)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    slopes = np.empty((len(cases), len(x)))
    for column, value in enumerate(x):
        cos, sin = np.cos(value), np.sin(value)
        place, direction = ([value, 0, 0], [1, 0, 0]) if size == 2 else ([cos, sin, 0], [-sin, cos, 0])
        context.setPositions(np.tile(np.array([*_FIXED[size], place], dtype=float), (len(cases), 1)))
        forces = context.getState(forces=True).getForces(asNumpy=True)._value
        slopes[:, column] = -forces[size - 1 :: size] @ direction
    return slopes


def as_powers(r: Floats, u: Floats, powers: tuple[int, ...]) -> Floats | None:
    """The coefficients (curves, powers) of 1/r to those powers, if each curve is just such a sum."""
    basis = r[:, None] ** -np.array(powers, dtype=float)
    weights = 1 / np.abs(basis / basis[len(r) // 2]).sum(axis=1)  # each distance counts alike
    if not np.isfinite(u).all():
        return None
    scales = np.linalg.norm(basis * weights[:, None], axis=0)
    coefficients = np.linalg.lstsq(basis * weights[:, None] / scales, (u * weights).T)[0].T / scales
    size = np.abs(coefficients) @ np.abs(basis.T)
    return coefficients if np.all(np.abs(coefficients @ basis.T - u) <= 1e-6 * size + 1e-9) else None
