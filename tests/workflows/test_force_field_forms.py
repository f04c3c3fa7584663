"""Freeing a pair's form, a virtual site and a rigid geometry; and a trajectory in place of targets."""

import io
from functools import partial
from pathlib import Path

import numpy as np
import openmm
import pytest
from openmm import app
from scipy.integrate import quad

import ibi
from ibi.core.errors import InputError
from ibi.inference.loop import requests, upcoming
from ibi.physics.thermodynamics.properties import READINGS
from ibi.protocols.interaction import with_functions
from ibi.sampling.atoms import filled_box, water_molecule
from ibi.sampling.frames import Tallier
from tests.workflows.test_force_field_parameters import (
    RECIPE,
    energy,
    gromacs_model,
    nonbonded,
    readings,
    sampled_model,
)

EVERYTHING = {"O-O": {"form": "exp-6"}, "M": ["position"], "O-H": ["length"], "H-O-H": ["angle"]}


def values_of(plan, step=0.0):
    theta = zip(plan.parameters.blocks.values(), plan.parameters.start + step, strict=True)
    return {block.name: np.exp(value) if block.is_logarithm else value for block, value in theta}


def water_in(model, values):
    """Its oxygens and orientations, with this geometry."""
    atoms = model.positions.reshape(-1, 4, 3)
    oxygen, bisector, across = atoms[:, 0], atoms[:, 1] + atoms[:, 2] - 2 * atoms[:, 0], atoms[:, 1] - atoms[:, 2]
    bisector, across = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True) for vectors in (bisector, across))
    along, side = (values["O-H.length"] * function(values["H-O-H.angle"] / 2) for function in (np.cos, np.sin))
    hydrogens = [oxygen + along * bisector + sign * side * across for sign in (1, -1)]
    return np.stack([oxygen, *hydrogens, oxygen + values["M.position"] * bisector], axis=1).reshape(-1, 3)


@pytest.mark.parametrize(("water", "site"), [("tip4pew", "M"), ("tip4p2005", "OM")])
def test_the_written_force_field_has_the_form_the_site_and_the_geometry_in_plain_openmm(water, site):
    step = np.array([0.3, -0.1, 0.2, 0.004, 0.003, 0.05])
    freed = {site if key == "M" else key: value for key, value in EVERYTHING.items()}
    model, plan = sampled_model(RECIPE | {"model": water, "parameters": freed}, step)
    values = values_of(plan, step)
    values["M.position"], topology = values[f"{site}.position"], app.PDBFile(io.StringIO(model.pdb)).topology
    system = app.ForceField(io.StringIO(model.force_fields[0])).createSystem(topology, app.PME, 0.6, rigidWater=True)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions := water_in(model, values))
    context.applyConstraints(1e-9)
    assert context.getState(positions=True).getPositions(asNumpy=True)._value == pytest.approx(positions, abs=1e-6)

    whole = energy(system, positions)
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce):
            for k in range(force.getNumParticles()):
                force.setParticleParameters(k, force.getParticleParameters(k)[0], 0.1, 0.0)
        elif isinstance(force, openmm.CustomNonbondedForce):
            force.setEnergyFunction("0")
            force.setUseLongRangeCorrection(False)
    numbers, oxygens = plan.fitted[READINGS].edits[0].numbers(values), positions[::4]
    a, b, c, d, r0 = (numbers[name] for name in ("a", "b", "c", "d", "r0"))

    def form(r):
        return a * np.exp(-b * (r - r0)) - c / (r**6 + d**6)

    r = np.linalg.norm(model.box.minimum_image(oxygens[:, None] - oxygens), axis=-1)[np.triu_indices(len(oxygens), 1)]
    tail = 2 * np.pi * len(oxygens) ** 2 / model.box.volume * quad(lambda r: r * r * form(r), 0.6, 50)[0]
    # OpenMM counts each atom as its own partner too, which changes the tail by 1/N.
    wanted = pytest.approx(form(r[r < 0.6]).sum() + tail, abs=2 * abs(tail) / len(oxygens))
    assert whole - energy(system, positions) == wanted


@pytest.mark.parametrize("form", ["lennard-jones", "mie"])
def test_a_form_that_starts_as_lennard_jones_leaves_the_energy_as_it_was(form):
    model, plan = sampled_model(RECIPE | {"model": "tip4pew", "parameters": {"O-O": {"form": form}}})
    before, after = (openmm.XmlSerializer.deserialize(xml) for xml in (plan.states[0].model.system, model.system))
    assert energy(after, model.positions) == pytest.approx(energy(before, model.positions), abs=1e-3)


def test_slopes_move_the_molecules_and_so_do_the_sums():
    pairs = {"O-H": {"target": "water-oo-skinner2013", "cutoff": "0.55 nm"}}
    recipe = RECIPE | {"model": "tip4pew", "parameters": EVERYTHING, "pairs": pairs, "properties": None}
    model, plan = sampled_model(recipe | {"density": "0.9978 g/cm^3"})
    positions, start, interaction = water_in(model, values_of(plan)), plan.parameters.start, plan.fitted[READINGS]
    steps = np.diag([scales.difference for scales in interaction.scales])
    moved = [water_in(model, values_of(plan, step)) for step in steps]
    systems = [with_functions(plan.states[0].model, plan.functions(start + step)).system for step in (0, *steps)]
    energies = [
        energy(openmm.XmlSerializer.deserialize(xml), x) for xml, x in zip(systems, [positions, *moved], strict=True)
    ]
    model.positions[:] = positions
    changes = readings(model)[2:8] * np.diag(steps)
    assert changes == pytest.approx(np.subtract(energies[1:], energies[0]), rel=0.02, abs=0.05)

    tallier = Tallier(requests(plan, upcoming(plan, []), 1)[0])
    sums_of = partial(tallier.sums_of, box=model.box, complete=lambda *parts: parts)
    slopes, before = tallier._direct_slopes(positions, model.box), sums_of(positions)
    fitted = slice(0, len(before) - len(start) - 2)
    wanted = np.transpose([(sums_of(x) - before)[fitted] for x in moved]) / np.diag(steps)
    assert np.abs(wanted[:, 4]).max() > 100
    # A pair at a sub-bin's edge may fall on either side.
    assert slopes[fitted] == pytest.approx(wanted, abs=0.05 * np.abs(wanted).max())


def test_any_formula_and_a_sage_type_can_be_freed_in_a_liquid_from_smiles():
    numbers = {"k": {"start": "5 kJ/mol", "min": "0.1 kJ/mol"}, "w": "0.03 nm", "c": {"start": -0.002}}
    parameters = {"O-O": {"expression": "k*exp(-(r-0.28)/w) + c/(r^2 + 0.03)^3", "parameters": numbers}}
    parameters |= {"n16": ["sigma"], "O": ["charge"]}
    recipe = RECIPE | {"model": {"smiles": "CO", "count": 36}, "parameters": parameters}
    model, plan = sampled_model(recipe | {"properties": {"density": "0.787 g/cm^3"}}, np.array([0.1, -0.05, 0, 0]))
    assert list(plan.parameters.blocks) == ["n16.sigma", "O.charge", "O-O.k", "O-O.c"]
    systems = [openmm.XmlSerializer.deserialize(xml) for xml in (plan.states[0].model.system, model.system)]
    before, after = map(nonbonded, systems)
    old, new = (
        np.array([[v._value for v in force.getParticleParameters(k)] for k in range(6)]) for force in (before, after)
    )
    assert new[:, 1] / old[:, 1] == pytest.approx([np.exp(0.1), 1, 1, 1, 1, 1])
    assert new[1, 0] - old[1, 0] == pytest.approx(-0.05) and new[:, 0].sum() == pytest.approx(0, abs=1e-8)
    assert after.getSwitchingDistance()._value == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"O-O": {"form": "exp6"}}, "exp-6"),
        ({"O-X": {"form": "exp-6"}}, "joined by '-'"),
        ({"H-H": {"form": "exp-6"}}, "needs a value"),
        ({"O-O": {"expression": "a/r", "parameters": {"a": {"start": 1}}}}, "as fast as"),
        ({"O-O": {"expression": "a*exp(-r*30)", "parameters": {"a": {"start": 1}}}}, "collapse"),
        ({"O-O": {"expression": "__import__('os')"}}, "not allowed"),
        ({"O-O": {"form": "lennard-jones", "parameters": {"sigma": "0.3 nm", "epsilon": "1 kJ/mol"}}}, "frees nothing"),
        ({"O": ["position"]}, "only a virtual site"),
        ({"O-O": ["length"]}, "no molecule has"),
        ({"O": ["lenght"]}, "length"),
    ],
)
def test_what_cannot_be_freed_is_refused_with_its_cure(parameters, words):
    with pytest.raises(InputError, match=words):
        sampled_model(RECIPE | {"parameters": parameters})


def test_a_gromacs_topology_says_what_it_cannot_free():
    with pytest.raises(InputError, match="only sigma, epsilon and charge"):
        sampled_model(RECIPE | {"model": gromacs_model(2), "parameters": {"O-H": ["length"]}})


def write_xyz(frames, side, elements="OHH"):
    lines = []
    for frame in frames:
        lines += [str(len(frame)), f'Lattice="{10 * side} 0 0 0 {10 * side} 0 0 0 {10 * side}"']
        lines += [f"{elements[k % 3]} {x} {y} {z}" for k, (x, y, z) in enumerate(10 * (frame % side))]
    Path("aimd.xyz").write_text("\n".join(lines) + "\n")


def test_a_trajectory_without_bonds_gives_the_density_and_every_pair_between_molecules():
    side, random = 1.479, np.random.default_rng(1)
    lattice = filled_box(water_molecule(), 108, side).positions
    frames = [lattice + np.repeat(random.normal(0, scale, (108, 3)), 3, axis=0) for scale in (0.0, *[0.025] * 20)]
    write_xyz(frames, side)
    recipe = {key: RECIPE[key] for key in ("task", "temperature", "model", "parameters", "simulation")}
    plan = ibi.prepare(ibi.load(recipe | {"reference_trajectory": "aimd.xyz"}))
    model, curves = plan.states[0].model, plan.states[0].curves
    assert len(model.molecules.species) / model.box.volume == pytest.approx(108 / side**3, rel=1e-3)
    assert list(curves) == ["O-O", "O-H", "H-H"]
    pair, inside = model.pairs["O-H"], model.pairs["O-H"].grid.edges[1:] <= 0.3 + 1e-9
    neighbours = (curves["O-H"].target.values * pair.unit_counts(model.box.volume))[inside].sum() / len(pair.members[0])
    apart = np.array([frame[::3, None] - np.delete(frame, slice(0, None, 3), axis=0) for frame in frames])
    distances = np.linalg.norm(apart - side * np.round(apart / side), axis=-1)
    assert neighbours == pytest.approx((distances < 0.3).sum() / len(frames) / 108 - 2, rel=0.03)

    write_xyz(frames, side, "SHH")
    with pytest.raises(InputError, match=r"reference_trajectory.*same molecules"):
        ibi.prepare(ibi.load(recipe | {"reference_trajectory": "aimd.xyz"}))
