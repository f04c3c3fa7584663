"""Sampling a fitted material once more, to describe its atoms."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ibi.core.errors import SimulationError
from ibi.report.page import Section
from ibi.sampling.engine import Engine, Request
from ibi.sampling.external.model import ExternalModel
from ibi.workflows.atoms.files import write_atoms
from ibi.workflows.atoms.sections import sections_of
from ibi.workflows.atoms.structure import AtomicStructure
from ibi.workflows.final_model import FinalModel

_FRAMES, _STRIDES_APART = 96, 10
_COSTLY_STRIDES_APART = 2  # in another engine


def describe_atoms(finals: Sequence[FinalModel], folder: Path, engine: Engine) -> tuple[dict[str, Any], list[Section]]:
    """Write their files. Returns the figures, by state where there are several, and the report's sections."""
    finals = [final for final in finals if final.ends]
    figures: dict[str, Any] = {}
    sections = []
    for index, samples in sorted(engine.sample(list(map(_request, finals))), key=lambda outcome: outcome[0]):
        if isinstance(samples, SimulationError):
            raise samples
        atoms = AtomicStructure(finals[index], samples.trajectories)
        write_atoms(atoms, folder)
        sections += sections_of(atoms)
        figures |= {atoms.state: atoms.figures()} if atoms.state else atoms.figures()
    return figures, sections


def _request(final: FinalModel) -> Request:
    """A glass goes on from its configurations as they are."""
    state = final.state
    stride = (
        _COSTLY_STRIDES_APART if isinstance(state.model, ExternalModel) else _STRIDES_APART
    ) * state.dynamics.stride
    dynamics = replace(state.dynamics, timestep=final.timestep, stride=stride, steps=_FRAMES * stride, cooling_steps=0)
    seed = final.plan.seed, 0, 2, final.index
    return Request(state.model, final.functions, dynamics, seed, final.ends, pressure=False, keep_frames=True)
