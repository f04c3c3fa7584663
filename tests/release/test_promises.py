"""What worked with a released ibi goes on working, and the run folders that it wrote go on opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import ibi
from ibi.runs.folder import RunFolder
from ibi.workflows.final_model import final_model
from tests.release.surface import PARTS, key_paths
from tests.systems import ROOT, absolute_paths_in, needs, require
from tests.workflows.test_step import as_told

FIXTURES = ROOT / "tests" / "fixtures"
RELEASES = sorted(FIXTURES.glob("release-*"))
RUNS = [FIXTURES / "format-1", *sorted(store.parent for store in FIXTURES.glob("release-*/*/iterations"))]
FITS = [folder for folder in RUNS if folder.name not in ("validation", "forces", "friction", "by-hand")]
FORMATS = {"format-1": 1, "release-0.1.0": 1, "release-0.2.0": 2, "release-0.3.0": 3}


def short(path):
    return path.relative_to(FIXTURES).as_posix()


def lost(promised, present):
    """To require less than before loses nothing."""
    present = set(present)
    required = dict(line.split(" requires ") for line in present if " requires " in line)

    def is_eased(line):
        label, _, names = line.partition(" requires ")
        return bool(names) and label in required and set(required[label].split(", ")) <= {"nothing", *names.split(", ")}

    return sorted(line for line in set(promised) - set(present) if not is_eased(line))


@pytest.mark.parametrize("part", PARTS)
def test_nothing_that_was_released_is_gone(part):
    promised = [line for release in RELEASES for line in (release / f"{part}.txt").read_text().splitlines()]
    assert len(promised) > 300 and lost(promised, PARTS[part]()) == []


def test_the_guard_notices_a_deleted_name(monkeypatch):
    promised = (RELEASES[0] / "python_names.txt").read_text().splitlines()
    monkeypatch.delattr(ibi.RDF, "as_curve")
    assert lost(promised, PARTS["python_names"]()) == ["ibi.RDF.as_curve"]


@pytest.mark.parametrize("recipe", [path for each in RELEASES for path in sorted(each.glob("recipes/*"))], ids=short)
def test_a_released_recipe_is_still_planned(cli, recipe):
    assert cli("check", recipe, "--json").json["simulations"]


def columns(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))


def assert_exports_its_potentials(result):
    of_lammps = Path("old/lammps").exists()
    if not of_lammps:
        assert Path("openmm/system.xml") in ibi.export("old", "openmm", "openmm")
    if "solvent" in yaml.safe_load(Path("old/recipe.yaml").read_text()):
        assert Path("itp/topol.top") in ibi.export("old", "itp", "itp")
    elif of_lammps or result.summary["task"] == "derive":
        assert Path("lammps/in.lammps") in ibi.export("old", "lammps", "lammps")
    functions = final_model(Path("old")).all_functions
    for name, potential in result.potentials.items():
        assert np.allclose(functions[name].at_nodes, potential.u)


@pytest.mark.slow
@pytest.mark.parametrize("folder", FITS, ids=short)
def test_an_old_fit_opens_exports_and_resumes_against_its_own_targets(folder):
    shutil.copytree(folder, "old")
    if folder.name == "slab":
        shutil.copytree(folder.parent / "mapped", "mapped")
    require(folder.name != "other-engine" or shutil.which("lmp"), "lmp")
    before = ibi.open_run("old")
    assert (before.iterations, before.converged) == (2, False)
    assert before.summary["format"] == FORMATS[short(folder).split("/")[0]]
    assert_exports_its_potentials(before)

    after = ibi.run("old/recipe.yaml", "old", overrides={"convergence.max_iterations": 3})
    assert after.iterations == 3 and Path("old/report.html").exists()
    for old, new in zip(before.summary["history"], after.summary["history"], strict=False):
        assert old.items() <= new.items()
    only_where_found = [".slowest_relaxation_ps"]
    if folder.name == "temperatures":  # a thin gas, whose second peak is noise
        only_where_found += [key for key in key_paths("", before.summary) if ".second_peak_" in key]
    assert lost(key_paths("", before.summary), [*key_paths("", after.summary), *only_where_found]) == []
    for path in (path for kind in ("rdf", "distributions", "scattering") for path in (folder / kind).rglob("*.csv")):
        old, new = columns(path), columns("old" / path.relative_to(folder))
        abscissa, *others = old.dtype.names
        assert set(others) <= set(new.dtype.names) and np.allclose(old[abscissa], new[abscissa])
        # In format 2 a g(r) is written less its inferred error, which each iteration finds anew: see below.
        if before.summary["format"] == 1 or "g_target" not in others:
            assert all(np.allclose(old[name], new[name], atol=1e-9) for name in others if name.endswith("_target"))
    first, _, last = RunFolder(Path("old")).history()[0]
    for old_state, new_state in zip(first.states, last.states, strict=True):
        for name, seen in old_state.comparisons.items():
            assert seen.raw is None or np.array_equal(seen.raw, new_state.comparisons[name].raw, equal_nan=True)
    assert ibi.run("old/recipe.yaml", "old", overrides={"convergence.max_iterations": 3}).summary == after.summary


@pytest.mark.parametrize("folder", [folder for folder in RUNS if folder.name == "forces"], ids=short)
def test_old_matched_forces_are_reported_again_as_they_were(folder):
    shutil.copytree(folder, "old")
    shutil.copy(folder.parent / "beads.dump", ".")
    before = ibi.open_run("old")
    assert_exports_its_potentials(before)
    after = ibi.run("old/recipe.yaml", "old")
    assert after.converged and after.iterations == 1
    assert lost(key_paths("", before.summary), key_paths("", after.summary)) == []
    for key in ("force_matching", "potentials", "rmse_g"):
        assert after.summary[key] == before.summary[key]


@pytest.mark.parametrize("folder", [folder for folder in RUNS if folder.name == "friction"], ids=short)
def test_an_old_friction_is_still_exported(folder):
    shutil.copytree(folder, "old")
    before = ibi.open_run("old")
    before.export("lammps", "out")
    assert "dpd/tstat" in Path("out/in.lammps").read_text()
    after = ibi.run("old/recipe.yaml", "old")
    assert after.converged and after.iterations == before.iterations
    assert lost(key_paths("", before.summary), key_paths("", after.summary)) == []


@needs("lmp")
@pytest.mark.parametrize("folder", [folder for folder in RUNS if folder.name == "by-hand"], ids=short)
def test_an_old_correction_by_hand_takes_its_next_step(cli, folder):
    shutil.copytree(folder, "old")
    before = ibi.open_run("old").summary
    told = cli("step", "old/recipe.yaml", "-o", "old", "--json").json
    assert cli("step", "old/recipe.yaml", *as_told(told, 2), "-o", "old", "--json").json["frames"] > 0
    after = ibi.open_run("old").summary
    assert (before["iterations"], after["iterations"]) == (1, 2)
    assert before["history"][0].items() <= after["history"][0].items()


@pytest.mark.parametrize("folder", RUNS, ids=short)
def test_a_kept_folder_holds_no_machine_path(folder):
    assert absolute_paths_in(folder) == []


@pytest.mark.parametrize("folder", [release / "validation" for release in RELEASES], ids=short)
def test_an_old_validation_opens_and_resumes_without_sampling_again(cli, folder):
    shutil.copytree(folder, "old")
    before = ibi.open_run("old").summary
    resumed = cli("run", "old/recipe.yaml", "-o", "old", "--json")
    assert "2 finished models" in resumed.err and "sampling" not in resumed.err
    assert lost(key_paths("", before), key_paths("", resumed.json)) == []
    for old, new in zip(before["models"], resumed.json["models"], strict=True):
        assert new["name"] == old["name"] and new["rmse_g"] == pytest.approx(old["rmse_g"])
    assert "holds no potential" in cli("export", "old", "--format", "lammps").err


def test_a_folder_from_a_newer_release_is_refused(cli):
    shutil.copytree(FITS[0], "new")
    manifest = Path("new/iterations/run.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    assert "newer ibi" in cli("export", "new", "--format", "lammps").err
