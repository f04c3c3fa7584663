"""A material's reference model: every element's charge and size, and the potentials that follow from them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError, suggestion
from ibi.core.units import BOLTZMANN, COULOMB
from ibi.physics.materials import chemistry, forms
from ibi.physics.materials.elements import elements
from ibi.physics.materials.kinds import Bonding, Material
from ibi.system.beads import Bead

# kT over the Coulomb energy of the strongest bond, at which such a model flows within picoseconds. Silica's and
# sodium chloride's do near 0.016.
_FLOWING = 0.016
_WIDEST = 1.08  # a mean contact, in mean spacings: that of a liquid at its freezing point
_NET_CHARGE = 0.02  # of the summed sizes of the charges, which allows for their rounding
_IN_A_GLASS = 0.65  # of the Coulomb energy: zero-point motion makes real bonds seem softer than they are
_SUPERCOOLED = 1.8  # a melting point over the temperature at which the melt turns to glass
_STIFFER_METAL = 2.0  # a glass's walls over a liquid's: spheres that only repel would arrest far too cold
_CAGED = 0.88  # where the wall between metalloids stands, over their contact: nothing presses them into it
_COLDEST_MELT = 2.0  # over the temperature of a glass


@dataclass(frozen=True, eq=False)
class ReferenceModel:
    """`types` hold each element's charge and diameter."""

    bonding: Bonding
    types: Mapping[str, Bead]
    proportions: Mapping[str, float]

    @classmethod
    def of(cls, material: Material) -> "ReferenceModel":
        """Of one that is `completed`."""
        assert material.bonding
        return cls(material.bonding, material.types, material.composition)

    def radius(self, symbol: str) -> float:
        return (self.types[symbol].diameter or 0.0) / 2

    def contact(self, first: str, second: str) -> float:
        """Where the two are nearest neighbours. Like ions meet across one of the other sign, and metalloids a metal."""
        direct, charge = self.radius(first) + self.radius(second), self.types[first].charge
        if {first, second} <= self._metalloids:
            between = min(self.radius(symbol) for symbol in self.types if symbol not in self._metalloids)
        elif charge * self.types[second].charge > 0:
            between = min(self.radius(symbol) for symbol, atom in self.types.items() if atom.charge * charge < 0)
        else:
            return direct
        return max(direct, math.hypot(self.radius(first) + between, self.radius(second) + between))

    @property
    def _metalloids(self) -> set[str]:
        return set(chemistry.metalloids(self.proportions)) if self.bonding == "metallic" else set()

    @property
    def strongest_bond(self) -> float:
        """Its Coulomb energy; 0 without charges."""
        pairs = itertools.product(self.types, repeat=2)
        return max(-COULOMB * self.types[a].charge * self.types[b].charge / self.contact(a, b) for a, b in pairs) + 0.0

    def scales_of_a_glass(self, glass_kt: float) -> tuple[float, float]:
        """kT about where it stops flowing, and the kT that its potentials are made for."""
        arrest = max(_FLOWING * self.strongest_bond, _COLDEST_MELT * glass_kt)
        if self.bonding == "ionic":
            return arrest, arrest
        melting_points = [elements()[symbol].melting_point for symbol in self.proportions]
        melting = BOLTZMANN * float(np.average(melting_points, weights=list(self.proportions.values())))
        arrest = max(arrest, melting / _SUPERCOOLED)
        return arrest, _SUPERCOOLED * arrest * (_STIFFER_METAL if self.bonding == "metallic" else 1.0)

    def wall(self, first: str, second: str, r: Floats, kt: float) -> Floats:
        radii, charges = (
            (self.radius(first), self.radius(second)),
            (self.types[first].charge, self.types[second].charge),
        )
        if self.bonding == "ionic":
            return forms.ionic_wall(r, charges, radii, kt)
        touching = _CAGED * self.contact(first, second) if {first, second} <= self._metalloids else sum(radii)
        return forms.soft_spheres(r, touching, kt) + forms.ionic_wall(r, charges, radii, 0.0)

    def bond(self, first: str, second: str, r: Floats, kt: float) -> Floats:
        if self.bonding != "covalent":
            return np.zeros_like(r)
        gap = elements()[first].electronegativity - elements()[second].electronegativity
        return forms.covalent_well(r, self.radius(first) + self.radius(second), gap, kt)

    def coulomb(self, first: str, second: str, r: Floats, cutoff: float) -> Floats:
        return forms.screened_coulomb(r, self.types[first].charge * self.types[second].charge, cutoff)

    def __str__(self) -> str:
        atoms = [
            f"{symbol} of diameter {atom.diameter:.3g} nm" + f" and charge {atom.charge:+.3g}" * bool(atom.charge)
            for symbol, atom in self.types.items()
        ]
        caged = f"; {' and '.join(sorted(self._metalloids))} caged by the metals" if self._metalloids else ""
        return f"{self.bonding}: {', '.join(atoms)}{caged}"


def completed(material: Material, liquid_kt: float | None, first_peak: float | None) -> tuple[Material, float]:
    """With its bonding, and an entry for each element. What is stated stays.

    `liquid_kt` is None for a glass. `first_peak` is the measured one, of a single element. Also returns the share of
    the tabulated Coulomb energy that was kept: a liquid's reference must flow, and a glass's is softened.
    """
    proportions, stated = material.composition, material.types
    for name in stated.keys() - proportions.keys():
        raise InputError(f"'{name}' is no element of the composition. {suggestion(name, proportions)}")
    stated_charges = {symbol: atom.charge for symbol, atom in stated.items() if "charge" in atom.model_fields_set}
    bonding = material.bonding or ("ionic" if any(stated_charges.values()) else chemistry.bonding_of(proportions))
    if bonding == "ionic":
        charges, radii = _ions(material, stated_charges)
    else:
        charges, radii = dict.fromkeys(proportions, 0.0), _atomic_radii(material, bonding, first_peak)
    charges = chemistry.neutral(proportions, charges | stated_charges, tuple(stated_charges))
    net, whole = (sum(proportions[symbol] * size(charges[symbol]) for symbol in charges) for size in (float, abs))
    if abs(net) > _NET_CHARGE * whole:
        raise InputError("the charges of the composition do not add up to 0. Correct them, or state only the cations'.")

    def with_charges_times(factor: float) -> Material:
        types = {}
        for symbol, number in proportions.items():
            atom = stated.get(symbol) or Bead(mass=elements()[symbol].mass)
            chosen = {
                "charge": stated_charges.get(symbol, round(factor * charges[symbol], 4)),
                "diameter": atom.diameter or round(2 * radii[symbol], 4),
                "fraction": None if atom.count else atom.fraction or number,
            }
            types[symbol] = atom.model_copy(update=chosen)
        return material.model_copy(update={"bonding": bonding, "types": types})

    flowing = _FLOWING * ReferenceModel.of(with_charges_times(1.0)).strongest_bond
    kept = 1.0
    if flowing and not stated_charges:
        kept = min(liquid_kt / flowing, 1.0) if liquid_kt else _IN_A_GLASS
    return with_charges_times(math.sqrt(kept)), kept


def _ions(material: Material, stated_charges: Mapping[str, float]) -> tuple[dict[str, float], dict[str, float]]:
    proportions = material.composition
    if states := chemistry.oxidation_states(proportions):
        return chemistry.ionic_charges(proportions, states), chemistry.ionic_radii(proportions, states)
    if stated_charges.keys() != proportions.keys() or not any(stated_charges.values()):
        raise InputError(
            "no tabulated ions of these elements add up to this composition. Check it; or give each element its "
            "charge, like beads: {Si: {charge: 2}}; or set bonding to covalent or metallic."
        )
    return dict(stated_charges), {symbol: elements()[symbol].covalent_radius for symbol in proportions}


def _atomic_radii(material: Material, bonding: Bonding, first_peak: float | None) -> dict[str, float]:
    """Atoms that would not fit at this density, as under pressure, shrink together."""
    proportions, table = material.composition, elements()
    if first_peak:
        return dict.fromkeys(proportions, first_peak / 2)
    atoms = [table[symbol] for symbol in proportions]
    bonded = list(proportions) if bonding == "covalent" else chemistry.metalloids(proportions)
    radii = np.array([atom.covalent_radius if atom.symbol in bonded else atom.packed_radius for atom in atoms])
    if material.density:
        shares = list(proportions.values())
        density = material.density.per_volume(float(np.average([atom.mass for atom in atoms], weights=shares)))
        radii *= min(_WIDEST / (density * np.average((2 * radii) ** 3, weights=shares)) ** (1 / 3), 1.0)
    return dict(zip(proportions, radii.tolist(), strict=True))
