"""Arrays, AtomGroups and trajectory files as one thing to measure on: frames, selections and exclusions."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ibi.core.arrays import Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.frames import Frame, frames_of
from ibi.core.region import EVERYWHERE, Periodic, flat_axis
from ibi.formats.trajectories.topology import Topology
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.structure.unwrapping import centre_matrix


@dataclass(frozen=True, eq=False)
class Particles:
    """`first` and `second` index the positions of each frame."""

    frames: Iterator[Frame]
    opening: Frame  # the first frame, which `frames` still yields
    first: Ints
    second: Ints
    exclusions: Exclusions
    labels: Callable[[str | None], Any]

    @classmethod
    def of(
        cls,
        frames: Iterator[Frame],
        first: Ints,
        second: Ints,
        exclusions: Exclusions,
        labels: Callable[[str | None], Any],
    ) -> "Particles":
        opening = next(frames)
        return cls(itertools.chain([opening], frames), opening, first, second, exclusions, labels)

    def selected_frames(self) -> Iterator[Frame]:
        """The frames with the first selection alone."""
        if len(self.first) == len(self.opening.positions):
            return self.frames
        return (replace(frame, positions=frame.positions[self.first]) for frame in self.frames)

    @property
    def selected(self) -> Ints:
        return self.first if self.second is self.first else np.union1d(self.first, self.second)


def from_python(
    positions: Any,
    box: Any,
    first: Any = None,
    second: Any = None,
    exclude: str | int | None = None,
    molecules: Any = None,
    bonds: Any = None,
    types: Any = None,
    centres: bool = False,
    periodic: Periodic = EVERYWHERE,
) -> Particles:
    if hasattr(positions, "universe"):
        return _from_atom_group(positions.atoms, box, first, second, exclude, centres, periodic)
    if centres:
        raise InputError("Centres of mass need an AtomGroup. With arrays, pass the centres themselves.")
    frames = frames_of(positions, box, periodic)
    opening = next(frames)
    count = len(opening.positions)
    for name, given in (("molecules", molecules), ("types", types)):
        if given is not None and np.shape(given) != (count,):
            raise InputError(f"{name} must have one entry for each of the {count} particles.")
    exclusions = Exclusions.none(count)
    if bonds is not None:
        pairs = np.asarray(bonds, dtype=np.int64).reshape(-1, 2)
        if not isinstance(exclude, int) or exclude < 0 or ((pairs < 0) | (pairs >= count)).any():
            raise InputError(
                f"With bonds, exclude must be a number of bonds, and the bonds must be pairs of indices below {count}."
            )
        exclusions = Exclusions.within_bonds(count, pairs, exclude)
    elif molecules is not None and exclude in (None, "molecule"):
        exclusions = Exclusions.same_molecule(molecules)
    elif exclude:
        raise InputError("exclude='molecule' needs molecules, and a number of bonds needs bonds.")
    one = _indices(first, count)
    other = one if second is None else _indices(second, count)
    return Particles(itertools.chain([opening], frames), opening, one, other, exclusions, lambda _: types)


def _indices(selection: Any, count: int) -> Ints:
    try:
        indices = (
            np.arange(count)
            if selection is None
            else np.unique(
                np.arange(count)[
                    getattr(selection, "indices", selection) if hasattr(selection, "universe") else selection
                ]
            )
        )
    except (IndexError, TypeError, ValueError):
        raise InputError(f"A selection must be indices below {count}, a slice, or {count} booleans.") from None
    if len(indices) == 0:
        raise InputError("A selection is empty. Select at least one particle.")
    return indices


def _from_atom_group(
    atoms: Any, box: Any, first: Any, second: Any, exclude: str | int | None, centres: bool, periodic: Periodic
) -> Particles:
    universe = atoms.universe
    topology = Topology(universe, "the AtomGroup's universe")

    def frames() -> Iterator[Frame]:
        current = universe.trajectory.frame
        try:
            for step in universe.trajectory:
                if box is None and step.dimensions is None:
                    raise InputError(f"Frame {step.frame} has no periodic box. Pass one, in nm.")
                cell = Box.of(np.asarray(step.triclinic_dimensions, dtype=float) / 10 if box is None else box)
                positions = np.asarray(step.positions, dtype=float) / 10
                yield Frame.in_cell(positions, cell.vectors, periodic, flat_axis(positions))
        finally:
            universe.trajectory[current]

    def resolved(selection: Any) -> Ints:
        if isinstance(selection, str):
            return np.intersect1d(topology.select(selection), atoms.indices)
        return selection if hasattr(selection, "universe") else atoms.indices[_indices(selection, len(atoms))]

    one = _indices(resolved(first), topology.size)
    other = one if second is None else _indices(resolved(second), topology.size)
    return _with_topology(frames(), topology, one, other, exclude, centres)


def from_file(
    trajectory: Trajectory,
    select: list[str],
    exclude: str | int | None = None,
    centres: bool = False,
    labelled: bool = False,
) -> Particles:
    """`labelled` says that the particles' types or identities will be asked for."""
    if len(select) > 2:
        raise InputError(
            f"--select takes one or two selections, and got {len(select)}. Put each in quotes: --select 'name "
            "OW' 'name HW*'."
        )
    if not (select or exclude or centres or trajectory.top):  # then a topology is read only for labels
        opening = next(frames := trajectory.frames(labelled))
        everything = np.arange(len(opening.positions))
        return Particles.of(
            itertools.chain([opening], frames),
            everything,
            everything,
            Exclusions.none(len(everything)),
            lambda by: trajectory.topology.labels(by),
        )
    sets = [trajectory.topology.select(text) for text in select or ["all"]]
    return _with_topology(trajectory.frames(), trajectory.topology, sets[0], sets[-1], exclude, centres)


def _with_topology(
    frames: Iterator[Frame],
    topology: Topology,
    first: Ints,
    second: Ints,
    exclude: str | int | None,
    centres: bool,
) -> Particles:
    if not centres:
        return Particles.of(frames, first, second, topology.exclusions(exclude), topology.labels)
    if exclude not in (None, "molecule"):
        raise InputError("Centres of mass have no bonds to exclude by. Exclude by molecule, or not at all.")
    # One centre for the selected atoms of each molecule; equal groups in both selections are one particle.
    molecule, tree = topology.molecules(), topology.tree()
    groups: dict[tuple[int, ...], int] = {}
    chosen = []
    for atoms in (first, second):
        ordered = atoms[np.argsort(molecule[atoms], kind="stable")]
        parts = np.split(ordered, np.flatnonzero(np.diff(molecule[ordered])) + 1)
        chosen.append(np.sort([groups.setdefault(tuple(part.tolist()), len(groups)) for part in parts]))
    members, owner = np.concatenate(list(groups)), np.repeat(np.arange(len(groups)), list(map(len, groups)))
    masses, several = np.ones(topology.size), members[np.bincount(owner)[owner] > 1]
    masses[several] = topology.masses(several) if len(several) else 0  # a lone atom needs none
    if not (np.bincount(owner, masses[members]) > 0).all():
        raise InputError(
            "Some selected molecules have no mass. Select atoms that have one, or give a topology with masses."
        )
    matrix, heads = (
        centre_matrix(owner, members, masses[members], topology.size),
        [group[0] for group in groups],
    )
    exclusions = Exclusions.same_molecule(molecule[heads]) if exclude else Exclusions.none(len(groups))
    reduced = (replace(frame, positions=matrix @ tree.make_whole(frame.positions, frame.box)) for frame in frames)
    return Particles.of(reduced, chosen[0], chosen[1], exclusions, lambda by: topology.labels(by or "resname")[heads])
