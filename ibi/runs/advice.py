"""What a reader of a fit should be told, in words: reasons to distrust it, and what its band is made of."""

from collections import defaultdict

import numpy as np

from ibi.core.formatting import two_figures, with_error
from ibi.core.manual import see
from ibi.core.units import BAR_PER_INTERNAL
from ibi.inference.loop import method_of
from ibi.inference.records import Accuracy, Iteration, StateResult
from ibi.protocols.plan import Plan, PlannedState
from ibi.runs.fit_summary import ConstantPressure, MoleculeSummary
from ibi.runs.headline import Headline
from ibi.system.particles import BeadModel

_HARDLY_DETERMINED = 0.5  # an error in kT that changes a pair's Boltzmann factor by more than half
_LARGE_STRAIN = 0.03  # of the volume: more than force fields miss a density by
_OTHER_SIZE = (3, 0.02)  # in joint errors; and as a share, which is twice what a run must measure it to
_UNRELAXED = 0.2  # a relaxation time over a replica's sampling; the estimate saturates at a half
_WRONG_FORCES = 1.5  # the nearest two units of force are a factor of 2.3 apart
_WORTH_ADVICE = 0.05  # a smaller error, in kT, is below what most uses of a potential can tell
_WORTH_MEASURING = 0.8  # of the error


def warnings(plan: Plan, last: Iteration) -> list[str]:
    texts = [*plan.warnings, *_on_the_forces(plan), *method_of(plan).warnings(plan, last)]
    free = [name for name, interaction in plan.fitted.items() if not interaction.has_reference]
    for state, result in zip(plan.states, last.states, strict=True):
        model = state.model
        functions = plan.functions_in(model, last.parameters)
        # Only then is a term's own potential all that shapes its distribution.
        is_plain = isinstance(model, BeadModel) and not model.charges.any() and model.is_pairwise
        for name, curve in state.curves.items():
            energy = functions[name].energy if is_plain and name in free else None
            of_curve = curve.warnings(model, result.comparisons[name], energy)
            texts += [f"{state.name}: {text}" if state.name else text for text in of_curve]
        for name, scalar in state.scalars.items():
            of_scalar = scalar.warnings(result.properties[name])
            texts += [f"{state.name}: {text}" if state.name else text for text in of_scalar]
        texts += _on_slow_modes(result) + _on_stability(state, result) + _on_the_pressure(plan, state, result)
        texts += _on_tearing(state, result)
        for name, function in functions.items():
            texts += function.warnings(name, model, functions)
    for name, accuracy in last.accuracy.items():
        # Standard terms overlap by design, and are judged by the molecule's shape.
        is_standard = plan.states[0].model.is_for_standard_forms and name not in plan.states[0].model.pairs
        if accuracy.rms_error > _HARDLY_DETERMINED and name in free and not is_standard:
            subject = name if plan.fitted[name].sampled else f"of {name}"
            reasons = dict.fromkeys(interaction.why_undetermined(name) for interaction in plan.fitted.values())
            fact = f"The potential {subject} is hardly determined: its error is {accuracy.rms_error:.2g} kT."
            texts.append(" ".join([fact, *filter(None, reasons), see("hardly-determined")]))
    return list(dict.fromkeys(texts))


def _on_the_forces(plan: Plan) -> list[str]:
    ratio = plan.matched.temperature_ratio if plan.matched else None
    if ratio is None or 1 / _WRONG_FORCES < ratio < _WRONG_FORCES:
        return []
    return [
        f"The forces are those of {ratio:.2g} times the stated temperature, given how near the beads come. Check "
        "forces.units and the temperature, and that the forces are the whole ones of an equilibrium run. "
        + see("wrong-forces")
    ]


def _on_the_pressure(plan: Plan, state: PlannedState, result: StateResult) -> list[str]:
    """Unlike a bead model, a corrected force field will be run under NPT."""
    strain = abs(result.pressure.value) * result.compressibility.value
    are_tables = all(interaction.is_linear for interaction in plan.fitted.values())
    if isinstance(state.model, BeadModel) or state.is_constrained or not are_tables:
        return []
    pressure = two_figures(result.pressure.value * BAR_PER_INTERNAL)
    text = (
        f"The corrected model is at {pressure:,.0f} bar, so under NPT it would leave "
        "this density. Structure hardly fixes the pressure; to hold it, add pressure: 1 bar. " + see("wrong-pressure")
    )
    return [text] * bool(strain > _LARGE_STRAIN)


def _on_stability(state: PlannedState, result: StateResult) -> list[str]:
    """A fluid under tension that yields more than an ideal gas is at its spinodal, or past it."""
    model, kappa = state.model, result.compressibility.value
    over_ideal = kappa * model.kt * len(model.molecules.species) / model.box.volume
    is_stretched = result.pressure.value < -3 * result.pressure.error
    if (
        state.is_glass
        or not (model.pairs and model.is_homogeneous)
        or (kappa > 0 and not (is_stretched and over_ideal > 1))
    ):
        return []
    return [
        f"The model{f' of {state.name}' * bool(state.name)} is no stable fluid: its pressure or its compressibility is "
        "negative, and a larger box would tear. Check the density, and that the target is of one phase. "
        + see("no-homogeneous-fluid")
    ]


def _on_tearing(state: PlannedState, result: StateResult) -> list[str]:
    text = (
        f"The best fit to the target{f' of {state.name}' * bool(state.name)} alone pulls the liquid apart, so only "
        "potentials that hold it together were allowed. Check the density, and state the pressure or the "
        f"compressibility if you know it. {see('near-tearing')}"
    )
    return [text] * result.is_held_together


def on_constant_pressure(outcome: ConstantPressure, units: str) -> str:
    reduced, change = units == "reduced", outcome.density_change
    pressure = f"{outcome.pressure_bar / BAR_PER_INTERNAL:.4g} ε/σ³" if reduced else f"{outcome.pressure_bar:,.6g} bar"
    opening = f"At a constant {pressure}, the model{f' of {outcome.state}' * bool(outcome.state)}"
    if change is None:
        return f"{opening} could not be sampled. {outcome.failure}"
    if outcome.stays_fluid:
        density = "" if reduced else f"{with_error(outcome.density_g_per_cm3, outcome.density_error_g_per_cm3)} g/cm³, "
        return f"{opening} stays the same fluid, at {density}{change:+.1%} from the fitted density."
    what = "froze" if outcome.outcome == "frozen" else f"{outcome.outcome} to {1 + change:.0%} of its density"
    cure = "Run it at constant volume, or constrain its compressibility."
    return f"{opening} {what}: it is not stable there. {cure} {see('wrong-pressure')}"


def on_sizes(molecules: dict[str, MoleculeSummary]) -> list[str]:
    sentences = []
    for name, molecule in molecules.items():
        if not (size := molecule.radius_of_gyration_nm).reference:
            continue
        miss, error = size.value - size.reference, np.hypot(size.error, size.reference_error or 0.0)
        if abs(miss) > max(_OTHER_SIZE[0] * error, _OTHER_SIZE[1] * size.reference):
            sentences.append(
                f"The radius of gyration of {name} is {miss / size.reference:+.0%} from the mapped trajectory's. The "
                "distributions that were fitted do not fix it. " + see("wrong-size")
            )
    return sentences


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


def findings(plan: Plan, last: Iteration) -> list[str]:
    sentences = [
        f"{state.name}: {text}" if state.name else text
        for state, result in zip(plan.states, last.states, strict=True)
        for name, curve in state.curves.items()
        if (text := curve.inferred(result.comparisons[name]))
    ]
    sentences += plan.notes
    sentences += [_on_a_glass(result) for result in last.states if result.melt_temperature]
    if matched := plan.matched:
        sentences.append(
            f"{'Started from a fit' if method_of(plan).iterates else 'Fitted'} to the forces of {matched.frames:,} "
            f"frames. On frames left out, it misses {(matched.rms_residual / matched.rms_force) ** 2:.2%} of their "
            "variance."
        )
        sentences += [f"Note: {note}." for note in matched.notes]
    for name, interaction in plan.fitted.items() if last.covariance is not None else ():
        indices = plan.indices[name]
        sentences += interaction.remarks(
            last.parameters[indices], np.asarray(last.covariance)[np.ix_(indices, indices)]
        )
    return sentences + _on_the_bands(plan, last)


def _on_a_glass(result: StateResult) -> str:
    return (
        f"The glass{f' of {result.name}' * bool(result.name)} is {result.configurations} configurations, each melted "
        f"at {two_figures(result.melt_temperature or 0.0):,.0f} K and quenched; its bands include their scatter. Its "
        "potentials lead to this structure and hold it, and no more: they are not the forces between the real "
        "atoms, and their pressure, energy and melting point mean nothing. Their errors are in kT of the melt."
    )


def _on_the_bands(plan: Plan, last: Iteration) -> list[str]:
    """Pairs that get the same advice share a sentence."""
    of_totals = Headline.of(plan.states, last.states).r_factor is not None
    groups: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for name, accuracy in last.accuracy.items():
        is_pair = any(name in state.model.pairs for state in plan.states)
        if is_pair and accuracy.rms_error >= _WORTH_ADVICE and accuracy.error_given_compressibility is not None:
            assumed = "is near its reference" if plan.fitted[name].has_reference else "fades with distance"
            advice = _how_to_narrow(accuracy, of_totals)
            groups[assumed, advice][name] = (accuracy.prior_error / accuracy.rms_error) ** 2
    sentences = []
    for (assumed, advice), shares in groups.items():
        span = " to ".join(dict.fromkeys(f"{end(shares.values()):.0%}" for end in (min, max)))
        fact = f"Of the squared error of {', '.join(shares)}, {span} rests on the assumption"
        sentences.append(f"{fact} that a potential {assumed}. {advice}")
    return sentences


def _how_to_narrow(accuracy: Accuracy, of_totals: bool) -> str:
    if of_totals:
        return "More data, with less noise or another contrast, would narrow the band."
    if accuracy.sampling_error > accuracy.systematic_error:
        return "More iterations or longer sampling would narrow the band."
    now, then = accuracy.systematic_error, accuracy.error_given_compressibility
    if then is not None and then < _WORTH_MEASURING * now:
        return f"A known compressibility would narrow the systematic error from {now:.2g} to about {then:.2g} kT."
    return "A target that runs further past the cutoff, or a stated systematic_error, would narrow the band."
