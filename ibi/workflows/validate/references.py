"""The curves that a validation's models are held against."""

from dataclasses import replace

import numpy as np

from ibi.core.formatting import two_figures
from ibi.physics.pairs.target import working_step
from ibi.physics.pairs.target_files import RANGE_IN_PEAKS, read_source
from ibi.physics.scattering.experiment import read_totals
from ibi.physics.tables.scoring import WINDOW_STARTS_AT
from ibi.recipe.loading import Loaded
from ibi.runs.sampled_model import Reference, References
from ibi.structure.cleaning import clean


def read_references(loaded: Loaded) -> References:
    _check_keys(loaded)
    recipe, of_pairs = loaded.recipe, ("rmse_g", "rmse_rg", "rmse_sq")
    for key in ("r_factor",) * (not recipe.scattering) + of_pairs * (not recipe.pairs):
        needed = "needs scattering." if key == "r_factor" else "needs a pair with a target."
        if getattr(recipe.thresholds, key):
            raise loaded.error(("thresholds", key), f"{needed} Add that, or remove this.")
        if recipe.rank_by == key != "rmse_g":
            raise loaded.error(("rank_by",), f"{needed} Add that, or remove this.")
    with loaded.at("scattering"):
        totals = read_totals(recipe.scattering, are_atoms=True)
    return References(_of_pairs(loaded), totals)


def _of_pairs(loaded: Loaded) -> dict[str, Reference]:
    recipe, found, default_end = loaded.recipe, {}, 0.0
    density = recipe.density.value if recipe.density and not recipe.density.by_mass else None
    for name, pair in recipe.pairs.items():
        assert pair.target is not None
        with loaded.at("pairs", name, "target"):
            raw = read_source(pair.target, density, False).as_g()
        raw = replace(raw, y=np.where(raw.x < (pair.target.core or 0), 0.0, raw.y))
        cleaned = clean(raw.x, raw.y, pair.target.core)
        default_end = default_end or two_figures(RANGE_IN_PEAKS * cleaned.first_peak)
        low, high = pair.window or (float(cleaned.r[np.argmax(cleaned.g > WINDOW_STARTS_AT)]), default_end)
        if not low < min(high, raw.x[-1]):
            raise loaded.error(
                ("pairs", name, "window"),
                f"must run upwards, and start before the target ends at {raw.x[-1]:.3g} nm.",
            )
        found[name] = raw, cleaned, (low, min(high, float(raw.x[-1])))
    reach = max((window[1] for _, _, window in found.values()), default=0.0)
    return {
        name: Reference(raw, window, cleaned.first_peak, working_step(cleaned, reach))
        for name, (raw, cleaned, window) in found.items()
    }


def _check_keys(loaded: Loaded) -> None:
    recipe = loaded.recipe
    if recipe.temperature is None:
        raise loaded.error(("temperature",), "is missing. Add it, like '300 K'.")
    if not (recipe.pairs or recipe.scattering or recipe.save_trajectory):
        example = "{O-O: {target: water-oo-skinner2013}}"
        raise loaded.error(("pairs",), f"is missing. Add it, like {example}; or to only sample, save_trajectory: true.")
    if recipe.simulation.platform == "dilute":
        raise loaded.error(("simulation", "platform"), "dilute is for beads only. Use auto.")
    for name, pair in recipe.pairs.items():
        if pair.target is None:
            raise loaded.error(
                ("pairs", name, "target"), "is missing. Add it, or leave the pair out: totals need none."
            )
