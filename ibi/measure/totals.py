"""Scattering totals of a trajectory, from its g(r) and the distances within its molecules."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.core.grid import Grid
from ibi.core.statistics import rms
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.scattering.experiment import Experiment
from ibi.physics.scattering.scatterers import Sample
from ibi.structure.rdf import measure_rdfs
from ibi.structure.totals import background_reach, count_within

_LONGEST_RANGE = 3.0  # in nm: past it a liquid's g is only noise
_BINS_IN_A_WAVE = 2  # in half a period of the highest q


@dataclass(frozen=True, eq=False)
class ModelTotal:
    q: Floats
    blocks: Floats  # (1, blocks, len(q))
    background_reach: float
    unit: float  # ⟨b²⟩
    notes: tuple[str, ...]


def sample_of(trajectory: Trajectory) -> tuple[Sample, list[str]]:
    """With a note if it has no molecules, which matters only for mixtures of isotopes and for the broadening."""
    topology = trajectory.topology
    try:
        return Sample.of_topology(topology, topology.exclusions("molecule")), []
    except InputError:
        return Sample.of_topology(topology, topology.exclusions(None)), [
            "its file marks no molecules, so all pairs count as between molecules"
        ]


def measure_totals(
    frames: Iterator[Frame], experiment: Experiment, first: Frame, r_max: float | None, threads: int
) -> tuple[dict[str, ModelTotal], int]:
    """Each of the experiment's sets at its own q, and the number of frames. `frames` begins with `first`."""
    scatterers, box = experiment.scatterers, first.in_bulk("A scattering total").box
    step = np.pi / max(total.q[-1] for total in experiment.totals.values()) / _BINS_IN_A_WAVE
    grid = Grid.up_to(r_max or min(box.max_radius, _LONGEST_RANGE), step)
    inner_grid = experiment.inner_grid(grid)
    inner = np.zeros((len(scatterers.within), inner_grid.size))

    def counted() -> Iterator[Frame]:
        for frame in frames:
            inner[:] += [
                count_within(frame.positions, frame.box, own, inner_grid) for own in scatterers.within.values()
            ]
            yield frame

    exclusions = scatterers.sample.exclusions
    rdfs = list(
        measure_rdfs(counted(), scatterers.pairs, exclusions, grid, "density", threads, may_shrink=not r_max).values()
    )
    grid, count = Grid(step, len(rdfs[0].r)), rdfs[0].frames
    inner *= (inner_grid.centres < grid.stop) / count
    ideal = np.array([rdf.counts[0] * rdf.density / (1 + rdf.alike) * grid.shell_volumes for rdf in rdfs])
    g = np.nan_to_num([rdf.blocks - rdf.blocks.mean(axis=0) + rdf.g for rdf in rdfs])
    found = {}
    for each in experiment.observables((), grid, inner_grid):
        formula = each.formula
        blocks = formula.total((g - 1) * ideal[:, None], inner[:, None])[None]
        reach = background_reach(formula, g.mean(axis=1) * ideal, inner, scatterers.particles)
        found[each.name] = ModelTotal(formula.q, blocks, reach, rms(formula.self_term), each.notes[:-1])
    return found, count
