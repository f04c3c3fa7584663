"""A material's atoms under the rough potentials that stand in for its base."""

from dataclasses import fields, replace

import numpy as np

from ibi.core.grid import Grid
from ibi.protocols.plan import Dynamics
from ibi.sampling.beads import BeadStepper
from ibi.sampling.engine import QUENCH_FRICTION, Request
from ibi.sampling.external.model import ExternalModel
from ibi.system.coordinates import PairDistance
from ibi.system.particles import BeadModel, Configuration

_STEPS = 2000
_BINS = 200


def stand_in_request(model: ExternalModel, dynamics: Dynamics, temperature: float) -> Request:
    """Of plain beads."""
    coordinates = []
    for name, function in model.stand_ins.items():
        members = tuple(np.flatnonzero(model.kinds == model.bead_types.index(element)) for element in name.split())
        coordinates.append(PairDistance(name, Grid(function.x[-1] / _BINS, _BINS), members))
    beads = BeadModel(**{field.name: getattr(model, field.name) for field in fields(BeadModel)})
    beads = replace(beads, coordinates=tuple(coordinates), barostat=None, temperature=temperature)
    return Request(beads, model.stand_ins, Dynamics(dynamics.timestep, dynamics.friction, 0, 0, 1), (), [None])


def first_configuration(model: ExternalModel, dynamics: Dynamics, random: np.random.Generator) -> Configuration:
    """The user's structure, or else a liquid."""
    if model.positions is not None:
        return Configuration(model.positions, model.box.vectors)
    request = stand_in_request(model, dynamics, max(model.temperature, dynamics.melt_temperature))
    assert isinstance(request.model, BeadModel)
    stepper = BeadStepper(request, request.model, None, dynamics.timestep, random)
    stepper.advance(_STEPS // 4, friction=QUENCH_FRICTION / dynamics.timestep)
    stepper.advance(_STEPS, friction=dynamics.friction)
    return stepper.configuration()
