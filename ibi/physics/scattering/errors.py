"""The ways in which a measured total can differ from a model's, though the potentials are right.

Sizes are in units of ⟨b²⟩, so that they hold for any radiation and normalisation. The fit infers them.
"""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.total import Total
from ibi.core.variance import VarianceComponent, factor_of, smooth_modes
from ibi.structure.scatter import local_noise
from ibi.structure.sq_target import growing_noise
from ibi.structure.totals import TotalFormula, background_shapes

_OVER_STATED = (0.3, 1.0, 3.0, 10.0)  # an error column is often 3 to 12 times too small, and too large once smoothed
_OVER_SCATTER = (1.0, 2.0)
# It has one size in all sets. Otherwise, of two that conflict, the fit would give one up altogether.
UNEXPLAINED = "unexplained"
_UNEXPLAINED_SIZES = np.geomspace(1e-4, 0.3, 12)  # from a long simulation's noise to a model that cannot fit
_SCALES = (0.003, 0.01, 0.03, 0.1)  # a sample's thickness and absorption are known to a few percent
_SCALES_WITH_HYDROGEN = (0.01, 0.03, 0.1, 0.4)  # its cross-section changes with the wavelength, and spoils that
_BACKGROUNDS = np.geomspace(1e-4, 0.3, 8)
# For neutrons, inelastic scattering by hydrogen; for X-rays, only what bonding does to the form factors.
_LOW_Q_SIZES = {True: np.geomspace(1e-3, 0.3, 6), False: np.geomspace(3e-3, 0.03, 3)}
_TAIL_SIZES = np.geomspace(1e-4, 0.03, 6)
_LIKELY = 0.6  # the chance of each error that a simulated total would not have
# Over the mean spacing of the particles: inelastic scattering's correlation length and extent, and the q past
# which what lies beyond the box is too smooth to show.
_LOW_Q_LENGTH, _LOW_Q_EXTENT, _TAIL_EXTENT = 2.0, 6.0, 10.0
_CONTACT = 0.25  # in g, averaged over the pairs as the set weighs them
_TAIL_REACH = 3.0  # in ranges of the box
# A force field's distances within a molecule are off by some 2% and their widths by 0.004 nm, which is as much of a
# bond; distances within 10% of each other are off alike.
_STRETCH, _WIDENING, _ALIKE, _GEOMETRY_SIZES = 0.02, 0.04, 0.1, (0.3, 1.0, 2.0)


def noise_of(total: Total) -> Floats:
    """As stated, or else as its scatter shows."""
    return np.maximum(local_noise(total.q, total.values) if total.error is None else total.error, 1e-12)


def measurement_errors(
    total: Total, formula: TotalFormula, projection: Floats, spacing: float, is_neutron: bool
) -> tuple[VarianceComponent, ...]:
    """Those that are known before any sampling, as effects on `projection` (m, len(q)) times the total."""
    q, unit, end = total.q, formula.self_term[:, None], formula.grid.stop
    noise = noise_of(total)
    # On the q that a box resolves, so that a size does not depend on how finely the file is spaced.
    crowding = np.sqrt(np.pi / end / np.gradient(q))
    white = unit[:, 0] * crowding
    r = np.arange(end, _TAIL_REACH * end, np.pi * spacing / _TAIL_EXTENT / 2)
    tail = formula.waves(r) * r / spacing * np.exp(1 - r / end) / (1 + (q[:, None] * spacing / _TAIL_EXTENT) ** 4)
    low_q = smooth_modes(q, _LOW_Q_LENGTH / spacing) * np.exp(-q * spacing / _LOW_Q_EXTENT)[:, None]
    correlated = growing_noise(q, spacing)

    def independent(errors: Floats) -> Floats:
        return factor_of((projection * errors**2) @ projection.T)

    def spanning(shapes: Floats) -> Floats:
        return factor_of((modes := projection @ shapes) @ modes.T, 1e-9)

    return (
        VarianceComponent.of("noise", independent(noise), _OVER_SCATTER if total.error is None else _OVER_STATED),
        # A simulation's noise is even in r·g, and so is most of what a model cannot follow.
        VarianceComponent.of(UNEXPLAINED, independent(white / np.hypot(1, q * spacing)), _UNEXPLAINED_SIZES),
        VarianceComponent.of("correlated noise", spanning(unit * correlated), _BACKGROUNDS, _LIKELY),
        VarianceComponent.of("low q", spanning(unit * low_q), _LOW_Q_SIZES[is_neutron], _LIKELY),
        VarianceComponent.of("beyond the box", spanning(unit * tail), _TAIL_SIZES),
    )


def scale(projection: Floats, modelled: Floats, recoils: bool) -> VarianceComponent:
    """A factor on the `modelled` total. A sample `recoils` if neutrons meet hydrogen in it.

    On the measured total it would also scale that one's errors, and so come out too small. The potentials would then
    be bent to make up the rest.
    """
    return VarianceComponent.of("scale", projection @ modelled, _SCALES_WITH_HYDROGEN if recoils else _SCALES, _LIKELY)


def background(formula: TotalFormula, projection: Floats, reach: float) -> VarianceComponent:
    shapes = background_shapes(formula.q, reach) * formula.self_term.mean()
    return VarianceComponent.of("background", projection @ shapes, _BACKGROUNDS, _LIKELY)


def short_distances(formula: TotalFormula, projection: Floats, counts: Floats, ideal: Floats) -> VarianceComponent:
    """Ripples and bonding electrons crowd in below the first contact. No potential gives them, and counted with the
    rest they would make the whole set look poor. `counts` and `ideal` (pairs, bins) are n and n_ideal."""
    weights, r = np.abs(formula.between).mean(axis=1), formula.grid.centres
    contact = r[np.argmax(weights @ counts > _CONTACT * weights @ ideal)]
    inside = np.linspace(0, contact, int(2 * contact * formula.q[-1] / np.pi) + 2)
    shapes = formula.waves(inside) * (inside / contact) * formula.self_term[:, None]
    return VarianceComponent.of("short distances", projection @ shapes, _BACKGROUNDS, _LIKELY)


def molecular_geometry(formula: TotalFormula, projection: Floats, inner: Floats) -> list[VarianceComponent]:
    """No potential between molecules mends a wrong bond, so none should try. `inner` is m (pairs, inner bins)."""
    r, modes = formula.inner_grid.centres, []
    if not inner.any():
        return []
    shortest, bumps = r[inner.any(axis=0)][0], smooth_modes(np.log(r), _ALIKE)
    slope = np.gradient(formula.inner_kernel, r, axis=1)
    changes = _STRETCH * r * slope, (_WIDENING * shortest) ** 2 * np.gradient(slope, r, axis=1)
    for weight, counts in zip(formula.within, inner, strict=True):
        modes += [(projection * weight) @ (change @ (counts[:, None] * bumps)) for change in changes]
    stacked = np.hstack(modes)
    return [VarianceComponent.of("molecular geometry", factor_of(stacked @ stacked.T, 1e-9), _GEOMETRY_SIZES)]
