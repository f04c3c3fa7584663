"""The reciprocal half of an Ewald sum, by smooth particle-mesh Ewald (Essmann et al., J. Chem. Phys. 103, 8577).

Splines of order six cost little more than cubic ones, since a row of the mesh is one SIMD operation either way.
They allow a mesh with a third of the points.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy import fft

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.simd import WIDTH, aligned_zeros, load, splat, store, total
from ibi.kernels.team import current_team

_ORDER = 6
# The spacing times α at this tolerance. The mesh then errs by less than the cutoff of the real-space sum does.
_SPACING, _AT_TOLERANCE = 0.5, 5e-4
_ALIASES = np.arange(-2, 3)[:, None]
_SLOPES = np.uint64(_ORDER * WIDTH)
_THREADED_TRANSFORM = 100_000  # points; fewer are done before threads have woken


def _spline_pieces() -> Floats:
    """(2, powers, WIDTH): the weight of each of a charge's points as a polynomial in its offset, and that's slope."""
    pieces, t = aligned_zeros(2, _ORDER, WIDTH), Polynomial([0, 1])
    for point in range(_ORDER):
        shift = _ORDER - 1 - point
        terms = [(-1) ** k * math.comb(_ORDER, k) * (t + shift - k) ** (_ORDER - 1) for k in range(shift + 1)]
        weight = sum(terms[1:], terms[0]) / math.factorial(_ORDER - 1)
        for row, piece in zip(pieces, (weight, weight.deriv()), strict=True):
            row[: len(piece.coef), point] = piece.coef
    return pieces


_PIECES = _spline_pieces()


@inlined
def _weights(pieces, first, offset):  # type: ignore[no-untyped-def]  # lanes have no Python type
    value = load(pieces, first + np.uint64((_ORDER - 1) * WIDTH))
    for power in range(_ORDER - 2, -1, -1):
        value = value * offset + load(pieces, first + np.uint64(power * WIDTH))
    return value


@kernel
def _spread(
    positions: Floats, charges: Floats, inverse: Floats, size: Ints, pieces: Floats, work: tuple[Floats, Ints, Floats]
) -> None:
    """Onto a mesh with a margin past its far faces. Keeps each charge's first point, weights and their slopes."""
    mesh, corners, weights = work
    row, plane = np.uint64(mesh.shape[2]), np.uint64(mesh.shape[1] * mesh.shape[2])
    mesh.reshape(-1)[:] = 0
    for i in range(np.uint64(len(charges))):
        corner = 0
        for axis in range(3):
            fraction = 0.0
            for other in range(3):
                fraction += positions[i, other] * inverse[other, axis]
            place = (fraction - np.floor(fraction)) * size[axis]
            point = min(max(int(place), 0), size[axis] - 1)
            corner = corner * mesh.shape[axis] + point
            at = (np.uint64(6) * i + np.uint64(axis)) * np.uint64(WIDTH)
            store(weights, at, _weights(pieces, np.uint64(0), splat(place - point)))
            store(weights, at + np.uint64(3 * WIDTH), _weights(pieces, _SLOPES, splat(place - point)))
        corners[i] = corner
    for i in range(np.uint64(len(charges))):
        along_z = splat(charges[i]) * load(weights, (np.uint64(6) * i + np.uint64(2)) * np.uint64(WIDTH))
        for a in range(_ORDER):
            in_plane, first = splat(weights[i, 0, a]) * along_z, np.uint64(corners[i]) + np.uint64(a) * plane
            for b in range(_ORDER):
                at = first + np.uint64(b) * row
                store(mesh, at, load(mesh, at) + splat(weights[i, 1, b]) * in_plane)


@kernel
def _fold(padded: Floats, mesh: Floats) -> None:
    """Add a mesh to a periodic one, with its margin wrapped around."""
    count = mesh.shape[2]
    for a in range(padded.shape[0]):
        for b in range(padded.shape[1]):
            source, target = padded[a, b], mesh[a % mesh.shape[0], b % mesh.shape[1]]
            for c in range(np.uint64(count)):
                target[c] += source[c]
            for c in range(np.uint64(_ORDER - 1)):
                target[c] += source[np.uint64(count) + c]


@kernel
def _unfold(mesh: Floats, padded: Floats) -> None:
    count = mesh.shape[2]
    for a in range(padded.shape[0]):
        for b in range(padded.shape[1]):
            source, target = mesh[a % mesh.shape[0], b % mesh.shape[1]], padded[a, b]
            for c in range(np.uint64(count)):
                target[c] = source[c]
            for c in range(np.uint64(_ORDER - 1)):
                target[np.uint64(count) + c] = source[c]


@kernel
def _collect(
    potential: Floats, corners: Ints, weights: Floats, charges: Floats, to_force: Floats, atoms: Ints, forces: Floats
) -> None:
    row, plane = np.uint64(potential.shape[2]), np.uint64(potential.shape[1] * potential.shape[2])
    for i in range(np.uint64(len(charges))):
        by_x = by_y = plain = splat(0.0)
        for a in range(_ORDER):
            summed = sloped = splat(0.0)
            first = np.uint64(corners[i]) + np.uint64(a) * plane
            for b in range(_ORDER):
                values = load(potential, first + np.uint64(b) * row)
                summed, sloped = summed + splat(weights[i, 1, b]) * values, sloped + splat(weights[i, 4, b]) * values
            by_x = by_x + splat(weights[i, 3, a]) * summed
            by_y = by_y + splat(weights[i, 0, a]) * sloped
            plain = plain + splat(weights[i, 0, a]) * summed
        at = (np.uint64(6) * i + np.uint64(2)) * np.uint64(WIDTH)
        along_z, slope_z = load(weights, at), load(weights, at + np.uint64(3 * WIDTH))
        x, y, z = total(by_x * along_z), total(by_y * along_z), total(plain * slope_z)
        for axis in range(3):
            gradient = x * to_force[axis, 0] + y * to_force[axis, 1] + z * to_force[axis, 2]
            forces[np.uint64(atoms[i]), axis] -= charges[i] * gradient


@kernel
def _influence(inverse: Floats, volume: float, alpha: float, moduli: Floats, size: Ints, out: Floats) -> None:
    """4π/V·exp(−k²/4α²)/k² on the half mesh of a real transform, over the splines' spectrum.

    That is summed over aliases, so that a charge's energy in its own cloud is right on average, at any volume.
    """
    for a in range(size[0]):
        for b in range(size[1]):
            first, second = a - size[0] * (2 * a > size[0]), b - size[1] * (2 * b > size[1])
            for c in range(out.shape[2]):
                square = 0.0
                for axis in range(3):
                    square += (inverse[axis, 0] * first + inverse[axis, 1] * second + inverse[axis, 2] * c) ** 2
                damping = np.exp(np.float32(-min((np.pi / alpha) ** 2 * square, 40.0)))
                out[a, b, c] = damping / (np.pi * volume * square * moduli[0, a] * moduli[1, b] * moduli[2, c])
    out[0, 0, 0] = 0.0


class MeshEwald:
    """`charges` carry the root of Coulomb's constant. A net charge is taken in a uniform background."""

    def __init__(self, charges: Floats, box: Box, alpha: float, tolerance: float) -> None:
        self._atoms = np.flatnonzero(charges)
        self._all, self._charges, self._alpha = len(self._atoms) == len(charges), charges[self._atoms], alpha
        spacing = _SPACING / alpha * (tolerance / _AT_TOLERANCE) ** (1 / _ORDER)
        size = [fft.next_fast_len(max(math.ceil(length / spacing), _ORDER), real=True) for length in box.lengths]
        self._size, self._moduli = np.array(size), np.ones((3, max(size)))
        for axis, count in enumerate(size):
            self._moduli[axis, :count] = (np.sinc(fft.fftfreq(count) + _ALIASES) ** (2 * _ORDER)).sum(axis=0)
        padded = size[0] + _ORDER - 1, size[1] + _ORDER - 1, size[2] + WIDTH
        self._team = current_team()
        self._parts = self._team.parts(len(self._atoms))
        corners, weights = np.empty(len(self._atoms), np.int64), aligned_zeros(len(self._atoms), 6, WIDTH)
        self._work = [(aligned_zeros(*padded), corners[part], weights[part]) for part in self._parts]
        self._mesh, self._potential = aligned_zeros(*size), aligned_zeros(*padded)
        self._kernel = np.empty((*size[:2], size[2] // 2 + 1), np.float32)
        self._workers = self._team.size if self._mesh.size > _THREADED_TRANSFORM else 1
        self.set_box(box)

    def set_box(self, box: Box) -> None:
        """One much like the first, since the mesh keeps its points."""
        self._box, self._to_force = box, box.inverse * self._size
        _influence(box.inverse, box.volume, self._alpha, self._moduli, self._size, self._kernel)

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        waves = self._waves(positions)
        waves *= self._kernel
        _unfold(
            fft.irfftn(waves, self._mesh.shape, norm="forward", overwrite_x=True, workers=self._workers),
            self._potential,
        )

        def collect(share: int) -> None:
            part, (_, corners, weights) = self._parts[share], self._work[share]
            _collect(self._potential, corners, weights, self._charges[part], self._to_force, self._atoms[part], forces)

        self._team.map(collect)

    def energy(self, positions: Floats) -> float:
        """Less each charge's energy in its own cloud."""
        waves = self._waves(positions)
        by_plane = (self._kernel * (waves.real**2 + waves.imag**2)).sum(axis=(0, 1), dtype=float)
        # A real transform holds one of ±k, except in its first plane and in an even mesh's last.
        on_mesh = by_plane.sum() - (by_plane[0] + by_plane[-1] * (self._size[2] % 2 == 0)) / 2
        own = self._alpha / math.sqrt(math.pi) * self._charges @ self._charges
        background = math.pi * self._charges.sum() ** 2 / (2 * self._box.volume * self._alpha**2)
        return float(on_mesh - own - background)

    def _waves(self, positions: Floats) -> Floats:
        charged = positions if self._all else positions[self._atoms]

        def spread(share: int) -> None:
            part = self._parts[share]
            _spread(charged[part], self._charges[part], self._box.inverse, self._size, _PIECES, self._work[share])

        self._team.map(spread)
        self._mesh.fill(0)
        for padded, _, _ in self._work:
            _fold(padded, self._mesh)
        return fft.rfftn(self._mesh, workers=self._workers)
