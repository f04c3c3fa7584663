"""Any long stage shows its progress and goes on where it stopped, and `ibi check` says how long a run will be."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.formats import archive
from ibi.inference.loop import requests, upcoming
from ibi.preparation import force_pass
from ibi.recipe.loading import load_recipe
from ibi.sampling.engine import sample_all
from ibi.sampling.journal import kept_in
from ibi.sampling.legs import Checkpoint
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import InThisProcess
from ibi.workflows import display
from ibi.workflows.check import check
from ibi.workflows.journal import FileJournal
from ibi.workflows.progress import Progress
from ibi.workflows.run import run_with_progress
from ibi.workflows.validate.driver import candidates_of
from ibi.workflows.validate.references import read_references
from tests.external_systems import aluminium
from tests.workflows.test_force_matching import frames_of, freed, write_frames

SMALL_WATER = {"models": ["spce"], "simulation.cutoff": "0.6 nm", "pairs.O-O.window": ["0.25 nm", "0.6 nm"]}


class Interrupter(Progress):
    def __init__(self, after=None):
        self.after, self.reports = after, []

    def advanced(self, how_far, is_saved):
        self.reports.append(how_far)
        if len(self.reports) == self.after:
            raise KeyboardInterrupt


def whole_and_resumed(loaded, after):
    whole, resumed = Interrupter(), Interrupter()
    results = [run_with_progress(loaded, "whole", None, whole)]
    with pytest.raises(KeyboardInterrupt):
        run_with_progress(loaded, "cut", None, Interrupter(after))
    results.append(run_with_progress(loaded, "cut", None, resumed))
    assert resumed.reports == whole.reports[after:] != []
    assert not Path("cut/iterations/unfinished.npz").exists()
    return [result.summary for result in results]


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr("ibi.workflows.machine.LocalWorkers", lambda size: InThisProcess())


def test_a_validation_of_atoms_goes_on_from_within_its_equilibration(monkeypatch):
    monkeypatch.setattr("ibi.sampling.journal.SECONDS_BETWEEN_SAVES", 1e-6)
    loaded = load_recipe("validate-water", SMALL_WATER | {"simulation.equilibration": 900, "simulation.steps": 700})
    whole, resumed = whole_and_resumed(loaded, 2)
    assert resumed["models"][0]["rmse_g"] == whole["models"][0]["rmse_g"]


def test_a_glass_goes_on_from_within_its_quench(monkeypatch):
    monkeypatch.setattr("ibi.sampling.journal.SECONDS_BETWEEN_SAVES", 1e-6)
    plan = ibi.prepare(ibi.load(aluminium(model=None, phase="glass", temperature=200, beads={"Al": {"count": 100}})))
    (request,) = requests(plan, upcoming(plan, []), 1)
    request = replace(request, starts=[None], dynamics=replace(request.dynamics, cooling_steps=3000, steps=600))

    def sampled(progress):
        with kept_in(FileJournal(Path("unfinished.npz"), progress)):
            return sample_all(OpenMMEngine(InThisProcess()), [request])[0]

    whole = sampled(Interrupter())
    Path("unfinished.npz").unlink()
    with pytest.raises(KeyboardInterrupt):
        sampled(Interrupter(after=9))
    (reached,) = archive.unpack(Path("unfinished.npz"), Checkpoint).replicas.values()
    assert 0 < reached.cooling.stages_done < reached.cooling.slow_stages
    resumed = sampled(Interrupter())
    assert np.array_equal(resumed.sums, whole.sums) and np.array_equal(resumed.covariance, whole.covariance)

    monkeypatch.setattr("ibi.sampling.journal.SECONDS_BETWEEN_SAVES", 1e6)
    uncut = sampled(Interrupter())
    assert uncut.melt_temperature == pytest.approx(whole.melt_temperature, rel=0.3)  # two rungs


def test_a_pass_over_forces_goes_on_from_the_frame_that_it_reached(gas_recipe, monkeypatch):
    monkeypatch.setattr(force_pass, "SECONDS_BETWEEN_SAVES", -1.0)
    gas_recipe |= {"density": "15 /nm^3", "beads": {"A": {"mass": 40, "count": 150}}, "simulation": {"steps": 200}}
    gas_recipe["pairs"]["A-A"]["start"] = "pmf"
    write_frames("beads.dump", *frames_of(gas_recipe, 20)[1], noise=10.0)
    whole, resumed = whole_and_resumed(load_recipe(freed(gas_recipe, "pairs")), 11)
    assert resumed["potentials"] == whole["potentials"]


def test_a_stage_that_says_nothing_is_spoken_for(monkeypatch, capsys):
    monkeypatch.setattr(display, "_FIRST_SILENCE", 0.01)
    said, deadline = "", time.monotonic() + 30
    with display.Display().shown() as shown:
        shown.working("sampling", None)
        shown.advanced(0.4, is_saved=True)
        while "sampling: 40% done and saved (" not in said and time.monotonic() < deadline:
            said += capsys.readouterr().err
    assert "sampling: 40% done and saved (" in said


def test_the_estimate_grows_with_the_work():
    usual, larger = (
        check(load_recipe("water", {"beads.W.count": count})).estimated_seconds for count in (5000, 20_000)
    )
    assert 3 < larger / usual < 5


def test_a_force_field_that_misses_the_kernels_is_said_to_with_its_cause():
    loaded = load_recipe("validate-water", SMALL_WATER)
    model = candidates_of(loaded, read_references(loaded))[0].request("cpu", 1)[0].model
    Path("box.pdb").write_text(model.pdb)
    Path("system.xml").write_text(model.system.replace('method="4"', 'method="5"'))
    slow = {"system": Path("system.xml").absolute(), "structure": Path("box.pdb").absolute()}
    validation = check(load_recipe("validate-water", SMALL_WATER | {"models": [slow]}))
    assert "sums its dispersion on a mesh" in " ".join(validation.notes) and not check(loaded).notes
    assert validation.estimated_seconds > 2 * check(loaded).estimated_seconds
    refinement = check(load_recipe("refine-tip3p", {"model": slow, "pairs.O-O.cutoff": "0.55 nm"}))
    assert "several times slower" in " ".join(refinement.warnings)


def test_a_run_of_long_iterations_has_a_report_before_it_ends(gas_recipe, monkeypatch):
    class Stopper(Progress):
        def iteration_done(self, row):
            if row.iteration == 2:
                raise KeyboardInterrupt

    monkeypatch.setattr("ibi.workflows.fitting._WORTH_A_PAGE", 0.0)
    with pytest.raises(KeyboardInterrupt):
        run_with_progress(load_recipe(gas_recipe), "cut", None, Stopper())
    page = Path("cut/report.html").read_text()
    assert "Not finished" in page and "<img" in page
