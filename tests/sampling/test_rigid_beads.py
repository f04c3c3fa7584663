"""Beads with constraints, virtual sites and listed pairs, in a liquid of their own and in a solvent."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
import pytest
from MDAnalysis.lib.formats.libmdaxdr import TRRFile

import ibi
from ibi.core.box import Box
from ibi.exports import itp
from ibi.formats.trajectories.gro import gro_text
from ibi.inference.loop import requests, upcoming
from ibi.protocols.bundle import Bundle
from ibi.sampling.frames import Tallier
from ibi.sampling.native_forces import native_system
from ibi.sampling.replica import start_stepper
from ibi.system.samples import ENERGY, PRESSURE
from tests.martini_systems import SOLVENT, WHOLE, gmx, write_force_field
from tests.systems import KT, fixed, needs, write_curve


def moving(recipe, steps=300):
    Path("all.itp").write_text(WHOLE)
    write_force_field()
    plan = ibi.prepare(ibi.load({"temperature": 300, **recipe}))
    (request,) = requests(plan, upcoming(plan, []), 1)
    stepper = start_stepper(request, 0.01, np.random.default_rng(1))
    stepper.advance(steps)
    return plan, request, stepper


def liquid():
    sizes = {"S-S": 0.41, "S-T": 0.37, "T-T": 0.34}
    pairs = {
        name: {**fixed("lennard-jones", epsilon="1 kJ/mol", sigma=f"{s} nm"), "cutoff": "0.9 nm"}
        for name, s in sizes.items()
    }
    neutral = re.sub(r"(ALL \w+ \d+) +-?[\d.]+", r"\1 0", WHOLE)
    Path("neutral.itp").write_text(neutral)
    molecules = {"ALL": {"file": "neutral.itp", "count": 40}}
    return {"density": "8 /nm^3", "beads": {"S": {"mass": 54}}, "molecules": molecules, "pairs": pairs}


def in_openmm(request, positions, box):
    system = native_system(replace(request.model, box=box), request.functions)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    context.computeVirtualSites()
    state = context.getState(energy=True, forces=True, positions=True)
    return (
        state.getPotentialEnergy()._value,
        state.getForces(asNumpy=True)._value,
        state.getPositions(asNumpy=True)._value,
    )


def test_the_pressure_is_that_of_scaling_the_rigid_groups():
    _, request, stepper = moving(liquid())
    model, positions = request.model, stepper.frame()
    pairs, lengths = model.constraints
    assert np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1) == pytest.approx(lengths, rel=1e-5)
    energy, _, placed = in_openmm(request, positions, model.box)
    assert placed == pytest.approx(positions, abs=1e-9)

    groups = np.tile([0, 0, 0, 0, 0, 1, 2, 2, 0, 2], 40) + 3 * np.repeat(np.arange(40), 10)
    centres = np.array([positions[groups == group].mean(axis=0) for group in groups])
    larger, smaller = (
        in_openmm(request, positions + strain * centres, Box(model.box.vectors * (1 + strain)))[0]
        for strain in (1e-5, -1e-5)
    )
    wanted = (120 * KT - (larger - smaller) / 6e-5) / model.box.volume
    sums = Tallier(request).sums_of(positions, model.box, lambda *parts: stepper.complete(positions, *parts))
    # One frame's sums come from its histogram, whose bins leave about 1% of each stiff term's virial.
    assert sums[PRESSURE] == pytest.approx(wanted, abs=0.3 * 120 * KT / model.box.volume)
    assert sums[ENERGY] == pytest.approx(energy, abs=0.05 * 40 * KT)


def test_a_gas_of_rigid_molecules_with_tails_has_the_pressure_of_its_molecules():
    molecule = {"beads": "4*[A]", "constraints": [[1, 2, "0.3 nm"], [2, 3, "0.3 nm"]], "bonds": {"b": [[3, 4]]}}
    recipe = {"temperature": 300, "density": "4 /nm^3", "beads": {"A": {"mass": 50}}, "molecules": {"m": molecule}}
    recipe["pairs"] = {"A-A": {"fixed": "none", "cutoff": "0.6 nm"}}
    recipe["bonds"] = {"b": fixed("harmonic", k="800 kJ/mol/nm^2", r0="0.3 nm")}
    summary = ibi.run(recipe | {"simulation": {"steps": 20_000}}, "run").summary
    ideal = 1.0 * KT * 16.6054
    assert summary["pressure_error_bar"] < 0.05 * ideal
    assert summary["pressure_bar"] == pytest.approx(ideal, abs=4 * summary["pressure_error_bar"])
    with pytest.raises(ibi.InputError, match="with constraints cannot be written for lammps"):
        ibi.export("run", "lammps", "out")


@needs("gmx")
def test_a_whole_itp_in_its_solvent_has_the_forces_of_gromacs_and_so_has_its_export():
    plan, request, stepper = moving({"solvent": SOLVENT, "molecules": {"ALL": {"file": "all.itp", "count": 1}}})
    model, positions, box = request.model, stepper.frame().round(5), stepper.box
    anchor = model.solvation.anchors[0]
    positions += (model.solvation.places @ box.vectors)[0].round(5) - positions[anchor]  # where its tether is slack
    stepper.motion.place(positions, box)
    ours, has_mass = stepper.motion.forces(), model.masses > 0
    tolerance = 2e-3 * np.abs(ours).max()
    assert in_openmm(request, positions, box)[1][has_mass] == pytest.approx(ours[has_mass], abs=tolerance)

    bundle = Bundle(
        model,
        request.tables,
        stepper.configuration(),
        0.01,
        1.0,
        1,
        False,
        {t.name: (t.form, t.values) for t in plan.interactions if t.form},
    )
    tables = itp.bonded_tables(bundle)
    for name, text in tables.items():
        Path(name).write_text(text)
    Path("exported.itp").write_text(itp.files(bundle)["ALL.itp"])
    molecule, _, residues = model.bead_labels()
    Path("conf.gro").write_text(gro_text(stepper.frame(), box, molecule, itp.bead_names(bundle), residues))
    Path("grompp.mdp").write_text(
        "nsteps = 0\ndt = 0.002\nnstfout = 1\ncontinuation = yes\nrvdw = 1.1\nrcoulomb = 1.1\n"
        "coulombtype = reaction-field\nepsilon-r = 15\nepsilon-rf = 0\n"
    )
    for source in ("all.itp", "exported.itp"):
        includes = "".join(f'#include "{name}"\n' for name in ("field.itp", "water.itp", source))
        Path("topol.top").write_text(f"{includes}[ system ]\nx\n[ molecules ]\nALL 1\nW {model.molecules.counts[1]}\n")
        gmx("grompp")
        gmx("mdrun -nt 1" + f" -tableb {' '.join(tables)}" * (source != "all.itp"))
        with TRRFile("traj.trr") as file:
            assert file.read().f[has_mass] == pytest.approx(ours[has_mass], abs=tolerance)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"constraints": [[1, 5, "0.3 nm"]]}, r"constraints.*numbered 1 to 4"),
        ({"constraints": [[1, 2, "0.3 nm"], [2, 1, "0.3 nm"]]}, "follow from the others"),
        ({"constraints": [[1, 2, "0.3 nm"]], "virtual_sites": [{"bead": 2, "of": [3, 4]}]}, "hold a virtual site"),
        ({"virtual_sites": [{"bead": 2, "of": [3]}, {"bead": 3, "of": [2]}]}, "built from each other"),
        ({"virtual_sites": [{"bead": 2, "of": [3, 4], "construction": "3out"}]}, "needs 3 beads"),
        ({"masses": [1, 0, 1, 1]}, "bead 2 needs a mass"),
        ({"names": ["A", "B"]}, "one for each of the 4"),
    ],
)
def test_mistakes_in_a_molecule(parts, cause):
    molecule = {"beads": "4*[A]", "bonds": {"b": "chain"}, **parts}
    recipe = {"temperature": 300, "timestep": "20 fs", "beads": {"A": {"mass": 50}}, "molecules": {"m": molecule}}
    with pytest.raises(ibi.InputError, match=cause):
        ibi.prepare(ibi.load(recipe | {"bonds": {"b": fixed("harmonic", k="800 kJ/mol/nm^2", r0="0.3 nm")}}))


def test_a_rigid_molecule_gets_the_first_guess_of_one_with_stiff_bonds():
    r = np.arange(0.005, 1.3, 0.01)
    write_curve("g.dat", r, np.exp(-((0.36 / r) ** 14)) * (1 + 0.5 * np.exp(-(((r - 0.4) / 0.05) ** 2))))
    recipe = {"temperature": 300, "density": "6 /nm^3", "beads": {"T": {"mass": 36}}}
    recipe["pairs"] = {"T-T": {"target": "g.dat", "cutoff": "0.9 nm"}}
    rigid = {"molecules": {"m": {"beads": "2*[T]", "constraints": [[1, 2, "0.29 nm"]]}}}
    stiff = {"molecules": {"m": {"beads": "2*[T]", "bonds": {"b": "chain"}}}}
    stiff["bonds"] = {"b": fixed("harmonic", k="50000 kJ/mol/nm^2", r0="0.29 nm")}
    plans = (ibi.prepare(ibi.load(recipe | kind)) for kind in (rigid, stiff))
    first, second = (plan.function("T-T", plan.parameters.start).energy(r[35:90]) for plan in plans)
    assert first == pytest.approx(second, abs=0.05 * KT)
