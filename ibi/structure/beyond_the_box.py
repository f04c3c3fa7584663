"""g(r) past half the box, so that its transform has no ripples from where the counts end."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import Grid

_REACH = 4  # in ranges of the counts
_FITTED_FROM, _BLENDED_FROM = 0.7, 0.9  # likewise
_DECAYS = np.geomspace(1.5, 12, 10)  # over that range
_PHASES = np.arange(0.5, 80, 0.5)  # likewise: up to twelve shells


def continued(grid: Grid, h: Floats, integral: float | None) -> tuple[Grid, Floats]:
    """h = g − 1 on four times the range. Far out, r·h is one damped wave, which is fitted to its last third.

    Counts fix ∫h dV poorly. Where the box's long waves give that `integral`, a broad, faint shell makes it up.
    """
    longer = Grid(grid.step, _REACH * grid.size)
    x, padded = longer.centres / grid.stop, np.r_[h, np.zeros(longer.size - grid.size)]
    fitted = (x > _FITTED_FROM) & (x < 1)
    exponents = np.add.outer(-_DECAYS, 1j * _PHASES).ravel()
    waves = np.exp(np.outer(exponents, x[fitted] - _FITTED_FROM))
    designs = np.stack([waves.real, waves.imag], axis=2)
    overlaps = (x * padded)[fitted] @ designs
    amplitudes = np.linalg.solve(designs.swapaxes(1, 2) @ designs + 1e-6 * np.eye(2), overlaps[..., None])[..., 0]
    best = int(np.argmax((amplitudes * overlaps).sum(axis=1)))
    wave = np.exp(exponents[best] * (x - _FITTED_FROM))
    asymptote = np.column_stack([wave.real, wave.imag]) @ amplitudes[best] / x
    share = np.sin(np.pi / 2 * np.clip((x - _BLENDED_FROM) / (1 - _BLENDED_FROM), 0, 1)) ** 2
    whole = padded + share * (asymptote * np.cos(np.pi / 2 * np.clip(x - _REACH + 1, 0, 1)) ** 2 - padded)
    if integral is not None:
        shell = np.exp(-((x / _BLENDED_FROM) ** 2)) * x**2
        whole += shell * (integral - whole @ longer.shell_volumes) / (shell @ longer.shell_volumes)
    return longer, whole
