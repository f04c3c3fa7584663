from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import ibi
from ibi.inference.loop import iterate, requests, upcoming
from ibi.inference.slow_modes import SlowModes
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import InThisProcess
from ibi.workflows import fitting
from ibi.workflows.progress import Progress
from ibi.workflows.run import run_with_progress

ROWS = {"fast": slice(0, 20), "slow": slice(20, 40)}


def modes_of(memory, seed):
    """White noise in 40 sums, and over the last 20 a first-order process with that correlation between frames."""
    random = np.random.default_rng(seed)
    frames = random.normal(size=(2, 64 * 400, 40))
    frames[..., 20:] += lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=(2, 64 * 400)))[..., None]
    flat = frames.reshape(-1, 40)
    return SlowModes.of(frames.reshape(2, 64, 400, 40).mean(axis=2), np.cov(flat, rowvar=False), ROWS, len(flat))


def test_a_slow_mode_is_found_with_its_statistical_inefficiency():
    found = [modes_of(0.99, seed) for seed in range(10)]
    assert all(each.owners == ["slow"] for each in found)
    measured = np.concatenate([each.inefficiencies for each in found])
    assert abs(measured.mean() - 20 / 21 * 1.99 / 0.01) < 3 * measured.std(ddof=1) / np.sqrt(10) < 90
    assert not any(modes_of(0.0, seed).owners for seed in range(3))


@pytest.fixture
def small_gas(gas_recipe):
    gas_recipe["pairs"]["A-A"]["start"], gas_recipe["beads"]["A"]["count"] = "auto", 60
    return gas_recipe | {"density": "0.5 /nm^3", "simulation": {"steps": 4000, "replicas": 2}}


def test_overlapping_frames_are_reused_and_a_slow_mode_lengthens_equilibration(small_gas):
    plan = plan_fit(load_recipe(small_gas, {"convergence.potential": 1e-3}), "cpu", 2).plan
    iterations = iterate(plan, OpenMMEngine(InThisProcess()))
    first, second = next(iterations), next(iterations)
    frames = [each.states[0].frames for each in (first, second)]
    assert frames[1] < second.next.earlier[0].frames / np.exp(-0.2) and first.next.earlier[0].frames < frames[0]
    assert second.next.earlier[0].frames < sum(frames)
    proposal = replace(upcoming(plan, [first]), multiplier=100.0)
    usual, slow = (requests(plan, replace(proposal, relaxation_times=[t]), 2)[0].dynamics for t in (0.0, 1e9))
    assert usual.equilibration < slow.equilibration == slow.steps // 8


class Listener(Progress):
    def __init__(self, stop_at=None):
        self.shares, self.notes, self.stop_at = [], [], stop_at

    def note(self, text):
        self.notes.append(text)

    def advanced(self, share, is_saved):
        self.shares.append(share)
        if self.stop_at and share > self.stop_at:
            raise KeyboardInterrupt


def test_a_long_iteration_is_announced_shown_and_resumed_where_it_stopped(small_gas, monkeypatch):
    monkeypatch.setattr("ibi.sampling.journal.SECONDS_BETWEEN_SAVES", 1e-6)
    monkeypatch.setattr(fitting, "_LONG_RUN", 1e-6)
    monkeypatch.setattr("ibi.workflows.machine.LocalWorkers", lambda size: InThisProcess())
    loaded, whole, resumed = load_recipe(small_gas, {"convergence.max_iterations": 1}), Listener(), Listener()
    run_with_progress(loaded, "whole", None, whole)
    with pytest.raises(KeyboardInterrupt):
        run_with_progress(loaded, "cut", None, Listener(stop_at=0.1))  # while it equilibrates
    with pytest.raises(KeyboardInterrupt):
        run_with_progress(loaded, "cut", None, Listener(stop_at=(stop_at := 0.9)))
    run_with_progress(loaded, "cut", None, resumed)
    assert len(whole.shares) > 8 and whole.shares == sorted(set(whole.shares))
    assert resumed.shares == [share for share in whole.shares if share > stop_at][1:]
    assert any("will take about" in note and "4,000 steps of 60 particles" in note for note in whole.notes)
    assert ibi.open_run("cut").rmse_g == ibi.open_run("whole").rmse_g
