"""How many beads of each species a state's box holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import suggestion
from ibi.core.geometry import BONDED
from ibi.formats.yaml_file import Document, Key
from ibi.inputs.fields import Amount
from ibi.system.beads import Beads, Molecule
from ibi.system.composition import Composition
from ibi.system.molecule_checks import check_parts
from ibi.system.structure_file import composition_from_file

_FEWEST_BEADS = 500  # in a smaller box a liquid feels its own images
# Molecules of a rare species. More of them give its pairs no faster, since the solvent grows with them, so there are
# only as many as bring the error of the closed-box correction, 1/4N, to half the noise of its own g(r).
_FEWEST_OF_A_SPECIES, _RANGE_OF_A_RARE_SPECIES, _OFFSET_OVER_NOISE = 20, (10, 40), 0.5
_LONE_BOX = 40.0  # in nm: molecules that are alone pass through each other, so it need only hold their bonds
_MOST_ENLARGEMENT = 20  # of the box, for the sake of a rare species
_BOX_IN_CUTOFFS = (2.15, 2.6)  # at least, and by preference
_ROOMY_UP_TO = 800  # beads; a larger box costs more, and relaxes more slowly


def species_of(system: Beads, origin: Document) -> dict[str, Molecule]:
    """The molecules, then each free bead as a molecule of its own."""
    species = dict(system.molecules)
    for name, molecule in system.molecules.items():
        _check_molecule(system, name, molecule, origin)
    bound = {bead for molecule in system.molecules.values() for bead in molecule.beads}
    for name, bead in system.types.items():
        if name not in bound or bead.count or bead.fraction or (name in system.counts and name not in species):
            if name in species:
                raise origin.error(("molecules", name), "has the name of a free bead. Rename one of them.")
            species[name] = Molecule(beads=[name], count=bead.count, fraction=bead.fraction)
    return species


def _check_molecule(system: Beads, name: str, molecule: Molecule, origin: Document) -> None:
    if molecule.file:
        raise origin.error(("molecules", name, "file"), "is read with a recipe. Use ibi.load, or give its beads.")
    for unknown in set(molecule.beads) - set(system.types):
        hint = suggestion(unknown, system.types)
        raise origin.error(("molecules", name, "beads"), f"'{unknown}' is not under beads. {hint}")
    for kind in BONDED:
        for term, rows in getattr(molecule, f"{kind}s").items():
            for row in [] if rows == "chain" else rows:
                if max(row) > len(molecule.beads) or len(set(row)) < len(row):
                    message = f"{list(row)} must be different beads, numbered 1 to {len(molecule.beads)}."
                    raise origin.error(("molecules", name, f"{kind}s", term), message)
    check_parts(molecule, system.types, origin, ("molecules", name))


def _fewest(molecule: Molecule, species: Mapping[str, Molecule], noises: Mapping[str, float]) -> int:
    elsewhere = {bead for other in species.values() if other is not molecule for bead in other.beads}
    target_noises = [noises[bead] for bead in set(molecule.beads) - elsewhere if noises.get(bead)]
    if not target_noises or len(molecule.beads) >= _FEWEST_OF_A_SPECIES:  # chains are there for their sizes too
        return _FEWEST_OF_A_SPECIES
    return round(np.clip(_OFFSET_OVER_NOISE / min(target_noises), *_RANGE_OF_A_RARE_SPECIES))


def _lone_molecules(species: dict[str, Molecule], given: Mapping[str, int | None], origin: Document) -> Composition:
    """Many copies at once, since a step of a small box costs no more than one of a single molecule."""
    beads = sum(len(molecule.beads) for molecule in species.values())
    usual = max(round(_FEWEST_BEADS / beads), _FEWEST_OF_A_SPECIES)
    counts = {name: usual if count is None else count for name, count in given.items() if count != 0}
    if sum(count * len(species[name].beads) for name, count in counts.items()) > limits.SIMULATED_BEADS:
        raise origin.error(("molecules",), f"they have over {limits.SIMULATED_BEADS:,} beads. Lower the counts.")
    return Composition(species, counts, Box.of(_LONE_BOX), None)


@dataclass(frozen=True, eq=False)
class Filling:
    """A state's system of beads, with where to lay the blame for what is wrong with it."""

    system: Beads
    origin: Document
    key: Key  # of the state
    is_reduced: bool
    has_pairs: bool

    def composition(self, cutoff: float, noises: Mapping[str, float]) -> Composition:
        """`noises` are those of each bead type's g(r) with itself, where they are known."""
        system, species = self.system, species_of(self.system, self.origin)
        for name in set(system.counts) - set(species):
            message = f"is no free bead or molecule. {suggestion(name, species)}"
            raise self.origin.error((*self.key, "counts", name), message)
        given = {name: system.counts.get(name, molecule.count) for name, molecule in species.items()}
        if system.structure:
            with self.origin.at(*self.key, "structure"):
                return composition_from_file(system, species, given, self.is_reduced)
        if system.density:
            return self._at_density(system.density, species, given, cutoff, noises)
        if self.has_pairs or not system.molecules:
            message = "is missing. Add it, like '33.4 /nm^3' or '0.997 g/cm^3', or give a structure file."
            raise self.origin.error((*self.key, "density"), message)
        return _lone_molecules(species, given, self.origin)

    def _proportions(self, species: Mapping[str, Molecule], given: Mapping[str, int | None]) -> Floats:
        if None not in given.values():
            return np.array(list(given.values()), dtype=float)
        fractions = [molecule.fraction or (len(species) == 1) for molecule in species.values()]
        if not all(fractions) or any(given.values()):
            section = "molecules" if self.system.molecules else "beads"
            raise self.origin.error((section,), f"give each of {', '.join(species)} a count, or each a fraction.")
        return np.array(fractions, dtype=float)

    def _at_density(
        self,
        amount: Amount,
        species: dict[str, Molecule],
        given: Mapping[str, int | None],
        cutoff: float,
        noises: Mapping[str, float],
    ) -> Composition:
        lengths = np.array([len(molecule.beads) for molecule in species.values()])
        masses = np.array([sum(molecule.bead_masses(self.system.types)) for molecule in species.values()])
        numbers = self._proportions(species, given)
        if None in given.values():
            density = amount.per_volume(numbers @ masses / (numbers @ lengths))
            least, roomy = (density * (side * cutoff) ** 3 for side in _BOX_IN_CUTOFFS)
            usual = max(_FEWEST_BEADS, least, min(roomy, _ROOMY_UP_TO)) / (numbers @ lengths)
            fewest = np.array([_fewest(molecule, species, noises) for molecule in species.values()])
            scale = float(np.clip((fewest / numbers).max(), usual, _MOST_ENLARGEMENT * usual))
            numbers = np.maximum(np.round(numbers * math.ceil(scale * numbers.min() - 1e-9) / numbers.min()), 1)
        beads = numbers @ lengths
        if beads < 2:
            raise self.origin.error(("beads",), "the box needs at least two beads. Raise the count, or leave it out.")
        if beads > limits.SIMULATED_BEADS:
            raise self.origin.error(
                (*self.key, "density"),
                f"with a cutoff of {cutoff:g} nm the box would hold {beads:.3g} beads; the limit is "
                f"{limits.SIMULATED_BEADS:,}. Check the units of the density and the cutoff, and the counts.",
            )
        counts = {name: int(number) for name, number in zip(species, numbers, strict=True) if number}
        side = (beads / amount.per_volume(numbers @ masses / beads)) ** (1 / 3)
        return Composition(species, counts, Box.of(float(f"{side:.10g}")), None)
