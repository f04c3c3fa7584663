"""Ranking the models of a validation, and holding them against its thresholds."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from ibi.inputs.settings import Thresholds
from ibi.physics.scattering.total import TotalFigures, scale_warning
from ibi.recipe.schema import Recipe
from ibi.runs.sampled_model import Reference, SampledModel, folder_name
from ibi.runs.validation_summary import MEASURE_LABELS, ModelRow, PairRow
from ibi.structure.landmarks import find_landmarks
from ibi.workflows.validate.scores import ScoredPair, scores_of

_BINS_SHORT = 1.5  # whole bins end up to one short of a window, and a curve's own half a bin short of that
_TOLD_APART = 2  # standard errors of a difference


def _reach(model: SampledModel, name: str) -> float:
    """How far it has this pair, to within a bin; 0 if it has not."""
    return model.step * (model.pairs[name].blocks.shape[-1] + _BINS_SHORT) if name in model.pairs else 0.0


def ranking_measure(recipe: Recipe) -> str:
    return recipe.rank_by if recipe.pairs else "r_factor"


def basis_of_ranking(references: Mapping[str, Reference], models: Sequence[SampledModel]) -> dict[str, float]:
    """The pairs that models are ranked on, and how far a model must reach in each.

    A model that falls short is left out of the ranking; it never shortens the others' window.
    """
    ends = {
        name: min(reference.window[1], max(_reach(model, name) - _BINS_SHORT * model.step for model in models))
        for name, reference in references.items()
        if any(name in model.pairs for model in models)
    }
    rivals = [model for name in list(ends)[:1] for model in models if _reach(model, name) >= ends[name]]
    return {name: end for name, end in ends.items() if all(_reach(model, name) >= end for model in rivals)}


def model_row(
    model: SampledModel,
    scored: Mapping[str, ScoredPair],
    basis: Mapping[str, float],
    references: Mapping[str, Reference],
    recipe: Recipe,
) -> ModelRow:
    """Its RMSEs are root mean squares over the pairs of the `basis`, or if it lacks them over its own."""
    pairs = {}
    for name, pair in scored.items():
        measured = pair.comparison
        landmarks = find_landmarks(measured.x, measured.values, measured.density).figures()
        pairs[name] = PairRow(scores=scores_of([pair]), window_nm=measured.window, landmarks=landmarks)
    comparable = all(_reach(model, name) >= end for name, end in basis.items())
    scores = scores_of([scored[name] for name in basis] if comparable else list(scored.values()))
    if totals := {name: TotalFigures.of(measured) for name, measured in model.totals.items()}:
        values, errors = zip(*((each.r_factor, each.r_factor_error) for each in totals.values()), strict=True)
        scores = replace(scores, r_factor=fmean(values), r_factor_error=fmean(errors))
    gaps = [
        f"its {name} ends at {pairs[name].window_nm[1]:.3g} nm, short of the window's {reference.window[1]:.3g}"
        if name in pairs
        else f"it has no {name}"
        for name, reference in references.items()
        if _reach(model, name) < reference.window[1]
    ]
    checked, density = recipe.thresholds != Thresholds(), model.mass_density
    failures = _failures(model, pairs, gaps, recipe.thresholds) if checked else []
    if limit := recipe.thresholds.r_factor:
        failures += ["it has no scattering total, so that was not tested"] * (not totals)
        failures += [f"R of {n} is {t.r_factor:.3g}, above {limit:g}" for n, t in totals.items() if t.r_factor > limit]
    scaled = [text.rstrip(".") for name, measured in model.totals.items() for text in scale_warning(name, measured)]
    return ModelRow(
        name=model.name,
        scores=scores,
        density_g_per_cm3=density.value if density else None,
        density_error_g_per_cm3=density.error if density else None,
        ranked=(comparable or ranking_measure(recipe) == "r_factor") and scores.of(ranking_measure(recipe)) is not None,
        frames=model.frames,
        equilibrated=model.equilibrated,
        drift_in_errors=model.drift,
        passed=not failures if checked else None,
        failures=failures,
        pairs=pairs,
        scattering=totals or None,
        notes=[*model.notes, *gaps, *scaled],
        folder=folder_name(model.name),
    )


def _failures(
    model: SampledModel, pairs: Mapping[str, PairRow], gaps: Sequence[str], thresholds: Thresholds
) -> list[str]:
    """What could not be tested has not passed."""
    limits = {key: limit for key in MEASURE_LABELS if key != "r_factor" and (limit := getattr(thresholds, key))}
    found = [f"{gap}, so that was not tested" for gap in gaps] if limits else []
    for (key, limit), (name, pair) in itertools.product(limits.items(), pairs.items()):
        if (score := pair.scores.of(key)) is None:
            found.append(f"{key} of {name} cannot be checked without a number density")
        elif score.value > limit:
            found.append(f"{key} of {name} is {score.value:.3g}, above {limit:g}")
    if thresholds.density and model.density_error is None:
        found.append("its density cannot be checked, since it was not simulated at the recipe's pressure")
    elif thresholds.density and abs(model.density_error or 0.0) > thresholds.density:
        found.append(f"the density is off by {model.density_error:+.2%}, past {thresholds.density:.2%}")
    if model.equilibrated is False:
        found.append("it is not equilibrated; raise simulation.equilibration, or start its trajectory later")
    return found


def in_order(rows: Sequence[ModelRow], measure: str) -> list[ModelRow]:
    """Best first, and then those that are not ranked."""
    return sorted(rows, key=lambda row: score.value if row.ranked and (score := row.scores.of(measure)) else math.inf)


def _lead(first: ModelRow, second: ModelRow, measure: str) -> int:
    """1 if the first is clearly better, −1 if the second is, and 0 if they cannot be told apart."""
    a, b = first.scores.of(measure), second.scores.of(measure)
    if a is None or b is None or abs(a.value - b.value) <= _TOLD_APART * math.hypot(a.error, b.error):
        return 0
    return 1 if a.value < b.value else -1


def _ranked_pairs(rows: Sequence[ModelRow]) -> list[tuple[ModelRow, ModelRow]]:
    return list(itertools.combinations([row for row in rows if row.ranked], 2))


def indistinguishable(rows: Sequence[ModelRow], measure: str) -> list[tuple[str, str]]:
    return [(a.name, b.name) for a, b in _ranked_pairs(rows) if _lead(a, b, measure) == 0]


def warnings(rows: Sequence[ModelRow], measure: str) -> list[str]:
    """For rows in order: where another measure would reverse them, and which are not ranked."""
    found = []
    for other in (other for other in MEASURE_LABELS if other != measure):
        if reversed_ := [(a, b) for a, b in _ranked_pairs(rows) if _lead(a, b, other) < 0]:
            first, behind = reversed_[0][0], [b.name for a, b in reversed_ if a is reversed_[0][0]]
            found.append(
                f"The measures disagree: {MEASURE_LABELS[other]} puts {', '.join(behind)} ahead of {first.name}. "
                "rank_by chooses which one ranks."
            )
    return found + [
        f"{row.name} is not ranked: it lacks a pair, a total, a range or a density that the others have. To compare "
        "them all, shorten the window or leave out the pair."
        for row in rows
        if not row.ranked
    ]
