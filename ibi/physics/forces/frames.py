"""A trajectory with forces, as frames of a recipe's beads in the order of its own box."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ibi.core.arrays import Ints
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.formats.trajectories.gro import gro_label
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.forces.kinds import Forces
from ibi.physics.mapping.bead_map import BeadMap, bead_map
from ibi.structure.unwrapping import BondTree
from ibi.system.beads import Molecule
from ibi.system.composition import Composition
from ibi.system.filling import Filling, species_of

_LONGEST_BOND = 0.7  # of half the box: beads paired at random are mostly further apart


@dataclass(frozen=True, eq=False)
class ForceFrames:
    trajectory: Trajectory
    to_beads: BeadMap | None
    order: Ints  # the file's bead for each of the composition's
    composition: Composition  # in the first frame's box

    @classmethod
    def of(cls, source: Forces, filling: Filling) -> "ForceFrames":
        system, origin, key = filling.system, filling.origin, (*filling.key, "forces")
        species = species_of(system, origin)
        with origin.at(*key):
            span = source.start, source.stop, source.step
            trajectory = Trajectory.open(source.trajectory, source.topology, None, None, *span)
            trajectory.read_forces(source.units or ("lj" if filling.is_reduced else None))
            if not filling.has_pairs:
                trajectory.allow_vacuum()
            box, topology = next(trajectory.frames()).in_bulk("Force matching").box, trajectory.topology
        to_beads = bead_map(source.molecules, "mass", origin, topology, key) if source.molecules else None
        with origin.at(*key):
            labels = [to_beads.bead_names] if to_beads else trajectory.labels()
            names = next(
                filter(None, (_as_bead_types(list(labelling), list(system.types)) for labelling in labels)), None
            )
            given = {
                name: system.counts.get(name, molecule.count) or molecule.fraction for name, molecule in species.items()
            }
            size = len(labels[0]) if to_beads else trajectory.size
            molecules = _molecules(names or _in_recipe_order(species, given, size, labels), species)
        counts = {name: len(molecules[name]) for name in species if name in molecules}
        order = np.concatenate([np.ravel(molecules[name]) for name in counts])
        return cls(trajectory, to_beads, order, Composition(species, counts, box, None))

    def __iter__(self) -> Iterator[Frame]:
        bonds = self.composition.bonds()
        tree = BondTree.of(len(self.order), bonds)
        for frame in self.trajectory.frames():
            if frame.forces is None:  # a TRR may hold them less often than the positions
                continue
            frame = self.to_beads(frame) if self.to_beads else frame
            positions = frame.in_bulk("Force matching").positions[self.order]
            if len(bonds):
                positions = tree.make_whole(positions, frame.box)
                if (
                    np.linalg.norm(np.diff(positions[bonds], axis=1), axis=2).max()
                    > _LONGEST_BOND * frame.box.max_radius
                ):
                    raise InputError(
                        f"in {self.trajectory.path.name}, beads that the recipe bonds are far apart. List each "
                        "molecule's beads in the file's order."
                    )
            yield replace(frame, positions=np.ascontiguousarray(positions), forces=np.asarray(frame.forces)[self.order])


def _as_bead_types(labels: list[str], beads: list[str]) -> list[str] | None:
    """The labels as they are, as a GRO file shortens them, or as numbers of the recipe's bead types."""
    spellings = (beads, list(map(gro_label, beads)), [str(number + 1) for number in range(len(beads))])
    for spelled in spellings:
        if len(set(spelled)) == len(beads) and set(labels) <= set(spelled):
            return list(map(dict(zip(spelled, beads, strict=True)).__getitem__, labels))
    return None


def _in_recipe_order(
    species: Mapping[str, Molecule], given: Mapping[str, float | None], size: int, labels: Sequence[Sequence[str]]
) -> list[str]:
    """For a file without types, or with a single one: its particles are the recipe's, species by species."""
    types, beads = (
        list(dict.fromkeys(labels[0])) if labels else [],
        {b for molecule in species.values() for b in molecule.beads},
    )
    shares = np.array([share or len(species) == 1 for share in given.values()], float)
    lengths = np.array([len(molecule.beads) for molecule in species.values()])
    counts = np.round(shares * size / max(shares @ lengths, 1e-300)).astype(int)
    if len(types) not in (0, len(beads)) or (types and len(species) > 1) or counts @ lengths != size:
        named = f"are named {', '.join(types[:8])}" if types else "have no names"
        raise InputError(
            f"its {size:,} particles {named}, which does not tell the beads {', '.join(sorted(beads))}. Name the beads "
            "as the file does, or give a topology that does; for atoms, add molecules or use ibi map."
        )
    return [bead for molecule, count in zip(species.values(), counts, strict=True) for bead in molecule.beads * count]


def _molecules(names: list[str], species: Mapping[str, Molecule]) -> dict[str, list[range]]:
    """Each molecule's beads follow each other in the file. Where two kinds fit, the longer is taken."""
    spans, place = dict[str, list[range]](), 0
    by_length = sorted(species.items(), key=lambda entry: -len(entry[1].beads))
    if twins := [
        beads for beads, count in Counter(tuple(molecule.beads) for molecule in species.values()).items() if count > 1
    ]:
        raise InputError(
            f"cannot tell apart two molecules of {'-'.join(twins[0][:8])}. Give one a bead type of its own."
        )
    while place < len(names):
        name = next(
            (n for n, molecule in by_length if names[place : place + len(molecule.beads)] == molecule.beads), None
        )
        if name is None:
            raise InputError(
                f"from particle {place + 1} on it has {', '.join(names[place : place + 6])}, which begins none of the "
                "recipe's molecules. List each molecule's beads in the file's order."
            )
        spans.setdefault(name, []).append(range(place, place := place + len(species[name].beads)))
    return spans
