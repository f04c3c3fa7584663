"""Materials from their formula and their totals, and glasses."""

import json
from pathlib import Path

import ase.io
import numpy as np
import pytest

import ibi
from ibi.runs.folder import RunFolder
from ibi.structure.hard_spheres import hard_sphere_partials

QUICK = {"cooling_steps": 1000, "steps": 3000, "replicas": 1}


@pytest.fixture
def alloy(tmp_path):
    """Any curve of about the right shape will do for one iteration."""
    q = np.arange(8.0, 160, 0.5)
    s = 1 + hard_sphere_partials(q, np.array([0.245]), np.array([65.0]))[:, 0, 0] * np.exp(-((0.012 * q) ** 2))
    np.savetxt(tmp_path / "xray.dat", np.column_stack([q, s]), header="q (1/nm)  S(q)")
    sets = {"xray": {"file": str(tmp_path / "xray.dat"), "radiation": "xray"}}
    return {"composition": "CuZr", "temperature": 300, "density": "65 /nm^3", "phase": "glass", "scattering": sets}


def test_check_says_what_was_assumed_and_writes_it_into_the_recipe(cli, alloy, tmp_path):
    recipe = alloy | {"composition": "MgO", "beads": {"Mg": {"charge": 1.2}}, "pairs": {"O-Mg": {"closest": "1.5 A"}}}
    (tmp_path / "recipe.yaml").write_text(json.dumps(recipe))
    outline = cli("check", "recipe.yaml", "--json").json
    assert "ionic: Mg of diameter" in outline["notes"][0]
    assert outline["recipe"]["bonding"] == "ionic"
    assert outline["recipe"]["beads"]["O"]["charge"] == -1.2
    assert set(outline["recipe"]["pairs"]) == {"O-Mg", "Mg-Mg", "O-O"}
    again = ibi.prepare(ibi.load(outline["recipe"]))
    assert again.functions(again.parameters.start)["O-Mg"].u == pytest.approx(start_of(recipe)["O-Mg"].u)


def median_move(starts, ends):
    moves = np.array([end.positions - start.positions for start, end in zip(starts, ends, strict=False)])
    return np.median(np.linalg.norm(moves - moves.mean(axis=1, keepdims=True), axis=2))


def start_of(recipe):
    plan = ibi.prepare(ibi.load(recipe))
    return plan.functions(plan.parameters.start)


def test_an_oxide_at_room_temperature_is_told_that_it_may_be_a_glass(alloy):
    plan = ibi.prepare(ibi.load(alloy | {"composition": "SiO2", "phase": "liquid"}))
    assert any("add phase: glass" in warning for warning in plan.warnings)


def test_a_stated_formula_takes_the_place_of_the_built_in_wall(alloy):
    morse = {"form": "morse", "parameters": {"depth": "20 kJ/mol", "alpha": "15 /nm", "r0": "0.28 nm"}}
    table = start_of(alloy | {"pairs": {"Cu-Zr": {"reference": morse}}})["Cu-Zr"]
    assert table.x[np.argmin(table.u)] == pytest.approx(0.28, abs=1e-3)
    assert table.u.min() == pytest.approx(-20, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scattering": {}}, "scattering: is missing"),
        ({"compressibility": "1e-6 /bar"}, "a glass cannot be fitted with a compressibility"),
        ({"composition": None, "bonding": "ionic", "beads": {"A": {"mass": 1}}}, "is that of a composition"),
        ({"pairs": {"Cu-Ni": {}}}, "is not two bead types"),
        ({"molecules": {"M": {"beads": ["Cu", "Cu"]}}}, "cannot be in a composition"),
        ({"composition": "MgO", "pairs": {"Mg-O": {"fixed": "none"}}}, "would lose its charges"),
        ({"dielectric": 2}, "does not act on a composition"),
        ({"simulation": {"cooling_steps": 10}}, "cooling_steps"),
    ],
)
def test_a_recipe_that_makes_no_material_is_refused(alloy, changes, message):
    with pytest.raises(ibi.InputError, match=message):
        ibi.prepare(ibi.load(alloy | changes))


@pytest.mark.slow
def test_a_glass_is_several_quenches_and_leaves_its_atoms_in_files_that_ase_reads(alloy, tmp_path):
    pairs = {"Cu-Zr": {"coordination": {"within": "3.6 A", "value": 6, "error": 1}}}
    recipe = alloy | {"pairs": pairs, "triplets": {"Cu-Zr-Cu": {}}, "simulation": QUICK}
    recipe |= {"beads": {"Cu": {"count": 100}, "Zr": {"count": 100}}, "convergence": {"max_iterations": 1}}
    summary = ibi.run(recipe, "run").summary
    assert (summary["phase"], summary["configurations"]) == ("glass", 8)
    assert summary["melt_temperature_k"] > 600
    assert "Cu-Zr-Cu" in summary["potentials"]
    assert 0 < summary["terms"]["Cu-Cu"]["prior_share"] <= 1

    boxes = ase.io.read(tmp_path / "run" / "configurations" / "all.extxyz", ":")
    data = ase.io.read(tmp_path / "run" / "configurations" / "08.data", format="lammps-data", atom_style="atomic")
    assert len(boxes) == 8
    assert data.get_chemical_symbols() == boxes[-1].get_chemical_symbols() == ["Cu"] * 100 + ["Zr"] * 100
    assert data.positions == pytest.approx(boxes[-1].positions, abs=1e-4)
    assert len(data) / data.get_volume() == pytest.approx(0.065)
    shell = summary["structure"]["coordination"]["Zr-Cu"]
    counts = [(box.get_all_distances(mic=True)[100:, :100] < 10 * shell["within_nm"]).sum() / 100 for box in boxes]
    assert np.mean(counts) == pytest.approx(shell["mean"], abs=0.1)  # only vibrations tell the two apart
    assert len(set(counts)) > 1
    assert list(shell["shares"]) == [str(count) for count in range(41)]  # also those that never occurred
    assert sum(int(count) * share for count, share in shell["shares"].items()) == pytest.approx(shell["mean"])
    for path in ("partials/Cu-Zr.csv", "coordination/Zr-Cu.csv", "angles/Cu-Zr-Cu.csv"):
        assert np.isfinite(np.loadtxt(tmp_path / "run" / path, delimiter=",", skiprows=1)).all()
    assert "One configuration" in (tmp_path / "run" / "report.html").read_text()
    assert ibi.run(tmp_path / "run" / "recipe.yaml", "run").iterations == 1


@pytest.mark.slow
def test_a_glass_ends_on_networks_that_it_holds_and_resumes_among_them(alloy):
    recipe = alloy | {"simulation": QUICK | {"replicas": 2}, "beads": {"Cu": {"count": 100}, "Zr": {"count": 100}}}
    ibi.run(recipe | {"convergence": {"max_iterations": 12}}, "run")
    history = RunFolder(Path("run")).history()[0]
    first = next(iteration for iteration in history if iteration.held_networks)
    quenched, held = history[first.number - 2].next.starts[0], first.next.starts[0]
    assert first.method == "hold" and len(held) == len(quenched) >= 8
    melted = median_move(history[0].next.starts[0], history[1].next.starts[0])
    assert median_move(quenched, held) < melted / 3
    last = Path("run/iterations") / f"{len(history):04d}.npz"
    last.unlink()
    ibi.run(recipe | {"convergence": {"max_iterations": 12}}, "run")
    assert RunFolder(Path("run")).history()[0][-1].parameters == pytest.approx(history[-1].parameters)


@pytest.mark.slow
def test_gallium_has_one_first_peak_and_about_its_density(outside_data):
    xray = ibi.Scattering("xray", outside_data / "materials" / "gallium" / "Ga_refined.sq", radiation="xray")
    gallium = ibi.Material("Ga", density={"value": 50.0, "error": 4.0})
    result = ibi.fit(ibi.Problem([ibi.State(gallium, 320, [xray])]), "run")
    r, g = np.loadtxt("run/rdf/Ga-Ga.csv", delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    assert result.converged
    assert np.count_nonzero(np.diff(np.sign(np.diff(g[(g > 1) & (r < 0.35)])))) == 1
    assert result.summary["density_per_nm3"] == pytest.approx(48, abs=3 * result.summary["density_uncertainty_per_nm3"])


@pytest.mark.slow
def test_silica_has_its_tetrahedra_after_a_few_iterations(outside_data):
    neutron = {"file": str(outside_data / "materials" / "silica" / "neutron.mint01")}
    recipe = {"composition": "SiO2", "phase": "glass", "temperature": 298, "density": "0.0664 /A^3"}
    summary = ibi.run(
        recipe | {"scattering": {"neutron": neutron}, "convergence": {"max_iterations": 4}}, "run"
    ).summary
    peaks = [summary["terms"][pair]["landmarks"]["first_peak_r_nm"] for pair in ("Si-O", "O-O", "Si-Si")]
    assert peaks == pytest.approx([0.161, 0.263, 0.308], rel=0.025)
    assert summary["structure"]["coordination"]["Si-O"]["mean"] == pytest.approx(4, abs=0.15)
    assert summary["structure"]["angles"]["O-Si-O"]["mean_deg"] == pytest.approx(109.5, abs=2)
    assert summary["r_factor"] < 0.7 * summary["r_factor_before"]
