"""`ibi step`, on trajectories that LAMMPS runs by itself with the lines that it gives."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ibi.core.errors import InputError
from ibi.workflows.step.frames import GivenFrames, with_pressures
from tests.external_systems import aluminium
from tests.systems import needs
from tests.workflows.test_external import lammps

BASE = "pair_style eam\npair_coeff * * /usr/share/lammps/potentials/Al_jnp.eam"
DUMP = "dump mine all custom {} {} id type x y z\nrun {}"


def run_by_hand(lines, seed=1, density=0.053, atoms=150, potential=BASE):
    side = (atoms / density) ** (1 / 3)
    lammps(
        f"units metal\nregion box block 0 {side} 0 {side} 0 {side}\ncreate_box 1 box\n"
        f"create_atoms 1 random {atoms} {seed} box\nmass 1 26.98\npair_style soft 2.8\npair_coeff * * 10\n"
        f"minimize 0 0 50 100\n{potential}\ntimestep 0.005\nvelocity all create 1000 {seed}\nfix 1 all nve\n"
        f"fix 2 all langevin 1000 1000 0.3 {seed}\nreset_timestep 0\nrun 300\n{lines}\n"
    )


def as_told(advice, seed, with_correction=True):
    if advice["correction"]:
        shutil.copytree(advice["correction"], ".", dirs_exist_ok=True)
    (run,) = advice["next"]
    run_by_hand("\n".join(line for line in run["lines"] if with_correction or "include" not in line), seed)
    return run["trajectory"], "--pressures", run["pressures"]


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def step(cli):
    Path("al.yaml").write_text(json.dumps(aluminium(simulation={"steps": 5000})))
    return lambda *arguments: cli("step", "al.yaml", *arguments)


@pytest.mark.slow
@needs("lmp")
def test_steps_by_hand_mend_the_structure_hold_the_pressure_and_notice_a_stale_trajectory(step, cli):
    begun = step("--json").json
    assert not Path("runs").exists()
    first = step(*as_told(begun, 1), "--json").json
    assert first["predicted_r_factor"] < first["r_factor"] and "Not yet passed" in first["message"]
    assert step("--json").json["next"] == first["next"]

    held = files_in("runs")
    again, stale = step("run_0.dump"), step(*as_told(first, 2, with_correction=False))
    assert again.code == 2 and "was used in step 1" in again.err
    assert stale.code == 2 and "more like that of the base alone" in stale.err
    assert files_in("runs") == held

    trajectory, *_ = as_told(first, 3)
    second = step(trajectory, "--json").json  # its pressures come from LAMMPS now
    gain, predicted_gain = (first["r_factor"] - after for after in (second["r_factor"], first["predicted_r_factor"]))
    assert second["r_factor"] < first["r_factor"] / 2
    assert gain / 3 < predicted_gain < 1.5 * gain  # the noise of so small a box adds to a predicted R
    pressure, diffusion = json.loads(Path("runs/al/summary.json").read_text())["before_and_after"]
    assert pressure["after"] == pytest.approx(pressure["before"], abs=0.1 * abs(pressure["before"]))
    assert pressure["after"] == pytest.approx(np.loadtxt("run_1.pressures")[:, 1].mean(), abs=pressure["after_error"])
    assert 0.5 < diffusion["after"] / diffusion["before"] < 2

    resumed = cli("run", "al.yaml", "--set", "convergence={max_iterations: 3, potential: 1.0e-6}", "--json").json
    assert [row["r_factor"] for row in resumed["history"][:2]] == [first["r_factor"], second["r_factor"]]
    assert resumed["iterations"] == 3


@needs("lmp")
def test_few_frames_give_a_short_step_and_need_no_engine(step, monkeypatch):
    run_by_hand(DUMP.format(2, "short.dump", 400))
    monkeypatch.setenv("IBI_LAMMPS", "no-such-program")
    advice = step("short.dump", "--json").json
    assert advice["frames"] < 50  # of 200, which are 10 fs apart
    assert "only as far as they vouch for" in advice["message"] and "held only roughly" in " ".join(advice["notes"])
    assert advice["next"][0]["frames"] >= 250
    assert "include correction_1.lammps" in step().out


@needs("lmp")
@pytest.mark.parametrize(
    ("settings", "lines", "message"),
    [
        ({}, DUMP.format(1, "t.dump", 30), "is too short to say anything"),
        ({"density": 0.05}, DUMP.format(20, "t.dump", 0), "has 50 atoms/nm³, and the recipe 53"),
        ({}, "unfix 1\nfix 1 all nph iso 0 0 2\n" + DUMP.format(20, "t.dump", 200), "at constant volume"),
    ],
)
def test_a_trajectory_that_cannot_be_used_leaves_no_folder(step, settings, lines, message):
    run_by_hand(lines, **settings)
    done = step("t.dump")
    assert done.code == 2 and message in done.err
    assert not Path("runs").exists()


def test_other_recipes_are_sent_to_ibi_run(cli, step):
    assert "use ibi run" in cli("step", "water").err
    assert "Use ibi run, which melts it" in step("--set", "phase=glass").err


@pytest.mark.parametrize(
    "text", ["# step p\n0 1.5\n10 2.5\n20 3.5\n", "\ufeffstep,p\r\n0,1.5\r\n1,2.5\r\n2,3.5\r\n3,9", "1.5\n2.5\n3.5"]
)
def test_pressures_are_the_last_column_of_any_plain_table(text):
    Path("p.txt").write_bytes(text.encode())
    frames = GivenFrames(Path("t.dump"), np.zeros((3, 2, 3)), True, None)
    assert with_pressures(frames, Path("p.txt"), slice(None), 0.5).pressures.tolist() == [3, 5, 7]
    with pytest.raises(InputError, match="has 1 pressures for the 3 frames"):
        with_pressures(frames, Path("p.txt"), slice(1), 1.0)


def test_frames_within_one_flight_count_as_one_and_diffusing_ones_are_all_kept():
    random = np.random.default_rng(0)
    flights = np.repeat(random.standard_normal((20, 300, 3)), 10, axis=0).cumsum(axis=0)
    walk = random.standard_normal((200, 300, 3)).cumsum(axis=0)
    kept = [len(GivenFrames(Path(), positions, True, 1.0).spaced().positions) for positions in (flights, walk)]
    assert 10 <= kept[0] <= 20 and kept[1] == 200
