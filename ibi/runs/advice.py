"""What a reader of a fit should be told, in words: reasons to distrust it, and what its band is made of."""

from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import with_error
from ibi.core.manual import see
from ibi.core.units import BAR_PER_INTERNAL, BOLTZMANN
from ibi.interactions.spline import SplineInteraction
from ibi.inversion.problem import Problem, State
from ibi.inversion.records import Accuracy, Iteration, StateResult
from ibi.inversion.stopping import checks
from ibi.model.particles import BeadModel
from ibi.observables.checks import Tolerances
from ibi.planning.targets import AS_RELEASED
from ibi.runs.fit_summary import ConstantPressure, MoleculeSummary

_HARDLY_DETERMINED = 0.5  # an error in kT that changes a pair's Boltzmann factor by more than half
_IN_A_RING = " The terms of a ring can trade against each other while all their distributions stay right."
_BESIDE_TRIPLETS = (
    " A constant in a triplet's table trades against the pairs, so use them only together. Forces, or "
    "fit: stillinger-weber, would narrow it."
)
_LARGE_STRAIN = 0.03  # of the volume: more than force fields miss a density by
_OTHER_SIZE = (3, 0.02)  # in joint errors; and as a share, which is twice what a run must measure it to
_OUT_OF_REACH = 7  # in kT: a thousandth of the likeliest
_UNRELAXED = 0.2  # a relaxation time over a replica's sampling; the estimate saturates at a half
_WRONG_FORCES = 1.5  # the nearest two units of force are a factor of 2.3 apart
_WORTH_ADVICE = 0.05  # a smaller error, in kT, is below what most uses of a potential can tell
_WORTH_MEASURING = 0.8  # of the error


def warnings(problem: Problem, last: Iteration) -> list[str]:
    found = []
    for state, result in zip(problem.states, last.states, strict=True):
        for name, curve in state.curves.items():
            whole = name in problem.fitted and isinstance(state.model, BeadModel) and not state.model.charges.any()
            whole = whole and not state.model.many_body
            energy = problem.function(name, last.parameters).energy if whole else None
            found += curve.warnings(state.model, result.comparisons[name], energy)
            if AS_RELEASED in curve.notes:
                found.append(
                    "This run was begun by ibi 0.1.0 and keeps its targets, so its band leaves out their systematic "
                    "errors. For a band that has them, run the recipe again in a new folder."
                )
        found += _on_slow_modes(result) + _on_the_pressure(problem, state, result)
        found += _on_straight_angles(problem, state, last.parameters)
    tables = (each for each in problem.fitted.values() if isinstance(each, SplineInteraction))
    has_free_triplets = any(each.spline.kind == "triplet" for each in tables)
    found += [
        f"The potential {'of ' * (not problem.fitted[name].sampled)}{name} is hardly determined: its error is "
        f"{accuracy.rms_error:.2g} kT."
        + _IN_A_RING * any(name in state.model.bonded for state in problem.states)
        + _BESIDE_TRIPLETS * has_free_triplets
        + f" {see('hardly-determined')}"
        for name, accuracy in last.accuracy.items()
        if accuracy.rms_error > _HARDLY_DETERMINED
    ]
    return list(dict.fromkeys([*_on_the_forces(problem, last), *found]))


def _on_the_forces(problem: Problem, last: Iteration) -> list[str]:
    found, ratio = [], problem.matched.temperature_ratio if problem.matched else None
    if ratio is not None and not 1 / _WRONG_FORCES < ratio < _WRONG_FORCES:
        found.append(
            f"The forces are those of {ratio:.2g} times the stated temperature, given how near the beads come. Check "
            "forces.units and the temperature, and that the forces are the whole ones of an equilibrium run. "
            + see("wrong-forces")
        )
    usual = replace(problem, stopping=replace(problem.stopping, tolerances=Tolerances(lost_freedom="force matching")))
    missed = [check for check in checks(usual, last.states) if not check.passed] if problem.is_force_matching else []
    if missed:
        worst = max(missed, key=lambda check: check.value / check.limit)
        found.append(
            f"These potentials do not give the structure: {worst.label} is {worst.value:.2g}. Matched forces do so "
            "only if the terms can express them. To fit it, use the method auto with start: force-matching. "
            + see("forces-without-the-structure")
        )
    return found


def _on_the_pressure(problem: Problem, state: State, result: StateResult) -> list[str]:
    """Unlike a bead model, a corrected force field will be run under NPT."""
    strain = abs(result.pressure.value) * result.compressibility.value
    if isinstance(state.model, BeadModel) or state.is_constrained or not problem.has_only_splines:
        return []
    text = (
        f"The corrected model is at {result.pressure.value * BAR_PER_INTERNAL:,.0f} bar, so under NPT it would leave "
        "this density. Structure hardly fixes the pressure; to hold it, add pressure: 1 bar. " + see("wrong-pressure")
    )
    return [text] * bool(strain > _LARGE_STRAIN)


def on_constant_pressure(found: ConstantPressure, units: str) -> str:
    reduced, change = units == "reduced", found.density_change
    pressure = f"{found.pressure_bar / BAR_PER_INTERNAL:.4g} ε/σ³" if reduced else f"{found.pressure_bar:,.6g} bar"
    opening = f"At a constant {pressure}, the model{f' of {found.state}' * bool(found.state)}"
    if change is None:
        return f"{opening} could not be sampled. {found.failure}"
    if found.stays_fluid:
        density = "" if reduced else f"{with_error(found.density_g_per_cm3, found.density_error_g_per_cm3)} g/cm³, "
        return f"{opening} stays the same fluid, at {density}{change:+.1%} from the fitted density."
    what = "froze" if found.outcome == "frozen" else f"{found.outcome} to {1 + change:.0%} of its density"
    cure = "Run it at constant volume, or constrain its compressibility."
    return f"{opening} {what}: it is not stable there. {cure} {see('wrong-pressure')}"


def _on_straight_angles(problem: Problem, state: State, parameters: Floats) -> list[str]:
    """A dihedral's force goes as 1/sin θ of its two angles, in every engine."""
    model = state.model
    if not isinstance(model, BeadModel) or not model.bonded_of("dihedral"):
        return []
    functions, found = problem.functions(parameters), []
    for angle in model.bonded_of("angle"):
        u = functions[angle.name].energy(np.linspace(0, np.pi, 181))
        if u[-1] - u.min() > _OUT_OF_REACH * BOLTZMANN * model.temperature:
            continue
        triples = {tuple(row[::way]) for row in angle.rows.tolist() for way in (1, -1)}
        found += [
            f"The dihedral {dihedral.name} rests on the angle {angle.name}, which can be straight. Its force has no "
            "bound there, so simulations may blow up, in any engine. " + see("straight-angles")
            for dihedral in model.bonded_of("dihedral")
            if any(tuple(row[:3]) in triples or tuple(row[1:]) in triples for row in dihedral.rows.tolist())
        ]
    return found


def on_sizes(molecules: dict[str, MoleculeSummary]) -> list[str]:
    found = []
    for name, molecule in molecules.items():
        if not (size := molecule.radius_of_gyration_nm).reference:
            continue
        miss, error = size.value - size.reference, np.hypot(size.error, size.reference_error or 0.0)
        if abs(miss) > max(_OTHER_SIZE[0] * error, _OTHER_SIZE[1] * size.reference):
            found.append(
                f"The radius of gyration of {name} is {miss / size.reference:+.0%} from the mapped trajectory's. The "
                "distributions that were fitted do not fix it. " + see("wrong-size")
            )
    return found


def _on_slow_modes(result: StateResult) -> list[str]:
    shares = {f"The size of {name}": size.relaxation_share for name, size in result.sizes.items()}
    shares |= {f"The distribution of {result.relaxation.of}": result.relaxation.share} if result.relaxation else {}
    return [
        f"{what} relaxes slowly: each replica sampled it for at most {1 / share:.0f} relaxation times, so it may not "
        "be at equilibrium. Raise simulation.steps in a new run, or start from an equilibrated structure. "
        + see("slow-relaxation")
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
    if matched := problem.matched:
        found.append(
            f"{'Fitted' if problem.is_force_matching else 'Started from a fit'} to the forces of {matched.frames:,} "
            f"frames. On frames left out, it misses {(matched.rms_residual / matched.rms_force) ** 2:.2%} of their "
            "variance."
        )
        found += [f"Note: {note}." for note in matched.notes]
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
