import json
import shutil
from pathlib import Path

import jsonschema
import numpy as np
import openmm
import pytest
import yaml
from matplotlib import pyplot

import ibi
from ibi.recipe.editor_schema import FILE_NAME, json_schema
from ibi.workflows import display
from tests.systems import ROOT, gas_curve, separations

RELEASED = ROOT / "tests" / "fixtures" / "release-0.1.0"


def test_a_result_plots_its_own_curves(gas_recipe):
    result = ibi.run(gas_recipe, "run")
    left, right = result.plot().axes
    assert np.allclose(left.lines[0].get_ydata(), np.interp(left.lines[0].get_xdata(), *gas_curve()), atol=0.05)
    r, u = right.lines[0].get_data()
    assert 0.2 < r[0] < 0.3 and np.allclose(u, np.interp(r, result.potentials["A-A"].r, result.potentials["A-A"].u))
    with pytest.raises(ibi.InputError, match="no term 'A-B'"):
        result.plot("A-B")
    pyplot.close("all")


@pytest.mark.parametrize("name", ["molecules", "refinement", "validation"])
def test_a_released_folder_plots_and_shows_itself(name):
    result = ibi.open_run(shutil.copytree(RELEASED / name, "old"))
    titles = {axes.get_title() for axes in result.plot().axes}
    assert titles >= {*result.potentials, *(path.stem for path in Path("old/rdf").rglob("*.csv"))} != set()
    assert result.status in result._repr_html_() and "RMSE(g)" in result._repr_html_()
    pyplot.close("all")


def test_a_notebook_shows_warnings_and_names_as_text(gas_recipe):
    result = ibi.run(gas_recipe, "<b>run")
    result.summary["warnings"].append("<script>")
    page = result._repr_html_()
    assert "Converged" in page and "&lt;script&gt;" in page and "<script>" not in page and "<b>" not in page


def test_the_system_has_the_energy_of_the_delivered_table(gas_recipe):
    result = ibi.run(gas_recipe, "run")
    platform, state = openmm.Platform.getPlatform("Reference"), result.openmm_state()
    context = openmm.Context(result.openmm_system(), openmm.VerletIntegrator(0.001), platform)
    context.setState(state)
    box, positions = state.getPeriodicBoxVectors(asNumpy=True)._value, state.getPositions(asNumpy=True)._value
    r = np.linalg.norm(separations(positions, box, 0), axis=-1)[np.triu_indices(len(positions), 1)]
    expected = np.interp(r, result.potentials["A-A"].r, result.potentials["A-A"].u, right=0).sum()
    assert context.getState(energy=True).getPotentialEnergy()._value == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("progress", "pace", "shown"), [(None, 0, 0), (None, 3, 1), (True, 0, 1), (False, 3, 0)])
def test_only_a_long_run_shows_its_progress_unasked(gas_recipe, capsys, monkeypatch, progress, pace, shown):
    clock = iter(pace * np.arange(10_000.0))
    monkeypatch.setattr(display, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    ibi.run(gas_recipe, "run", progress=progress)
    out, err = capsys.readouterr()
    assert not out and (("Iteration  1" in err and "Converged" in err) if shown else not err)


def test_init_points_the_recipe_at_its_schema(cli):
    assert cli("init", "water").code == 0 and cli("check", "water.yaml").code == 0
    assert Path("water.yaml").read_text().startswith(f"# yaml-language-server: $schema=./{FILE_NAME}\n")
    schema = json.loads(Path(FILE_NAME).read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    assert "Range of the potential" in schema["$defs"]["Pair"]["properties"]["cutoff"]["description"]


def test_init_leaves_another_file_of_that_name(cli):
    Path(FILE_NAME).write_text("mine")
    assert cli("init", "water").code == 0
    assert Path(FILE_NAME).read_text() == "mine" and "$schema" not in Path("water.yaml").read_text()


def test_the_schema_takes_every_shipped_and_documented_recipe_and_marks_mistakes():
    validator = jsonschema.Draft202012Validator(json_schema())
    texts = [path.read_text() for path in (*ROOT.glob("recipes/*"), *RELEASED.rglob("*.yaml"))]
    pages = (page.read_text() for page in ROOT.glob("docs/*.md"))
    blocks = [part.split("```")[0] for page in pages for part in page.split("```yaml\n")[1:]]
    texts += [block for block in blocks if "pairs:" in block or "scattering:" in block]
    assert len(texts) > 20
    for text in texts:
        assert [error.message for error in validator.iter_errors(yaml.safe_load(text))] == [], text
    wrong = [{"temprature": 300}, {"pairs": {"A-A": {"cutof": 1}}}, {"update": {"method": "imc"}}, {"beads": {"A": 3}}]
    assert not any(map(validator.is_valid, wrong))
