"""From SMILES to a sampled liquid, and on to one bead a molecule."""

import importlib
from pathlib import Path

import numpy as np
import pytest
import yaml

from ibi.formats.trajectories.trajectory import Trajectory
from ibi.sampling.workers import InThisProcess

RECIPE = """
task: validate
temperature: 298 K
density: 0.9 g/cm^3
model:
  smiles: {methanol: CO, water: O}
  fractions: {methanol: 1, water: 1}
  count: 60
save_trajectory: true
simulation: {steps: 1500, equilibration: 50, stride: 10, replicas: 1}
"""


def test_a_mixture_is_sampled_and_mapped_without_a_mapping(cli, monkeypatch):
    importlib.import_module("ibi.workflows.run")  # before its workers are replaced
    monkeypatch.setattr("ibi.sampling.workers.LocalWorkers", lambda size: InThisProcess())
    monkeypatch.setattr("ibi.physics.force_fields.liquid._ANNEALING", 1.0)
    monkeypatch.setattr("ibi.sampling.journal.SECONDS_BETWEEN_SAVES", 1e-6)  # so that the frames come from several legs
    Path("mixture.yaml").write_text(RECIPE)
    sampled = cli("run", "mixture.yaml", "-o", "atoms")
    assert sampled.code == 0 and "Sampled 150 frames" in sampled.out and "ibi map" in sampled.out
    assert cli("map", "atoms", "--json").json["frames"] > 100
    recipe = yaml.safe_load(Path("mapped/recipe.yaml").read_text())
    assert recipe["temperature"] == "298 K" and len(recipe["pairs"]) == 3
    assert [bead["mass"] for bead in recipe["beads"].values()] == pytest.approx([32.04, 18.015], abs=0.01)
    saved = Path("atoms/trajectory/methanol-water")
    *_, atoms = Trajectory.open(saved / "frames.xtc", saved / "start.gro").frames()
    *_, beads = Trajectory.open(Path("mapped/beads.xtc"), Path("mapped/beads.gro")).frames()
    centres = np.average(atoms.positions[180:].reshape(30, 3, 3), axis=1, weights=[15.999, 1.008, 1.008])
    assert np.abs(atoms.box.minimum_image(beads.positions[30:] - centres)).max() < 2e-3  # an XTC keeps 0.001 nm


def test_a_folder_without_a_trajectory_and_a_recipe_without_a_purpose_say_what_to_do(cli):
    Path("empty").mkdir()
    assert "save_trajectory: true" in cli("map", "empty").err
    Path("mixture.yaml").write_text(RECIPE.replace("save_trajectory: true", ""))
    assert "save_trajectory: true" in cli("check", "mixture.yaml").err
    Path("mixture.yaml").write_text(RECIPE.replace("methanol: CO", "methanol: CQ"))
    assert "mixture.yaml, line 5: model: methanol (CQ)" in cli("check", "mixture.yaml").err
