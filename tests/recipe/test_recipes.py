import copy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ibi
from ibi.formats import shipped
from ibi.physics.tables.expression import Expression
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from tests.systems import chain_recipe, gas_curve, write_curve

WATER = """temperature: 295.15 K
density: 33.36 /nm^3
beads:
  W: {mass: 18.015}
pairs:
  W-W:
    target: water-oo-skinner2013
    cutoff: 0.9 nm
"""


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("cutoff:", "cutof:", ["line 8", "Did you mean 'cutoff'"]),
        ("beads:", "temperature: 300\nbeads:", ["line 3", "duplicate key 'temperature'", "line 1"]),
        ("0.9 nm", "0.9", ["line 8", "pairs.W-W.cutoff", "needs a unit"]),
        ("0.9 nm", "7.5 nm", ["line 8", "past the end of the target", "7.5 Å"]),
        ("0.9 nm", "0.9 A", ["line 8", "inside the target's core"]),
        ("18.015}", "18.015, count: 100}", ["line 8", "half the box", "at least"]),
        ("33.36 /nm^3", "333.6 /nm^3", ["line 2", "cannot fit"]),
        ("33.36 /nm^3", "2 g/cm^3", ["line 2", "cannot fit"]),
        ("295.15 K", "-5 K", ["line 1", "above 0"]),
        ("W-W", "W-X", ["line 6", "Did you mean 'W-W'"]),
        ("water-oo-skinner2013", "nowhere.dat", ["line 7", "does not exist"]),
        ("  W:", '  "../<b>\\n":', ["line 4", "cannot be a name"]),
        ("{mass: 18.015}", "{}", ["line 4", "beads.W.mass", "missing"]),
        ("beads:", "update: {method: newtn}\nbeads:", ["line 3", "Did you mean 'newton'"]),
        ("beads:", "models: [tip3p]\nbeads:", ["line 3", "no meaning"]),
        ("beads:", "beads", ["line 4", "not valid YAML"]),
    ],
)
def test_mistakes_are_caught_before_any_simulation(cli, old, new, parts):
    Path("w.yaml").write_text(WATER.replace(old, new))
    result = cli("run", "w.yaml")
    assert result.code == 2 and all(part in result.err for part in ["w.yaml", *parts]), result.err
    assert not Path("runs").exists()


@pytest.mark.parametrize("factor", [0.985, 1.015])
def test_a_misnormalised_target_is_not_taken_for_a_wrong_density(cli, factor):
    water = ibi.read_curve("water-oo-skinner2013")
    write_curve("off.dat", water.r, factor * water.g)
    Path("w.yaml").write_text(WATER.replace("water-oo-skinner2013", "off.dat"))
    assert cli("check", "w.yaml").code == 0
    assert "S(q) would fall" in cli("check", "w.yaml", "--set", "density=50 /nm^3").err


def test_a_recipe_as_windows_saves_it_with_other_units_and_awkward_names(cli):
    text = WATER.replace("33.36 /nm^3", "0.99795 g/cm³").replace("0.9 nm", "9 Å").replace("W", "NO").replace("  ", "\t")
    Path("w.yaml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    (plan,) = cli("check", "w.yaml", "--json").json["simulations"]
    assert plan["particles"] / np.prod(plan["box_nm"]) == pytest.approx(33.36, rel=1e-4)


@pytest.mark.parametrize("name", shipped.recipes())
def test_every_shipped_recipe_is_valid_where_init_writes_it(cli, name):
    assert name in cli("init").out
    assert cli("init", name).code == 0 and cli("init", name).code == 2
    assert cli("check", f"{name}.yaml").code == 0


def test_defaults_follow_the_scales_of_the_system(gas_recipe):
    (r, g), small = gas_curve(), plan_fit(load_recipe(gas_recipe), "cpu", 2).plan.states[0]
    write_curve("colloid.dat", 40 * r, g)
    changes = {
        "pairs.A-A.target": "colloid.dat",
        "pairs.A-A.cutoff": "32 nm",
        "density": f"{2 / 40**3} /nm^3",
        "beads.A.mass": 4e5,
    }
    large = plan_fit(load_recipe(gas_recipe, changes), "cpu", 2).plan.states[0]
    assert large.dynamics.timestep / small.dynamics.timestep == pytest.approx(40 * 100, rel=0.06)
    assert small.dynamics.friction / large.dynamics.friction == pytest.approx(40 * 100, rel=0.06)
    assert large.model.box.volume / small.model.box.volume == pytest.approx(40**3)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "r.real",
        "(lambda: 1)()",
        "[r][0]",
        "'a'*9",
        "open(r)",
        "r if r else r",
        "9^9^9^9 + q",
    ],
)
def test_expressions_are_never_run_as_python(text):
    with pytest.raises(ibi.InputError):
        Expression(text)({"r": 1.0})


def test_a_structure_file_gives_the_box_and_the_counts(gas_recipe):
    from ibi.core.box import Box
    from ibi.formats.trajectories.gro import gro_text

    positions = np.random.default_rng(1).random((50, 3)) * 3
    Path("a.gro").write_text(gro_text(positions, Box.of([3, 3, 4]), np.arange(50), ["A"] * 50, ["A"] * 50))
    model = plan_fit(load_recipe(gas_recipe, {"density": None, "structure": "a.gro"}), "cpu", 1).plan.states[0].model
    assert np.allclose(model.positions, positions, atol=1e-5) and model.box.volume == pytest.approx(36)


def places(data, path=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        yield (*path, key)
        yield from places(value, (*path, key))


ODD_VALUES = st.sampled_from(
    [
        None,
        True,
        0,
        -1,
        2,
        1e300,
        float("nan"),
        "",
        "A",
        "none",
        "chain",
        "0 nm",
        "1e-9 nm",
        "3 nm",
        "1e9 nm",
        "1e-9 K",
        "1e9 K",
        "1e-11",
        "1e9 /nm^3",
        "1e-9 /nm^3",
        "1e12 kJ/mol",
        "-1 kJ/mol",
        "\0",
        [],
        {},
        [[1, 1]],
        [[1, 99]],
        {"a": 1},
        {1: 2},
    ]
)


@settings(max_examples=150)
@given(st.data())
def test_any_recipe_gives_a_plan_or_our_own_error(tmp_path, data):
    recipe = chain_recipe(tmp_path)
    *parents, last = data.draw(st.sampled_from(list(places(recipe))))
    section = recipe
    for key in parents:
        section = section[key]
    section[last] = copy.deepcopy(data.draw(ODD_VALUES))
    try:
        plan = plan_fit(load_recipe(recipe), "dilute", 1).plan
    except ibi.InputError as error:
        assert "recipe" in str(error)
    else:
        assert plan.states[0].dynamics.timestep > 0 and np.isfinite(plan.parameters.start).all()


@settings(max_examples=200)
@given(st.integers(0, len(WATER)), st.integers(0, 12), st.text(":-[]{}&*!|>'\"#%@ \n\t<?.,0aÅ\0", max_size=6))
def test_any_text_gives_a_recipe_or_our_own_error(start, length, piece):
    Path("w.yaml").write_text(WATER[:start] + piece + WATER[start + length :])
    try:
        assert load_recipe("w.yaml").recipe.task == "derive"
    except ibi.InputError as error:
        assert "w.yaml" in str(error)
