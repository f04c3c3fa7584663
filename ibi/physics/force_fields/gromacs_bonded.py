"""The bonded terms and virtual sites of a GROMACS topology, as OpenMM's. The formulas are those of GROMACS's manual."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import openmm

from ibi.core.errors import InputError
from ibi.formats.topologies.gromacs import MoleculeEntry
from ibi.formats.topologies.gromacs_types import Numbers
from ibi.sampling.native_forces import openmm_site
from ibi.system.virtual_sites import site_of

_IN_DEGREES = ("theta0", "phi0")
_ARMS = "; a = distance(p1, p2); b = distance(p3, p2)"


@dataclass(frozen=True)
class _Function:
    term: str  # as GROMACS names its energy
    parameters: str  # in the order of a line
    energy: str = ""  # where OpenMM has no force for it


_FUNCTIONS = {
    ("bonds", 1): _Function("Bond", "r0 k"),
    ("bonds", 2): _Function("G96Bond", "r0 k", "k/4*(r^2 - r0^2)^2"),
    ("bonds", 3): _Function("Morse", "r0 depth beta", "depth*(1 - exp(-beta*(r - r0)))^2"),
    ("bonds", 4): _Function("Cubic Bonds", "r0 k cubic", "k*(r - r0)^2*(1 + cubic*(r - r0))"),
    ("bonds", 5): _Function("Connect Bonds", ""),
    ("bonds", 6): _Function("Harmonic Pot.", "r0 k"),
    ("bonds", 7): _Function("FENE Bonds", "longest k", "-k/2*longest^2*log(1 - (r/longest)^2)"),
    ("bonds", 10): _Function(
        "Restraint Pot.",
        "low up1 up2 k",
        "k/2*min(r - low, 0)^2 + k/2*(min(max(r, up1), up2) - up1)^2 + k*(up2 - up1)*max(r - up2, 0)",
    ),
    ("angles", 1): _Function("Angle", "theta0 k"),
    ("angles", 2): _Function("G96Angle", "theta0 k", "k/2*(cos(theta) - cos(theta0))^2"),
    ("angles", 3): _Function("Bond-Cross", "a0 b0 k", "k*(a - a0)*(b - b0)" + _ARMS),
    ("angles", 4): _Function("BA-Cross", "a0 b0 c0 k", "k*(distance(p1, p3) - c0)*(a - a0 + b - b0)" + _ARMS),
    ("angles", 5): _Function("U-B", "theta0 k r13 k13"),
    ("angles", 6): _Function(
        "Quartic Angles", "theta0 c0 c1 c2 c3 c4", "c0 + d*(c1 + d*(c2 + d*(c3 + d*c4))); d = theta - theta0"
    ),
    ("angles", 9): _Function(
        "Lin. Angle",
        "w k",
        "k/2*((x2 - w*x1 - (1 - w)*x3)^2 + (y2 - w*y1 - (1 - w)*y3)^2 + (z2 - w*z1 - (1 - w)*z3)^2)",
    ),
    ("angles", 10): _Function("Restr. Angles", "theta0 k", "k/2*(cos(theta) - cos(theta0))^2/sin(theta)^2"),
    ("dihedrals", 1): _Function("Proper Dih.", "phi0 k n"),
    ("dihedrals", 2): _Function("Improper Dih.", "phi0 k", "k/2*atan2(sin(theta - phi0), cos(theta - phi0))^2"),
    ("dihedrals", 3): _Function("Ryckaert-Bell.", "c0 c1 c2 c3 c4 c5"),
    ("dihedrals", 4): _Function("Per. Imp. Dih.", "phi0 k n"),
    ("dihedrals", 5): _Function("Fourier Dih.", "f1 f2 f3 f4"),
    ("dihedrals", 9): _Function("Proper Dih.", "phi0 k n"),
    ("cmap", 1): _Function("CMAP Dih.", "rows columns"),
    ("constraints", 1): _Function("", "r0"),
    ("constraints", 2): _Function("", "r0"),
    ("settles", 1): _Function("", "bond span"),
    ("virtual_sites1", 1): _Function("", ""),
    ("virtual_sites2", 1): _Function("", "a"),
    ("virtual_sites2", 2): _Function("", "a"),
    ("virtual_sites3", 1): _Function("", "a b"),
    ("virtual_sites3", 2): _Function("", "a d"),
    ("virtual_sites3", 3): _Function("", "theta0 d"),
    ("virtual_sites3", 4): _Function("", "a b c"),
    ("virtual_sites4", 2): _Function("", "a b c"),
    **{("virtual_sitesn", function): _Function("", "") for function in (1, 2, 3)},
}
_CUSTOM_FORCES = {
    "bonds": (openmm.CustomBondForce, "Bond"),
    "angles": (openmm.CustomAngleForce, "Angle"),
    "dihedrals": (openmm.CustomTorsionForce, "Torsion"),
}


def parameters_of(entry: MoleculeEntry) -> Numbers:
    """Those of state A, with angles in radians. A function type that is not here is refused by name."""
    if (entry.section, entry.function) not in _FUNCTIONS:
        raise InputError(
            f"{entry.place}: function type {entry.function} of [ {entry.section} ] cannot be simulated here. Use "
            "another, or simulate it in GROMACS and give the trajectory."
        )
    names = _FUNCTIONS[entry.section, entry.function].parameters.split()
    if len(entry.parameters) < len(names):
        raise InputError(
            f"{entry.place}: this line of [ {entry.section} ] needs {len(names)} parameters, and the force field "
            "lists none for its types. Write them on the line."
        )
    given = zip(names, entry.parameters, strict=False)
    return tuple(math.radians(value) if name in _IN_DEGREES else value for name, value in given)


class BondedForces:
    """One OpenMM force for each of GROMACS's energy terms, under that term's name."""

    def __init__(self, system: Any) -> None:
        self._system = system
        self._forces: dict[tuple[str, type], Any] = {}
        self._maps: dict[Numbers, int] = {}

    def add(self, entry: MoleculeEntry, firsts: Sequence[int]) -> None:
        """To each of the molecules that begin with those atoms."""
        values = parameters_of(entry)
        function = _FUNCTIONS[entry.section, entry.function]
        for first in firsts:
            atoms = [first + atom - 1 for atom in entry.atoms]
            if function.energy:
                self._add_custom(function, entry.section, atoms, values)
            elif entry.section == "cmap":
                self._add_cmap(function.term, atoms, entry)
            elif values:
                self._add_native(function.term, entry.section, atoms, values)

    def _force(self, term: str, kind: type, *arguments: Any) -> Any:
        if (term, kind) not in self._forces:
            force = self._forces[term, kind] = kind(*arguments)
            force.setName(term)
            self._system.addForce(force)
        return self._forces[term, kind]

    def _add_native(self, term: str, section: str, atoms: list[int], values: Numbers) -> None:
        if section == "bonds":
            self._force(term, openmm.HarmonicBondForce).addBond(*atoms, *values)
        elif section == "angles":
            self._force(term, openmm.HarmonicAngleForce).addAngle(*atoms, *values[:2])
            if term == "U-B" and values[3]:
                self._force(term, openmm.HarmonicBondForce).addBond(atoms[0], atoms[2], *values[2:])
        elif term == "Ryckaert-Bell.":
            self._force(term, openmm.RBTorsionForce).addTorsion(*atoms, *values)
        elif term == "Fourier Dih.":
            f1, f2, f3, f4 = values
            powers = f2 + (f1 + f3) / 2, (3 * f3 - f1) / 2, 4 * f4 - f2, -2 * f3, -4 * f4, 0.0
            self._force(term, openmm.RBTorsionForce).addTorsion(*atoms, *powers)
        else:
            phase, height, order = values
            if round(order) == 0:  # a constant, which OpenMM's periodic force refuses
                constant = height * (1 + math.cos(phase))
                self._force(term, openmm.RBTorsionForce).addTorsion(*atoms, constant, *[0.0] * 5)
            else:
                force = self._force(term, openmm.PeriodicTorsionForce)
                force.addTorsion(*atoms, abs(round(order)), math.copysign(1, order) * phase, height)

    def _add_custom(self, function: _Function, section: str, atoms: list[int], values: Numbers) -> None:
        needs_positions = section == "angles" and "theta0" not in function.parameters
        kind, word = (openmm.CustomCompoundBondForce, "Bond") if needs_positions else _CUSTOM_FORCES[section]
        is_new = (function.term, kind) not in self._forces
        force = self._force(function.term, kind, *[len(atoms)] * needs_positions, function.energy)
        for name in function.parameters.split() if is_new else ():
            getattr(force, f"addPer{word}Parameter")(name)
        members = [atoms] if needs_positions else atoms
        getattr(force, f"add{word}")(*members, values)

    def _add_cmap(self, term: str, atoms: list[int], entry: MoleculeEntry) -> None:
        force = self._force(term, openmm.CMAPTorsionForce)
        if entry.parameters not in self._maps:
            size, grid = int(entry.parameters[0]), entry.parameters[2:]
            if size % 2 or len(grid) != size**2:
                raise InputError(f"{entry.place}: its cmap is no square grid of an even size. Correct [ cmaptypes ].")
            # GROMACS's begins at −180°, with the second angle running fastest; OpenMM's at 0, with the first.
            turned = np.roll(np.reshape(grid, (size, size)), size // 2, axis=(0, 1))
            self._maps[entry.parameters] = force.addMap(size, turned.T.ravel().tolist())
        force.addTorsion(self._maps[entry.parameters], *atoms[:4], *atoms[1:])


def virtual_site(entry: MoleculeEntry, first: int, masses: Sequence[float]) -> Any:
    """`first` is the molecule's first atom, and `masses` are those of its atoms."""
    parameters_of(entry)  # refuses what is unknown or incomplete
    return openmm_site(site_of(entry, masses).shifted(first))
