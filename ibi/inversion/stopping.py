"""When to stop, and why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from ibi.inversion.problem import NEGLIGIBLE_SHARE, Problem
from ibi.inversion.records import Accuracy, Iteration, StateResult
from ibi.inversion.uncertainty import SIGNIFICANT, SMALLEST_STEP, STANDING_STILL
from ibi.observables.checks import Check
from ibi.structure.landmarks import roughness

Status = Literal["converged", "stalled", "max_iterations", "interrupted"]

_RUNAWAY = 3.0  # a step in kT that is still asked for after the fit has stopped improving
_PATIENCE = {"auto": 10, "newton": 10, "ibi": 25}  # iterations without a better fit
_BETTER = 0.9  # of the best so far; smaller gains come from noise
_ITERATIONS_NOT_FLUID = 6  # each starts from a new box, so this many are no accident
_STILL_FALLING = 2.5  # an RMSE(g) that fell by this factor in the last step will fall again
_ABOVE_NOISE, _FAR_ABOVE_NOISE = 1.5, 2.5  # an RMSE over its noise: √2 is what two equal noises give
_PRECISE = 0.04  # a noise of the step, in kT, that cannot hide a better potential
_MOSTLY_ROUGHNESS = 0.6  # of RMSE(g)
_MOVES_A_TOTAL = 2.0  # standard errors, as an RMS over its sums; noise alone gives about 1
_SIZE_ERROR = 0.02  # of ⟨Rg²⟩: 1% of the radius
_AFFORDABLE_SLACK = 1.4  # so that half the affordable sampling passes, and a noisy error asks for no repeat


@dataclass(frozen=True)
class Verdict:
    status: Status
    cause: str
    message: str


def checks(problem: Problem, results: Sequence[StateResult]) -> list[Check]:
    """The observables' own tests."""
    found = []
    for state, result in zip(problem.states, results, strict=True):
        where, seen = f" in {state.name}" if len(results) > 1 else "", {**result.comparisons, **result.properties}
        for observable in state.observables:
            own = observable.checks(state.model, seen[observable.name], problem.stopping.tolerances)
            found += [replace(check, label=check.label + where) for check in own]
    return found


def _potential_checks(problem: Problem, iteration: Iteration) -> list[Check]:
    """A stated tolerance stands alone, since the error of a potential that is still moving includes its step."""
    rule, found = problem.stopping, []
    for name, accuracy in iteration.accuracy.items():
        if (limit := rule.potential_limit(accuracy)) is not None:
            why = f"from {rule.potential:g}, for its systematic error" if limit != rule.potential else ""
            found.append(Check(f"the sampling error of {name} (kT)", accuracy.sampling_error, 0.0, limit, widened=why))
            if rule.potential_is_auto:
                found.append(
                    Check(
                        f"the next step of {name} (kT)",
                        accuracy.step,
                        0.0,
                        _largest_still_step(accuracy, rule.negligible_share),
                    )
                )
    return found


def size_checks(problem: Problem, multiplier: float, results: Sequence[StateResult]) -> list[Check]:
    """A size is no target, so its limit gives way to what can be afforded. A stated tolerance on u stands alone."""
    rule, found = problem.stopping, []
    for result in results if rule.potential and rule.potential_is_auto else ():
        for name, size in result.sizes.items():
            error = size.gyration.error / size.gyration.value
            limit = max(_SIZE_ERROR, error * math.sqrt(multiplier / rule.affordable) * _AFFORDABLE_SLACK)
            label = f"the relative error of ⟨Rg²⟩ of {name}" + (f" in {result.name}" if len(results) > 1 else "")
            why = f"from {_SIZE_ERROR:g}, for the time it would take" if limit > _SIZE_ERROR else ""
            found.append(Check(label, error, 0.0, limit, widened=why))
    return found


def precision_checks(problem: Problem, iteration: Iteration) -> list[Check]:
    return [*_potential_checks(problem, iteration), *size_checks(problem, iteration.multiplier, iteration.states)]


def _largest_still_step(accuracy: Accuracy, share: float = NEGLIGIBLE_SHARE) -> float:
    return max(STANDING_STILL * accuracy.step_noise, SMALLEST_STEP, share * accuracy.systematic_error)


def is_still(accuracy: Accuracy) -> bool:
    """Whether the potential is moving by no more than its own error."""
    return accuracy.step <= _largest_still_step(accuracy)


def _is_settled(problem: Problem, history: Sequence[Iteration]) -> bool:
    *earlier, last = (iteration for iteration in history if iteration.accepted)
    noise = max((pair.noise for state in last.states for pair in state.pairs), default=0)
    # The RMS of a step is mostly its long waves. Detail that one more step would fix shows in RMSE(g) instead.
    falling = bool(earlier) and _ABOVE_NOISE * noise < last.rmse_g < earlier[-1].rmse_g / _STILL_FALLING
    # A step above its noise that has just shrunk fast is mended by one more iteration, whatever the target leaves open.
    falling = falling or any(
        max(STANDING_STILL * now.step_noise, SMALLEST_STEP) < now.step < before.accuracy[name].step / _STILL_FALLING
        for before in earlier[-1:]
        for name, now in last.accuracy.items()
    )
    # A total's limit allows for real data's faults, and so says little. It is matched once a step no longer moves it.
    moving = any(a.significance > _MOVES_A_TOTAL and a.step > SMALLEST_STEP for a in last.accuracy.values())
    if moving and last.r_factor is not None and problem.stopping.potential and problem.stopping.potential_is_auto:
        return False
    if (
        falling
        and last.method in ("newton", "guess")
        and problem.stopping.potential
        and problem.stopping.potential_is_auto
    ):
        return False
    return all(check.passed for check in precision_checks(problem, last))


def last_accepted(history: Sequence[Iteration]) -> Iteration:
    """The iteration whose potential is handed over: the last that was not rolled back."""
    return next(iteration for iteration in reversed(history) if iteration.accepted)


def judge(problem: Problem, history: Sequence[Iteration]) -> Verdict | None:
    """None while the loop should go on."""
    if not history:
        return None
    last = last_accepted(history)
    made, fluid = checks(problem, last.states), all(state.phase == "fluid" for state in last.states)
    if problem.is_force_matching:
        return _of_force_matching(last, [*made, *precision_checks(problem, last)])
    if all(check.passed for check in made) and fluid and _is_settled(problem, history):
        return Verdict("converged", "converged", _passed(made, precision_checks(problem, last)))
    if _has_stalled(problem, history):
        return Verdict("stalled", *_diagnose(problem, history, stalled=True))
    if len(history) >= problem.stopping.max_iterations:
        return Verdict("max_iterations", *_diagnose(problem, history, stalled=False))
    return None


def _of_force_matching(last: Iteration, made: Sequence[Check]) -> Verdict:
    cure = "To mend the structure, use the method auto with start: force-matching."
    if phase := next((state.phase for state in last.states if state.phase != "fluid"), None):
        what = "froze" if phase == "frozen" else "separated into phases"
        return Verdict("stalled", phase, f"The forces were matched, but the model's box {what}. {cure}")
    if failed := next((check for check in made if not check.passed), None):
        return Verdict("stalled", "unreachable", f"The forces were matched, but {failed}. {cure}")
    return Verdict("converged", "converged", "The forces were matched. The structure was sampled, and was not fitted.")


def _passed(of_observables: Sequence[Check], of_potentials: Sequence[Check]) -> str:
    made = [*of_observables, *of_potentials]
    message = f"Converged: {len(made)} test{'s' * (len(made) != 1)} passed on fresh samples of this potential"
    if widened := sum(bool(check.widened) for check in made):
        message += f", {widened} with a widened limit"
    return message + (". None was of the structure." if all(each.is_constraint for each in of_observables) else ".")


def _out_of_reach(problem: Problem, iteration: Iteration) -> list[Check]:
    """Misses far above the noise, of a potential that has stopped moving and is precisely known."""
    for accuracy in iteration.accuracy.values():
        if not is_still(accuracy) or accuracy.step_noise > max(_PRECISE, accuracy.systematic_error):
            return []
        if accuracy.significance > SIGNIFICANT and accuracy.step > SMALLEST_STEP:
            return []
    found = checks(problem, iteration.states)
    return [
        c
        for c in found
        if not c.is_constraint and c.value**2 - c.noise**2 > c.limit**2 and c.value > _FAR_ABOVE_NOISE * c.noise
    ]


def _has_stalled(problem: Problem, history: Sequence[Iteration]) -> bool:
    accepted = [iteration for iteration in history if iteration.accepted]
    recent = accepted[-3:]
    if len(recent) == 3:
        not_fluid = [any(state.phase != "fluid" for state in i.states) for i in accepted[-_ITERATIONS_NOT_FLUID:]]
        if sum(not_fluid) == _ITERATIONS_NOT_FLUID:
            return True
        if all(_out_of_reach(problem, iteration) for iteration in recent[1:]):
            return True
        longest = all(iteration.multiplier >= problem.stopping.max_multiplier for iteration in recent)
        if longest and all(is_still(a) for iteration in recent[1:] for a in iteration.accuracy.values()):
            return True
    patience = _PATIENCE[problem.update.method]
    if len(history) <= patience:
        return False

    def distances(iteration: Iteration) -> list[float]:
        misses = [check.value / check.limit for check in checks(problem, iteration.states)]
        return [max(misses, default=0.0), max(a.sampling_error for a in iteration.accuracy.values())]

    before, since = ([distances(i) for i in part] for part in (history[:-patience], history[-patience:]))
    return all(min(row[k] for row in since) >= _BETTER * min(row[k] for row in before) for k in (0, 1))


def _diagnose(problem: Problem, history: Sequence[Iteration], stalled: bool) -> tuple[str, str]:
    last = last_accepted(history)
    failed = [check for check in checks(problem, last.states) if not check.passed]
    worst = max(last.accuracy.values(), key=lambda accuracy: accuracy.sampling_error)
    if failed:
        fact = f"Not converged: {max(failed, key=lambda check: check.value / check.limit)}."
    else:
        fact = f"Not converged: the structure matches, but the potential is uncertain by {worst.sampling_error:.2g} kT."
    phases = {state.phase for iteration in (last, history[-1] if stalled else last) for state in iteration.states}
    if "phase_separated" in phases:
        return "phase_separated", (
            f"{fact} The box separated into phases, so its g(r) is not that of one fluid. Check the density "
            "and temperature, the target's normalisation, and any constraint."
        )
    if "frozen" in phases:
        return "frozen", (
            f"{fact} The box froze: the beads no longer move, so the samples are not at equilibrium. Check "
            "the density, and that the target is a fluid's."
        )
    if stalled and problem.update.method != "ibi" and worst.step > _RUNAWAY:
        return "unreachable", (
            f"{fact} No pair potential gives this target: it asks for fewer fluctuations than any fluid has, and the "
            "potential runs away. Check the density, and leave systematic_error at auto."
        )
    quiet = all(check.value < _FAR_ABOVE_NOISE * check.noise or check.value <= check.limit for check in failed)
    if quiet and all(map(is_still, last.accuracy.values())):
        return "needs_sampling", (
            f"{fact} It needs more sampling: what is left is noise. Raise "
            f"{'simulation.max_steps' if stalled else 'convergence.max_iterations'} and run the same command."
        )
    pairs = [seen for state in last.states for seen in state.pairs]
    rough = max((roughness(c.target[(c.x >= c.window[0]) & (c.x <= c.window[1])]) for c in pairs), default=0.0)
    if failed and rough > max(min(check.limit for check in failed), _MOSTLY_ROUGHNESS * last.rmse_g):
        return "rough_target", (
            f"{fact} The target has noise of about {rough:.2g}, which no smooth potential follows. Raise "
            "convergence.rmse_g above that."
        )
    if _out_of_reach(problem, last) or (stalled and problem.update.method != "ibi"):
        others = "; the constraints may conflict with it" if any(s.is_constrained for s in problem.states) else ""
        others += "; the states may conflict with each other" if len(problem.states) > 1 else ""
        if last.r_factor is not None:
            return "unreachable", (
                f"{fact} No model of this form gives these totals{others}. Check each set's isotopes, form and "
                "normalisation, the density and the molecule's geometry, or accept the fit by raising the tolerance."
            )
        if not problem.has_only_splines:
            return "unreachable", (
                f"{fact} The formula has settled on a poor fit: no parameters of it give this target{others}. Try "
                "another form, wider bounds or a table, or accept the fit by raising the tolerance."
            )
        if not pairs:
            return "unreachable", (
                f"{fact} No smooth tables give these targets{others}. Use more frames, check that they come from one "
                "molecule at one temperature, or accept the fit by lowering convergence.overlap."
            )
        return "unreachable", (
            f"{fact} No pair potential of this range gives this target{others}. Try a longer cutoff or a finer "
            "knot_spacing, check the density and temperature, or accept the fit by raising the tolerance."
        )
    if stalled:
        return (
            "not_improving",
            f"{fact} Plain IBI has stopped improving. Lower update.damping, or use update.method: auto.",
        )
    return (
        "still_improving",
        f"{fact} It was still improving. Raise convergence.max_iterations and run the same command.",
    )
