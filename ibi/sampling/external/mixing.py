"""Writing out the unlike pairs that LAMMPS would mix by itself. Under an overlay it leaves them out without a word."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from ibi.core.arrays import Floats
from ibi.formats.text import rows
from ibi.sampling.external.lammps_potential import LammpsPotential
from ibi.sampling.external.lammps_words import types_in, words_of

_ALLOY_FILE = "mixed.eam.alloy"
_HARTREE_BOHR = 27.2 * 0.529  # in eV·Å, rounded as the format has it


def with_unlike_pairs(potential: LammpsPotential) -> LammpsPotential:
    """The same potential. What cannot be written out is left as it is, and a trial then finds the difference."""
    count, stated = len(potential.types), {}
    for words in map(words_of, potential.pair_coeff):
        for first, second in itertools.product(types_in(words[0], count), types_in(words[1], count)):
            stated[min(first, second), max(first, second)] = words[2:]
    try:
        alike = [stated[number, number] for number in range(1, count + 1)]
        if potential.style == "eam" and count > 1:
            return _as_one_alloy(potential, [words[0] for words in alike])
        if potential.style.startswith("lj/"):
            unlike = [pair for pair in itertools.combinations(range(1, count + 1), 2) if pair not in stated]
            mixed = [f"{a} {b} {_mixed(potential, alike[a - 1], alike[b - 1])}" for a, b in unlike]
            return replace(potential, pair_coeff=(*potential.pair_coeff, *mixed))
    except (KeyError, IndexError, ValueError):
        pass
    return potential


def _mixed(potential: LammpsPotential, first: list[str], second: list[str]) -> str:
    """Lennard-Jones's ε and σ, by the rule that the style has."""
    modified = words_of(potential.others.get("pair_modify", ""))
    rule = "arithmetic" if "charmm" in potential.style else "geometric"
    rule = modified[modified.index("mix") + 1] if "mix" in modified else rule
    epsilons, sigmas = np.array([first[:2], second[:2]], float).T
    epsilon, sigma = np.sqrt(epsilons.prod()), np.sqrt(sigmas.prod())
    if rule == "sixthpower" or "class2" in potential.style:
        epsilon, sigma = epsilon * sigmas.prod() ** 3 / np.mean(sigmas**6), np.mean(sigmas**6) ** (1 / 6)
    elif rule == "arithmetic":
        sigma = sigmas.mean()
    return f"{epsilon:.12g} {sigma:.12g}"


@dataclass(frozen=True, eq=False)
class _EmbeddedAtom:
    """One element's file, in the format funcfl."""

    heading: str  # its atomic number, mass and lattice
    densities: Floats
    r: Floats
    cutoff: float
    embedding: Floats  # at the densities
    charge: Floats  # at r
    density: Floats  # at r

    @classmethod
    def of(cls, text: str) -> "_EmbeddedAtom":
        _, heading, sizes, *lines = text.splitlines()
        density_count, density_step, r_count, r_step, cutoff = map(float, sizes.split()[:5])
        values = np.array(" ".join(lines).split(), float)
        densities, r = np.arange(density_count) * density_step, np.arange(r_count) * r_step
        embedding, charge, density, _ = np.split(values, np.cumsum([len(densities), len(r), len(r)]))
        return cls(heading, densities, r, cutoff, embedding, charge, density)


def _as_one_alloy(potential: LammpsPotential, names: list[str]) -> LammpsPotential:
    """The files of single elements as one in the format setfl, where r·φ of a pair is the product of their charges."""
    atoms = [_EmbeddedAtom.of(potential.file_contents[name].decode("latin-1")) for name in names]
    densities, r = _common_grid([atom.densities for atom in atoms]), _common_grid([atom.r for atom in atoms])
    text = "UNITS: metal\nWritten by ibi, from the files of single elements\n\n"
    text += f"{len(atoms)} {' '.join(potential.types)}\n"
    text += f"{len(densities)} {densities[1]:.17g} {len(r)} {r[1]:.17g} {max(atom.cutoff for atom in atoms):.17g}\n"
    for atom in atoms:
        text += f"{atom.heading}\n{rows(_on(densities, atom.densities, atom.embedding))}"
        text += rows(_on(r, atom.r, atom.density))
    charges = [_on(r, atom.r, atom.charge) for atom in atoms]
    for number, charge in enumerate(charges, 1):
        text += "".join(rows(_HARTREE_BOHR * charge * other) for other in charges[:number])
    return replace(
        potential,
        pair_style="eam/alloy",
        pair_coeff=(f"* * {_ALLOY_FILE} {' '.join(potential.types)}",),
        files={_ALLOY_FILE: np.frombuffer(text.encode(), np.uint8)},
    )


def _common_grid(grids: list[Floats]) -> Floats:
    """As LAMMPS takes it: the coarsest step, over the longest range."""
    step, end = max(grid[1] for grid in grids), max(grid[-1] for grid in grids)
    return np.arange(round(end / step)) * step


def _on(x: Floats, known_x: Floats, values: Floats) -> Floats:
    return CubicSpline(known_x, values)(np.minimum(x, known_x[-1]))
