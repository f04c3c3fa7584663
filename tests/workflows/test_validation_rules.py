"""A validation never passes what it did not test."""

import numpy as np
import pytest

import ibi
from tests.systems import SKEWED, gas_curve, triatomic_gas, write_curve, write_trajectory

R, G = gas_curve()


def validated(models, pairs=("O-O",), **keys):
    write_curve("reference.dat", R, G)
    targets = {name: {"target": "reference.dat", "window": ["0.3 nm", "0.9 nm"]} for name in pairs}
    recipe = {"task": "validate", "temperature": 300, "density": "2 /nm^3", "models": models, "pairs": targets}
    summary = ibi.run(recipe | keys, "run").summary
    return summary, {row["name"]: row for row in summary["models"]}


def curve(name, g, end=1.2):
    return {"name": name, "curve": str(write_curve(f"{name}.dat", R[end > R], g[end > R]))}


def test_a_short_rival_neither_hides_a_failure_nor_passes():
    summary, rows = validated([curve("bad", G + 0.2 * (R > 0.6)), curve("short", G, 0.5)], thresholds={"rmse_g": 0.05})
    assert rows["bad"]["rmse_g"] == pytest.approx(0.2 / 2**0.5, rel=0.02)
    assert [rows["bad"]["passed"], rows["short"]["passed"], rows["short"]["ranked"]] == [False] * 3
    assert "not tested" in rows["short"]["failures"][0] and summary["passed"] is False


def test_a_density_that_was_not_measured_does_not_pass():
    _, rows = validated([curve("same", G)], pressure="1 bar", thresholds={"density": 0.01})
    assert rows["same"]["passed"] is False and "density cannot be checked" in rows["same"]["failures"][0]


def test_a_trajectory_that_is_still_relaxing_does_not_pass():
    positions = triatomic_gas(frames=64)[1]
    oxygens = np.repeat(positions[:24, ::3] @ np.linalg.inv(SKEWED), 3, axis=1)
    positions[:24] -= 0.4 * oxygens @ SKEWED  # a droplet, which then evaporates
    _, rows = validated(
        [{"name": "drop", "trajectory": write_trajectory("drop.pdb", positions)}], thresholds={"rmse_g": 9}
    )
    assert rows["drop"]["equilibrated"] is False and rows["drop"]["passed"] is False


def test_models_that_share_no_pair_are_not_ranked_together():
    models = [{"name": pair, "curves": {pair: "reference.dat"}} for pair in ("O-O", "O-H")]
    summary, rows = validated(models, ("O-O", "O-H"))
    assert [rows["O-O"]["ranked"], rows["O-H"]["ranked"]] == [True, False]
    assert "O-H is not ranked" in summary["warnings"][-1]


def test_the_recipe_chooses_what_ranks_and_hears_when_measures_disagree():
    near, far = (R > 0.3) & (R < 0.4), (R > 0.8) & (R < 0.9)
    models = [curve("peak", G + 0.15 * near), curve("tail", G + 0.1 * far)]
    for measure, order in (("rmse_g", ["tail", "peak"]), ("rmse_rg", ["peak", "tail"])):
        summary, rows = validated(models, rank_by=measure)
        assert list(rows) == order and any("disagree" in text for text in summary["warnings"])
    assert rows["tail"]["rmse_rg"] == pytest.approx(0.1 * np.sqrt(np.mean(R[far] ** 2) / 6), rel=0.02)
