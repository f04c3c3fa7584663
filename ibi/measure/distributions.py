"""The Python functions that measure a curve file, arrays or an AtomGroup."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.curve import Curve, CurveKind
from ibi.core.errors import InputError
from ibi.core.grid import Grid, round_down
from ibi.core.machine import usable_cores
from ibi.formats.curves import reader
from ibi.formats.topologies.elements import UNKNOWN, VIRTUAL
from ibi.formats.trajectories.given_box import given_periodic
from ibi.measure.particles import Particles, from_python
from ibi.sampling.cluster import ClusterWorkers
from ibi.structure.rdf import NPT_MARGIN, RDF, default_grid, measure_rdfs, partial_selections, sets_by_type
from ibi.structure.sq import StructureFactor, measure_structure_factor, scattering_factor

_PEAKS_OF_SQ = 4  # in the default range; the cost grows with its cube


def read_curve(
    path: str | Path,
    unit: str | None = None,
    column: int | str | None = None,
    *,
    kind: CurveKind | None = None,
    density: float | None = None,
) -> Curve:
    """Read g(r) or S(q) from a file, or the shipped curve of that name.

    `unit` is that of the file's abscissa. Where neither it nor the file says, a `density` in nm⁻³
    decides if only one unit fits. `column` is a name or a number; the file's first column is 1.
    """
    return reader.read_curve(path, unit, column, kind, reader.UnitHint.from_density(density) if density else None)


def rdf(
    positions: Any,
    box: Any = None,
    r_max: float | None = None,
    dr: float | None = None,
    *,
    first: Any = None,
    second: Any = None,
    exclude: str | int | None = None,
    molecules: Any = None,
    bonds: Any = None,
    centres: bool = False,
    normalisation: str = "pairs",
    threads: int | None = None,
    periodic: str = "xyz",
) -> RDF:
    """g(r) of `second` around `first`, from (n, 3) or (frames, n, 3) positions in nm, or an AtomGroup.

    In each bin, g = ⟨V·n⟩/(P·v), where n counts the pairs in a shell of volume v, and V is the box's volume.
    `normalisation` chooses P:

    - 'pairs': the exact number of pairs, N·(N − 1) for one kind. An ideal gas gives 1. LAMMPS does this.
    - 'density': N_a·N_b. An ideal gas gives 1 − 1/N. GROMACS and VOTCA do this.
    - 'bulk': corrected for the closed box, so that g tends to 1 for any fluid.

    They differ by about 1/N, which can move a derived potential by tenths of kT: tell a recipe which you used.

    `box` is three lengths or a 3×3 matrix of rows, or one of those for each frame. Selections are indices or masks;
    `second` defaults to `first`, and that to everything. `exclude` is 'molecule' (with `molecules`, an id for each
    particle) or a number of `bonds`. `periodic` names the directions that are, such as 'xy' or 'none'. Positions of two
    columns, or all in one plane, get the normalisation of two dimensions.
    """
    particles = from_python(
        positions, box, first, second, exclude, molecules, bonds, None, centres, given_periodic(periodic)
    )
    return rdfs_of(particles, r_max, dr, normalisation, threads)["g"]


def partial_rdfs(
    positions: Any,
    box: Any = None,
    r_max: float | None = None,
    dr: float | None = None,
    *,
    types: Any = None,
    exclude: str | int | None = None,
    molecules: Any = None,
    bonds: Any = None,
    centres: bool = False,
    normalisation: str = "pairs",
    threads: int | None = None,
    periodic: str = "xyz",
) -> dict[str, RDF]:
    """Every partial, keyed 'A-B', and their mole-fraction-weighted 'total', in one pass.

    The total is Σ x_a·x_b·g_ab, which is not what a diffractometer sees. `types` labels each particle, shaped (n,); for
    an AtomGroup it is 'type', 'name', 'element' or 'resname'. The other arguments are those of `rdf`.
    """
    particles = from_python(
        positions, box, None, None, exclude, molecules, bonds, types, centres, given_periodic(periodic)
    )
    labels = particles.labels(types if isinstance(types, str) else None)
    if labels is None:
        raise InputError("Partials need types: a label for each particle.")
    return rdfs_of(particles, r_max, dr, normalisation, threads, labels)


def rdfs_of(
    particles: Particles,
    r_max: float | None,
    dr: float | None,
    normalisation: str,
    threads: int | None,
    types: Any = None,
    scheduler: Any = None,
) -> dict[str, RDF]:
    selected = particles.selected
    selections = {"g": (particles.first, particles.second)} if types is None else partial_selections(types, selected)
    grid = default_grid(particles.opening, len(selected), r_max, dr, NPT_MARGIN)
    arguments = particles.frames, selections, particles.exclusions, grid, normalisation, _threads(threads)
    if scheduler is None:
        return measure_rdfs(*arguments, may_shrink=r_max is None)
    with closing(ClusterWorkers(scheduler)) as cluster:
        return measure_rdfs(*arguments, cluster.spread, r_max is None)


def _threads(asked: int | None) -> int:
    if asked is not None and asked < 1:
        raise InputError(f"threads must be at least 1; got {asked}.")
    return asked or usable_cores()


def structure_factor(
    positions: Any,
    box: Any = None,
    q_max: float | None = None,
    dq: float | None = None,
    *,
    types: Any = None,
    weights: str | None = None,
    elements: Mapping[str, str] | None = None,
    threads: int | None = None,
) -> StructureFactor:
    """S(q) on the reciprocal lattice, averaged over shells of width `dq`, in 1/nm.

    S = ⟨ρ(q)·ρ(−q)⟩/N, with ρ(q) = Σ exp(iq·r) over `positions` shaped (n, 3) or (frames, n, 3). A box of side L has no
    wave below 2π/L, and few just above: those shells are noisy, and an empty one is NaN.

    `types` gives Faber-Ziman partials. `weights`, 'xray' or 'neutron', weighs their total; each type
    is then an element's symbol, or is mapped to one by `elements`.
    """
    particles = from_python(positions, box, types=types)
    labels = particles.labels(types if isinstance(types, str) else None) if types is not None else None
    return structure_factor_of(particles, q_max, dq, labels, weights, elements or {}, threads)


def structure_factor_of(
    particles: Particles,
    q_max: float | None,
    dq: float | None,
    types: Any,
    weights: str | None,
    elements: Mapping[str, str],
    threads: int | None,
) -> StructureFactor:
    box, selected = particles.opening.in_bulk("S(q)").box, particles.selected
    q_max = _PEAKS_OF_SQ * 2 * np.pi * (len(selected) / box.volume) ** (1 / 3) if q_max is None else q_max
    grid = Grid.up_to(q_max, round_down(np.pi / box.max_radius / 2) if dq is None else dq)
    sets = {"all": selected} if types is None else sets_by_type(types, selected)
    if weights and types is None:
        raise InputError("Weights need types: an element for each particle.")
    elements = {name: elements.get(name.removesuffix(UNKNOWN), name) for name in sets}
    if weights:  # virtual sites scatter nothing
        sets = {name: members for name, members in sets.items() if elements.get(name, name) != VIRTUAL}
    factors = (
        {name: scattering_factor(elements.get(name, name), weights, grid.centres) for name in sets} if weights else None
    )
    return measure_structure_factor(particles.frames, sets, grid, factors, _threads(threads))
