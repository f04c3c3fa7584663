"""The kinds of particle that a recipe's scattering sets tell apart, and how each set weighs their pairs."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ibi.core import limits, units
from ibi.core.arrays import Floats, Ints, members_of
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.core.total import Divisor, Total
from ibi.formats.topologies.elements import UNKNOWN, VIRTUAL
from ibi.formats.trajectories.topology import Topology
from ibi.physics.scattering.kinds import ScatteringSet, scattering_length
from ibi.structure.sq import isotope, scattering_factor
from ibi.structure.totals import FWHM, TotalFormula

# In nm, for a mass of 1 Da; it falls as the fourth root of the mass. That gives the usual widths of O-H and C-C.
_ZERO_POINT = 0.0068
_BARN_ROOT = 10.0  # in fm
_NULL_MIXTURE = 1e-4  # ⟨b⟩²/⟨b²⟩ below which no one can have divided by it
_LOW_Q = 2.0  # over the mean spacing of the particles: there a liquid's total has levelled off
_NOT_NAMED = -1


@dataclass(frozen=True, eq=False)
class Sample:
    """The particles as a recipe may name them."""

    labels: list[str]  # each one's element, or bead type
    select: Callable[[str], Ints]
    exclusions: Exclusions  # the pairs that count as within a molecule
    are_atoms: bool = True
    is_pure: bool = False  # of one species
    positions: Floats | None = None  # with molecules whole, where they are known
    exchanging: Ints = field(default_factory=lambda: np.zeros(0, int))  # the atoms that do unless a set says otherwise

    @classmethod
    def of_topology(cls, topology: Topology, exclusions: Exclusions) -> "Sample":
        named = topology.has("elements") or topology.can_name_elements
        labels = topology.labels("element").tolist() if named else [f"{label}{UNKNOWN}" for label in topology.labels()]
        formulas = {tuple(labels[atom] for atom in atoms) for atoms in members_of(exclusions.molecule)}

        def select(word: str) -> Ints:
            return np.flatnonzero(np.array(labels) == word) if word in labels else topology.select(word)

        return cls(labels, select, exclusions, is_pure=len(formulas) == 1, exchanging=topology.exchanging_hydrogens())

    @classmethod
    def of_beads(cls, types: list[str], exclusions: Exclusions, are_atoms: bool = False) -> "Sample":
        def select(word: str) -> Ints:
            if word not in types:
                raise InputError(f"'{word}' is no bead type in the box. It has {', '.join(dict.fromkeys(types))}.")
            return np.flatnonzero(np.array(types) == word)

        return cls(types, select, exclusions, are_atoms)

    def entries_of(self, given: ScatteringSet) -> list[Ints]:
        """For each particle, its entry under the set's isotopes, exchangeable and lengths."""
        isotopes = [self._of_the_element(self.select(word), mixture) for word, mixture in given.isotopes.items()]
        exchangeable = [self.select(word) for word in given.exchangeable if word != "none"]
        if given.isotopes and not given.exchangeable:
            exchangeable = [self.exchanging]
        return [self._narrowest(chosen) for chosen in (isotopes, exchangeable, list(map(self.select, given.lengths)))]

    def _of_the_element(self, atoms: Ints, isotopes: Mapping[str, float]) -> Ints:
        """In 'resname dmso: D', only the hydrogens are meant."""
        elements = {_element(name) for name in isotopes}
        is_meant = np.array([self.labels[atom] in elements for atom in atoms.tolist()], dtype=bool)
        return atoms[is_meant] if self.are_atoms and is_meant.any() else atoms

    def _narrowest(self, chosen: list[Ints]) -> Ints:
        """For each particle, the smallest of these selections that holds it."""
        entry_of_atom = np.full(len(self.labels), _NOT_NAMED)
        for k in sorted(range(len(chosen)), key=lambda k: -len(chosen[k])):
            entry_of_atom[chosen[k]] = k
        return entry_of_atom


@dataclass(frozen=True, eq=False)
class Scatterers:
    sample: Sample
    kinds: dict[str, Ints]  # the particles of each; virtual sites are in none

    @classmethod
    def of(cls, sample: Sample, sets: Mapping[str, ScatteringSet]) -> "Scatterers":
        columns = [np.unique(sample.labels, return_inverse=True)[1]]
        for name, given in sets.items():
            try:
                if not given.beam:
                    raise InputError("needs its radiation: neutron or xray.")
                columns += sample.entries_of(given)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        _, first, kind = np.unique(np.transpose(columns), axis=0, return_index=True, return_inverse=True)
        kinds: dict[str, Ints] = {}
        for k in np.argsort(first):
            if (name := sample.labels[first[k]]) != VIRTUAL:
                while name in kinds:
                    name += "′"
                kinds[name] = np.flatnonzero(kind.ravel() == k)
        if len(kinds) > limits.SCATTERER_KINDS:
            raise InputError(
                f"there are {len(kinds)} kinds of scatterer; the limit is {limits.SCATTERER_KINDS}. Name fewer atoms."
            )
        return cls(sample, kinds)

    @cached_property
    def particles(self) -> int:
        return sum(map(len, self.kinds.values()))

    @cached_property
    def pairs(self) -> dict[str, tuple[Ints, Ints]]:
        both = itertools.combinations_with_replacement(self.kinds, 2)
        return {f"{a}-{b}": (self.kinds[a], self.kinds[b]) for a, b in both}

    @cached_property
    def within(self) -> dict[str, tuple[Ints, ...]]:
        """The two ends of every pair within a molecule, for each of `pairs`."""
        exclusions, kind = self.sample.exclusions, np.full(len(self.sample.labels), _NOT_NAMED)
        for k, members in enumerate(self.kinds.values()):
            kind[members] = k
        listed = _pairs_of_molecules(exclusions.molecule) if exclusions.whole else exclusions.unordered_pairs()
        ends, both = np.sort(kind[listed], axis=1), itertools.combinations_with_replacement(range(len(self.kinds)), 2)
        return {
            name: tuple(listed[(ends == pair_kinds).all(axis=1)].T)
            for name, pair_kinds in zip(self.pairs, both, strict=True)
        }

    def formula(
        self, given: ScatteringSet, total: Total, volume: float, grid: Grid, inner_grid: Grid
    ) -> tuple[TotalFormula, list[str]]:
        """With notes on what was assumed."""
        q, members = total.q, list(self.kinds.values())
        named = self.sample.entries_of(given)
        mixture, exchangeable, stated = ([int(values[indices[0]]) for indices in members] for values in named)
        lengths = [
            _lengths(given, self.sample.labels[indices[0]], mixture[k], stated[k], q)
            for k, indices in enumerate(members)
        ]
        unnamed = [name for k, name in enumerate(self.kinds) if mixture[k] == stated[k] == _NOT_NAMED]
        guessed = [] if self.sample.are_atoms else unnamed
        if guessed and given.lengths:  # B need not be boron
            raise InputError(f"the bead type {guessed[0]} has no scattering length. Add it under lengths.")
        means, squares, masses = (np.array(values) for values in zip(*lengths, strict=True))
        shares = np.array([len(indices) for indices in members]) / self.particles
        pooling = self._pooling(
            [exchangeable[k] != _NOT_NAMED and stated[k] == _NOT_NAMED for k in range(len(members))]
        )
        is_changed = not np.allclose(pooling @ means, means)
        means, squares = pooling @ means, pooling @ squares
        masses = np.where(np.isfinite(masses), pooling @ np.nan_to_num(masses, posinf=0.0), masses)
        mean, square = (shares @ means) ** 2, shares @ squares
        if not square.all():
            raise InputError("all its scattering lengths are 0. Give some under lengths.")
        kind, notes = self._divisor(given, total, mean, square, volume)
        weight = 2 / self.particles / {"mean": mean, "square": square, "none": np.ones_like(q)}[kind]
        between, within = [], []
        for a, b in itertools.combinations_with_replacement(range(len(members)), 2):
            # Atoms of one entry are of one isotope throughout a molecule, unless they exchange.
            together = mixture[a] == mixture[b] != _NOT_NAMED and all(
                indices[k] == _NOT_NAMED for indices in (exchangeable, stated) for k in (a, b)
            )
            between.append(weight * means[a] * means[b])
            widened = np.exp(-(q**2) * self._added_variance(given, masses[[a, b]]) / 2)
            within.append(widened * (weight * squares[a] if together else between[-1]))
        if (
            given.broadening == "auto"
            and self.sample.are_atoms
            and any(len(indices[0]) for indices in self.within.values())
        ):
            notes.append("distances within a molecule are widened by their zero-point motion")
        notes += ["the isotopes of the atoms that exchange were pooled"] * is_changed
        notes += [f"the bead type {name} scatters as {isotope(name).name}" for name in guessed]
        blur, resolution = _blur(given, total)
        self_term = square * weight * self.particles / 2
        formula = TotalFormula(q, np.array(between), np.array(within), self_term, blur, grid, inner_grid)
        return formula, notes + resolution

    def _pooling(self, exchanges: list[bool]) -> Floats:
        """The share (kinds, kinds) of each kind's isotopes that comes from each other, once they have exchanged."""
        counts = np.array([len(indices) for indices in self.kinds.values()])
        elements = np.array([self.sample.labels[indices[0]] for indices in self.kinds.values()])
        in_one_pool = np.outer(exchanges, exchanges) & np.equal.outer(elements, elements) | np.eye(
            len(counts), dtype=bool
        )
        return in_one_pool * counts / (in_one_pool @ counts)[:, None]

    def _added_variance(self, given: ScatteringSet, masses: Floats) -> float:
        if isinstance(given.broadening, float):
            return (given.broadening / FWHM) ** 2
        return _ZERO_POINT**2 * float(np.sum(masses**-0.5)) * (given.broadening == "auto" and self.sample.are_atoms)

    def _divisor(
        self, given: ScatteringSet, total: Total, mean: Floats, square: Floats, volume: float
    ) -> tuple[Divisor, list[str]]:
        """A pure liquid is nearly incompressible, so at low q its F is near −⟨b²⟩."""
        if not total.is_normalised:
            return "none", []
        is_null = mean.min() < _NULL_MIXTURE * square.max()
        low = total.q < _LOW_Q * (self.particles / volume) ** (1 / 3)
        if given.normalisation == "mean" and is_null:
            raise InputError("⟨b⟩ of this sample is 0, so F cannot have been divided by it. Use normalisation: square.")
        kind: Divisor = "square" if given.normalisation == "square" or is_null else "mean"
        if given.normalisation == "auto" and self.sample.is_pure and low.any() and not is_null:
            level, over_mean = -float(np.median(total.values[low])), float(np.mean((square / mean)[low]))
            kind = "square" if 0 < level < np.sqrt(over_mean) else "mean"
        text = f"taken as F over {'⟨b⟩²' if kind == 'mean' else '⟨b²⟩'}; if it is not, set normalisation"
        return kind, [text] if given.normalisation == "auto" and not np.allclose(mean, square) else []


def _element(isotope_name: str) -> str:
    """'H' for D, and 'Li' for Li-7."""
    atom = isotope(isotope_name)
    return str(getattr(atom, "element", atom).symbol) if atom else isotope_name


def _pairs_of_molecules(molecule: Ints) -> Ints:
    order, sizes = np.argsort(molecule, kind="stable"), np.bincount(molecule)
    if (count := int(sizes @ (sizes - 1)) // 2) > limits.PAIRS_WITHIN_MOLECULES:
        raise InputError(
            f"its molecules hold {count:,} pairs of atoms; the limit for a total is "
            f"{limits.PAIRS_WITHIN_MOLECULES:,}. Use a smaller box."
        )
    starts = np.cumsum(sizes) - sizes
    by_size = (starts[sizes == size, None, None] + np.transpose(np.triu_indices(size, 1)) for size in np.unique(sizes))
    return order[np.vstack([pairs.reshape(-1, 2) for pairs in by_size])]


def _lengths(given: ScatteringSet, label: str, mixture: int, stated: int, q: Floats) -> tuple[Floats, Floats, float]:
    """⟨b⟩ and ⟨b²⟩ at each q, and the mean mass; which is infinite where it is not known."""
    if stated != _NOT_NAMED:
        length = np.full(len(q), scattering_length(list(given.lengths.values())[stated]))
        return length, length**2, atom.mass if (atom := isotope(label)) else np.inf
    parts = {label: 1.0} if mixture == _NOT_NAMED else list(given.isotopes.values())[mixture]
    shares, radiation = np.array(list(parts.values())) / sum(parts.values()), given.beam or "neutron"
    cure = (
        f"Say what it is, like isotopes: {{{label.rstrip(UNKNOWN)}: O}}, or give its scattering length under lengths."
    )
    lengths = np.array([scattering_factor(name, radiation, q, cure) for name in parts])
    lengths /= _BARN_ROOT if radiation == "neutron" else 1.0
    return shares @ lengths, shares @ lengths**2, float(shares @ [isotope(name).mass for name in parts])


def _blur(given: ScatteringSet, total: Total) -> tuple[Floats, list[str]]:
    if isinstance(given.resolution, str):
        return np.full(len(total.q), units.parse(given.resolution, "wavenumber") / FWHM), []
    relative = total.resolution if given.resolution is None else given.resolution
    is_assumed = given.resolution is None and relative > 0
    return relative * total.q / FWHM, [f"its resolution is taken as {relative:.0%} of q"] * is_assumed
