"""The protocols: what it takes to add an interaction, an observable, a prior or an engine of your own."""

from ibi.core.estimate import Estimate
from ibi.core.formatting import Axis
from ibi.core.grid import Grid
from ibi.core.variance import VarianceComponent
from ibi.physics.tables.prior import Prior, TableOutline
from ibi.protocols.checks import Check
from ibi.protocols.comparison import Comparison
from ibi.protocols.interaction import EnergyFunction, Interaction
from ibi.protocols.observable import (
    Condition,
    CurveObservable,
    Derivatives,
    ErrorSource,
    Observable,
    Residual,
    ScalarObservable,
)
from ibi.protocols.parameters import ParameterBlock
from ibi.protocols.plan import Plan
from ibi.sampling.engine import Engine, Request
from ibi.sampling.frames import samples_from_frames
from ibi.system.coordinates import Coordinate, SampledRange
from ibi.system.particles import Configuration, Model
from ibi.system.samples import Samples

__all__ = [
    "Axis",
    "Check",
    "Comparison",
    "Condition",
    "Configuration",
    "Coordinate",
    "CurveObservable",
    "Derivatives",
    "EnergyFunction",
    "Engine",
    "ErrorSource",
    "Estimate",
    "Grid",
    "Interaction",
    "Model",
    "Observable",
    "ParameterBlock",
    "Plan",
    "Prior",
    "Request",
    "Residual",
    "SampledRange",
    "Samples",
    "ScalarObservable",
    "TableOutline",
    "VarianceComponent",
    "samples_from_frames",
]
