"""Whether a g(r) makes physical sense in its box. A doubt is a sentence that goes on from the curve's name."""

from collections.abc import Mapping, Sequence

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.estimate import Estimate
from ibi.core.manual import see
from ibi.physics.materials.elements import elements
from ibi.structure.analysis.phase import read_phase
from ibi.structure.cleaning import CleanCurve
from ibi.structure.landmarks import running_coordination
from ibi.structure.sq import isotope
from ibi.structure.sq_target import SCALE_ERROR
from ibi.structure.transform import to_reciprocal

_CLOSE_PACKING = 0.74
_BONDED_PACKING = 1.5  # bonded beads overlap, so they can fill more than all of space
_REACH_OF_CHECK = 4  # in distances of the first peak: further out, errors of the tail would swamp S(q)
_OFFSET_OF_G = 0.02  # a fit can take off this much, though it swamps S at the lowest q
_LOWEST_S = -0.25  # truncation and smooth errors take S(q) a little below 0; a wrong density takes it far
# A packing that only a gas has, and a first peak and first minimum that only a dense liquid has.
_GAS_PACKING, _LIQUID_PEAK, _LIQUID_MINIMUM = 0.02, 1.8, 0.9
_CLOSEST = 0.75  # of the sum of two covalent radii. Even N₂'s triple bond has 0.77.
STRAY_NEIGHBOURS = 0.1  # within that distance
_SAME_MASS = 0.1  # as isotopes have, and a bead that merely shares an element's symbol has not
_LEVEL_PAST, _OFF_LEVEL, _HARDLY_FALLING = 3, 0.1, 0.5  # in diameters; in g; and of g − 1 at half the range
_LOWEST_OF_A_MIXTURE = -0.05
_A_PEAK = 0.3  # in S − 1
_USUAL_PLACE, _PEAK_PLACES = 7.0, (2.0, 25.0)  # q times the mean spacing
_THIN_PACKING, _DEEP_MINIMUM, _SECOND_SHELL = 0.1, 0.7, 1.15  # likewise, for the shells of a liquid near freezing
_SCALE_ERRORS = 3.0


def check_density(curve: CleanCurve, density: float, bonded: bool) -> list[str]:
    """Refuse a density at which no fluid has this g(r) between like beads. Returns warnings of milder faults."""
    packing = np.pi / 6 * density * curve.diameter**3
    cure = "Check the density and the target's unit."
    if packing > (_BONDED_PACKING if bonded else _CLOSE_PACKING):
        raise InputError(
            f"{density:.4g} /nm³ cannot fit the target: beads of its diameter, {curve.diameter:.3g} nm, would fill "
            f"{packing:.0%} of space. {cure}"
        )
    if bonded:  # the pairs within a molecule are missing from g, so S(q) cannot be judged
        return []
    near = curve.r < _REACH_OF_CHECK * curve.first_peak
    q = np.linspace(0.1, 2, 100) * 2 * np.pi / curve.first_peak
    transform = density * to_reciprocal(curve.r[near], q, "hann")
    s = 1 + transform @ (curve.g[near] - 1)
    if (s + _OFFSET_OF_G * np.abs(transform.sum(axis=1))).min() < _LOWEST_S:
        raise InputError(
            f"{density:.4g} /nm³ cannot fit the target: S(q) would fall to {s.min():.2g}, and it cannot be "
            f"negative. {cure}"
        )
    shells = curve.g[curve.r > curve.first_peak]
    has_shells = shells.max(initial=0) > _LIQUID_PEAK and shells.min() < _LIQUID_MINIMUM
    has_deep_shells = has_shells and shells.min() < _DEEP_MINIMUM and shells[shells.argmin() :].max() > _SECOND_SHELL
    if curve.diameter and ((packing < _GAS_PACKING and has_shells) or (packing < _THIN_PACKING and has_deep_shells)):
        return [
            f"has the shells of a dense liquid, yet at {density:.4g} /nm³ its beads fill only {packing:.2%} "
            f"of space. {cure} {see('wrong-density')}"
        ]
    return []


def check_wavenumbers(name: str, q: Floats, excess: Floats, density: float) -> None:
    """Refuse an S − 1 of free beads whose main peak no fluid of this density has: its q is in another unit."""
    top = int(np.argmax(q * excess))
    place, is_a_peak = q[top] * density ** (-1 / 3), excess[top] > _A_PEAK and excess[:top].min(initial=0) < -_A_PEAK
    if is_a_peak and not _PEAK_PLACES[0] < place < _PEAK_PLACES[1]:
        raise InputError(
            f"the main peak of {name} is at {q[top]:.3g} /nm, and a liquid of {density:.4g} /nm³ has that near "
            f"{_USUAL_PLACE * density ** (1 / 3):.2g} /nm. Check the file's unit, and the density."
        )


def on_partials(curves: Mapping[tuple[int, int], CleanCurve], densities: Floats) -> list[str]:
    """The matrix S(q) of a mixture has no negative eigenvalue, for those are intensities too."""
    peak = min(curve.first_peak for curve in curves.values())
    q = np.linspace(0.3, 2, 100) * 2 * np.pi / peak
    s = np.tile(np.eye(len(densities)), (len(q), 1, 1))
    for (a, b), curve in curves.items():
        near = curve.r < _REACH_OF_CHECK * curve.first_peak
        excess = np.sqrt(densities[a] * densities[b]) * to_reciprocal(curve.r[near], q, "hann") @ (curve.g[near] - 1)
        s[:, a, b] = s[:, b, a] = (a == b) + excess
    if (lowest := np.linalg.eigvalsh(s).min()) > _LOWEST_OF_A_MIXTURE:
        return []
    return [
        f"The targets are those of no mixture: some intensity would be {lowest:.2g}. Check that each curve is its "
        f"pair's, the composition and the density. {see('wrong-density')}"
    ]


def closest_contact(beads: Sequence[tuple[str, float]]) -> float:
    """In nm, of two beads given by name and mass. 0 unless both are atoms."""
    radii = []
    for name, mass in beads:
        atom = isotope(name)
        if atom is None or abs(mass / atom.mass - 1) > _SAME_MASS or not getattr(atom, "covalent_radius", None):
            return 0.0
        # Among themselves, the early transition metals come far nearer than their covalent radii.
        known = elements().get(getattr(atom, "element", atom).symbol)
        radii.append(min(atom.covalent_radius / 10, known.packed_radius if known else np.inf))
    return _CLOSEST * sum(radii)


def on_contact(curve: CleanCurve, closest: float, density: float) -> list[str]:
    """`density` is that of the neighbours."""
    neighbours = float(running_coordination(curve.r, curve.g, density, np.array([closest]))[0])
    if neighbours < STRAY_NEIGHBOURS:
        return []
    return [
        f"has {neighbours:.2g} neighbours within {closest:.3g} nm, closer than these atoms can come. Check the "
        f"elements, the unit, and that the curve is this pair's. {see('impossible-contact')}"
    ]


def on_homogeneity(curve: CleanCurve, is_simple: bool) -> list[str]:
    """A slab or a drop keeps g from settling at 1. So does a wrong normalisation."""
    r, h = curve.r, curve.g - 1
    middle, end = (h[(r > low * r[-1]) & (r <= high * r[-1])].mean() for low, high in ((0.4, 0.65), (0.75, 1)))
    if 0 < _LEVEL_PAST * curve.diameter < r[-1] and abs(end) > max(_OFF_LEVEL, _HARDLY_FALLING * abs(middle)):
        return [
            f"ends near {1 + end:.2g}, where that of one homogeneous fluid settles at 1. It is of a slab, a drop or "
            f"a demixed box, or it is normalised to another density. {see('no-homogeneous-fluid')}"
        ]
    if is_simple and read_phase(r, curve.g).reading == "crystal":
        return [f"is that of a crystal, and the fit samples a fluid. {see('no-homogeneous-fluid')}"]
    return []


def on_scale(scale: Estimate | None, density_error: float) -> list[str]:
    """No pair is in the core, and that ties the size of S − 1 to the density."""
    if scale is None:
        return []
    if abs(np.log(scale.value)) < _SCALE_ERRORS * np.linalg.norm([scale.error, SCALE_ERROR, density_error]):
        return []
    return [
        f"gives an empty core only at {scale.value:.2f} times this density. Check the density, or give it an error; "
        f"and the file's form, normalisation and unit. {see('wrong-density')}"
    ]
