"""States with an interface: their trajectories, and what those make of the targets and the model."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.manual import see
from ibi.physics.interfaces.coordinates import STRAIN, Stretched
from ibi.physics.interfaces.kinds import Interface
from ibi.physics.interfaces.layer import Layer
from ibi.physics.interfaces.profile import DensityProfile, Thickness
from ibi.physics.interfaces.recognition import FRAMES_LOOKED_AT, layering_of
from ibi.physics.interfaces.tension import SurfaceTension
from ibi.physics.pairs.kinds import PairStructure
from ibi.physics.pairs.target_files import read_source
from ibi.physics.scattering.kinds import Scattering
from ibi.physics.thermodynamics.kinds import Compressibility, KirkwoodBuffIntegral, Pressure
from ibi.preparation.beads import BeadContents
from ibi.preparation.terms import Terms, target_key
from ibi.protocols.observable import Observable
from ibi.protocols.problem import State
from ibi.structure.unwrapping import BondTree
from ibi.system.beads import Beads
from ibi.system.coordinates import Coordinate, PairDistance
from ibi.system.particles import BeadModel, Configuration, Model

_FEWEST_FRAMES = 10
_LONGEST_BOND = 0.7  # of half the box: beads paired at random are mostly further apart
_OTHER_BOX = 0.2  # of a side; a barostat changes it by less


def with_layers(terms: Terms) -> Terms:
    """Each g(r) of a layer is divided by what the profiles alone would give. Then it is like that of a bulk liquid."""
    layers, states = {}, list(terms.problem.states)
    for index, state in enumerate(states):
        if interface := state.one_of(Interface):
            _check(terms, state, interface)
            layer = layers[state.name] = _layer(terms, state, interface)
            observables = [_relative(terms, state, layer, observable) for observable in state.observables]
            states[index] = replace(state, observables=observables, homogeneous=False)
    return replace(terms, problem=replace(terms.problem, states=states), layers=layers) if layers else terms


def _check(terms: Terms, state: State, interface: Interface) -> None:
    system, key = state.system, state.key("interface")
    obstacles = {
        "a force field or a composition": terms.are_atoms or terms.is_material,
        "a glass": state.phase == "glass",
        "force matching": terms.uses_forces,
        "the platform dilute": terms.problem.simulation.platform == "dilute",
        "scattering": state.one_of(Scattering),
        "a pressure, a compressibility or a Kirkwood-Buff integral, which are a bulk fluid's": any(
            map(state.one_of, (Pressure, Compressibility, KirkwoodBuffIntegral))
        ),
    }
    for obstacle in (name for name, holds in obstacles.items() if holds):
        raise terms.origin.error(key, f"cannot be fitted with {obstacle}. Remove one of them.")
    if not (isinstance(system, Beads) and system.structure and terms.pairs):
        raise terms.origin.error(key, "needs pairs, and its box. Add a structure in place of the density.")


def frames_of(interface: Interface, contents: BeadContents, reduced: bool) -> Iterator[Configuration]:
    """With its molecules whole."""
    from ibi.formats.trajectories.trajectory import Trajectory  # brings in MDAnalysis

    trajectory = Trajectory.open(interface.trajectory, length_unit="nm" if reduced else None, stop=limits.LAYER_FRAMES)
    count, bonds = len(contents.composition.bead_names), contents.composition.links()
    if trajectory.size != count:
        raise InputError(f"its trajectory has {trajectory.size:,} beads, and the structure {count:,}. Give the same.")
    tree = BondTree.of(count, bonds)
    for frame in trajectory.frames(labelled=False):
        frame = frame.in_bulk("An interface").upright()
        if np.abs(frame.box.lengths / contents.box.lengths - 1).max() > _OTHER_BOX:
            raise InputError("its trajectory has another box than the structure. Give one of its frames as that.")
        positions = tree.make_whole(frame.positions, frame.box)
        lengths = np.linalg.norm(positions[bonds[:, 0]] - positions[bonds[:, 1]], axis=1)
        if lengths.max(initial=0.0) > _LONGEST_BOND * frame.box.max_radius:
            raise InputError("in its trajectory, bonded beads are far apart. Save them in the structure's order.")
        yield Configuration(np.ascontiguousarray(positions), frame.box.vectors)


def _layer(terms: Terms, state: State, interface: Interface) -> Layer:
    contents, reduced = BeadContents.of(terms, state, 0.0), terms.problem.is_reduced
    model = contents.model(())
    with terms.origin.at(*state.key("interface")):
        opening = list(itertools.islice(frames_of(interface, contents, reduced), FRAMES_LOOKED_AT))
        if len(opening) < _FEWEST_FRAMES:
            raise InputError(f"its trajectory has {len(opening)} frames, too few for a profile. Give some hundreds.")
        layering = layering_of(opening, model)
        if not (layering and layering.is_one_flat_layer):
            raise InputError("its trajectory holds no single flat layer across the box. Remove the interface.")
        assert model.positions is not None
        of_the_start = layering_of([Configuration(model.positions, model.box.vectors)], model)
        if of_the_start is None or of_the_start.normal != layering.normal:
            raise InputError("the structure does not hold its trajectory's layer. Give one of its frames as that.")
        if interface.tension and not _has_a_tension(model):
            raise InputError("a tension cannot be measured with charges, constraints or listed pairs. Remove it.")
        layer = Layer.of(frames_of(interface, contents, reduced), model, layering)
        layer = replace(layer, kind=interface.kind or layer.kind)
        if interface.tension and layer.kind == "slab" and interface.tension.value <= 0:
            raise InputError("a slab's tension is above 0. Correct it, or add kind: bilayer.")
    return layer


def _has_a_tension(model: BeadModel) -> bool:
    """Whether all its forces are those of its tables."""
    return not (model.has_coulomb or model.is_rigid or "listed pairs" in model.peculiarities)


def _relative(terms: Terms, state: State, layer: Layer, stated: Any) -> Any:
    if not isinstance(stated, PairStructure) or stated.target is None:
        return stated
    with terms.origin.at(*target_key(state, terms.pairs[stated.name])):
        source = stated.model_copy(update={"kind": stated.kind or "g"})
        curve = read_source(source, layer.spacing**-3, terms.problem.is_reduced).as_g()
    if not set(terms.pair_types[stated.name]) <= set(layer.profiles):
        return stated
    first, second = terms.pair_types[stated.name]
    envelope = layer.envelope(first, second, curve.x)
    if curve.box:  # it is compared in that same box
        envelope, curve = envelope / curve.box.to_density_normalisation(first == second), replace(curve, box=None)
    notes = (*curve.notes, "divided by the g(r) that the density profiles alone would give")
    error = None if curve.error is None else curve.error / envelope
    relative = replace(curve, y=curve.y / envelope, error=error, notes=notes)
    # It was counted in those same frames. Errors that a measured curve may have would only excuse the model.
    trusted = "exact" if stated.systematic_error == "auto" else stated.systematic_error
    return stated.model_copy(
        update={"target": relative, "count": None, "normalisation": None, "systematic_error": trusted}
    )


def with_layer(model: Model, layer: Layer, terms: Terms) -> Model:
    """With the coordinates that a layer needs."""
    assert isinstance(model, BeadModel)
    coordinates: list[Coordinate] = []
    for coordinate in model.coordinates:
        if isinstance(coordinate, PairDistance):
            envelope = layer.envelope(*terms.pair_types[coordinate.name], coordinate.grid.centres)
            coordinate = replace(coordinate, envelope=envelope)
        coordinates.append(coordinate)
    if _has_a_tension(model):
        acted_on = [coordinate for coordinate in model.coordinates if coordinate.name in terms.tables]
        coordinates += [Stretched.of(_within_reach(coordinate, model), layer.normal) for coordinate in acted_on]
    return replace(model, coordinates=(*coordinates, *layer.heights.values()))


def _within_reach(coordinate: Coordinate, model: Model) -> Coordinate:
    """A stretched box is a little narrower."""
    if not isinstance(coordinate, PairDistance):
        return coordinate
    fitting = int(model.box.max_radius * (1 - 1.5 * STRAIN) / coordinate.grid.step)
    return replace(coordinate, grid=Grid(coordinate.grid.step, min(coordinate.grid.size, fitting)))


def observables_of(layer: Layer, interface: Interface, model: Model) -> list[Observable]:
    assert isinstance(model, BeadModel)
    profiles = [DensityProfile.of(layer, bead, str(interface.trajectory)) for bead in layer.profiles]
    tension = [SurfaceTension.of(interface.tension, layer, model)] if _has_a_tension(model) else []
    return [*profiles, Thickness.of(layer), *tension]


def on_an_unstated_layer(state: State, model: Model) -> list[str]:
    if not (isinstance(model, BeadModel) and model.pairs and model.positions is not None and state.homogeneous):
        return []
    if layering_of([Configuration(model.positions, model.box.vectors)], model) is None:
        return []
    return [
        f"The structure{f' of {state.name}' * bool(state.name)} is not one homogeneous fluid, and is fitted as one. "
        f"For a slab or a bilayer, add interface, as ibi map does. {see('no-homogeneous-fluid')}"
    ]
