"""What a reader of a fit should be told, in words: reasons to distrust it, and what its band is made of."""

import numpy as np

from ibi.core.units import BAR_PER_INTERNAL
from ibi.inversion.problem import Problem, State
from ibi.inversion.records import Accuracy, Iteration, StateResult
from ibi.model.particles import BeadModel
from ibi.planning.targets import AS_RELEASED

_HARDLY_DETERMINED = 0.5  # an error in kT that changes a pair's Boltzmann factor by more than half
_IN_A_RING = " The terms of a ring can trade against each other while all their distributions stay right."
_LARGE_STRAIN = 0.03  # of the volume: more than force fields miss a density by
_UNRELAXED = 0.2  # a relaxation time over a replica's sampling; the estimate saturates at a half
_WORTH_ADVICE = 0.05  # a smaller error, in kT, is below what most uses of a potential can tell
_WORTH_MEASURING = 0.8  # of the error


def warnings(problem: Problem, last: Iteration) -> list[str]:
    found = []
    for state, result in zip(problem.states, last.states, strict=True):
        for name, curve in state.curves.items():
            whole = name in problem.fitted and isinstance(state.model, BeadModel) and not state.model.charges.any()
            energy = problem.function(name, last.parameters).energy if whole else None
            found += curve.warnings(state.model, result.comparisons[name], energy)
            if AS_RELEASED in curve.notes:
                found.append(
                    "This run was begun by ibi 0.1.0 and keeps its targets, so its band leaves out their systematic "
                    "errors. For a band that has them, run the recipe again in a new folder."
                )
        found += _on_slow_modes(result) + _on_the_pressure(problem, state, result)
    found += [
        f"The potential {'of ' * (not problem.fitted[name].sampled)}{name} is hardly determined: its error is "
        f"{accuracy.rms_error:.2g} kT." + _IN_A_RING * any(name in state.model.bonded for state in problem.states)
        for name, accuracy in last.accuracy.items()
        if accuracy.rms_error > _HARDLY_DETERMINED
    ]
    return list(dict.fromkeys(found))


def _on_the_pressure(problem: Problem, state: State, result: StateResult) -> list[str]:
    """Unlike a bead model, a corrected force field will be run under NPT."""
    strain = abs(result.pressure.value) * result.compressibility.value
    if isinstance(state.model, BeadModel) or state.is_constrained or not problem.has_only_splines:
        return []
    text = (
        f"The corrected model is at {result.pressure.value * BAR_PER_INTERNAL:,.0f} bar, so under NPT it would leave "
        "this density. Structure hardly fixes the pressure; to hold it, add pressure: 1 bar."
    )
    return [text] * bool(strain > _LARGE_STRAIN)


def _on_slow_modes(result: StateResult) -> list[str]:
    shares = {f"The size of {name}": size.relaxation_share for name, size in result.sizes.items()}
    shares |= {f"The distribution of {result.relaxation.of}": result.relaxation.share} if result.relaxation else {}
    return [
        f"{what} relaxes slowly: each replica sampled it for at most {1 / share:.0f} relaxation times, so it may not "
        "be at equilibrium. Raise simulation.steps in a new run, or start from an equilibrated structure."
        for what, share in shares.items()
        if share > _UNRELAXED
    ]


def findings(problem: Problem, last: Iteration) -> list[str]:
    found = [
        f"{state.name}: {text}" if state.name else text
        for state, result in zip(problem.states, last.states, strict=True)
        for name, curve in state.curves.items()
        if (text := curve.inferred(result.comparisons[name]))
    ]
    pairs = [name for name in last.accuracy if any(name in state.model.pairs for state in problem.states)]
    for name, interaction in problem.fitted.items() if last.covariance is not None else ():
        own = problem.indices[name]
        found += interaction.remarks(last.parameters[own], np.asarray(last.covariance)[np.ix_(own, own)])
    return found + [
        text for name in pairs if (text := _on_the_band(name, last.accuracy[name], last.r_factor is not None))
    ]


def _on_the_band(name: str, found: Accuracy, of_totals: bool) -> str:
    if found.rms_error < _WORTH_ADVICE or found.error_given_compressibility is None:
        return ""
    share = (found.prior_error / found.rms_error) ** 2
    text = f"Of the variance of {name}, {share:.0%} is bounded only by the prior that a potential decays."
    if of_totals:
        return f"{text} A set with another contrast would narrow its band."
    if found.sampling_error > found.systematic_error:
        return f"{text} More iterations or longer sampling would narrow its band."
    if found.error_given_compressibility < _WORTH_MEASURING * found.systematic_error:
        return (
            f"{text} A known compressibility would narrow its systematic error from {found.systematic_error:.2g} to "
            f"about {found.error_given_compressibility:.2g} kT."
        )
    return f"{text} A target that runs further past the cutoff, or a stated systematic_error, would narrow its band."
