"""Analyses of a stream of frames."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Ints, members_of
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.statistics import RunningBlocks
from ibi.formats.cube import cube_text
from ibi.formats.curves.distributions import neighbours_comment
from ibi.measure.distributions import rdfs_of
from ibi.measure.findings import R_AXIS, Findings
from ibi.measure.particles import Particles
from ibi.report.charts import Image, Line, Panel
from ibi.structure.analysis.diffusion import measure_diffusion
from ibi.structure.analysis.nucleation import TimeResolved, detect_nucleation, measure_through_time
from ibi.structure.analysis.orientation import measure_angles, neighbour_shell, steinhardt_order
from ibi.structure.analysis.spatial import measure_spatial
from ibi.structure.landmarks import find_landmarks
from ibi.structure.rdf import default_grid

_FRAMES_FOR_A_SHELL = 50
_FRAMES_DRAWN = 600
_MINIMUM_OVER_PEAK = 1.4  # of their distances, in a simple liquid
_TWO_SHELLS = 1.8  # in mean spacings
ROOM_TO_SHRINK = 0.9  # of the first frame's box, for later ones under a barostat
_SLAB = 1.6  # in bins either side of a plane: three or four of them


def with_first_shell(particles: Particles, cutoff: float | None) -> tuple[Particles, float]:
    """The cutoff given, or the first minimum of g(r) over the opening frames, which are put back."""
    if cutoff is not None:
        return particles, cutoff
    opening = list(
        itertools.islice(
            particles.frames, max(min(_FRAMES_FOR_A_SHELL, 2_000_000 // len(particles.opening.positions)), 1)
        )
    )
    rdf = rdfs_of(replace(particles, frames=iter(opening), second=particles.first), None, None, "pairs", None)["g"]
    found = find_landmarks(rdf.r, rdf.g)
    # Without a minimum, as in a gas, this is about where a liquid's would lie.
    guess = _MINIMUM_OVER_PEAK * (found.peaks[0].r if found.peaks else rdf.density ** (-1 / rdf.dimensions))
    cutoff = found.minima[0].r if found.minima else min(guess, float(rdf.r[-1]))
    return replace(particles, frames=itertools.chain(opening, particles.frames)), cutoff


def angles(particles: Particles, cutoff: float | None, bins: int = 90) -> Findings:
    particles, cutoff = with_first_shell(particles, cutoff)
    found = measure_angles(particles.selected_frames(), cutoff, bins, particles.exclusions.subset(particles.first))
    figures = {
        "frames": found.frames,
        "cutoff_nm": cutoff,
        "most_likely_deg": found.theta[np.argmax(found.p)],
        "tetrahedral_order": found.tetrahedral,
        "tetrahedral_order_error": found.tetrahedral_error,
    }
    panel = Panel("θ (°)", "P(θ) per degree", [Line(found.theta, found.p, found.error)], marks={"tetrahedral": 109.47})
    columns = {"theta_deg": found.theta, "p": found.p, "p_error": found.error}
    return Findings(figures, columns, [panel], comments=[neighbours_comment(cutoff)])


def steinhardt(particles: Particles, degrees: Sequence[int], cutoff: float | None, neighbours: int | None) -> Findings:
    """The columns hold each particle's values in the last frame; the figures and the picture cover all frames."""
    if neighbours is None:
        particles, cutoff = with_first_shell(particles, cutoff)
    names = {f"q{degree}{'_averaged' * average}": (degree, average) for degree in degrees for average in (False, True)}
    grid, means, counts, series = Grid(0.01, 100), RunningBlocks(), np.zeros((len(names), 100)), []
    for frame in particles.selected_frames():
        shell = neighbour_shell(frame.positions, frame.box, cutoff, neighbours)
        values = np.array([steinhardt_order(shell, *kind) for kind in names.values()])
        if not np.isfinite(values).any():
            raise InputError(f"No particle has a neighbour within {cutoff:g} nm. Lengthen the cutoff.")
        series.append(np.nanmean(values, axis=1))
        means.add(series[-1])
        counts += [np.histogram(np.minimum(row, 1), grid.edges)[0] for row in values]
    figures = {
        "frames": means.count,
        "cutoff_nm": cutoff,
        "neighbours": neighbours,
        "without_neighbours": int(np.isnan(values[0]).sum()),
    }
    for name, mean, error in zip(names, means.mean, means.error, strict=True):
        figures |= {f"mean_{name}": mean, f"mean_{name}_error": error}
    panels = [
        Panel(
            "Q",
            "probability density",
            [
                Line(grid.centres, row / row.sum() / grid.step, label=name)
                for name, row in zip(names, counts, strict=True)
            ],
        )
    ]
    if means.count > 1:
        panels.append(
            Panel(
                "frame",
                "mean Q",
                [
                    Line(np.arange(means.count), row, label=name)
                    for name, row in zip(names, np.transpose(series), strict=True)
                ],
            )
        )
    columns = {"particle": particles.first, **dict(zip(names, values, strict=True))}
    return Findings(figures, columns, panels, {"by_frame": dict(zip(names, np.transpose(series), strict=True))})


def through_time(particles: Particles, r_max: float | None, dr: float | None, window: int) -> TimeResolved:
    spacing, may_shrink = particles.opening.spacing(len(particles.selected)), r_max is None
    r_max = r_max or min(4 * spacing, ROOM_TO_SHRINK * particles.opening.usual_radius)
    grid = default_grid(particles.opening, len(particles.selected), r_max, dr or spacing / 30)
    return measure_through_time(
        particles.frames, (particles.first, particles.second), particles.exclusions, grid, window, may_shrink
    )


def _map(found: TimeResolved) -> Panel:
    merge = -(-len(found.times) // _FRAMES_DRAWN)
    times, g = (
        each[: len(each) // merge * merge].reshape(-1, merge, *each.shape[1:]).mean(axis=1)
        for each in (found.times, found.g)
    )
    return Panel("time (ps)" if found.timed else "frame", R_AXIS, image=Image(times, found.r, g.T, "g(r, t)"))


def time_resolved(found: TimeResolved) -> Findings:
    clock = "time_ps" if found.timed else "frame"
    columns = {
        clock: np.repeat(found.times, len(found.r)),
        "r_nm": np.tile(found.r, len(found.times)),
        "g": found.g.ravel(),
    }
    return Findings({"windows": len(found.times), "bins": len(found.r)}, columns, [_map(found)])


def nucleation(
    found: TimeResolved,
    baseline: int | TimeResolved | None = None,
    threshold: float = 3.0,
    persistence: int = 5,
) -> Findings:
    result = detect_nucleation(
        found.r,
        found.g,
        baseline.g if isinstance(baseline, TimeResolved) else baseline,
        threshold,
        persistence,
    )
    clock, picture = "time_ps" if found.timed else "frame", _map(found)
    onset = None if result.onset is None else float(found.times[result.onset])
    figures = {
        "nucleated": onset is not None,
        f"onset_{clock}": onset,
        "threshold": threshold,
        "persistence": persistence,
    }
    columns = {
        clock: found.times,
        "peak_height": result.peak_height,
        "order_nm": result.order,
        "peak_z": result.peak_z,
        "order_z": result.order_z,
    }
    lines = [
        Line(found.times, result.peak_z, label="first peak"),
        Line(found.times, result.order_z, label="∫(g − 1)² dr"),
    ]
    scores = Panel(picture.x_label, "Z-score", lines, level=threshold, marks={} if onset is None else {"onset": onset})
    drift = (
        "order grows within the baseline, so an onset may be late or missed. Give a shorter --baseline, or the "
        "trajectory of a stable liquid"
    )
    return Findings(
        figures, columns, [picture, scores], {"onset_index": result.onset}, (), [drift] * result.baseline_drifts
    )


def sdf(
    particles: Particles,
    triples: Ints,
    molecule: Ints,
    elements: Sequence[str],
    extent: float | None,
    bins: int = 41,
) -> Findings:
    """The neighbours are the particles' second selection."""
    box = particles.opening.in_bulk("A spatial distribution").box
    extent = extent or min(_TWO_SHELLS * (box.volume / len(triples)) ** (1 / 3), ROOM_TO_SHRINK * box.max_radius)
    found = measure_spatial(particles.frames, triples, particles.second, molecule, extent, bins)
    slab = np.abs(found.axis) <= _SLAB * (found.axis[1] - found.axis[0])
    planes = {"x": found.g[:, slab].mean(axis=1), "y": found.g[slab].mean(axis=0)}
    panels = [
        Panel(
            f"{name} (nm)",
            "z (nm)",
            [Line(found.sites[:, k], found.sites[:, 2], style="points")],
            Image(found.axis, found.axis, values.T, "g", square=True),
            title,
        )
        for k, ((name, values), title) in enumerate(
            zip(planes.items(), ("In the molecule's plane", "Across it"), strict=True)
        )
    ]
    x, y, z = (each.ravel() for each in np.meshgrid(found.axis, found.axis, found.axis, indexing="ij"))
    top = int(found.g.argmax())
    figures = {
        "frames": found.frames,
        "highest_g": found.g.max(),
        "highest_g_error": found.error.ravel()[top],
        "highest_at_nm": [x[top], y[top], z[top]],
    }
    columns = {"x_nm": x, "y_nm": y, "z_nm": z, "g": found.g.ravel(), "g_error": found.error.ravel()}
    return Findings(figures, columns, panels, files={".cube": cube_text(found.axis, found.g, found.sites, elements)})


def molecular_frames(origins: Ints, molecule: Ints, axes: tuple[Ints, Ints] | None) -> Ints:
    """Each origin with the two atoms of its molecule that `axes` select; by default the first two others."""
    members = members_of(molecule)
    allowed = [np.isin(np.arange(len(molecule)), each) for each in axes] if axes else [np.ones(len(molecule), bool)] * 2
    triples = []
    for origin in origins:
        row = [origin]
        for mask in allowed:
            row += [atom for atom in members[molecule[origin]] if mask[atom] and atom not in row][:1]
        if len(row) < 3:
            raise InputError(
                f"The molecule of atom {origin} has no two further atoms to define its frame. Select molecules "
                "of three or more atoms."
            )
        triples.append(row)
    return np.array(triples)


def msd(
    particles: Particles, timestep: float | None, window: tuple[float, float] | None, remove_drift: bool
) -> Findings:
    found = measure_diffusion(particles.selected_frames(), timestep, window, remove_drift)
    figures = {
        "diffusion_nm2_per_ps": found.coefficient,
        "diffusion_nm2_per_ps_error": found.coefficient_error,
        "diffusion_m2_per_s": 1e-6 * found.coefficient,
        "diffusion_m2_per_s_error": 1e-6 * found.coefficient_error,
        "window_ps": list(found.window),
        "exponent": found.exponent,
    }
    twice = 2 * particles.opening.dimensions
    shown = slice(1, max(len(found.time) // 2, int(np.searchsorted(found.time, found.window[1])) + 1))
    lines = [
        Line(found.time[shown], found.msd[shown], found.error[shown], "MSD"),
        Line(
            found.time[shown], twice * abs(found.coefficient) * found.time[shown], label=f"{twice}Dt", style="reference"
        ),
    ]
    panel = Panel(
        "lag (ps)",
        "MSD (nm²)",
        lines,
        shaded=found.window,
        scales=("log", "log") if found.msd[shown].min() > 0 else ("linear", "linear"),
    )
    return Findings(
        figures,
        {"time_ps": found.time, "msd_nm2": found.msd, "msd_error_nm2": found.error},
        [panel],
        notes=found.warnings,
    )
