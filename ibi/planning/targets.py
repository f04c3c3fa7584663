"""A state's observables: its targets on their bins, and its constraints."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ibi.interactions.spline import Spline
from ibi.model.particles import Model
from ibi.observables import pair_target
from ibi.observables.bonded_distribution import BondedDistribution
from ibi.observables.constraints import CompressibilityConstraint, KirkwoodBuffConstraint, PressureConstraint
from ibi.observables.pair_distribution import PairDistribution
from ibi.observables.protocol import Observable
from ibi.observables.records import Comparison
from ibi.observables.target import Target
from ibi.planning.inversion_guesses import settled_targets
from ibi.planning.state_inputs import StateInput
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import Recipe, StatePoint
from ibi.structure.finite_size import long_wavenumbers
from ibi.structure.transform import to_reciprocal


def prepared_targets(
    recipe: Recipe, state: StateInput, model: Model, cutoffs: Mapping[str, float], kept: Mapping[str, Comparison]
) -> dict[str, Target]:
    """`kept` holds the targets that an old run used, which today's cleaning must not change."""
    targets = {}
    for name, coordinate in model.coordinate.items():
        if name in state.pairs:
            target = pair_target.on_grid(state.pairs[name], coordinate.grid, cutoffs[name])
            targets[name] = replace(target, notes=(*target.notes, *state.warnings[name]))
        elif name in state.bonded:
            targets[name] = state.bonded[name].target(coordinate.grid)
    if recipe.simulation.platform != "dilute":
        targets = settled_targets(model, targets, cutoffs)
    noted = {n: pair_target.with_change_noted(targets[n], c, model.pairs[n].grid) for n, c in state.pairs.items()}
    return {
        name: _as_used(target, kept[name]) if name in kept else target for name, target in (targets | noted).items()
    }


def _as_used(target: Target, used: Comparison) -> Target:
    known, window = np.isfinite(used.target), (used.x >= used.window[0]) & (used.x <= used.window[1])
    q = used.spectrum.q if used.spectrum else None
    return replace(target, values=np.where(known, used.target, 1.0), known=known, window=window, q=q, box=None)


def observables_of(
    loaded: Loaded, point: StatePoint, model: Model, targets: Mapping[str, Target], splines: Mapping[str, Spline]
) -> tuple[Observable, ...]:
    """A distribution is matched through the spline of the term with its name. A fixed term's is only shown."""
    found: list[Observable] = []
    for name, target in targets.items():
        x = model.coordinate[name].grid.centres
        tests = splines[name].test_functions(x) * target.known[:, None] if name in splines else None
        common = name, target.source, target.notes, target, tests
        found.append(
            PairDistribution(*common) if name in model.pairs else BondedDistribution(*common, model.bonded[name].kind)
        )
    if point.pressure is not None:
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


def expected_long_wave(model: Model, targets: Mapping[str, Target]) -> float:
    """The largest S that a same-type pair's target gives on the box's longest wave, or 1."""
    q, found = long_wavenumbers(model.box).min(keepdims=True), [1.0]
    for name, pair in model.pairs.items():
        if pair.same_type and (target := targets.get(name)):
            transform = to_reciprocal(pair.grid.centres[target.known], q, "lorch")[0]
            found.append(1 + transform @ (target.values[target.known] - 1) * len(pair.members[0]) / model.box.volume)
    return float(max(found))
