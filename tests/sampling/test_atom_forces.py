"""The kernels against OpenMM's Reference platform, on a System with every kind of term."""

from dataclasses import replace

import numpy as np
import openmm
import pytest

from ibi.core.box import Box
from ibi.core.statistics import rms
from ibi.core.units import BAR_PER_INTERNAL
from ibi.kernels.team import team_of
from ibi.recipe.loading import load_recipe
from ibi.sampling.atom_forces import whole
from ibi.sampling.atom_forces.terms import terms_of
from ibi.sampling.kernel_motion import KernelMotion, Rigidity
from ibi.sampling.replica import start_stepper
from ibi.workflows.validate.driver import candidates_of
from ibi.workflows.validate.references import read_references

CELL = np.array([[2.4, 0, 0], [0.5, 2.4, 0], [-0.3, 0.4, 2.4]])
SITES = [(0.4, 0.25, 0.3), (-0.5, 0.32, 0.6), (0.0, 0.3, 0.9), (0.1, 1.0, 0.0)]
COUNT, FIRSTS = 512, range(0, 512, 4)
POSITIONS = np.indices((8, 8, 8)).reshape(3, -1).T / 8 @ CELL + np.random.default_rng(1).normal(0, 0.02, (COUNT, 3))
STEINBACH_BROOKS = (
    "e*(s^12*select(step(r - on), off^6/(off^6 - on^6)*(r^-6 - off^-6)^2, r^-12 - (on*off)^-6)"
    " - s^6*select(step(r - on), off^3/(off^3 - on^3)*(r^-3 - off^-3)^2, r^-6 - (on*off)^-3)); on = 0.7; off = 0.9"
)


def chains():
    """Of four sites, on a shaken lattice, with scaled 1-4 pairs."""
    system, force = openmm.System(), openmm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*CELL.tolist())
    for k in range(COUNT):
        system.addParticle(12)
        force.addParticle(*SITES[k % 4])
    force.createExceptionsFromBonds([(k, k + 1) for k in range(COUNT) if k % 4 < 3], 0.8, 0.5)
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(0.9)
    system.addForce(force)
    return system, force


def switched(_, force):
    force.setUseSwitchingFunction(True)
    force.setSwitchingDistance(0.75)


def custom_pairs(energy, kinds=4, tail=False):
    def add(system, usual):
        force = openmm.CustomNonbondedForce(f"{energy}; s = sqrt(sig1*sig2); e = 4*special(kind1, kind2)")
        depths = np.random.default_rng(2).uniform(0.1, 0.4, (kinds, kinds))
        force.addTabulatedFunction("special", openmm.Discrete2DFunction(kinds, kinds, (depths + depths.T).ravel()))
        force.addPerParticleParameter("sig")
        force.addPerParticleParameter("kind")
        for k in range(COUNT):
            force.addParticle([0.24 + 0.06 * (k % kinds) / kinds, k % kinds])
            usual.setParticleParameters(k, SITES[k % 4][0], 1, 0)
        for k in range(usual.getNumExceptions()):
            force.addExclusion(*usual.getExceptionParameters(k)[:2])
        force.setNonbondedMethod(force.CutoffPeriodic)
        force.setCutoffDistance(0.9)
        force.setUseLongRangeCorrection(tail)
        system.addForce(force)
        return force

    return add


def every_charge_its_own(_, force):
    for k, charge in enumerate(np.random.default_rng(3).normal(0.01, 0.3, COUNT)):
        force.setParticleParameters(k, charge, *SITES[k % 4][1:])


def without_cutoff(kind, energy, size, values):
    def add(system, _):
        word = {2: "Bond", 3: "Angle", 4: "Torsion"}[size]
        force = kind(energy) if energy else kind()
        if energy:
            getattr(force, f"addPer{word}Parameter")("a")
        for first in FIRSTS:
            own = [[values[0] * (1 + first % 3)]] if energy else values
            getattr(force, f"add{word}")(*range(first, first + size), *own)
        system.removeForce(0)
        system.addForce(force)

    return add


def virtual(make):
    def add(system, _):
        for first in FIRSTS:
            system.setParticleMass(first + 3, 0)
            system.setVirtualSite(first + 3, make(first, first + 1, first + 2))

    return add


def by_openmm(system, positions, box=CELL):
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce) and force.getNonbondedMethod() == force.PME:
            # The same real-space sum, on a mesh that is exact.
            force.setPMEParameters(np.sqrt(-np.log(2 * force.getEwaldErrorTolerance())) / 0.9, 48, 48, 48)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPeriodicBoxVectors(*box.tolist())
    context.setPositions(positions)
    context.computeVirtualSites()
    state = context.getState(energy=True, forces=True)
    return state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value


def by_kernels(system):
    terms, box = terms_of(openmm.XmlSerializer.serialize(system)), Box.of(CELL)
    motion = KernelMotion(whole.forces_of(terms, box), terms.masses, Rigidity(sites=terms.sites), box, 0.001, None)
    motion.place(POSITIONS, box)
    return terms, motion


def assert_equal_to_openmm(system, motion, box=CELL):
    energy, forces = by_openmm(system, motion.positions(), box)
    real = motion.masses > 0
    assert rms((motion.forces() - forces)[real]) < 5e-4 * rms(forces)
    assert motion.energy() == pytest.approx(energy, abs=2.0, rel=2e-5)  # PME is asked for 5·10⁻⁴ of 4,000


LENNARD_JONES = {
    "plain": lambda *_: None,
    "switched": switched,
    "every charge its own, and not neutral": every_charge_its_own,
    "tight": lambda _, force: force.setEwaldErrorTolerance(1e-5),
    "reaction field": lambda _, force: force.setNonbondedMethod(force.CutoffPeriodic),
    "pair-specific": custom_pairs("e*((s/r)^12 - (s/r)^6)", tail=True),
    "forty kinds": custom_pairs("e*((s/r)^12 - (s/r)^6)", 40),
    "shifted": custom_pairs("e*((s/r)^12 - (s/r)^6 + (s/0.9)^6)"),
    "force switch": custom_pairs(STEINBACH_BROOKS),
    "a site between two": virtual(lambda a, b, _: openmm.TwoParticleAverageSite(a, b, 0.3, 0.7)),
    "a site among three": virtual(lambda *atoms: openmm.ThreeParticleAverageSite(*atoms, 0.5, 0.3, 0.2)),
    "a site out of plane": virtual(lambda *atoms: openmm.OutOfPlaneSite(*atoms, 0.2, 0.1, 3.0)),
    "a site in a frame": virtual(
        lambda *atoms: openmm.LocalCoordinatesSite(atoms, [0.5, 0.5, 0], [-1, 1, 0], [-1, 0, 1], (0.02, 0.03, -0.04))
    ),
}
OTHERS = {
    "Buckingham": custom_pairs("e*(exp(13*(1 - r/s)) - (s/r)^6/(1 + (0.1/r)^8))", tail=True),
    "bonds": without_cutoff(openmm.HarmonicBondForce, "", 2, (0.25, 5e3)),
    "angles": without_cutoff(openmm.HarmonicAngleForce, "", 3, (2.0, 300)),
    "torsions": without_cutoff(openmm.PeriodicTorsionForce, "", 4, (3, 0.7, 5.0)),
    "Ryckaert-Bellemans": without_cutoff(openmm.RBTorsionForce, "", 4, (9, 12, -13, -3, 26, -31)),
    "listed pairs": without_cutoff(openmm.CustomBondForce, "a/r + a*1e-5/r^12 - 1e-3/r^6", 2, [2.0]),
    "Morse bonds": without_cutoff(openmm.CustomBondForce, "a*(1 - exp(-d))^2; d = 20*(r - 0.28)", 2, [300]),
    "cosine angles": without_cutoff(openmm.CustomAngleForce, "a*(cos(theta) + 0.4)^2", 3, [50]),
    "impropers": without_cutoff(openmm.CustomTorsionForce, "a*(theta - 0.6)^2", 4, [20]),
}


@pytest.mark.parametrize("name", LENNARD_JONES | OTHERS)
def test_the_kernels_run_it_all_and_agree_with_openmm(name):
    system, force = chains()
    (LENNARD_JONES | OTHERS)[name](system, force)
    terms, motion = by_kernels(system)
    assert not terms.left_to_openmm and (name in OTHERS or terms.nonbonded.lennard_jones)
    assert_equal_to_openmm(system, motion)


@pytest.mark.parametrize("change", [switched, custom_pairs(STEINBACH_BROOKS)])
def test_a_switch_is_right_on_its_own_small_scale(change):
    """One pair is moved apart, far from all others."""
    system, force = chains()
    change(system, force)
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setUseDispersionCorrection(False)
    for k in range(COUNT):
        force.setParticleParameters(k, 0, *force.getParticleParameters(k)[1:])
    motion, ours, theirs = by_kernels(system)[1], [], []
    for r in np.linspace(0.55, 0.95, 9):
        positions = 10 * POSITIONS
        positions[5] = positions[0] + [r, 0, 0]
        motion.place(positions, Box(10 * CELL))
        energy, forces = by_openmm(system, positions, 10 * CELL)
        ours.append((motion.energy(), motion.forces()[5, 0])), theirs.append((energy, forces[5, 0]))
    assert np.all(np.abs(np.subtract(ours, theirs)) < 3e-3 * np.ptp(theirs, axis=0))


def test_threads_and_a_strained_box_change_nothing():
    system, _ = chains()
    with team_of(3):
        motion = by_kernels(system)[1]
        motion.forces()
        motion.place(0.99 * POSITIONS, Box(0.99 * CELL))
        assert_equal_to_openmm(system, motion, 0.99 * CELL)


def with_groups(system, force):
    custom_pairs("e*(s/r)^12")(system, force).addInteractionGroup(range(100), range(100, 200))


def with_a_wall(system, _):
    wall = openmm.CustomExternalForce("100*x^2")
    wall.addParticle(3)
    system.addForce(wall)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (with_groups, "CustomNonbondedForce has interaction groups"),
        (lambda _, force: force.setNonbondedMethod(force.LJPME), "dispersion on a mesh"),
        (with_a_wall, ""),
    ],
)
def test_anything_else_is_left_to_openmm_with_the_reason(change, cause):
    system, force = chains()
    change(system, force)
    terms, motion = by_kernels(system)
    assert len(terms.left_to_openmm) == 1 and cause in terms.note and bool(cause) == bool(terms.note)
    forces = by_openmm(system, POSITIONS)[1]
    assert rms(motion.forces() - forces) < 2e-3 * rms(forces)


@pytest.fixture(scope="module")
def water():
    overrides = {"models": ["tip4p2005"], "simulation.cutoff": "0.6 nm", "pairs.O-O.window": ["0.25 nm", "0.6 nm"]}
    loaded = load_recipe("validate-water", overrides)
    request = candidates_of(loaded, read_references(loaded))[0].request("cpu", 1)[0]
    stepper = start_stepper(request, 0.002, np.random.default_rng(1))
    stepper.advance(500)
    return replace(request, starts=[stepper.configuration()], pressure=True)


def test_kernels_that_disagree_with_openmm_are_not_used(water, monkeypatch):
    assert not start_stepper(water, 0.002, np.random.default_rng(1)).notes
    monkeypatch.setattr(whole, "_AGREEMENT", 0.0)
    monkeypatch.setattr(whole, "_agrees", {})
    assert "did not give OpenMM's forces" in start_stepper(water, 0.002, np.random.default_rng(1)).notes[0]


def test_the_pressure_is_openmms_own(water):
    stepper, system = (
        start_stepper(water, 0.002, np.random.default_rng(1)),
        openmm.XmlSerializer.deserialize(water.model.system),
    )
    barostat = system.getForce(system.addForce(openmm.MonteCarloBarostat(1, 300, 0)))
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    ideal, misses = len(water.model.molecules.species) * water.model.kt / stepper.box.volume * BAR_PER_INTERNAL, []
    for _ in range(25):
        stepper.advance(20)
        context.setPositions(stepper.frame())  # at rest, so without the ideal part
        theirs = barostat.computeCurrentPressure(context)._value + ideal
        misses.append(stepper.complete(stepper.frame(), 0, 0)[0] * BAR_PER_INTERNAL - theirs)
    # Pairs that cross the cutoff make each difference noisy, in either program.
    assert abs(np.mean(misses)) < 4 * np.std(misses) / 5 < ideal / 2


def test_rigid_water_keeps_its_energy_without_a_thermostat(water):
    request = replace(water, dynamics=replace(water.dynamics, thermostat=False))
    stepper, totals = start_stepper(request, 0.001, np.random.default_rng(1)), []
    stepper.advance(0, friction=0.0)
    for _ in range(200):
        stepper.advance(10)
        totals.append(stepper.motion.energy() + stepper._kinetic_energy(stepper.motion.velocities()))
    freedom = 6 * len(water.model.molecules.species)
    assert abs(np.mean(totals[100:]) - np.mean(totals[:100])) < 0.005 * freedom * water.model.kt
