"""Self-diffusion, the size of its box, and the frictions that are fitted to it."""

import json
import re
import subprocess
from pathlib import Path

import gsd.hoomd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ibi
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.estimate import Estimate
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.diffusion.box_size import lacking_diffusion
from ibi.physics.diffusion.paths import self_diffusion
from ibi.physics.diffusion.search import Trial, next_friction
from ibi.sampling.pair_thermostat import PairThermostat
from ibi.system.particles import Configuration
from tests.noisy_gas import gas_problem, gas_state
from tests.systems import KT, SKEWED, conda_peer, gas_recipe, lammps_with


def test_a_cube_lacks_what_yeh_and_hummer_found_and_friction_screens_that():
    assert lacking_diffusion(Box.of(3.0), 5.0) == pytest.approx(2.837297 * 5 / (6 * np.pi * 3), rel=1e-4)
    assert lacking_diffusion(Box.of(3.0), 5.0, 8.0) == pytest.approx(2 / 3 * 5 / (8**2 * 27), rel=1e-2)


def test_what_a_box_lacks_does_not_depend_on_how_its_cell_is_written():
    sheared = np.array([[1, 0, 0], [2, 1, 0], [0, -1, 1]]) @ SKEWED
    assert lacking_diffusion(Box(sheared), 1.0) == pytest.approx(lacking_diffusion(Box(SKEWED), 1.0), rel=2e-3)


def walkers(diffusion, fluidity=0.0, frames=1500, count=400, side=3.0, interval=0.5):
    """Each walks by itself, and is also carried by the longest shear waves of a fluid with that kT/η."""
    random, k = np.random.default_rng(0), 2 * np.pi / side
    positions = side * random.random((count, 3))
    for _ in range(frames):
        yield Configuration(positions, side * np.eye(3))
        amplitudes = random.normal(0, np.sqrt(fluidity * interval / (k**2 * side**3)), (3, 3, 2)) @ [1, 1j]
        flow = 2 * (np.exp(1j * k * positions) @ (amplitudes * (1 - np.eye(3)))).real
        positions = positions + flow + random.normal(0, np.sqrt(2 * diffusion * interval), (count, 3))


def test_walkers_give_their_diffusion_though_they_are_wrapped():
    wrapped = (Configuration(frame.positions % 3, frame.box) for frame in walkers(2e-3))
    found = self_diffusion(wrapped, 0.5, {"A": np.arange(400)[:, None]}, np.ones(400), are_unwrapped=False)
    assert found.in_the_box["A"].value == pytest.approx(2e-3, abs=4 * found.in_the_box["A"].error)
    assert found.in_the_box["A"].error < 0.02 * 2e-3 and not found.unsettled


def test_the_longest_shear_waves_tell_what_the_box_lacks():
    found = self_diffusion(walkers(1e-5, 4e-3), 0.5, {"A": np.arange(400)[:, None]}, np.ones(400))
    assert found.lacking == pytest.approx(2.837 * 4e-3 / (6 * np.pi * 3), rel=4 * np.sqrt(6 * 10 / (12 * 1500)))


def test_walkers_that_stay_in_their_cages_are_unsettled():
    assert self_diffusion(walkers(1e-5, frames=100), 0.5, {"A": np.arange(400)[:, None]}, np.ones(400)).unsettled


@given(st.floats(0.01, 100), st.floats(1.2, 30))
def test_the_search_finds_a_friction_on_a_straight_line(own, slowdown):
    trials, friction, target = [], 1.0, 1 / (own * slowdown)
    while len(trials) < 12 and not (trials and trials[-1].meets(target)):
        trials.append(Trial(friction, Estimate(1 / (own + friction), 0.0)))
        friction = next_friction(trials, target, 1e-6)
    assert trials[-1].meets(target)


def test_pairwise_kicks_keep_momentum_and_bring_the_temperature():
    model = ibi.prepare(gas_problem([gas_state()])).states[0].model
    random = np.random.default_rng(0)
    thermostat, velocities, squares = PairThermostat(model, 1.5, random), np.zeros((100, 3)), []
    for _ in range(400):
        velocities += thermostat.kicks(random.random((100, 3)) @ model.box.vectors, velocities, 1.0, KT)
        squares.append(40 * (velocities**2).sum() / (297 * KT))
    assert np.abs(velocities.sum(axis=0)).max() < 1e-10
    assert np.mean(squares[20:]) == pytest.approx(1, abs=4 * np.sqrt(2 / 297 * 4 / 380))


def thin_gas(folder, **keys):
    recipe = gas_recipe(folder) | {"density": "0.5 /nm^3", "simulation": {}, "convergence": {"potential": None}}
    recipe["pairs"]["A-A"].pop("start")
    recipe["convergence"] |= {"rmse_g": 0.3, "rmse_sq": 0.3}
    return recipe | {"beads": {"A": {"mass": 40, "count": 300}}} | keys


def test_a_thin_gas_needs_einsteins_friction_and_may_ask_for_it_once_its_run_is_over(tmp_path):
    before = ibi.run(thin_gas(tmp_path), "run")
    after = ibi.run(thin_gas(tmp_path, diffusion="2e-8 m^2/s"), "run")
    (fitted,) = after.summary["frictions"]
    assert after.iterations == before.iterations and "frictions" not in before.summary
    assert 0.88 < fitted["friction_per_ps"] / (KT / 40 / 2e-2) < 1.03  # the beads' own collisions add some percent
    after.export("lammps", "out")
    damping = float(re.search(r"langevin \S+ \S+ (\S+)", Path("out/in.lammps").read_text())[1])
    assert damping == pytest.approx(1000 / fitted["friction_per_ps"], rel=1e-3)


def test_a_diffusion_faster_than_the_model_is_warned_of(tmp_path):
    (warning,) = [
        text for text in ibi.run(thin_gas(tmp_path, diffusion="1e-5 m^2/s")).summary["warnings"] if "diff" in text
    ]
    assert "a friction can only slow it" in warning


def diffusion_of(paths, interval):
    early, late = (((paths[lag:] - paths[:-lag]) ** 2).sum(axis=2).mean(axis=0) for lag in (10, 30))
    slopes = (late - early) / (6 * 20 * interval)
    return slopes.mean(), slopes.std() / np.sqrt(len(slopes))


@pytest.mark.slow
def test_a_pairwise_friction_gives_its_diffusion_in_lammps_and_hoomd(tmp_path):
    result = ibi.run(thin_gas(tmp_path, diffusion={"value": "1e-7 m^2/s", "friction": "pairwise"}), "run")
    result.export("lammps", "out")
    words = [lammps_with("dpd/tstat"), "-in", "in.lammps", "-var", "steps", "60000"]
    subprocess.run(words, cwd="out", check=True, capture_output=True)
    fitted = result.summary["frictions"][1]
    paths = np.array([frame.positions for frame in Trajectory.open(Path("out/trajectory.dump")).frames()])
    value, error = diffusion_of(paths, 50 * fitted["timestep_ps"])
    foreseen = fitted["diffusion_nm2_per_ps"]["A"] - fitted["box_correction_nm2_per_ps"]
    assert fitted["diffusion_nm2_per_ps"]["A"] == pytest.approx(0.1, rel=0.04)
    assert value == pytest.approx(foreseen, abs=4 * np.hypot(error, fitted["diffusion_error_nm2_per_ps"]["A"]))

    result.export("hoomd", "hoomd")
    subprocess.run([conda_peer("hoomd") / "bin" / "python", "run.py", "30000"], cwd="hoomd", check=True)
    with gsd.hoomd.open("hoomd/trajectory.gsd") as frames:
        side, wrapped = frames[0].configuration.box[0], np.array([frame.particles.position for frame in frames])
    value, error = diffusion_of(np.unwrap(wrapped, period=side, axis=0), 50 * fitted["timestep_ps"])
    assert value == pytest.approx(foreseen, abs=4 * np.hypot(error, fitted["diffusion_error_nm2_per_ps"]["A"]))


def test_a_mapped_trajectory_gives_its_recipe_the_diffusion(cli):
    from tests.external_systems import jittered_lattice

    random, box = np.random.default_rng(0), Box.of(3.0)
    lattice, frames = jittered_lattice(box.vectors, 216), []
    for _ in range(120):  # whole rows slide, so that the beads keep their distance
        lattice[:, 0] += random.normal(0, 0.2, 36)[(np.round(lattice[:, 1:] * 2) @ [6, 1]).astype(int) % 36]
        frames.append("216\n\n" + "".join(f"Ar {x} {y} {z}\n" for x, y, z in 10 * (lattice % 3)))
    Path("rows.xyz").write_text("".join(frames))
    molecules = {"Ar": {"atoms_per_molecule": 1, "beads": {"A": [1]}}}
    Path("m.yaml").write_text(json.dumps({"temperature": 300, "frame_interval": "2 ps", "molecules": molecules}))
    done = cli("map", "rows.xyz", "m.yaml", "--box", "3 3 3 nm")
    assert done.code == 0, done.err
    stated = ibi.load("mapped/recipe.yaml").states[0].one_of(ibi.SelfDiffusion).value
    assert stated == pytest.approx(0.2**2 / 12, rel=0.35)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"diffusion": 2.3}, "needs a unit of diffusion"),
        ({"diffusion": {"value": "1e-9 m^2/s", "of": "B"}}, "is no free bead or molecule"),
        ({"diffusion": "1e-9 m^2/s", "simulation": {"platform": "dilute"}}, "not for the platform dilute"),
    ],
)
def test_a_diffusion_that_cannot_be_fitted_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        ibi.prepare(ibi.load(thin_gas(tmp_path, **keys)))
