"""How many beads of each species a state's box holds."""

import math
from collections.abc import Mapping

import numpy as np

from ibi.core import limits
from ibi.core.box import Box
from ibi.core.errors import suggestion
from ibi.model.geometry import BONDED
from ibi.planning.composition import Composition
from ibi.planning.entries import state_key
from ibi.planning.structure_file import composition_from_file
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import Molecule, StatePoint

_FEWEST_BEADS = 500  # in a smaller box a liquid feels its own images
# Molecules of a rare species. More of them give its pairs no faster, since the solvent grows with them, so there are
# only as many as bring the error of the closed-box correction, 1/4N, to half the noise of its own g(r).
_FEWEST_OF_A_SPECIES, _RANGE_OF_A_RARE_SPECIES, _OFFSET_OVER_NOISE = 20, (10, 40), 0.5
_LONE_BOX = 40.0  # in nm: molecules that are alone pass through each other, so it need only hold their bonds
_MOST_ENLARGEMENT = 20  # of the box, for the sake of a rare species
_BOX_IN_CUTOFFS = (2.15, 2.6)  # at least, and by preference
_ROOMY_UP_TO = 800  # beads; a larger box costs more, and relaxes more slowly


def species_of(loaded: Loaded, point: StatePoint) -> dict[str, Molecule]:
    recipe = loaded.recipe
    species = dict(recipe.molecules)
    for name, molecule in recipe.molecules.items():
        for unknown in set(molecule.beads) - set(recipe.beads):
            raise loaded.error(
                ("molecules", name, "beads"), f"'{unknown}' is not under beads. {suggestion(unknown, recipe.beads)}"
            )
        for kind in BONDED:
            for term, rows in getattr(molecule, f"{kind}s").items():
                key, known = ("molecules", name, f"{kind}s", term), getattr(recipe, f"{kind}s")
                if term not in known:
                    raise loaded.error(key, f"is not under the top-level {kind}s. {suggestion(term, known)}")
                for row in [] if rows == "chain" else rows:
                    if max(row) > len(molecule.beads) or len(set(row)) < len(row):
                        raise loaded.error(
                            key, f"{list(row)} must be different beads, numbered 1 to {len(molecule.beads)}."
                        )
    bound = {bead for molecule in recipe.molecules.values() for bead in molecule.beads}
    for name, bead in recipe.beads.items():
        if name not in bound or bead.count or bead.fraction or (name in point.counts and name not in species):
            if name in species:
                raise loaded.error(("molecules", name), "has the name of a free bead. Rename one of them.")
            species[name] = Molecule(beads=[name], count=bead.count, fraction=bead.fraction)
    return species


def _fewest(molecule: Molecule, species: Mapping[str, Molecule], noises: Mapping[str, float]) -> int:
    elsewhere = {bead for other in species.values() if other is not molecule for bead in other.beads}
    own = [noises[bead] for bead in set(molecule.beads) - elsewhere if noises.get(bead)]
    if not own or len(molecule.beads) >= _FEWEST_OF_A_SPECIES:  # chains are there for their sizes too
        return _FEWEST_OF_A_SPECIES
    return round(np.clip(_OFFSET_OVER_NOISE / min(own), *_RANGE_OF_A_RARE_SPECIES))


def _lone_molecules(loaded: Loaded, species: dict[str, Molecule], given: Mapping[str, int | None]) -> Composition:
    """Many copies at once, since a step of a small box costs no more than one of a single molecule."""
    beads = sum(len(molecule.beads) for molecule in species.values())
    usual = max(round(_FEWEST_BEADS / beads), _FEWEST_OF_A_SPECIES)
    counts = {name: usual if count is None else count for name, count in given.items() if count != 0}
    if sum(count * len(species[name].beads) for name, count in counts.items()) > limits.SIMULATED_BEADS:
        raise loaded.error(("molecules",), f"they have over {limits.SIMULATED_BEADS:,} beads. Lower the counts.")
    return Composition(species, counts, Box.of(_LONE_BOX), None)


def compose(loaded: Loaded, state: str, point: StatePoint, cutoff: float, noises: Mapping[str, float]) -> Composition:
    """`noises` are those of each bead type's g(r) with itself, where they are known."""
    recipe, species = loaded.recipe, species_of(loaded, point)
    for name in set(point.counts) - set(species):
        raise loaded.error(
            ("states", state, "counts", name), f"is no free bead or molecule. {suggestion(name, species)}"
        )
    given = {name: point.counts.get(name, molecule.count) for name, molecule in species.items()}
    if point.structure:
        with loaded.at(*state_key(recipe, state, "structure")):
            return composition_from_file(recipe, point, species, given)
    if not recipe.pairs:
        return _lone_molecules(loaded, species, given)
    if point.density is None:
        raise loaded.error(
            state_key(recipe, state, "density"),
            "is missing. Add it, like '33.4 /nm^3' or '0.997 g/cm^3', or give a structure file.",
        )
    lengths = np.array([len(molecule.beads) for molecule in species.values()])
    masses = np.array([sum(recipe.beads[bead].mass for bead in molecule.beads) for molecule in species.values()])
    counted = None not in given.values()
    shares = (
        list(given.values()) if counted else [molecule.fraction or (len(species) == 1) for molecule in species.values()]
    )
    if not counted and (not all(shares) or any(given.values())):
        raise loaded.error(
            ("molecules" if recipe.molecules else "beads",),
            f"give each of {', '.join(species)} a count, or each a fraction.",
        )
    numbers = np.array(shares, dtype=float)
    if numbers @ lengths < 2 * counted:
        raise loaded.error(("beads",), "the box needs at least two beads. Raise the count, or leave it out.")
    density = point.density.per_volume(numbers @ masses / (numbers @ lengths))
    if not counted:
        least, roomy = (density * (side * cutoff) ** 3 for side in _BOX_IN_CUTOFFS)
        beads = max(_FEWEST_BEADS, least, min(roomy, _ROOMY_UP_TO))
        fewest = np.array([_fewest(molecule, species, noises) for molecule in species.values()])
        scale = float(
            np.clip((fewest / numbers).max(), *np.array([1, _MOST_ENLARGEMENT]) * beads / (numbers @ lengths))
        )
        numbers = np.maximum(np.round(numbers * math.ceil(scale * numbers.min() - 1e-9) / numbers.min()), 1)
    if numbers @ lengths > limits.SIMULATED_BEADS:
        raise loaded.error(
            state_key(recipe, state, "density"),
            f"with a cutoff of {cutoff:g} nm the box would hold {numbers @ lengths:.3g} beads; the limit is "
            f"{limits.SIMULATED_BEADS:,}. Check the units of the density and the cutoff, and the counts.",
        )
    counts = {name: int(number) for name, number in zip(species, numbers, strict=True) if number}
    density = point.density.per_volume(numbers @ masses / (numbers @ lengths))
    return Composition(species, counts, Box.of(float(f"{(numbers @ lengths / density) ** (1 / 3):.10g}")), None)
