"""What a reader should be told of a fitted g(r): its target's errors, and reasons to distrust its potential."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import with_error
from ibi.core.manual import see
from ibi.core.statistics import rms
from ibi.physics.pairs.tails import CLEAR, WORTH_A_WARNING
from ibi.physics.pairs.target import FROM_SQ
from ibi.physics.tables.target import PairTarget
from ibi.protocols.comparison import Comparison

_LARGE_CORRECTION = 0.02  # in g; published curves are seldom off by more
_LIKELY, _FAINT = 0.75, 1e-4  # the probability and the size in g from which an inferred error is named
_WELL_FILLED = 0.5  # in g
_IMPLAUSIBLE_RAMP = 1.5  # in kT; one-bead water at 10 kbar has 0.8, and Lennard-Jones near 0
_A_WELL = 0.1  # in kT
_TAIL_AT_THE_CUTOFF = 2 * WORTH_A_WARNING  # a tail is largest there


def is_cut_short(target: PairTarget, measured: Comparison) -> bool:
    """As the target showed before the fit, or as the frames do."""
    tail = measured.lacking
    is_seen = tail is not None and abs(tail.value) > max(_TAIL_AT_THE_CUTOFF, CLEAR * tail.error)
    return is_seen or target.wants_longer_range


def warnings(name: str, target: PairTarget, measured: Comparison, potential: Floats | None) -> list[str]:
    """`potential` is βu on its bins, if that is all that shapes g."""
    sentences, tail = [], measured.lacking
    if target.wants_longer_range:  # that was said from the start, and is the cause of what would follow
        return []
    if tail and is_cut_short(target, measured):
        return [
            f"The target of {name} wants a longer cutoff: just past this one, its potential is still "
            f"{with_error(tail.value, tail.error)} kT. Lengthen it, or leave it out. {see('short-cutoff')}"
        ]
    if (shift := _blamed_on(target, measured)) > _LARGE_CORRECTION:
        sentences.append(
            f"The target of {name} was corrected by {shift:.2g} in g. Check its density and normalisation. "
            + see("large-correction")
        )
    filled = target.window & (measured.values > _WELL_FILLED)
    if potential is None or not filled.any():
        return sentences
    has_a_well = potential[filled].min() < -_A_WELL
    if has_a_well and tail and tail.error > _TAIL_AT_THE_CUTOFF and not target.has_chosen_range:
        sentences.append(
            f"The attraction of {name} is cut where the target cannot rule out more of it "
            f"({with_error(tail.value, tail.error)} kT), and the band does not cover that. Unless it truly ends "
            f"there, give a longer cutoff, or none. {see('short-cutoff')}"
        )
    ramp = float(np.mean(potential[filled] + np.log(measured.values[filled])))
    if abs(ramp) > _IMPLAUSIBLE_RAMP:
        sentences.append(
            f"The potential {name} is implausible: it is a ramp, on average {abs(ramp):.2g} kT "
            f"{'above' if ramp > 0 else 'below'} the potential of mean force. A smooth error in the "
            "target does that. Check the density, leave systematic_error at auto, or state "
            "the compressibility. " + see("implausible-ramp")
        )
    return sentences


def _blamed_on(target: PairTarget, measured: Comparison) -> float:
    """The RMS correction in g. What an S(q) merely leaves open is no fault of it."""
    if measured.correction is None:
        return 0.0
    if target.file.kind == "sq":
        return float(
            np.linalg.norm([error.rms for kind, error in measured.correction.sources.items() if kind != FROM_SQ])
        )
    return rms(measured.correction.shift[target.window])


def on_inferred_errors(name: str, target: PairTarget, measured: Comparison) -> str:
    if not measured.correction or target.is_exact:
        return ""
    if is_cut_short(target, measured):
        return f"What was taken off the target of {name} is mostly what its cutoff leaves out."
    ranked = sorted(measured.correction.sources.items(), key=lambda entry: -entry[1].rms)
    likely = [f"{kind} {error.rms:.1g}" for kind, error in ranked if error.probability > _LIKELY and error.rms > _FAINT]
    size = rms(measured.correction.shift[target.window])
    if size < _FAINT:
        return f"The target of {name} shows no systematic error above {_FAINT:g}."
    sources = f"The likeliest faults, with their sizes: {', '.join(likely)}." if likely else "No one fault stands out."
    return f"The target of {name} seems to be off by {size:.2g} in g, and the fit allowed for that. {sources}"
