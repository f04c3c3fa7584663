"""From beads with a diameter, and their small-angle curves, to cores and first guesses."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.formatting import two_figures
from ibi.core.total import Total
from ibi.physics.pairs.colloids import core, guessed_correction
from ibi.physics.pairs.kinds import PairStructure
from ibi.physics.pairs.reference import PairReference
from ibi.physics.pairs.target_files import read_source
from ibi.physics.scattering.experiment import read_totals, within_range
from ibi.physics.scattering.intensities import ratio_of_intensities
from ibi.physics.scattering.kinds import Scattering
from ibi.preparation.cutoffs import within_targets
from ibi.preparation.state_inputs import contents_of
from ibi.preparation.terms import Terms, target_key
from ibi.protocols.problem import State
from ibi.system.beads import Beads

_CUTOFF_IN_DIAMETERS, _CUTOFF_IN_SPACINGS = 4.0, 2.5
_REPELLED = 0.6  # an S at the lowest q, below which the particles feel each other across their spacing
_HIGHEST = 20.0  # q times the diameter: past it S shows the wall, which is stated, and the particle's shape
_CRITICAL_VIRIAL = -1.5  # over that of hard spheres (Vliegenthart and Lekkerkerker, J. Chem. Phys. 112, 5364, 2000)
_BY_THEORY = (
    "Spheres that attract this much would aggregate in a simulation, so the solution is computed from liquid-state "
    "theory. Real particles that stay dissolved attract through patches, and the potential is their average."
)
_FULLEST = 0.55  # of space
_LEAST_REACH = 0.5  # of π over the diameter: the q that a curve must reach


def with_cores(terms: Terms, stated: Mapping[str, PairReference]) -> Terms:
    diameters = {name: bead.diameter or 0.0 for name, bead in terms.bead_types.items()}
    for name in (name for name, diameter in diameters.items() if not diameter):
        raise terms.origin.error(("beads", name), "needs a diameter, as the other beads have. Add it.")
    terms, states, totals = terms.with_every_pair(), [], {}
    densities = {state.name: _density(terms, state, diameters) for state in terms.problem.states}
    for state in terms.problem.states:
        state, totals[state.name] = _with_totals(terms, state, densities[state.name], max(diameters.values()))
        states.append(state)
    terms = Terms(replace(terms.problem, states=states))
    curves = [(total, densities[state.name], state.kt) for state in states for total in totals[state.name].values()]
    terms = terms.with_cutoffs(within_targets(terms, _cutoff(curves, max(diameters.values()))))

    kt, references = min(state.kt for state in states), {}
    for name, (a, b) in terms.pair_types.items():
        pair, contact = terms.pairs[name], (diameters[a] + diameters[b]) / 2
        if pair.fixed or pair.fit:
            continue
        if (pair.cutoff or 0.0) < 1.2 * contact:
            raise terms.origin.error(
                pair.key("cutoff"), f"must reach well past the diameter, {contact:g} nm. Raise it."
            )
        can_guess = len(diameters) == 1 and curves and name not in stated and not terms.bead_types[a].charge
        guess = guessed_correction(curves, contact, pair.cutoff or 0.0) if can_guess else None
        energy = partial(_energy, contact, kt, stated[name].energy if name in stated else np.zeros_like)
        references[name] = PairReference(energy, kt, contact, is_a_core=True, guess=guess)
    if len(references) == 1 and not terms.many_body and _would_aggregate(terms, *references.values()):
        return Terms(terms.problem, references, totals, would_aggregate=True, notes=(_BY_THEORY,))
    return Terms(terms.problem, references, totals)


def _would_aggregate(terms: Terms, reference: PairReference) -> bool:
    if reference.guess is None or terms.has_own_interactions or terms.bonded:
        return False
    (pair,), diameter = terms.pairs.values(), reference.contact or 0.0
    r = np.linspace(diameter / 100, pair.cutoff or 0.0, 4000)
    mayer = 1 - np.exp(-(reference.energy(r) + reference.guess(r)) / reference.kt)
    return bool(3 * np.trapezoid(r**2 * mayer, r) / diameter**3 < _CRITICAL_VIRIAL)


def _energy(diameter: float, kt: float, stated: Callable[[Floats], Floats], r: Floats) -> Floats:
    return core(r, diameter, kt) + stated(np.maximum(r, diameter / 2))


def _density(terms: Terms, state: State, diameters: Mapping[str, float]) -> float:
    contents = contents_of(terms, state, 0.0)
    assert isinstance(state.system, Beads)
    filled = np.pi / 6 * contents.density * np.mean([diameters[name] ** 3 for name in contents.sample().labels])
    if filled > _FULLEST and not state.system.molecules:
        message = f"beads of this diameter would fill {filled:.0%} of space. Check the diameter, the mass and the unit."
        raise terms.origin.error(state.key("density"), message)
    return contents.density


def _with_totals(terms: Terms, state: State, density: float, diameter: float) -> tuple[State, dict[str, Total]]:
    """A single kind's S(q) is a total, whether it is given as that or as the pair's target."""
    names, observables, totals = list(terms.bead_types), [], {}
    for observable in state.observables:
        if isinstance(observable, Scattering):
            with terms.origin.at(*state.key("scattering", observable.name)):
                totals[observable.name] = _in_range(_read(terms, observable, density), observable, diameter)
        elif isinstance(observable, PairStructure) and observable.target is not None and len(names) == 1:
            with terms.origin.at(*target_key(state, terms.pairs[observable.name])):
                curve = read_source(observable, density, terms.problem.is_reduced)
                if curve.kind == "sq":
                    observable = Scattering.model_construct(name="sq", file=Path(curve.source))
                    total = Total(curve.q, curve.s - 1, curve.error, True, curve.source, curve.notes)
                    totals[observable.name] = _in_range(total, observable, diameter)
        if isinstance(observable, Scattering) and len(names) == 1:
            observable = observable.model_copy(update={"lengths": {names[0]: "1"}})
        elif isinstance(observable, Scattering) and not observable.lengths:
            message = "needs the scattering length of each kind of colloid, like lengths: {A: 1, B: 2.5}."
            raise terms.origin.error(state.key("scattering", observable.name), message)
        observables.append(observable)
    return replace(state, observables=observables), totals


def _read(terms: Terms, given: Scattering, density: float) -> Total:
    if not given.dilute:
        as_given = given.model_copy(update={"form": given.form or ("sq" if given.file.suffix != ".fq" else None)})
        return read_totals({given.name: as_given}, False, terms.problem.is_reduced)[given.name]
    amount, mass = given.dilute.concentration, float(np.mean([bead.mass for bead in terms.bead_types.values()]))
    dilution = amount.per_volume(mass) / density if amount else None
    unit = given.unit or ("nm" if terms.problem.is_reduced else None)
    return ratio_of_intensities(given.file, given.dilute.file, dilution, unit, given.column)


def _in_range(total: Total, given: Scattering, diameter: float) -> Total:
    if total.q[-1] * diameter < _LEAST_REACH * np.pi:
        raise InputError(
            f"{total.source} ends at {total.q[-1]:.3g} /nm, and particles of {diameter:g} nm touch at "
            f"{2 * np.pi / diameter:.2g} /nm. Check its unit, and the diameter."
        )
    return within_range(total, *(given.q_range or (0.0, _HIGHEST / diameter)))


def _cutoff(curves: list[tuple[Total, float, float]], diameter: float) -> float:
    """Charged particles in little salt repel across the gaps between them."""
    repelled = [density for total, density, _ in curves if 1 + np.median(total.values[:5]) < _REPELLED]
    across = _CUTOFF_IN_SPACINGS * max(repelled) ** (-1 / 3) if repelled else 0.0
    return two_figures(max(_CUTOFF_IN_DIAMETERS * diameter, across))
