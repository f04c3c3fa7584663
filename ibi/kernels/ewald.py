"""The parts of an Ewald sum that are no pair table: the reciprocal sum in float32 SIMD, and the excluded pairs."""

import math

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.simd import WIDTH, load, splat, store, total


@inlined
def _fill_phases(fractions: Floats, charges: Floats, phases: Floats) -> None:
    """cos and sin of 2π·n·f along each axis. Those of the first axis carry the charge."""
    orders, slots = phases.shape[1], np.uint64(phases.shape[3])
    for axis in range(3):
        own = phases[axis]
        for j in range(len(charges)):
            angle = np.float32(2 * np.pi * (fractions[j, axis] - np.floor(fractions[j, axis] + 0.5)))
            own[0, 0, j] = charges[j] if axis == 0 else 1.0
            own[1, 0, j], own[1, 1, j] = np.cos(angle), np.sin(angle)
        for j in range(np.uint64(0), slots, np.uint64(WIDTH)):
            cos, sin = load(own, np.uint64(2) * slots + j), load(own, np.uint64(3) * slots + j)
            real, imag = load(own, j), splat(0.0)
            for n in range(1, orders):
                real, imag = real * cos - imag * sin, real * sin + imag * cos
                store(own, np.uint64(2 * n) * slots + j, real)
                store(own, np.uint64(2 * n + 1) * slots + j, imag)


@kernel
def reciprocal_sum(
    fractions: Floats, charges: Floats, rows: Ints, weights: Floats, phases: Floats, scratch: Floats
) -> float:
    """E = Σ w·|ρ(n)|², with ρ(n) = Σ_j q_j·exp(2πi·n·f_j). Leaves −∂E/∂f_j over 2π in `scratch[:3]`.

    Each of `rows` (rows, 3) is n₀ ≥ 0, n₁ and the largest |n₂|; `weights` (rows, orders, 2) has w for +n₂ and −n₂.
    `phases` (3, orders, 2, slots) and `scratch` (5, slots) are float32 work space, with slots a multiple of `WIDTH`.
    """
    _fill_phases(fractions, charges, phases)
    slots, step = np.uint64(phases.shape[3]), np.uint64(WIDTH)
    x, y, z, plane = phases[0], phases[1], phases[2], scratch[3:]
    terms, energy = np.empty((phases.shape[1], 4), np.float32), 0.0
    scratch[:3] = 0
    for row in range(len(rows)):
        a, b, top = rows[row, 0], rows[row, 1], rows[row, 2]
        at_x, at_y, sign = np.uint64(2 * a) * slots, np.uint64(2 * abs(b)) * slots, splat(1.0 if b >= 0 else -1.0)
        for j in range(np.uint64(0), slots, step):
            xr, xi = load(x, at_x + j), load(x, at_x + slots + j)
            yr, yi = load(y, at_y + j), sign * load(y, at_y + slots + j)
            store(plane, j, xr * yr - xi * yi)
            store(plane, slots + j, xr * yi + xi * yr)
        for c in range(top + 1):  # four real sums give the modes at both +c and −c
            at = np.uint64(2 * c) * slots
            rr = ii = ri = ir = splat(0.0)
            for j in range(np.uint64(0), slots, step):
                pr, pi, zr, zi = load(plane, j), load(plane, slots + j), load(z, at + j), load(z, at + slots + j)
                rr, ii, ri, ir = rr + pr * zr, ii + pi * zi, ri + pr * zi, ir + pi * zr
            up, down = complex(total(rr - ii), total(ir + ri)), complex(total(rr + ii), total(ir - ri))
            energy += weights[row, c, 0] * (up.real**2 + up.imag**2)
            energy += weights[row, c, 1] * (down.real**2 + down.imag**2)
            up, down = 2 * weights[row, c, 0] * up.conjugate(), 2 * weights[row, c, 1] * down.conjugate()
            terms[c, 0], terms[c, 1] = (up + down).real, (up + down).imag
            terms[c, 2], terms[c, 3] = (up - down).real, (up - down).imag
        for j in range(np.uint64(0), slots, step):
            pr, pi, in_plane, along = load(plane, j), load(plane, slots + j), splat(0.0), splat(0.0)
            for c in range(top + 1):
                at = np.uint64(2 * c) * slots + j
                zr, zi = load(z, at), load(z, at + slots)
                sr, si, dr, di = splat(terms[c, 0]), splat(terms[c, 1]), splat(terms[c, 2]), splat(terms[c, 3])
                even_r, even_i = pr * sr - pi * si, pr * si + pi * sr
                odd_r, odd_i = pr * dr - pi * di, pr * di + pi * dr
                in_plane = in_plane + (even_i * zr + odd_r * zi)
                along = along + splat(c) * (odd_i * zr + even_r * zi)
            store(scratch, j, load(scratch, j) + splat(a) * in_plane)
            store(scratch, slots + j, load(scratch, slots + j) + splat(b) * in_plane)
            store(scratch, slots + slots + j, load(scratch, slots + slots + j) + along)
    return energy


@kernel
def remove_excluded(positions: Floats, charges: Floats, pairs: Ints, alpha: float, forces: Floats) -> float:
    """Add the forces of −q·q′·erf(α·r)/r for `pairs` (pairs, 2) within whole molecules. Returns that energy."""
    energy = 0.0
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        square = 1e-12 / alpha**2
        for axis in range(3):
            square += (positions[i, axis] - positions[j, axis]) ** 2
        r, product = np.sqrt(square), charges[i] * charges[j]
        smooth = math.erf(alpha * r) / r
        energy -= product * smooth
        pull = product * (2 * alpha / np.sqrt(np.pi) * np.exp(-(alpha**2) * square) - smooth) / square
        for axis in range(3):
            forces[i, axis] += pull * (positions[i, axis] - positions[j, axis])
            forces[j, axis] -= pull * (positions[i, axis] - positions[j, axis])
    return energy
