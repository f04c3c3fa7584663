from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi import extend
from ibi.core.statistics import rms
from ibi.inference.loop import requests, upcoming
from ibi.recipe.loading import dump, load_recipe
from ibi.structure.transform import to_reciprocal
from tests.external_systems import jittered_lattice
from tests.inference.test_recovery import assert_recovered, shifted
from tests.systems import saved

HALF = {"H": {"H": 0.5, "D": 0.5}}
SAMPLES = {"D2O": {"isotopes": {"H": "D"}}, "H2O": {}, "HDO": {"isotopes": HALF, "exchangeable": ["H"]}}
WATER = {"temperature": 298, "density": "33.33 /nm^3"}
BRIEF = {"steps": 600, "equilibration": 600, "stride": 10, "cutoff": "0.6 nm", "replicas": 1}
TRUTH = {"A-A": (1, 1), "A-B": (0.9, 0.92), "B-B": (0.6, 0.85)}


def mixture_recipe(*lengths):
    """The totals are transforms of the shipped mixture's g(r)."""
    q, sets = np.arange(0.5, 50, 0.1), {}
    curves = [ibi.read_curve(f"mixture-{pair}", "nm") for pair in TRUTH]
    aa, ab, bb = (0.8 * to_reciprocal(each.r, q) @ (each.g - 1) for each in curves)
    for k, (a, b) in enumerate(lengths):
        np.savetxt(f"{k}.dat", np.column_stack([q, (a * a * aa + 2 * a * b * ab + b * b * bb) / 4]))
        sets[f"set{k}"] = {"file": f"{k}.dat", "form": "interference", "lengths": {"A": a, "B": b}}
    return {
        "units": "reduced",
        "temperature": 1.2,
        "density": 0.8,
        "beads": {name: {"mass": 1, "fraction": 0.5} for name in "AB"},
        "pairs": {pair: {"cutoff": 2.5} for pair in TRUTH},
        "scattering": sets,
        "simulation": {"replicas": 2},
    }


def test_an_unknown_scale_is_a_factor_on_the_model_and_not_on_the_measurement():
    """On a noisy measurement it would come out too small, since shrinking that also shrinks its noise."""
    plan = ibi.prepare(ibi.load(mixture_recipe((5.8, 6.7))))
    (request,) = requests(plan, upcoming(plan, []), 1)
    box, count, total = request.model.box.vectors, len(request.model.masses), plan.states[0].curves["set0"]
    frames = [extend.Configuration(jittered_lattice(box, count, seed), box) for seed in range(8)]
    samples, nothing = extend.samples_from_frames(request, frames), 0 * total.total.values

    def linearised(measured):
        return replace(total, total=replace(total.total, values=measured)).linearise(request.model, samples, None)

    noisy = linearised(total.total.values + np.random.default_rng(0).normal(0, 0.05, len(nothing)))
    (scale,) = (error.component for error in noisy.errors if error.component.name == "scale")
    assert scale.modes[:, 0] == pytest.approx(linearised(nothing).values)


def neutron_sets(folder):
    return {name: {"file": str(folder / f"{name}.mint01"), **keys} for name, keys in SAMPLES.items()}


def test_the_totals_of_a_frame_are_epsrs(cli, outside_data):
    folder = outside_data / "scattering" / "water"
    frame, theirs = folder / "epsr_frame.gro", folder / "epsr_frame_totals.txt"
    common = {"file": str(theirs), "radiation": "neutron", "form": "interference", "resolution": 0.02, "broadening": 0}
    sets = {name: {**common, "column": name, **keys} for name, keys in SAMPLES.items()}
    recipe = {"task": "validate", **WATER, "models": [{"trajectory": str(frame)}], "scattering": sets}
    found = ibi.run(recipe, "run").summary["models"][0]["scattering"]
    assert max(found[name]["r_factor_raw"] for name in SAMPLES) ** 0.5 < 6e-4

    options = "--weights neutron --element H=H:0.5,D:0.5 --exchangeable H --resolution 0.02 --broadening none"
    assert cli("sq", frame, *options.split(), "-o", "ours.csv").code == 0
    scored = cli("score", "ours.csv", theirs, "--ref-column", "HDO", "--ref-form", "interference", "--json").json
    assert scored["r_factor_raw"] ** 0.5 < 6e-4


def test_a_total_is_written_like_a_measurement_whose_normalisation_is_recognised(cli, outside_data):
    folder = outside_data / "scattering" / "water"
    like = ["--like", folder / "xray.txt", "--like-unit", "1/A", "--form", "sq-1", "--weights", "xray"]
    assert "⟨b²⟩" in cli("sq", folder / "epsr_frame.gro", *like, "-o", "x.csv").err
    scored = cli("score", "x.csv", folder / "xray.txt", "--ref-unit", "1/A", "--ref-form", "sq-1", "--json").json
    assert scored["scale"] == pytest.approx(1, abs=0.1)
    assert "--like" in cli("score", "x.csv", folder / "D2O.mint01").err


def test_models_are_ranked_by_their_totals(cli, outside_data):
    folder = outside_data / "scattering" / "water"
    sets = neutron_sets(folder)
    sets["wrong"] = {**sets["D2O"], "isotopes": {}}
    models = [{"water": "spce", "count": 120}, {"trajectory": str(folder / "epsr_frame.gro")}]
    recipe = {"task": "validate", **WATER, "models": models, "scattering": sets, "simulation": BRIEF}
    result = cli("run", saved(recipe | {"thresholds": {"r_factor": 1e-3}}), "-o", "run", "--json")
    assert (result.code, result.json["ranked_by"]) == (3, "r_factor")
    for row in result.json["models"]:
        assert [text.split()[2] for text in row["failures"] if text.startswith("R of")] == ["wrong"]
        assert any("wrong matches only" in note for note in row["notes"])
    assert "Scattering of HDO" in Path("run/report.html").read_text() and Path("run/scattering/SPC-E/H2O.csv").exists()


@pytest.mark.slow
def test_a_real_liquid_of_one_element_needs_no_lengths_and_can_be_analysed(outside_data):
    sets = {
        "argon": {"file": str(outside_data / "argon" / "Yarnell_Sq_Ar_1973.csv"), "radiation": "neutron", "unit": "1/A"}
    }
    state = {"temperature": 85, "density": "21.25 /nm^3", "beads": {"Ar": {"mass": 39.948}}}
    recipe = state | {"pairs": {"Ar-Ar": {"cutoff": "1 nm"}}, "scattering": sets, "analyze": ["entropy"]}
    result = ibi.run(recipe, "run", overrides={"simulation.replicas": 2})
    own = result.summary["terms"]["Ar-Ar"]
    assert result.converged and -4 < result.summary["analyses"]["entropy"]["s2"] < -2.5
    assert own["landmarks"]["first_peak_g"] == pytest.approx(3.054, abs=3 * own["first_peak_g_error"])


def test_a_sets_keys_come_back_from_the_recipe_that_a_run_writes():
    keys = {"broadening": "0.01 nm", "resolution": "0.04 /A", "q_range": ["1 /A", "20 /A"], "lengths": {"O": "5.8 fm"}}
    sets = {
        "a": {"file": "a.mint01", **keys, **SAMPLES["HDO"]},
        "b": {"file": "b.mint01", "resolution": 0, "broadening": 0},
    }
    recipe = load_recipe({"task": "refine", "model": "spce", "scattering": sets}).recipe
    assert load_recipe(dump(recipe)).recipe.scattering == recipe.scattering


@pytest.mark.slow
def test_three_totals_give_three_potentials():
    result = ibi.run(mixture_recipe((1, -0.6), (1, 1.2), (0.2, 1)), "run")
    for name, (epsilon, sigma) in TRUTH.items():
        assert_recovered(result, name, shifted(epsilon, sigma), 0.97 * sigma, largest_error=0.1)


@pytest.mark.slow
def test_one_total_leaves_bands_that_cover_the_truth_and_are_widest_on_the_pair_it_hardly_sees():
    result, widths = ibi.run(mixture_recipe((1, 0.3)), "run"), {}
    for name, (epsilon, sigma) in TRUTH.items():
        assert_recovered(result, name, shifted(epsilon, sigma), 0.97 * sigma, largest_error=1.0)
        r, g, error = np.loadtxt(f"run/rdf/{name}.csv", delimiter=",", skiprows=1, unpack=True)[:3]
        truth, kept = ibi.read_curve(f"mixture-{name}", "nm"), (r > sigma) & (r < 2.5)
        assert rms(((g - np.interp(r, truth.r, truth.g)) / np.maximum(error, 1e-9))[kept]) < 2
        widths[name] = rms(error[kept])
    assert widths["B-B"] > 1.5 * widths["A-A"]


@pytest.mark.slow
def test_water_is_refined_toward_its_neutron_data_and_resumes(cli, outside_data):
    recipe = {
        "task": "refine",
        **WATER,
        "model": {"water": "spce", "count": 125},
        "scattering": neutron_sets(outside_data / "scattering" / "water"),
        "simulation": {"cutoff": "0.7 nm", "steps": 8000, "equilibration": 400, "stride": 10},
        "pairs": {name: {"cutoff": "0.6 nm"} for name in ("O-O", "O-H", "H-H")},
    }
    cli("run", saved(recipe), "-o", "run", "--set", "convergence.max_iterations=1")
    summary = cli("run", "recipe.yaml", "-o", "run", "--set", "convergence.max_iterations=3", "--json").json
    found = summary["scattering"]["D2O"]
    assert found["r_factor"] < 0.8 * found["r_factor_before"] and summary["rmse_g"] is None
    bonds = summary["terms"]["O-H"]
    assert 1.5 < bonds["landmarks"]["coordination"] < 2.1 and 0 < bonds["coordination_error"] < 0.2
    (on_the_bands,) = [text for text in summary["findings"] if "rests on the assumption" in text]
    assert "O-O, O-H" in on_the_bands
    assert Path("run/openmm/forcefield.xml").exists() and "Structure of O-H" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"scattering.set0.lengths": {"A": 1}}, "B has no scattering length"),
        ({"scattering.set0.lengths": {"A": 1, "C": 1}}, "no bead type"),
        ({"scattering.set0.lengths": {"B": 1}}, "give its scattering length under lengths"),
        ({"scattering.set0.lengths": {"A": 0, "B": 0}}, "lengths are 0"),
        ({"scattering.set0.lengths": {}}, "needs its radiation"),
        ({"scattering.set0.isotopes": {"A": {"H": 0.5, "D": 0.2}}}, "add up to 0.7"),
        ({"scattering.set0.q_range": [60, 70]}, "Check its unit, and q_range"),
        ({"scattering.set0.resolution": 2}, "like 0.02"),
        ({"scattering.set0.form": "sq"}, "levels off at"),
        ({"update.method": "ibi"}, "Use auto"),
        ({"convergence.r_factor": {"set": 1}}, "set0"),
        ({"properties.density": 0.8}, "Add parameters"),
    ],
)
def test_a_bad_set_is_refused_with_its_cure(cli, changes, cure):
    recipe = saved(mixture_recipe((1, 0.3)))
    result = cli("check", recipe, *(word for key, value in changes.items() for word in ("--set", f"{key}={value}")))
    assert result.code == 2 and cure in result.err
