"""A state's observables: its targets on their bins, and its constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.interactions.formula import FormulaInteraction
from ibi.interactions.protocol import Interaction
from ibi.interactions.spline import Spline
from ibi.model.particles import Model
from ibi.observables import pair_target
from ibi.observables.bonded_distribution import BondedDistribution
from ibi.observables.constraints import CompressibilityConstraint, KirkwoodBuffConstraint, PressureConstraint
from ibi.observables.pair_distribution import PairDistribution
from ibi.observables.predicted_pair import PredictedPair
from ibi.observables.protocol import Observable
from ibi.observables.records import Comparison
from ibi.observables.target import PairTarget, Target
from ibi.planning.state_inputs import StateInput
from ibi.recipe.loading import Loaded
from ibi.structure.finite_size import long_wavenumbers
from ibi.structure.transform import to_reciprocal

AS_RELEASED = "kept as ibi 0.1.0 prepared it, and taken as exact"
_OUTER_SPACING = 0.12  # in distances of the first peak: eight to a shell


def prepared_targets(
    state: StateInput, model: Model, cutoffs: Mapping[str, float], kept: Mapping[str, Comparison]
) -> dict[str, Target]:
    """`kept` holds the targets that an old run used, which today's cleaning must not change."""
    targets: dict[str, Target] = {}
    for name, coordinate in model.coordinate.items():
        if name in state.pairs:
            target = pair_target.on_grid(state.pairs[name], coordinate.grid, cutoffs[name])
            targets[name] = replace(target, notes=(*target.notes, *state.warnings.get(name, ())))
        elif name in state.bonded and name in model.bonded:
            targets[name] = state.bonded[name].target(coordinate.grid)
    return {name: _as_used(target, kept[name]) if name in kept else target for name, target in targets.items()}


def _as_used(target: Target, used: Comparison) -> Target:
    known, window = np.isfinite(used.target), (used.x >= used.window[0]) & (used.x <= used.window[1])
    target = replace(target, values=np.where(known, used.target, 1.0), known=known, window=window)
    if not isinstance(target, PairTarget):
        return target
    errors = tuple(each for each in target.errors if each.name == pair_target.FROM_SQ)
    return replace(
        target,
        errors=errors,
        errors_of_structure=(),
        unseen_errors=None,
        is_exact=True,
        box=None,
        notes=(*target.file.notes, AS_RELEASED),
    )


def observables_of(
    loaded: Loaded,
    state: StateInput,
    model: Model,
    targets: Mapping[str, Target],
    splines: Mapping[str, Spline],
    interactions: Sequence[Interaction],
) -> tuple[Observable, ...]:
    """A distribution is matched through the spline of the term with its name. A fixed term's is only shown."""
    found: list[Observable] = []
    formulas = {each.name: each for each in interactions if isinstance(each, FormulaInteraction)}
    point, of_force_field = state.point, bool(loaded.recipe.parameters)
    for name, target in (entry for entry in targets.items() if entry[0] not in state.estimated):
        x, common = model.coordinate[name].grid.centres, (name, target.source, target.notes)
        tests = splines[name].test_functions(x) * target.known[:, None] if name in splines else None
        if not isinstance(target, PairTarget):
            tests = _own_moments(formulas[name], x, target) if name in formulas else tests
            found.append(BondedDistribution(*common, target, tests, model.bonded[name].kind, name in formulas))
        elif tests is None:
            found.append(PairDistribution(*common, target, None))
        else:
            outer = _beyond_cutoff(x, target, splines[name], bool(model.many_body))
            tests = np.hstack([tests, outer])
            is_formula = of_force_field or name in formulas
            found.append(PairDistribution(*common, target, tests, outer.shape[1], is_formula))
    if state.experiment:
        grid, few = next(iter(model.pairs.values())).grid, of_force_field or bool(formulas)
        found += [replace(each, few_parameters=few) for each in state.experiment.observables(model.coordinates, grid)]
    bare = (name for name in state.present if name in model.pairs and name not in point.targets)
    found += [PredictedPair(name, "", ()) for name in bare if state.experiment or state.estimated]
    if point.pressure is not None and not model.is_npt:
        found.append(PressureConstraint("pressure", point.pressure))
    if point.compressibility is not None:
        found.append(CompressibilityConstraint("compressibility", point.compressibility))
    for name, pair in loaded.recipe.pairs.items():
        if pair.kirkwood_buff is not None:
            if name not in targets or loaded.recipe.states:
                raise loaded.error(
                    ("pairs", name, "kirkwood_buff"), "needs a pair with a target, in a recipe of one state."
                )
            found.append(KirkwoodBuffConstraint(KirkwoodBuffConstraint.name_for(name), pair.kirkwood_buff, name))
    return tuple(found)


def _own_moments(formula: FormulaInteraction, x: Floats, target: Target) -> Floats:
    """Test functions (bins, k) ∂u/∂θ, standardised over the target: a harmonic term matches mean and variance."""
    slopes = formula.gradient(np.concatenate([block.prior_mean for block in formula.blocks]), x)
    slopes -= np.average(slopes, axis=0, weights=target.values)
    return slopes / np.sqrt(np.average(slopes**2, axis=0, weights=target.values) + 1e-300)


def _beyond_cutoff(r: Floats, target: PairTarget, spline: Spline, has_many_body: bool) -> Floats:
    """Test functions (bins, k) past the cutoff. A potential that ends there must explain them too, so they are the
    best evidence of a smooth error, and of a many-body term. With the spline's own they add up to 1."""
    inner, end = spline.test_functions(r).sum(axis=1), r[target.known][-1]
    intervals = int((end - spline.knots[-1]) / max(_OUTER_SPACING * target.first_peak, 2 * (r[1] - r[0])))
    if (target.is_exact and not has_many_body) or intervals < 1:
        return np.zeros((len(r), 0))
    knots = np.linspace(spline.knots[-1], end, intervals + 1)
    hats = np.column_stack([np.interp(r, knots, row) for row in np.eye(len(knots))])
    return hats * ((1 - inner) * (r > spline.knots[-2]) * target.known)[:, None]


def expected_long_wave(model: Model, targets: Mapping[str, Target]) -> float:
    """The largest S that a same-type pair's target gives on the box's longest wave, or 1."""
    q, found = long_wavenumbers(model.box).min(keepdims=True), [1.0]
    for name, pair in model.pairs.items():
        if pair.same_type and (target := targets.get(name)):
            transform = to_reciprocal(pair.grid.centres[target.known], q, "lorch")[0]
            found.append(1 + transform @ (target.values[target.known] - 1) * len(pair.members[0]) / model.box.volume)
    return float(max(found))
