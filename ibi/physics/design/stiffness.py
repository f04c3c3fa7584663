"""How stiff each term may be, so that no vibration of the whole molecule is too fast for the time step.

Terms that share beads add up, so no limit on each alone would do. With the molecule taken as harmonic about each frame,
the relative entropy is Σ k/k_alone − Σ ln ω², over its terms and its modes. That is minimised, with a wall at the
highest ω that the step allows.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ibi.core.arrays import Floats, Ints
from ibi.physics.bonded.vibrations import Skeleton, values_of
from ibi.physics.design.shapes import BondedTerm
from ibi.physics.design.standard_forms import StandardForm

_FASTEST = 1.35  # ω·Δt at the wall. Leapfrog resonates at √2 and √3, and fails at 2
_STEEPNESS = 16
_SLOWEST = 0.05  # an ω² in 1/ps², which stands in for that of a free mode
_WISHES = (1.0, 2.5, 100.0)  # times its own stiffness, that each term asks for


@dataclass(frozen=True)
class Stiffness:
    start: float
    most: float


def stiffnesses(
    terms: Mapping[str, BondedTerm],
    forms: Mapping[str, StandardForm],
    skeletons: Mapping[str, Skeleton],
    timestep: float,
) -> dict[str, Stiffness]:
    """A term's limit is the most that it gets, as all ask for more and more."""
    if not terms:
        return {}
    molecules = [_couplings(name, skeleton, terms, forms, timestep) for name, skeleton in skeletons.items()]
    molecules = [(couplings, of_row) for couplings, of_row in molecules if len(of_row)]
    shares = [_shared_out(molecules, len(terms), wish, _SLOWEST * (timestep / _FASTEST) ** 2) for wish in _WISHES]
    return {
        name: Stiffness(forms[name].k * float(shares[0][place]), forms[name].k * float(np.max(shares, axis=0)[place]))
        for place, name in enumerate(terms)
    }


def _couplings(
    molecule: str,
    skeleton: Skeleton,
    terms: Mapping[str, BondedTerm],
    forms: Mapping[str, StandardForm],
    timestep: float,
) -> tuple[Floats, Ints]:
    """√k·b·bᵀ·√k between its rows (frames, rows, rows), over ω² of the wall; and the term of each row."""
    rows, roots, of_row = [], [], []
    for place, (name, term) in enumerate(terms.items()):
        for row in term.rows.get(molecule, []):
            rows.append(row)
            roots.append(np.sqrt(forms[name].k) * forms[name].slope(values_of(skeleton.frames, np.array([row]))[:, 0]))
            of_row.append(place)
    if not rows:
        return np.zeros(0), np.zeros(0, int)
    weighted = skeleton.gradients(rows) * np.transpose(roots)[:, :, None] * timestep / _FASTEST
    return weighted @ weighted.swapaxes(1, 2), np.array(of_row)


def _shared_out(molecules: list[tuple[Floats, Ints]], count: int, wish: float, slowest: float) -> Floats:
    """Each term's k, over that which it would have alone."""

    def entropy_and_slope(logarithms: Floats) -> tuple[float, Floats]:
        entropy, slope = 0.0, np.zeros(count)
        for couplings, of_row in molecules:
            shares = np.exp(logarithms[of_row])
            squares, modes = np.linalg.eigh(couplings * np.sqrt(np.outer(shares, shares)))
            squares = np.maximum(squares, 0)
            # Past the wall it grows as a line, so that a first trial there does not overflow.
            inside = np.minimum(squares, 1.3)
            wall = inside**_STEEPNESS / _STEEPNESS + inside ** (_STEEPNESS - 1) * (squares - inside)
            entropy += shares.sum() / wish + np.mean(np.sum(wall - np.log(squares + slowest), axis=1))
            by_mode = squares * (inside ** (_STEEPNESS - 1) - 1 / (squares + slowest))
            np.add.at(slope, of_row, shares / wish + np.einsum("frm,fm->r", modes**2, by_mode) / len(modes))
        return entropy, slope

    fastest = max(float(np.linalg.eigvalsh(couplings).max()) for couplings, _ in molecules)
    start, bounds = np.full(count, -np.log(max(fastest, 1.0))), [(np.log(1e-3), np.log(wish))] * count
    best = optimize.minimize(entropy_and_slope, start, jac=True, bounds=bounds, options={"maxiter": 80, "ftol": 1e-7})
    return np.exp(best.x)
