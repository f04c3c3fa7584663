"""What a run says of its slabs and bilayers. A bilayer is let go at its stated tension, to find its own area."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.box import Box
from ibi.core.errors import SimulationError
from ibi.core.formatting import UnitNames, with_error
from ibi.core.manual import see
from ibi.core.statistics import batch_error
from ibi.physics.interfaces.coordinates import Height
from ibi.physics.interfaces.profile import Thickness
from ibi.physics.interfaces.tension import SurfaceTension
from ibi.runs.fit_summary import FitSummary, LayerSummary
from ibi.sampling.engine import Engine, HeldTension, Request
from ibi.workflows.constant_pressure import for_a_changing_box
from ibi.workflows.final_model import FinalModel
from ibi.workflows.progress import Progress

_SETTLING_STEPS, _STEPS, _FRAMES = 10_000, 40_000, 128  # of each replica
_OTHER_AREA = 0.05  # a change that is worth a warning


def with_layer_figures(
    summary: FitSummary, finals: Sequence[FinalModel], engine: Engine, progress: Progress
) -> FitSummary:
    layers, findings, warnings = [], [], []
    for final in finals:
        thickness = final.state.scalars.get("thickness")
        if not isinstance(thickness, Thickness):
            continue
        height, box = final.state.model.coordinate[thickness.profile], final.state.model.box
        assert isinstance(height, Height)
        area = box.area(height.normal)
        layer = LayerSummary(state=final.state.name, kind=thickness.kind, normal="xyz"[height.normal], area_nm2=area)
        tension = final.state.scalars.get("tension")
        if thickness.kind == "bilayer":
            layer = replace(layer, area_per_molecule_nm2=2 * area / thickness.molecules)
            is_stated = isinstance(tension, SurfaceTension) and tension.error
            if tension and is_stated and summary.verdict.status == "converged" and final.ends:
                progress.working("sampling the bilayer at constant tension", None)
                layer = _let_go(layer, final, thickness, HeldTension(height.normal, tension.target), engine)
                warnings += _on_its_area(layer)
        layers.append(layer)
        findings.append(_finding(layer, UnitNames.of(final.plan.units).length))
    return replace(
        summary,
        interfaces=layers or None,
        findings=[*summary.findings, *findings],
        warnings=[*summary.warnings, *warnings],
    )


def _let_go(
    layer: LayerSummary, final: FinalModel, thickness: Thickness, held: HeldTension, engine: Engine
) -> LayerSummary:
    model = for_a_changing_box(final, also_counted=[thickness.profile])
    dynamics = replace(
        final.state.dynamics,
        timestep=final.timestep,
        equilibration=_SETTLING_STEPS,
        steps=_STEPS * len(final.ends),
        stride=_STEPS // _FRAMES,
        platform="cpu",
    )
    seed = (final.plan.seed, 0, 5, final.index)
    request = Request(model, final.functions, dynamics, seed, final.ends, None, False, True, held)
    ((_, samples),) = engine.sample([request])
    if isinstance(samples, SimulationError):
        return layer
    boxes = [[Box(frame.box) for frame in frames] for frames in samples.trajectories]
    areas = np.array([[box.area(held.normal) for box in replica] for replica in boxes])
    return replace(
        layer,
        free_area_nm2=float(areas.mean()),
        free_area_error_nm2=batch_error(areas),
        free_thickness_nm=thickness.compare(model, samples).value * float(np.mean(layer.area_nm2 / areas)),
    )


def _on_its_area(layer: LayerSummary) -> list[str]:
    if layer.free_area_nm2 is None:
        fact = "could not be sampled"
    elif abs(change := layer.free_area_nm2 / layer.area_nm2 - 1) > _OTHER_AREA:
        fact = f"changes its area by {change:+.0%}"
    else:
        return []
    return [f"At its stated tension the bilayer {fact}. Run it at constant area. {see('layer-lost')}"]


def _finding(layer: LayerSummary, length: str) -> str:
    text = f"The {layer.kind}{f' of {layer.state}' * bool(layer.state)} lies across {layer.normal}, with an area of "
    text += f"{layer.area_nm2:.4g} {length}²"
    text += f", or {layer.area_per_molecule_nm2:.3g} for each molecule." if layer.area_per_molecule_nm2 else "."
    if layer.free_area_nm2:
        text += (
            f" Let go at its stated tension, it has {with_error(layer.free_area_nm2, layer.free_area_error_nm2)} "
            f"{length}², and is {layer.free_thickness_nm:.3g} {length} thick."
        )
    return text
