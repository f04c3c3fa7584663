"""What is in the box: species, their numbers, the box itself, and which beads each term joins."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import suggestion
from ibi.core.exclusions import Exclusions
from ibi.core.term import BONDED_SIZES, Kind, Term
from ibi.core.units import COULOMB
from ibi.formats.yaml_file import Key
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import Interaction, Molecule, Recipe, StatePoint
from ibi.simulation.protocol import BeadModel
from ibi.structure.finite_size import Molecules

_FEWEST_BEADS = 500
_FEWEST_OF_A_SPECIES = 20
_BOX_IN_CUTOFFS = (2.15, 2.6)  # at least, and by preference
_ROOMY_UP_TO = 800  # beads; a larger box costs more, and relaxes more slowly


def interactions(recipe: Recipe) -> dict[str, tuple[Kind, Interaction]]:
    kinds: tuple[Kind, ...] = ("pair", *BONDED_SIZES)
    return {name: (kind, entry) for kind in kinds for name, entry in getattr(recipe, f"{kind}s").items()}


def state_points(recipe: Recipe) -> dict[str, StatePoint]:
    """Every state with what it inherits filled in. A recipe without states has one, named ''."""
    points = {}
    for name, own in (recipe.states or {"": StatePoint()}).items():
        inherited = ["temperature", "pressure", "compressibility"] + (
            [] if own.density or own.structure else ["density", "structure"]
        )
        shared = {term: entry.target for term, (_, entry) in interactions(recipe).items() if entry.target}
        filled = {key: getattr(recipe, key) for key in inherited if getattr(own, key) is None}
        points[name] = own.model_copy(update={**filled, "targets": shared | own.targets})
    return points


def state_key(recipe: Recipe, state: str, key: str) -> Key:
    """Where the value that `state` uses for `key` was written."""
    return ("states", state, key) if state and getattr(recipe.states[state], key) else (key,)


def pair_types(loaded: Loaded) -> dict[str, tuple[str, str]]:
    beads, found = loaded.recipe.beads, dict[str, tuple[str, str]]()
    for name in loaded.recipe.pairs:
        splits = [(name[:k], name[k + 1 :]) for k, letter in enumerate(name) if letter == "-"]
        known = [pair for pair in splits if pair[0] in beads and pair[1] in beads]
        if len(known) != 1:
            possible = [f"{a}-{b}" for a, b in itertools.islice(itertools.combinations_with_replacement(beads, 2), 50)]
            raise loaded.error(("pairs", name), f"is not two bead types joined by '-'. {suggestion(name, possible)}")
        if twin := next((other for other, pair in found.items() if sorted(pair) == sorted(known[0])), None):
            raise loaded.error(("pairs", name), f"is the same pair as {twin}. Keep one.")
        found[name] = known[0]
    return found


@dataclass(frozen=True, eq=False)
class Composition:
    """Beads are laid out species by species: the molecules in the recipe's order, then the free beads."""

    species: dict[str, Molecule]
    counts: dict[str, int]
    box: Box
    positions: Floats | None

    @property
    def bead_names(self) -> list[str]:
        return [bead for name, count in self.counts.items() for bead in self.species[name].beads * count]

    @property
    def density(self) -> float:
        return sum(len(self.species[name].beads) * count for name, count in self.counts.items()) / self.box.volume

    def members(self, kind: Kind, term: str) -> Ints:
        """The beads of each bond, angle or dihedral of one type, as rows."""
        size, first = BONDED_SIZES[kind], 0
        rows = [np.zeros((0, size), np.int64)]
        for name, count in self.counts.items():
            length, listed = (
                len(self.species[name].beads),
                getattr(self.species[name], f"{kind}s").get(term, []),
            )
            own = (
                np.arange(length - size + 1)[:, None] + np.arange(size)
                if listed == "chain"
                else np.array(listed, np.int64) - 1
            )
            rows.append((first + length * np.arange(count)[:, None] + own.ravel()).reshape(-1, size))
            first += length * count
        return np.vstack(rows)

    def bonds(self) -> Ints:
        types = dict.fromkeys(term for molecule in self.species.values() for term in molecule.bonds)
        return np.vstack([np.zeros((0, 2), np.int64), *(self.members("bond", term) for term in types)])

    def model(self, recipe: Recipe, temperature: float, terms: tuple[Term, ...]) -> BeadModel:
        types = list(recipe.beads)
        kinds = np.array([types.index(name) for name in self.bead_names])
        species = np.repeat(np.arange(len(self.counts)), list(self.counts.values()))
        lengths = np.array([len(self.species[name].beads) for name in self.counts])[species]
        screening = recipe.dielectric * (COULOMB if recipe.units == "reduced" else 1.0)
        return BeadModel(
            temperature=temperature,
            box=self.box,
            masses=np.array([bead.mass for bead in recipe.beads.values()])[kinds],
            molecules=Molecules(np.repeat(np.arange(len(species)), lengths), species),
            exclusions=Exclusions.within_bonds(len(kinds), self.bonds(), recipe.exclusions),
            terms=terms,
            positions=self.positions,
            bead_types=tuple(types),
            kinds=kinds,
            species_names=tuple(self.counts),
            charges=np.array([bead.charge for bead in recipe.beads.values()])[kinds] / math.sqrt(screening),
        )


def _species(loaded: Loaded, point: StatePoint) -> dict[str, Molecule]:
    recipe = loaded.recipe
    species = dict(recipe.molecules)
    for name, molecule in recipe.molecules.items():
        for unknown in set(molecule.beads) - set(recipe.beads):
            raise loaded.error(
                ("molecules", name, "beads"), f"'{unknown}' is not under beads. {suggestion(unknown, recipe.beads)}"
            )
        for kind in BONDED_SIZES:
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


def compose(loaded: Loaded, state: str, point: StatePoint, cutoff: float) -> Composition:
    recipe, species = loaded.recipe, _species(loaded, point)
    for name in set(point.counts) - set(species):
        raise loaded.error(
            ("states", state, "counts", name), f"is no free bead or molecule. {suggestion(name, species)}"
        )
    given = {name: point.counts.get(name, molecule.count) for name, molecule in species.items()}
    if point.structure:
        from ibi.recipe.structure_file import composition_from_file

        with loaded.at(*state_key(recipe, state, "structure")):
            return composition_from_file(recipe, point, species, given)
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
        scale = max(
            beads / (numbers @ lengths),
            min(_FEWEST_OF_A_SPECIES / numbers.min(), 20 * beads / (numbers @ lengths)),
        )
        numbers = np.maximum(np.round(numbers * math.ceil(scale * numbers.min()) / numbers.min()), 1)
    if numbers @ lengths > limits.SIMULATED_BEADS:
        raise loaded.error(
            state_key(recipe, state, "density"),
            f"with a cutoff of {cutoff:g} nm the box would hold {numbers @ lengths:.3g} beads; the limit is "
            f"{limits.SIMULATED_BEADS:,}. Check the units of the density and the cutoff, and the counts.",
        )
    counts = {name: int(number) for name, number in zip(species, numbers, strict=True) if number}
    density = point.density.per_volume(numbers @ masses / (numbers @ lengths))
    return Composition(species, counts, Box.of(float(f"{(numbers @ lengths / density) ** (1 / 3):.10g}")), None)
