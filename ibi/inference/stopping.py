"""When to stop, and why."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ibi.inference.glasses import awaits_holding
from ibi.inference.objective import NOISE_ALLOWED
from ibi.inference.records import Iteration, last_accepted
from ibi.inference.tolerances import all_checks, checks, checks_by_observable
from ibi.protocols.checks import Check
from ibi.protocols.observable import Observable
from ibi.protocols.plan import Plan

Status = Literal["converged", "stalled", "max_iterations", "interrupted"]

_PATIENCE = {"auto": 10, "newton": 10, "ibi": 25}  # iterations without a better fit
_PATIENCE_WITH_NONSENSE = {"derive": 3, "refine": 1}  # a model to refine begins near its target
_PATIENCE_FROM_A_REFERENCE = 8  # iterations: it knows nothing of the data, and may at first explain none of them
_REAL_STEP = 0.25  # of the first trust radius; a shorter step proves nothing
_BETTER = 0.9  # of the best so far; smaller gains come from noise
_ITERATIONS_NOT_FLUID = 6  # each starts from a new box, so this many are no accident
_RUNAWAY = 3.0  # a step in kT that is still asked for after the fit has stopped improving
NO_FLUID = {
    "phase_separated": (
        "The box separated into phases, so its g(r) is not that of one fluid. Check the density and temperature, the "
        "target's normalisation, and any constraint."
    ),
    "layer_lost": (
        "The slab or bilayer dissolved or broke up. Lengthen the cutoffs, so that they hold what binds it; or give the "
        "pairs a start that does."
    ),
    "frozen": (
        "The box froze, into a crystal or a glass, so its samples are not those of a fluid. Check the density, and "
        "that the target is a fluid's. For a glass, or a melt too viscous to flow in picoseconds, add phase: glass."
    ),
}


@dataclass(frozen=True)
class Verdict:
    status: Status
    cause: str
    message: str


def verdict_on(plan: Plan, history: Sequence[Iteration]) -> Verdict | None:
    """Of a structural fit. None while it should go on."""
    last = last_accepted(history)
    made = all_checks(plan, last)
    if awaits_holding(plan, history):
        return None
    if last.is_sound and all(check.passed for check in made):
        return Verdict("converged", "converged", _passed(made, checks(plan, last.states)))
    if _has_stalled(plan, history):
        return Verdict("stalled", *_diagnose(plan, history, stalled=True))
    if len(history) >= plan.stopping.max_iterations:
        return Verdict("max_iterations", *_diagnose(plan, history, stalled=False))
    return None


def _passed(made: Sequence[Check], of_observables: Sequence[Check]) -> str:
    tests = "its one test" if len(made) == 1 else f"all {len(made)} tests"
    message = f"Converged: a new simulation of the model passed {tests} against your data."
    if all(check.is_constraint for check in of_observables):
        message += " None was of the structure."
    if widened := sum(bool(check.widened) for check in made):
        message += f" For {widened} of them the limit was widened."
    return message


def _is_at_the_peak(iteration: Iteration) -> bool:
    return iteration.gain is not None and iteration.gain.is_negligible


def _is_out_of_reach(plan: Plan, iteration: Iteration) -> bool:
    """Whether the best model misses a target by more than noise explains. A constraint can always be met."""
    missed = [check for check in checks(plan, iteration.states) if not check.is_constraint and check.is_beyond_noise]
    return _is_at_the_peak(iteration) and bool(missed)


def _is_on_its_way(before: Iteration, now: Iteration) -> bool:
    """Whether what is left to gain has halved, and would matter but for the noise of these samples."""
    if before.gain is None or now.gain is None:
        return False
    return now.gain.negligible - NOISE_ALLOWED * now.gain.noise < now.gain.left < before.gain.left / 2


def _senseless(plan: Plan, history: Sequence[Iteration]) -> bool:
    """Whether a test of physical sense keeps failing, and the steps bring it no nearer."""
    tried = [iteration for iteration in history if iteration.is_sound and iteration.next.trust >= _REAL_STEP]
    patience = _PATIENCE_WITH_NONSENSE[plan.task]
    if len(tried) <= patience:
        return False
    if plan.task == "derive" and _is_on_its_way(tried[-patience - 1], tried[-1]):
        return False
    first, *later = (
        {check.label: check.excess for check in checks(plan, iteration.states) if check.is_of_sense}
        for iteration in tried[-patience - 1 :]
    )
    return any(min(after[label] for after in later) > max(_BETTER * excess, 1) for label, excess in first.items())


def _has_stalled(plan: Plan, history: Sequence[Iteration]) -> bool:
    accepted = [iteration for iteration in history if iteration.accepted]
    if sum(not iteration.is_sound for iteration in accepted[-_ITERATIONS_NOT_FLUID:]) == _ITERATIONS_NOT_FLUID:
        return True
    if plan.starts_from_a_reference and len(history) <= _PATIENCE_FROM_A_REFERENCE:
        return False
    if _senseless(plan, history):
        return True
    if len(accepted) >= 3:
        if all(_is_out_of_reach(plan, iteration) for iteration in accepted[-2:]):
            return not _is_on_its_way(accepted[-2], accepted[-1])
        cannot_grow = accepted[-3].multiplier >= plan.stopping.max_multiplier
        if cannot_grow and all(map(_is_at_the_peak, accepted[-2:])):
            return True
    patience = _PATIENCE[plan.update.method]
    if len(history) <= patience:
        return False
    worst = [max((check.excess for check in all_checks(plan, iteration)), default=0.0) for iteration in history]
    distances = [iteration.largest_step for iteration in history]  # far from the peak, the checks may get worse first
    return all(min(figures[-patience:]) >= _BETTER * min(figures[:-patience]) for figures in (worst, distances))


def _diagnose(plan: Plan, history: Sequence[Iteration], stalled: bool) -> tuple[str, str]:
    last = last_accepted(history)
    failed = [entry for entry in checks_by_observable(plan, last.states) if not entry[2].passed]
    failed.sort(key=lambda entry: (not entry[2].is_of_sense, -entry[2].excess))
    if failed:
        fact = f"Not converged: {failed[0][2]}."
    else:
        error = max(accuracy.sampling_error for accuracy in last.accuracy.values())
        fact = f"Not converged: the structure matches, but the potential is uncertain by {error:.2g} kT."
    cause, advice = _cause(plan, history, failed, stalled)
    return cause, f"{fact} {advice}"


def _cause(
    plan: Plan, history: Sequence[Iteration], failed: Sequence[tuple[Observable, Any, Check]], stalled: bool
) -> tuple[str, str]:
    last = last_accepted(history)
    if failed and failed[0][2].is_of_sense and stalled:
        return failed[0][0].diagnose(*failed[0][1:], "")
    # A fit that stalls short of its peak may have been turned back by a box that did not stay a fluid.
    turned_back = history[-1:] if _is_at_the_peak(last) else history[-_ITERATIONS_NOT_FLUID:]
    phases = {state.phase for iteration in (last, *(turned_back if stalled else ())) for state in iteration.states}
    for phase, advice in NO_FLUID.items():
        if phase in phases:
            return phase, advice
    newton_stalled = stalled and plan.update.method != "ibi"
    if newton_stalled and last.largest_step > _RUNAWAY:
        return "unreachable", (
            "No pair potential gives this target: it asks for fewer fluctuations than any fluid has, and the "
            "potential runs away. Check the density, and leave systematic_error at auto."
        )
    is_noise = not any(check.is_beyond_noise for _, _, check in failed)
    if is_noise and (newton_stalled or _is_at_the_peak(last)):
        key = "simulation.max_steps" if stalled else "convergence.max_iterations"
        return "needs_sampling", f"It needs more sampling: what is left is noise. Raise {key} and run the same command."
    if newton_stalled or _is_out_of_reach(plan, last):
        conflicts = "; the constraints may conflict with it" * any(state.is_constrained for state in plan.states)
        conflicts += "; the states may conflict with each other" * (len(plan.states) > 1)
        observable, measured, check = failed[0]
        return observable.diagnose(measured, check, conflicts)
    if stalled:
        return "not_improving", "Plain IBI has stopped improving. Lower update.damping, or use update.method: auto."
    return "still_improving", "It was still improving. Raise convergence.max_iterations and run the same command."
