"""The atoms of a topology, in one shape whatever its format, and a few lines that say what they are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.formats.account import listed
from ibi.formats.topologies.elements import UNKNOWN, VIRTUAL, ElementsInDoubt, element_masses, elements_of

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_BOND_RANGE = (0.65, 1.45)  # of the summed covalent radii: from under a triple bond to past any that is stretched
_UNEXPLAINED_MASS = 0.9  # in Da, of a molecule: nearly one hydrogen


@dataclass(frozen=True, eq=False)
class AtomTable:
    """What the file does not say is None. Atoms count from 0."""

    source: str
    names: Sequence[str]
    residue: Ints  # of each atom, counting from 0
    resnames: Sequence[str] | None  # of each residue
    bonds: Ints
    types: Sequence[str] | None = None
    masses: Floats | None = None
    charges: Floats | None = None
    stated_elements: Sequence[str] | None = None  # empty for an atom that has none, and VIRTUAL for a site
    molecule: Ints | None = None

    @cached_property
    def elements(self) -> list[str]:
        """An atom whose element cannot be told has its name and `UNKNOWN`."""
        if self.stated_elements is not None and all(self.stated_elements):
            return list(self.stated_elements)
        try:
            return elements_of(self.names, self.residue, self.masses, self.stated_elements, self.bonds)
        except ElementsInDoubt as doubt:
            raise ElementsInDoubt(f"{self.source}: {doubt}") from None

    def guesses(self) -> list[str]:
        """Like 'OW is O', for each name whose element was not stated."""
        stated = self.stated_elements if self.stated_elements is not None else [""] * len(self.names)
        guessed = (
            (name, element) for name, element, told in zip(self.names, self.elements, stated, strict=True) if not told
        )
        return [f"{name} is {element}" for name, element in dict.fromkeys(guessed) if not element.endswith(UNKNOWN)]

    def species(self, molecule: Ints) -> str:
        """Like '216 × SOL, H₂O with 1 virtual site, 18.02 Da', for each kind of molecule."""
        try:
            elements = np.array(self.elements, dtype=object)
        except ElementsInDoubt:  # which stops only a run that needs them
            elements = np.array([name + UNKNOWN for name in self.names], dtype=object)
        order = np.argsort(molecule, kind="stable")
        kinds: dict[tuple[str, tuple[str, ...]], list[Ints]] = {}
        for atoms in np.split(order, np.flatnonzero(np.diff(molecule[order])) + 1):
            residue = self.resnames[self.residue[atoms[0]]] if self.resnames is not None else ""
            kinds.setdefault((residue, tuple(elements[atoms])), []).append(atoms)
        phrases = (
            f"{len(alike):,} × {name} {self._molecule(symbols, alike[0])}" for (name, symbols), alike in kinds.items()
        )
        return listed(phrases, longest=200)

    def _molecule(self, elements: Sequence[str], atoms: Ints) -> str:
        counts = Counter(elements)
        sites = counts.pop(VIRTUAL, 0)
        are_atoms = all(element in element_masses() for element in counts)
        facts = [formula_of(counts) if are_atoms else f"{counts.total()} of no known element"]
        if sites:
            facts.append(f"{sites} virtual site" + "s" * (sites > 1))
        if self.masses is not None:
            mass = float(self.masses[atoms].sum())
            facts.append(f"{mass:.2f} Da")
            excess = mass - sum(element_masses()[element] for element in elements) if are_atoms else 0.0
            if excess > _UNEXPLAINED_MASS:
                facts.append(f"{excess:.0f} more than these atoms weigh")
        if self.charges is not None and abs(charge := float(self.charges[atoms].sum())) > 1e-3:
            facts.append(f"charge {charge:+.3g}")
        return f"({', '.join(facts)})"

    def odd_bonds(self, positions: Floats, box: Box | None, frame_file: Path) -> tuple[list[str], float]:
        """A note on any bonds whose lengths do not suit their elements, and their share of all that can be judged."""
        elements = np.array(self.elements, dtype=object)
        radii = np.array([_covalent_radii().get(element, np.nan) for element in elements])
        is_hydrogen = np.isin(elements, ("H", "D"))
        # Rigid water is often written with a bond between its hydrogens.
        bonds = self.bonds[np.isfinite(radii[self.bonds]).all(axis=1) & ~is_hydrogen[self.bonds].all(axis=1)]
        if not len(bonds):
            return [], 0.0
        separations = positions[bonds[:, 1]] - positions[bonds[:, 0]]
        if box:
            separations = separations - np.round(separations @ box.inverse) @ box.vectors
        lengths, usual = np.linalg.norm(separations, axis=1), radii[bonds].sum(axis=1)
        is_odd = (lengths < _BOND_RANGE[0] * usual) | (lengths > _BOND_RANGE[1] * usual)
        kinds = np.array(["-".join(sorted(pair)) for pair in elements[bonds[is_odd]]])
        odd = []
        for kind in np.unique(kinds):
            length, expected = (np.median(values[is_odd][kinds == kind]) for values in (lengths, usual))
            odd.append(f"{np.sum(kinds == kind):,} {kind} of {length:.3g} nm, for a usual {expected:.2g}")
        note = (
            f"bonds of {Path(self.source).name} do not suit their elements in {frame_file.name}: {listed(odd)}. Check "
            "that both have the same atoms in the same order, and check the unit and the elements"
        )
        return [note] if odd else [], float(is_odd.mean())


def formula_of(counts: Counter[str]) -> str:
    """In Hill's order: carbon and hydrogen first, where there is carbon."""
    first = ("C", "H", "D") if "C" in counts else ()
    symbols = sorted(counts, key=lambda symbol: (first.index(symbol) if symbol in first else len(first), symbol))
    return "".join(symbol + (str(counts[symbol]) if counts[symbol] > 1 else "") for symbol in symbols).translate(
        _SUBSCRIPTS
    )


@cache
def _covalent_radii() -> dict[str, float]:
    """In nm."""
    import periodictable

    radii = {
        element.symbol: element.covalent_radius / 10
        for element in periodictable.elements
        if element.number and element.covalent_radius
    }
    return radii | {"D": radii["H"]}
