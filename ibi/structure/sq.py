"""S(q) directly from coordinates, on the reciprocal lattice of each frame."""

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.core.grid import Grid
from ibi.core.machine import map_in_threads
from ibi.core.statistics import RunningBlocks, standard_error

_MOST_WAVES = 20_000_000


@dataclass(frozen=True, eq=False)
class StructureFactor:
    """S at the shell centres `q`, in 1/nm; NaN where a shell holds no wave vector of the box.

    With several types, `s` is their weighted total and `partials` the Faber-Ziman S_ab.
    """

    q: Floats
    s: Floats
    error: Floats
    vectors: Floats  # in each shell, counting ±q once
    partials: dict[str, Floats]
    partial_errors: dict[str, Floats]
    frames: int


def isotope(name: str) -> Any:
    """periodictable's element or isotope, which may be written D, 7-Li, 7Li or Li7; None if it is neither."""
    import periodictable

    symbol, number = re.sub(r"[\d\s\[\]-]", "", name).capitalize(), re.search(r"\d+", name)
    try:
        return periodictable.elements.isotope(f"{number[0]}-{symbol}" if number else symbol)
    except (ValueError, KeyError):
        return None


def scattering_factor(
    element: str, radiation: str, q: Floats, cure: str = "Name the element of each type, like --element W=O."
) -> Floats:
    """The X-ray form factor in electrons, or the coherent neutron length in fm."""
    if radiation not in ("xray", "neutron"):
        raise InputError(f"The weights are 'xray' or 'neutron', not '{radiation}'.")
    try:
        atom = isotope(element)
        factor = (
            getattr(atom, "element", atom).xray.f0(q / 10)
            if radiation == "xray"
            else np.full(len(q), float(atom.neutron.b_c))
        )
    except (AttributeError, ValueError, KeyError, TypeError):
        raise InputError(
            f"'{element.rstrip('?')}' is not known to be an element with {radiation} scattering. {cure}"
        ) from None
    return np.asarray(factor)


def _waves(box: Box, q_max: float) -> tuple[Ints, Floats]:
    """Half of the wave vectors shorter than `q_max`, as integer triples, and their lengths."""
    top = (q_max * box.lengths / (2 * np.pi)).astype(int)
    if 2 * top.prod(dtype=float) > _MOST_WAVES:
        raise InputError(
            f"q up to {q_max:.4g} /nm takes over {_MOST_WAVES:,} wave vectors in this box. Lower q_max, or "
            "transform g(r)."
        )
    indices = np.mgrid[0 : top[0] + 1, -top[1] : top[1] + 1, -top[2] : top[2] + 1].reshape(3, -1).T
    indices = indices[(2 * top[1] + 1) * (2 * top[2] + 1) // 2 + 1 :]
    lengths = 2 * np.pi * np.linalg.norm(indices @ box.inverse.T, axis=1)
    return np.ascontiguousarray(indices[lengths < q_max]), lengths[lengths < q_max]


def measure_structure_factor(
    frames: Iterable[Frame],
    sets: Mapping[str, Ints],
    grid: Grid,
    factors: Mapping[str, Floats] | None,
    threads: int,
) -> StructureFactor:
    """S_ab = 1 + (⟨ρ_a·ρ_b*⟩/√(N_a·N_b) − δ_ab)/√(x_a·x_b), and S = 1 + Σ x_a·x_b·f_a·f_b·(S_ab − 1)/⟨f⟩²."""
    pairs = list(itertools.combinations_with_replacement(sets, 2))
    x = {name: len(members) / sum(map(len, sets.values())) for name, members in sets.items()}
    f = factors or {name: np.ones(grid.size) for name in sets}
    mean_factor = sum(x[name] * f[name] for name in sets)
    weights = np.array([(2 - (a == b)) * x[a] * x[b] * f[a] * f[b] / mean_factor**2 for a, b in pairs])

    def shells(frame: Frame) -> Floats:
        """Sums over each shell of every S_ab − 1 and of their total, then the number of vectors."""
        from ibi.kernels.reciprocal import density_modes  # planning does without numba

        box = frame.box.reduced
        indices, lengths = _waves(box, grid.stop)
        shell = np.minimum(lengths / grid.step, grid.size - 1).astype(int)
        modes = {n: density_modes(frame.positions[m] @ box.inverse, indices) / np.sqrt(len(m)) for n, m in sets.items()}
        sums = np.array(
            [
                np.bincount(shell, (modes[a] * modes[b].conj()).real - (a == b), grid.size) / np.sqrt(x[a] * x[b])
                for a, b in pairs
            ]
        )
        return np.vstack([sums, (weights * sums).sum(axis=0), np.bincount(shell, minlength=grid.size)])

    running = RunningBlocks()
    for sums in map_in_threads(shells, frames, threads):
        running.add(sums)
    vectors = np.where(running.mean[-1] > 0, running.mean[-1], np.nan)
    excess, blocks = running.mean[:-1] / vectors, running.blocks
    error = standard_error(blocks[:, :, :-1] - np.nan_to_num(excess) * blocks[:, :, -1:]) / vectors
    names = [f"{a}-{b}" for a, b in pairs]
    partials, errors = (
        dict(zip(names, 1 + excess[:-1], strict=True)),
        dict(zip(names, error[:-1], strict=True)),
    )
    return StructureFactor(grid.centres, 1 + excess[-1], error[-1], running.mean[-1], partials, errors, running.count)
