"""Potentials that are linear in the temperature, on a gas whose own is known."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.core.errors import InputError
from ibi.physics.temperature.fluctuations import EnergySource, read_energies, weights_when_hotter
from tests.noisy_gas import NoisyGas, R, gas_problem, gas_state
from tests.systems import KT, gas_potential

LINEAR = {"temperature_dependence": "linear"}


def entropy(r):
    return -KT / 300 * np.exp(-(((r - 0.4) / 0.08) ** 2))


def truth(r, temperature):
    return KT * gas_potential(r) - (temperature - 300) * entropy(r)


def states(*temperatures):
    return [gas_state(np.exp(-truth(R, t) / (KT * t / 300)), t, name=f"T{t}") for t in temperatures]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    problem = gas_problem(states(250, 300, 350), table=LINEAR)
    return ibi.fit(problem, tmp_path_factory.mktemp("linear") / "run", engine=NoisyGas(), progress=False)


@pytest.mark.parametrize("temperature", [200, 250, 325, 450])
def test_the_known_potential_lies_in_the_band_at_any_temperature(fitted, temperature):
    potential = ibi.open_run(fitted.folder).at(temperature).potentials["A-A"]
    sampled = (potential.r > 0.3) & (potential.r < 0.78)
    miss = (potential.u - truth(potential.r, temperature))[sampled]
    assert fitted.converged and np.abs(miss / potential.error[sampled]).max() < 4
    assert np.abs(miss).max() < 0.25 * abs(temperature - 300) * np.abs(entropy(R)).max() + 0.02 * KT


def test_the_band_widens_outside_the_fitted_range_and_the_files_are_of_the_first_state(fitted):
    well = np.searchsorted(fitted.potentials["A-A"].r, 0.4)
    errors = [fitted.at(temperature).potentials["A-A"].error[well] for temperature in (160, 210, 250, 350, 420, 600)]
    assert errors[0] > errors[1] > 2 * errors[2] and 2 * errors[3] < errors[4] < errors[5]
    assert fitted.at("250 K").potentials["A-A"].u == pytest.approx(fitted.potentials["A-A"].u, abs=1e-6)
    assert fitted.summary["temperature_dependence"]["A-A"] == {"given_at_k": 250, "lowest_k": 250, "highest_k": 350}


def test_the_energy_and_the_entropy_come_back(fitted):
    r, energy, energy_error, found, error = np.loadtxt(fitted.folder / "entropy/A-A.csv", delimiter=",", skiprows=1).T
    sampled = (r > 0.3) & (r < 0.78)
    assert np.abs((found - entropy(r)) / np.maximum(error, 1e-12))[sampled].max() < 4
    assert np.abs((energy - truth(r, 0)) / np.maximum(energy_error, 1e-12))[sampled].max() < 4
    assert "Energy and entropy of A-A" in (fitted.folder / "report.html").read_text()


def test_an_export_has_the_potential_the_thermostat_and_the_box_that_were_asked_for(fitted, cli):
    done = cli("export", fitted.folder, "--format", "lammps", "--temperature", 400, "--density", "2.2 /nm^3", "-o", "x")
    assert done.code == 0 and "outside the fitted range, 250 to 350 K" in done.err
    assert "langevin 400 400" in Path("x/in.lammps").read_text()
    side = float(re.search(r"0 (\S+) xlo", Path("x/system.data").read_text())[1]) / 10
    assert 100 / side**3 == pytest.approx(2.2)
    _, r, u, _ = np.loadtxt("x/pair.table", skiprows=5).T
    potential = fitted.at(400).potentials["A-A"]
    assert 4.184 * np.interp(4.0, r, u) == pytest.approx(np.interp(0.4, potential.r, potential.u), abs=1e-3)
    assert "too far from where" in cli("export", fitted.folder, "--format", "lammps", "--temperature", 5).err
    assert "within 20%" in cli("export", fitted.folder, "--format", "lammps", "--density", 20).err


@pytest.mark.parametrize(
    ("temperatures", "keys", "message"),
    [
        ((300,), {}, "two temperatures or more"),
        ((250, 300), {"update": {"method": "ibi"}}, "by the method ibi"),
    ],
)
def test_what_cannot_tell_a_dependence_is_refused(temperatures, keys, message):
    with pytest.raises(InputError, match=message):
        ibi.prepare(gas_problem(states(*temperatures), table=LINEAR, **keys))


def test_constraints_that_no_line_can_meet_are_shared_out_and_leave_the_structure():
    free = ibi.fit(gas_problem(states(250, 300, 350), table=LINEAR)).summary["states"]
    wanted = {name: state["pressure_bar"] * (1.01 if name == "T300" else 1) for name, state in free.items()}
    held = [replace(s, observables=[*s.observables, ibi.Pressure(wanted[s.name])]) for s in states(250, 300, 350)]
    result = ibi.fit(gas_problem(held, table=LINEAR))
    assert result.converged and result.rmse_g < 0.005
    assert sum("one line through" in (check["widened"] or "") for check in result.summary["checks"]) == 3


def test_the_energies_of_springs_give_their_lengths_at_a_higher_temperature(cli):
    random, frames, k = np.random.default_rng(0), 3000, 4000.0
    stretch = random.normal(0, np.sqrt(KT / k), (frames, 4))
    rows = [
        f"8\n\n{''.join(f'C {9 * m} 0 0{chr(10)}C {9 * m} {3 + 10 * x} {m}e-3{chr(10)}' for m, x in enumerate(frame))}"
        for frame in stretch
    ]
    Path("springs.xyz").write_text("".join(rows))
    np.savetxt(
        "e.csv", np.c_[np.arange(frames), k / 2 * (stretch**2).sum(axis=1)], delimiter=",", header="n,U (kJ/mol)"
    )
    molecule = {"atoms_per_molecule": 2, "beads": {"A": [1], "B": [2]}, "bonds": {"spring": [["A", "B"]]}}
    Path("m.yaml").write_text(json.dumps({"temperature": 300, "pairs": False, "molecules": {"M": molecule}}))
    assert cli("map", "springs.xyz", "m.yaml", "--energies", "e.csv").code == 0
    variances = []
    for folder in ("targets", "targets/hotter"):
        x, p = np.loadtxt(f"mapped/{folder}/spring.csv", delimiter=",", skiprows=1).T
        variances.append(np.cov(x, aweights=p))
    assert variances[1] / variances[0] - 1 == pytest.approx(1 - 1 / 1.1, rel=4 * np.sqrt(20 / stretch.size))
    plan = ibi.prepare(ibi.load("mapped/recipe.yaml"))
    assert plan.fitted["spring"].fitted_at == pytest.approx((300, 330))


VALUES = [-5.0, -6.5, -4.0, -7.0, -5.5, -6.0]
TABLES = {
    "gmx": '@ yaxis label "(kJ/mol)"\n@ s0 legend "Pressure"\n@ s1 legend "Potential"\n'
    + "".join(f"{t / 2} 1 {VALUES[t // 2]}\n" for t in range(12)),
    "openmm": '#"Time (ps)","Potential Energy (kJ/mole)"\r\n' + "".join(f"{t},{e}\r\n" for t, e in enumerate(VALUES)),
    "lammps": "# Time-averaged data\n# TimeStep c_pe\n"
    + "".join(f"{50 * t} {e / 4.184}\n" for t, e in enumerate(VALUES)),
    "by row": "frame;energy (kJ/mol)\n" + "".join(f"{7 + t};{e}\n" for t, e in enumerate(VALUES)),
}


@pytest.mark.parametrize("program", TABLES)
def test_energies_are_found_by_time_by_step_or_by_row(program):
    Path("e.xvg").write_bytes(TABLES[program].encode())
    clocks = [np.arange(1.0, 6), 50 * np.arange(1.0, 6)]
    found = read_energies(EnergySource(file="e.xvg"), clocks, slice(1, None), "real")
    assert found == pytest.approx(VALUES[1:])


def test_energies_that_cannot_be_the_trajectorys_are_refused():
    Path("e.txt").write_text(TABLES["lammps"])
    with pytest.raises(InputError, match="states no unit"):
        read_energies(EnergySource(file="e.txt"), [np.arange(6.0)], slice(None), None)
    with pytest.raises(InputError, match="6 for 9"):
        read_energies(EnergySource(file="e.txt"), [np.arange(9.0)], slice(None), "real")
    Path("e.csv").write_text("t,Potential (kJ/mol),T\n" + "".join(f"{t},({5 + t}),300\n" for t in range(6)))
    with pytest.raises(InputError, match="plain numbers"):
        read_energies(EnergySource(file="e.csv"), [np.arange(6.0)], slice(None), "real")
    with pytest.raises(InputError, match="heat capacity"):
        weights_when_hotter(np.random.default_rng(0).normal(0, 4.184 * KT * 10, 500), KT, 100)
