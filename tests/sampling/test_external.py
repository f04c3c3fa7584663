"""LAMMPS and ASE as engines: their forces with a correction on top, their dynamics, and their failures."""

import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.core.box import Box
from ibi.core.units import BOLTZMANN
from ibi.inference.loop import requests, upcoming
from ibi.sampling.external.lammps_process import LammpsProcess
from ibi.sampling.external.model import permitted
from ibi.sampling.external.stepper import ExternalStepper, motion_of
from ibi.sampling.external.trial import try_out
from ibi.sampling.motion import BlowUp
from tests.external_systems import EV, aluminium, copper, jittered_lattice, pair_sums
from tests.systems import needs

XRAY = {"xray": {"file": "aluminium-xray", "radiation": "xray"}}
LENNARD_JONES = ["1 1 0.2 2.3", "2 2 0.1 2.0"]
BASES = {
    "one file for all": {"pair_style": "eam/alloy", "pair_coeff": "* * CuNi.eam.alloy Ni Cu"},
    "a file for each": {"pair_style": "eam", "pair_coeff": ["1 1 Cu_u3.eam", "2 2 Ni_smf7.eam"]},
    "mixed": {"pair_style": "lj/cut 5", "pair_coeff": LENNARD_JONES, "pair_modify": "mix arithmetic shift yes"},
    "real units": {"pair_style": "lj/class2 5", "pair_coeff": LENNARD_JONES, "units": "real"},
    "hybrid": {"pair_style": "hybrid lj/cut 5 morse 5", "pair_coeff": ["1 * morse 0.3 1.4 2.8", "2 2 lj/cut 0.1 2"]},
    "with a table": {
        "pair_style": "hybrid/overlay lj/cut 5 table linear 500",
        "pair_coeff": ["* * lj/cut 0.2 2.2", "1 2 table He_He_JW2013.table HeHe"],
    },
    "charged": {
        "pair_style": "buck/coul/long 5",
        "pair_coeff": "* * 1000 0.3 10",
        "kspace_style": "ewald 1e-5",
        "charges": {"Cu": 1, "Ni": -1},
    },
}


def first_request(recipe, size=0.0):
    """With a random correction of about that size, in kJ/mol."""
    plan = ibi.prepare(ibi.load(recipe))
    theta = size * np.random.default_rng(3).standard_normal(plan.size)
    (request,) = requests(plan, replace(upcoming(plan, []), parameters=theta), 1)
    return replace(request, model=permitted(request.model, [Path.cwd()]), starts=[None])


def alloy(lines):
    return aluminium(composition="CuNi", density="75 /nm^3", model={"lammps": {"units": "metal"} | lines, "count": 126})


def evaluated(model, tables, positions, parts=(0.0, 0.0)):
    with closing(motion_of(model, tables, 1e-3, None, np.random.default_rng(0))) as motion:
        motion.place(positions, model.box)
        return np.array(motion.with_the_base(*parts))


@needs("lmp")
@pytest.mark.parametrize("name", BASES)
def test_an_overlay_adds_the_tables_and_leaves_the_base_as_it_is(name):
    request = first_request(alloy(BASES[name]), 2.0)
    sheared = Box(np.array([[1, 0, 0], [0.1, 1, 0], [-0.05, 0.1, 1]]) @ request.model.box.vectors * 1.03)
    model = replace(request.model, box=sheared) if name == "mixed" else request.model
    positions = jittered_lattice(model.box.vectors, 126) + 3 * model.box.vectors[0]
    energy, pressure = pair_sums(positions, model.box, np.array(model.bead_labels()[1]), request.tables)
    added = evaluated(model, request.tables, positions) - evaluated(model, {}, positions)
    assert added == pytest.approx([pressure, energy], rel=2e-3, abs=0.5)  # kJ/mol/nm³, and kJ/mol of some 40,000


@needs("lmp")
def test_each_element_gets_its_own_type_whatever_their_order():
    request = first_request(alloy(BASES["one file for all"]))
    turned = first_request(alloy({"pair_style": "eam/alloy", "pair_coeff": "* * CuNi.eam.alloy Cu Ni"}))
    assert (request.model.base.types, turned.model.base.types) == (("Ni", "Cu"), ("Cu", "Ni"))
    positions = jittered_lattice(request.model.box.vectors, 126)
    assert evaluated(request.model, {}, positions) == pytest.approx(evaluated(turned.model, {}, positions))


@needs("lmp")
def test_a_base_that_an_overlay_would_change_is_refused():
    replaced = {"pair_style": "hybrid lj/cut 5 morse 5", "pair_coeff": ["* * morse 0.3 1.4 2.8", "2 2 lj/cut 0.1 2"]}
    request = first_request(alloy(replaced))
    try_out(request.model, {})
    with pytest.raises(ibi.InputError, match="Give each pair of types one line"):
        try_out(request.model, request.tables)


@needs("lmp")
@pytest.mark.parametrize(("units", "depth"), [("metal", 0.2), ("real", 0.2 * EV / 4.184)])
def test_lammps_keeps_the_temperature_and_each_atoms_path_in_either_units(units, depth):
    request = first_request(alloy({"pair_style": "lj/cut 5", "pair_coeff": f"* * {depth} 1.5", "units": units}))
    model, timestep = request.model, request.dynamics.timestep
    start = jittered_lattice(model.box.vectors, 126) - 2 * model.box.vectors[2]
    request = replace(request, starts=[ibi.extend.Configuration(start, model.box.vectors)])
    with closing(ExternalStepper(request, model, timestep, np.random.default_rng(1))) as stepper:
        velocities = stepper.motion.velocities()
        stepper.advance(1)
        assert np.corrcoef((stepper.frame() - start).ravel(), velocities.ravel())[0, 1] > 0.8
        assert np.std(stepper.frame() - start) == pytest.approx(timestep * velocities.std(), rel=0.3)
        stepper.advance(200, friction=20.0, temperature=2000.0)
        heats = [(stepper.advance(20), stepper.heat())[1] for _ in range(25)]
    assert np.mean(heats) == pytest.approx(2.0, rel=4 * np.sqrt(2 / (3 * 126) / 25))


def test_a_calculator_without_a_stress_has_the_pressure_of_its_virial():
    Path("pairs.py").write_text(
        "from ase.calculators.lj import LennardJones\n"
        "def whole(): return LennardJones(sigma=2.2, epsilon=0.2, rc=4.5, smooth=True)\n"
        "def bare():\n"
        "    (calculator := whole()).implemented_properties = ['energy', 'forces']\n"
        "    return calculator\n"
    )
    models = [
        first_request(copper(model={"ase": f"pairs:{name}", "count": 72}, scattering=XRAY)).model
        for name in ("whole", "bare")
    ]
    positions = jittered_lattice(models[0].box.vectors, 72)
    whole, bare = (evaluated(model, {}, positions) for model in models)
    assert bare == pytest.approx(whole, rel=1e-4)


def test_a_calculators_forces_are_the_slope_of_its_energy_with_the_tables():
    request = first_request(copper(scattering=XRAY), 2.0)
    model, random = request.model, np.random.default_rng(0)
    motion = motion_of(model, request.tables, 1e-3, None, random)
    positions, shift = jittered_lattice(model.box.vectors, 72), 1e-4 * random.standard_normal((72, 3))
    energies = [(motion.place(positions + sign * shift, model.box), motion.energy())[1] for sign in (1, -1)]
    motion.place(positions, model.box)
    assert np.vdot(motion.forces(), shift) == pytest.approx((energies[1] - energies[0]) / 2, rel=2e-3)
    added, _ = pair_sums(positions, model.box, np.array(["Cu"] * 72), request.tables)
    assert motion.energy() - evaluated(model, {}, positions)[1] == pytest.approx(added, abs=1e-3 * BOLTZMANN * 1500)


@needs("lmp")
def test_lammps_fails_in_its_own_words_and_leaves_nothing_behind():
    lammps = LammpsProcess({})
    assert lammps.run(["variable x equal 3"], ["v_x^2"]) == [9.0]
    with pytest.raises(ibi.InputError, match=r"LAMMPS said: ERROR: Unrecognized pair style 'fancy'.*IBI_LAMMPS"):
        lammps.run(["pair_style fancy"])
    lammps.close()
    assert not lammps.folder.exists()


@needs("lmp")
def test_lost_atoms_are_a_blow_up():
    request = first_request(aluminium())
    with closing(motion_of(request.model, {}, 0.3, None, np.random.default_rng(0))) as motion:
        motion.place(jittered_lattice(request.model.box.vectors, 128), request.model.box)
        with pytest.raises(BlowUp, match="LAMMPS"):
            motion.step(400)


def test_a_program_that_is_no_lammps_is_shown_with_what_it_said(monkeypatch):
    Path("other.py").write_text("raise SystemExit('libfoo.so is missing')")
    monkeypatch.setenv("IBI_LAMMPS", f'"{sys.executable}" "{Path("other.py").absolute()}"')
    with pytest.raises(ibi.InputError, match=r"ended with the code 1, and said: libfoo\.so is missing"):
        LammpsProcess({}).run([])
    monkeypatch.setenv("IBI_LAMMPS", "no-such-program")
    with pytest.raises(ibi.InputError, match="IBI_LAMMPS is 'no-such-program', which is no program"):
        LammpsProcess({})
