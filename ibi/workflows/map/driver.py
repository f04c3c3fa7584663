"""`ibi map`: from an atomistic trajectory to beads, their distributions and a recipe."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.frames import Frame
from ibi.core.machine import usable_cores
from ibi.formats.atomic import write_file
from ibi.formats.topologies.gromacs import read_force_field
from ibi.formats.trajectories.gro import frame_writer, gro_text
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.formats.yaml_file import Document
from ibi.physics.many_body.terms import many_body_terms
from ibi.physics.mapping.bead_map import BeadMap, bead_map
from ibi.physics.mapping.schema import Mapping
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.structure.rdf import NPT_MARGIN, RDF, TOTAL, default_grid, measure_rdfs, partial_selections
from ibi.system.beads import Bead, Beads
from ibi.system.composition import Composition
from ibi.workflows.map.bead_frames import BeadFrames, FrameRecord
from ibi.workflows.map.diffusion import mapped_diffusion
from ibi.workflows.map.for_use import ForUse, for_use
from ibi.workflows.map.hotter import when_hotter
from ibi.workflows.map.layer import START, mapped_layer
from ibi.workflows.map.mapping_file import read_mapping
from ibi.workflows.map.recipe_text import recipe_text
from ibi.workflows.map.settling import unsettled_frames
from ibi.workflows.map.tallies import Histogram, Sizes, histograms_of, neighbour_histogram, sizes_of
from ibi.workflows.map.targets import MappedTargets, write_targets

_FEWEST_PAIRS = 300  # over all frames: with fewer, most bins of the first shell are empty
_LARGEST_FLAT_MOLECULE = 100  # atoms; a drawing of a ring may start in a plane


@dataclass(frozen=True)
class Mapped:
    frames: int
    beads: int
    targets: list[str]
    recipe: Path


def map_trajectory(
    trajectory: Trajectory, mapping_file: Path | None, out: Path, overrides: dict[str, Any] | None = None
) -> Mapped:
    """`overrides` replace keys of the mapping, or of its one molecule. Without a mapping, each molecule is one bead."""
    in_vacuum = trajectory.allow_vacuum()
    trajectory.dimensions = trajectory.dimensions or (3 if trajectory.size < _LARGEST_FLAT_MOLECULE else None)
    mapping, document = read_mapping(mapping_file, trajectory, overrides or {})
    if mapping.units and not (trajectory.states_length_unit or trajectory.length_unit):
        trajectory.use_units(mapping.units)
    if any((out / name).exists() for name in ("recipe.yaml", "beads.xtc", "beads.trr")):
        raise InputError(
            f"{out} holds a recipe or a bead trajectory, which are left as they are. Choose another folder with -o."
        )
    if trajectory.has_forces and not (mapping.timestep or mapping.solvent):
        trajectory.read_forces(mapping.units or _assumed_units(trajectory))
    to_beads = _bead_map(mapping, document, trajectory)
    if trajectory.force_scale and to_beads.force_matrix is None:
        trajectory.force_scale = None
        trajectory.notes.append("a bead is the mean of others, so the beads' forces are not defined and were left out")
    counts = {name: molecule.count or 0 for name, molecule in to_beads.species.items()}
    with_pairs = sum(counts.values()) > 1 and not mapping.solvent if mapping.pairs is None else mapping.pairs
    if with_pairs and in_vacuum:
        raise InputError(
            f"{trajectory.path} has no periodic box. Give one, like --box '3.1 3.1 3.1 nm'; or for the bonded terms "
            "alone, add 'pairs: false' to the mapping."
        )

    def mapped_frames() -> Iterator[Frame]:
        return (_for_export(to_beads(frame), with_pairs) for frame in trajectory.frames())

    _skip_the_start(trajectory, mapped_frames, Composition(to_beads.species, counts, next(mapped_frames()).box, None))
    usable = ForUse(to_beads, {}, {}, [])
    if mapping.timestep or mapping.solvent:
        usable = for_use(mapping, document, to_beads, mapped_frames())
        to_beads = usable.to_beads
        trajectory.notes.extend(usable.notes)
    frames = mapped_frames()
    first = next(frames)
    layout = Composition(to_beads.species, counts, first.box, None)
    names, histograms = layout.bead_names, histograms_of(layout, first)
    if not with_pairs and not len(layout.bonds()):
        raise document.error(("molecules",), "a lone molecule has no pairs, so it needs bonds. Add 'bonds: auto'.")
    sizes, record = sizes_of(layout, {name: bead["mass"] for name, bead in to_beads.beads.items()}), FrameRecord()
    exclusions = layout.exclusions(mapping.exclusions)
    terms = many_body_terms(mapping.triplets, mapping.local_densities, to_beads.beads, document)
    if terms and not with_pairs:
        raise document.error(next(iter(terms.values())).key, "needs a liquid. Remove it, or measure the pairs too.")
    for term in terms.values():
        with document.at(*term.key):
            histograms[term.name] = neighbour_histogram(term, names, exclusions, first)
    tallies: list[Histogram | Sizes | FrameRecord] = [*histograms.values(), *sizes.values(), record]
    files = [out / "beads.xtc", *[out / "beads.trr"] * bool(trajectory.force_scale)]

    with ExitStack() as stack:
        writers = [stack.enter_context(frame_writer(file)) for file in files]

        def recorded() -> Iterator[Frame]:
            for frame in itertools.chain([first], frames):
                for write in writers:
                    write(frame)
                for tally in tallies:
                    tally.add(frame)
                yield frame

        rdfs = _pair_distributions(recorded(), first, names, exclusions, mapping) if with_pairs else {}
        for _ in () if with_pairs else recorded():
            pass
    trajectory.notes.extend(note for rdf in rdfs.values() for note in rdf.notes)
    lengths = [len(molecule.beads) for molecule in to_beads.species.values() for _ in range(molecule.count or 0)]
    molecule = np.repeat(np.arange(len(lengths)), lengths)
    resnames = [name for name, each in to_beads.species.items() for _ in each.beads * (each.count or 0)]
    write_file(out / "beads.gro", gro_text(first.positions, first.box, molecule, names, resnames))
    for name, conformations in usable.conformations.items():
        _write_conformations(conformations, out / "targets" / f"{name}.xtc")
    found = MappedTargets(len(record.times), rdfs, histograms, sizes, terms, has_forces=len(files) > 1)
    with _nothing_left_on_failure(out):
        types = {name: Bead.model_construct(mass=bead["mass"]) for name, bead in to_beads.beads.items()}
        system = Beads.model_construct(types=types, exclusions=mapping.exclusions)
        beads = BeadFrames(files[0], layout.model(system, mapping.temperature, (), False), record)
        found = _with_what_else_they_show(found, beads, mapping, document, trajectory)
        write_targets(found, out)
        _write_recipe(recipe_text(mapping, usable, found, out), found, out)
    return Mapped(found.frames, len(names), [*rdfs, *histograms], out / "recipe.yaml")


def _with_what_else_they_show(
    found: MappedTargets, beads: BeadFrames, mapping: Mapping, document: Document, trajectory: Trajectory
) -> MappedTargets:
    """A layer, or else a liquid's diffusion; and with energies, the targets at another temperature."""
    is_bulk = bool(found.rdfs)
    if found.rdfs and (layering := beads.layering()):
        found, is_bulk = replace(found, layer=mapped_layer(layering, beads, mapping, trajectory.notes)), False
    if mapping.tension and not found.layer:
        raise document.error(("tension",), "is for a flat slab or bilayer, and the trajectory holds none. Remove it.")
    if is_bulk and mapping.diffusion:
        found = replace(found, diffusion=mapped_diffusion(beads, mapping, trajectory))
    if mapping.energies:
        with document.at("energies"):
            if found.layer or mapping.forms or mapping.timestep or mapping.solvent:
                raise InputError("are for free tables in a bulk liquid or a lone molecule. Remove them.")
            found = replace(found, hotter=when_hotter(found, beads, mapping, trajectory))
    return found


@contextmanager
def _nothing_left_on_failure(out: Path) -> Iterator[None]:
    """But for the targets, which may show why."""
    try:
        yield
    except InputError:
        for name in ("beads.xtc", "beads.gro", "beads.trr", START):
            (out / name).unlink(missing_ok=True)
        raise


def _bead_map(mapping: Mapping, document: Document, trajectory: Trajectory) -> BeadMap:
    """In a solvent, the force field gives the beads their masses."""
    if mapping.timestep and "forms" in mapping.model_fields_set and not mapping.forms:
        raise document.error(("forms",), "cannot be false with a timestep, since a table may be of any stiffness.")
    if mapping.solvent and mapping.pairs:
        raise document.error(("pairs",), "with a solvent, the force field gives the pair forces. Remove one of them.")
    masses: dict[str, float] | None = {} if mapping.timestep else None
    if mapping.solvent:
        with document.at("solvent"):
            types = read_force_field(mapping.solvent.files).tables.atoms
        masses = {name: kind.mass for name, kind in types.items() if kind.mass > 0}
    to_beads = bead_map(mapping.molecules, mapping.centre, document, trajectory.topology, masses=masses)
    for name in (name for name in to_beads.beads if mapping.solvent and name not in types):
        message = f"its files have no bead type {name}. Give each bead one of theirs, with types or --types."
        raise document.error(("solvent",), message)
    if mapping.solvent and mapping.solvent.molecule in to_beads.species:
        raise document.error(("molecules", mapping.solvent.molecule), "is the solvent, which is not fitted. Remove it.")
    return to_beads


def _write_conformations(conformations: Floats, path: Path) -> None:
    centred = conformations - conformations.mean(axis=1, keepdims=True)
    box = Box.of(float(4 * np.abs(centred).max() + 1))
    with frame_writer(path) as write:
        for positions in centred:
            write(Frame(positions + box.lengths / 2, box))


def _skip_the_start(trajectory: Trajectory, frames: Callable[[], Iterator[Frame]], layout: Composition) -> None:
    if early := unsettled_frames(frames(), layout):
        span = trajectory.span
        trajectory.span = slice(span.start + early * span.step, span.stop, span.step)
        trajectory.notes.append(
            f"left out the frames before frame {trajectory.span.start} (counting from 0), whose bonds, angles or "
            "volume were not yet at equilibrium"
        )


def _assumed_units(trajectory: Trajectory) -> str | None:
    if trajectory.states_force_unit or trajectory.source.kind == "XYZ":
        return None
    system = "lj" if trajectory.scale == 1 else "real"
    trajectory.notes.append(
        f"{trajectory.path.name} states no unit of force; took LAMMPS's {system} ('units' in the mapping changes that)"
    )
    return system


def _for_export(frame: Frame, with_pairs: bool) -> Frame:
    return (frame.in_bulk("The g(r) of a recipe") if with_pairs else frame).upright()


def _write_recipe(text: str, found: MappedTargets, out: Path) -> None:
    """Only one that can be planned. Otherwise the targets stay, to be looked at."""
    try:
        for name, rdf in found.rdfs.items():
            if (seen := rdf.coordination[-1] * rdf.counts[0] * rdf.frames / (1 + rdf.alike)) < _FEWEST_PAIRS:
                raise InputError(
                    f"{name} has only {seen:.0f} pairs within range in {rdf.frames} frames: {min(rdf.counts)} beads "
                    "are too few for a potential. Use more frames, or leave the rare molecule out of the mapping."
                )
        write_file(draft := out / "draft.yaml", text)
        plan_fit(load_recipe(draft), "cpu", 1)
    except InputError as error:
        raise InputError(
            f"No recipe.yaml was written, since it would not run; see {out / 'targets.png'}. {error}"
        ) from None
    draft.replace(out / "recipe.yaml")


def _pair_distributions(
    frames: Iterator[Frame], first: Frame, names: list[str], exclusions: Exclusions, mapping: Mapping
) -> dict[str, RDF]:
    selections = {
        name: pair for name, pair in partial_selections(names, np.arange(len(names))).items() if name != TOTAL
    }
    grid = default_grid(first, len(names), mapping.r_max, mapping.dr, margin=NPT_MARGIN)
    return measure_rdfs(
        frames, selections, exclusions, grid, "density", usable_cores(), may_shrink=mapping.r_max is None
    )
