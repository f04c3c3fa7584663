"""The range of each pair."""

from ibi.core.formatting import two_figures
from ibi.physics.pairs.kinds import PairTable
from ibi.physics.pairs.target_files import MISSING_CUTOFF, RANGE_IN_PEAKS, read_pair_curve
from ibi.physics.tables.stated import stated_energy
from ibi.preparation.state_inputs import contents_of
from ibi.preparation.terms import Terms, needs_no_target, target_key, targets_of
from ibi.protocols.problem import State

_FOR_ATOMS = 0.8  # in nm: three shells of water, and within a force field's own


def cutoff_of(terms: Terms, pair: PairTable) -> float:
    problem = terms.problem
    if pair.cutoff:
        return pair.cutoff
    if terms.are_atoms and (terms.force_field or any(map(needs_no_target, problem.states))):
        return _FOR_ATOMS
    if pair.fixed and pair.fixed.form == "none":
        return min((other.cutoff for other in terms.pairs.values() if other.cutoff), default=1.0)
    if pair.fixed:
        with terms.origin.at(*pair.key("fixed")):
            _, end = stated_energy(pair.fixed, "pair", problem.is_reduced, min(state.kt for state in problem.states))
        if end:
            return end
    for state in problem.states:
        if pair.name in targets_of(state):
            return _from_the_first_peak(terms, state, pair)
    raise terms.origin.error(pair.key("cutoff"), MISSING_CUTOFF)


def _from_the_first_peak(terms: Terms, state: State, pair: PairTable) -> float:
    density = contents_of(terms, state, 0.0).density
    three_spacings = 3 * density ** (-1 / 3)
    with terms.origin.at(*target_key(state, pair)):
        curve = read_pair_curve(
            targets_of(state)[pair.name], density, density, three_spacings, terms.problem.is_reduced
        )
    return min(two_figures(RANGE_IN_PEAKS * curve.clean.first_peak), float(curve.clean.r[-1]))
