"""What worked with a released ibi goes on working, and the run folders that it wrote go on opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ibi
from tests.release.surface import PARTS, key_paths
from tests.systems import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
RELEASES = sorted(FIXTURES.glob("release-*"))
FITS = [FIXTURES / "format-1", *(release / name for release in RELEASES for name in ("molecules", "refinement"))]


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


@pytest.mark.slow
@pytest.mark.parametrize("folder", FITS, ids=short)
def test_an_old_fit_opens_exports_and_resumes_against_its_own_targets(folder):
    shutil.copytree(folder, "old")
    before = ibi.open_run("old")
    assert (before.summary["format"], before.iterations, before.converged) == (1, 2, False)

    ibi.export("old", "votca", "tables")
    for name, potential in before.potentials.items():
        assert np.allclose(np.loadtxt(f"tables/{name}.pot.in", usecols=1), potential.u)
    assert Path("openmm/system.xml") in ibi.export("old", "openmm", "openmm")
    if before.summary["task"] == "derive":
        assert Path("lammps/in.lammps") in ibi.export("old", "lammps", "lammps")

    after = ibi.run("old/recipe.yaml", "old", overrides={"convergence.max_iterations": 3})
    assert after.iterations == 3 and Path("old/report.html").exists()
    for old, new in zip(before.summary["history"], after.summary["history"], strict=False):
        assert old.items() <= new.items()
    assert lost(key_paths("", before.summary), key_paths("", after.summary)) == []
    for path in (*folder.glob("rdf/*.csv"), *folder.glob("distributions/*.csv")):
        old, new = (np.loadtxt(f, delimiter=",", skiprows=1) for f in (path, "old" / path.relative_to(folder)))
        assert np.allclose(old[:, [0, 3]], new[:, [0, 3]], atol=1e-9)
    assert ibi.run("old/recipe.yaml", "old", overrides={"convergence.max_iterations": 3}).summary == after.summary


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
