"""`ibi map`: from an atomistic trajectory to beads, their distributions and a recipe."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.frames import Frame
from ibi.core.geometry import GEOMETRIES
from ibi.core.machine import usable_cores
from ibi.core.units import BOLTZMANN
from ibi.formats.atomic import write_file
from ibi.formats.curves.distributions import neighbours_comment
from ibi.formats.curves.tables import csv_text
from ibi.formats.topologies.gromacs import read_force_field
from ibi.formats.trajectories.gro import frame_writer, gro_text
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.formats.yaml_file import Document, read_yaml
from ibi.inputs.schema import Context, validated
from ibi.measure.of_distributions import of_rdfs
from ibi.physics.many_body.terms import many_body_terms
from ibi.physics.mapping.bead_map import BeadMap, bead_map
from ibi.physics.mapping.index_mapping import mapping_from_index
from ibi.physics.mapping.other_tools import mapping_from_files
from ibi.physics.mapping.schema import Mapping
from ibi.physics.mapping.whole_molecules import one_bead_each
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.report.charts import Line, Panel, draw
from ibi.structure.rdf import NPT_MARGIN, RDF, TOTAL, default_grid, measure_rdfs, partial_selections
from ibi.system.composition import Composition
from ibi.workflows.map.for_use import ForUse, for_use
from ibi.workflows.map.recipe_text import MappedTargets, recipe_text
from ibi.workflows.map.settling import unsettled_frames
from ibi.workflows.map.tallies import Histogram, Sizes, histograms_of, neighbour_histogram, sizes_of

_FEWEST_PAIRS = 300  # over all frames: with fewer, most bins of the first shell are empty
_HOTTEST_REDUCED = 20  # a bare temperature above this is in kelvin
_OF_A_MOLECULE = ("types", "charges")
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
    document = _document(mapping_file, trajectory, overrides or {})
    mapping = validated(Mapping, document, Context(mapping_file.parent if mapping_file else Path()))
    mapping = _in_kelvin(mapping, document, trajectory)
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
    sizes, seen = sizes_of(layout, {name: bead["mass"] for name, bead in to_beads.beads.items()}), itertools.count()
    exclusions = layout.exclusions(mapping.exclusions)
    terms = many_body_terms(mapping.triplets, mapping.local_densities, to_beads.beads, document)
    if terms and not with_pairs:
        raise document.error(next(iter(terms.values())).key, "needs a liquid. Remove it, or measure the pairs too.")
    for term in terms.values():
        with document.at(*term.key):
            histograms[term.name] = neighbour_histogram(term, names, exclusions, first)
    tallies: list[Histogram | Sizes] = [*histograms.values(), *sizes.values()]
    files = [out / "beads.xtc", *[out / "beads.trr"] * bool(trajectory.force_scale)]

    with ExitStack() as stack:
        writers = [stack.enter_context(frame_writer(file)) for file in files]

        def recorded() -> Iterator[Frame]:
            for frame, _ in zip(itertools.chain([first], frames), seen, strict=False):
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
    found = MappedTargets(next(seen), rdfs, histograms, sizes, terms, has_forces=len(files) > 1)
    _write_targets(found, out)
    _write_recipe(recipe_text(mapping, usable, found, out), found, out)
    return Mapped(found.frames, len(names), [*rdfs, *histograms], out / "recipe.yaml")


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


def _in_kelvin(mapping: Mapping, document: Document, trajectory: Trajectory) -> Mapping:
    """A bare temperature is in the trajectory's own units, which may be reduced."""
    is_bare = isinstance(document.data["temperature"], int | float) and mapping.temperature < _HOTTEST_REDUCED
    if is_bare and (mapping.units == "lj" or trajectory.is_reduced):
        kelvin = mapping.temperature / BOLTZMANN
        trajectory.notes.append(
            f"a reduced temperature of {mapping.temperature:g} is {kelvin:.5g} K, with ε as 1 kJ/mol"
        )
        return mapping.model_copy(update={"temperature": kelvin})
    if is_bare and mapping.units is None and not trajectory.states_length_unit:
        raise document.error(
            ("temperature",), f"may be reduced. If it is, add 'units: lj'; if not, write '{mapping.temperature:g} K'."
        )
    return mapping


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
        for name in ("beads.xtc", "beads.gro", *["beads.trr"] * found.has_forces):
            (out / name).unlink()
        raise InputError(
            f"No recipe.yaml was written, since it would not run; see {out / 'targets.png'}. {error}"
        ) from None
    draft.replace(out / "recipe.yaml")


def _document(path: Path | None, trajectory: Trajectory, overrides: dict[str, Any]) -> Document:
    if path and path.suffix.lower() not in (".ndx", ".map", ".bnd"):
        document = read_yaml(path)
    elif "temperature" not in overrides:
        raise InputError(
            f"{path or trajectory.path} does not give the trajectory's temperature. Add it, like --temperature 300."
        )
    elif path is None:
        document = Document(one_bead_each(trajectory.topology), str(trajectory.path))
        trajectory.notes.append("there is no mapping, so each molecule is one bead, at its centre of mass")
    elif path.suffix.lower() != ".ndx":
        document = Document(mapping_from_files(path, trajectory.topology), str(path))
    else:
        document = Document(mapping_from_index(path, trajectory.topology), str(path))
        trajectory.notes.append(
            "each bead is at its atoms' centre of geometry, with its bonds from theirs; for other centres or "
            f"terms, write a mapping with 'beads: {path.name}'"
        )
    if isinstance(document.data, dict):
        document.data.update({key: value for key, value in overrides.items() if key not in _OF_A_MOLECULE})
        _add_to_the_molecule(document, {key: overrides[key] for key in _OF_A_MOLECULE if key in overrides})
    return document


def _add_to_the_molecule(document: Document, keys: dict[str, Any]) -> None:
    molecules = document.data.get("molecules")
    if keys and isinstance(molecules, dict):
        if len(molecules) != 1:
            raise InputError(f"--{next(iter(keys))} is for one molecule. Give each its own, in a YAML mapping.")
        for molecule in filter(lambda molecule: isinstance(molecule, dict), molecules.values()):
            molecule.update(keys)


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


def _write_targets(found: MappedTargets, out: Path) -> None:
    lines = [Line(rdf.r, rdf.g, rdf.error, name) for name, rdf in found.rdfs.items()]
    panels = [Panel("r (nm)", "g(r)", lines, level=1)] if lines else []
    for name, rdf in found.rdfs.items():
        measured = of_rdfs({name: rdf})
        write_file(out / "targets" / f"{name}.csv", csv_text(measured.columns, measured.comments))
    for kind in dict.fromkeys(histogram.kind for histogram in found.histograms.values()):
        own = {name: histogram.density() for name, histogram in found.histograms.items() if histogram.kind == kind}
        axis = GEOMETRIES[kind].axis
        for name, (x, p, _) in own.items():
            comments = [neighbours_comment(found.many_body[name].radius)] if kind == "triplet" else []
            write_file(out / "targets" / f"{name}.csv", csv_text({axis.column: x, "p": p}, comments))
        lines = [Line(x, p, label=name) for name, (x, p, _) in own.items()]
        panels.append(Panel(f"{kind.replace('_', ' ')} ({axis.unit})", "probability density", lines))
    if panels:  # a rigid molecule has none
        write_file(out / "targets.png", draw(panels))
