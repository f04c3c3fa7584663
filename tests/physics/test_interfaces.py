"""Slabs and bilayers."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ibi
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.interfaces.coordinates import Stretched
from ibi.physics.interfaces.layer import Layer, thickness
from ibi.physics.interfaces.recognition import layering_of
from ibi.sampling.barostat import AreaMoves
from ibi.sampling.engine import HeldTension
from ibi.system.beads import Beads, Molecule
from ibi.system.composition import Composition
from ibi.system.coordinates import BondedCoordinate, PairDistance
from ibi.system.particles import Configuration
from ibi.workflows.map.driver import map_trajectory
from tests.systems import needs
from tests.workflows.test_external import lammps

BOX = Box.of([3.0, 3.0, 8.0])


def model_of(beads, count, box=BOX):
    system = Beads({name: {"mass": 1} for name in beads})
    return Composition({"M": Molecule(beads=list(beads))}, {"M": count}, box, None).model(system, 300, (), False)


def slabs(count=500, frames=20, half=1.5, seed=0):
    """Of beads that ignore each other, with a middle that wanders through the box's faces."""
    random = np.random.default_rng(seed)
    for _ in range(frames):
        positions = random.random((count, 3)) * [3, 3, 2 * half] + [0, 0, 8 * random.random()]
        yield Configuration(positions % BOX.lengths, BOX.vectors)


@given(st.integers(0, 2), st.integers(0, 100), st.floats(0.5, 2.8))
def test_a_slab_is_seen_along_any_axis_and_a_full_box_is_not(turn, seed, half):
    box = Box.of(np.roll(BOX.lengths, turn))
    frames = [Configuration(np.roll(frame.positions, turn, 1), box.vectors) for frame in slabs(half=half, seed=seed)]
    found = layering_of(frames, model_of("A", 500, box))
    assert found.is_one_flat_layer and found.normal == (2 + turn) % 3
    assert layering_of(list(slabs(half=4.0, seed=seed)), model_of("A", 500)) is None


def test_a_drop_and_a_stack_are_no_flat_layer():
    drops = [replace(frame, positions=frame.positions * [0.5, 0.5, 1]) for frame in slabs()]
    twice = np.array([0, 0, 4]) * (np.arange(500) % 2)[:, None]
    stacks = [replace(frame, positions=frame.positions + twice) for frame in slabs(half=0.8)]
    assert not any(layering_of(frames, model_of("A", 500)).is_one_flat_layer for frames in (drops, stacks))


def test_the_envelope_is_the_g_of_beads_that_ignore_each_other():
    frames, model = list(slabs(frames=200)), model_of("A", 500)
    layer = Layer.of(frames, model, layering_of(frames, model))
    g = ibi.rdf(np.array([frame.positions for frame in frames]), BOX.vectors, 1.4, 0.2)
    assert g.g[1:] == pytest.approx(layer.envelope("A", "A", g.r)[1:], rel=0.02)  # the middle is itself found to 1%
    assert layer.kind == "slab" and thickness(layer.profiles["A"], layer.grid, "slab") == pytest.approx(3, rel=0.02)


def test_molecules_that_point_outward_make_a_bilayer_as_thick_as_its_heads_are_apart():
    random, model, frames = np.random.default_rng(0), model_of("HTT", 200), []
    for _ in range(40):
        up = np.tile([1, -1], 100)[:, None, None] * np.outer([1.6, 1.0, 0.4], [0, 0, 1])
        places = random.random((200, 1, 3)) * [3, 3, 0] + up + random.normal(0, 0.1, (200, 3, 3))
        frames.append(Configuration(places.reshape(-1, 3), BOX.vectors))
    layer = Layer.of(frames, model, layering_of(frames, model))
    assert (layer.kind, layer.anchor, layer.outermost) == ("bilayer", "T", "H")
    assert thickness(layer.profiles["H"], layer.grid, "bilayer") == pytest.approx(3.2, abs=0.02)


@pytest.mark.parametrize("kind", ["pair", "angle"])
def test_stretched_counts_give_the_slope_of_the_energy_with_the_area(kind):
    model, rows = model_of("AAA", 400), np.arange(1200).reshape(-1, 3)
    random = np.random.default_rng(1)
    positions = (random.random((400, 1, 3)) * [3, 3, 0.4] + random.normal(0, [0.2, 0.2, 0.05], (400, 3, 3))).reshape(
        -1, 3
    )
    plain = PairDistance("pair", Grid(0.005, 200), (np.arange(1200),) * 2)
    if kind == "angle":
        plain = BondedCoordinate("angle", Grid(np.pi / 4000, 4000), tuple(rows.T), "angle")

    def u(x):
        return np.maximum(1 - x, 0) ** 3 if kind == "pair" else np.cos(2 * x)

    def energy(growth):
        factors = np.exp(growth * np.array([0.5, 0.5, -1]))
        moved = positions * factors
        if kind == "pair":
            i, j = np.triu_indices(1200, 1)
            return u(np.linalg.norm(Box(BOX.vectors * factors).minimum_image(moved[i] - moved[j]), axis=1)).sum()
        first, last = (moved[rows[:, k]] - moved[rows[:, 1]] for k in (0, 2))
        return u(np.arctan2(np.linalg.norm(np.cross(first, last), axis=1), (first * last).sum(axis=1))).sum()

    (change,) = Stretched.counter([Stretched.of(plain, 2)], model.exclusions, BOX.volume)(positions, BOX)
    assert change @ u(plain.fine_grid.centres) == pytest.approx((energy(1e-5) - energy(-1e-5)) / 2e-5, rel=0.02)


class Sheet:
    """An elastic one, of stiffness 20 about an area of 9."""

    box = BOX

    def positions(self):
        return np.zeros((1, 3))

    def place(self, positions, box):
        self.box = box

    def energy(self):
        return 10 * (np.prod(self.box.lengths[:2]) - 9) ** 2


def test_area_moves_stretch_an_elastic_sheet_as_hooke_says():
    model, sheet, areas = model_of("A", 1), Sheet(), []
    moves = AreaMoves(model, HeldTension(2, 30.0), np.random.default_rng(0))
    for _ in range(6000):
        moves.attempt(sheet)
        areas.append(np.prod(sheet.box.lengths[:2]))
    spread, independent = np.sqrt(model.kt / 20), 5000 / 10
    assert sheet.box.volume == pytest.approx(BOX.volume)
    assert np.mean(areas[1000:]) == pytest.approx(10.5, abs=4 * spread / np.sqrt(independent))
    assert np.std(areas[1000:]) == pytest.approx(spread, rel=4 / np.sqrt(2 * independent))


SLAB = """
units lj
lattice fcc 0.8
region box block 0 3 0 3 0 11
region liquid block 0 3 0 3 4 7.9
create_box 1 box
create_atoms 1 region liquid
mass 1 1
pair_style lj/smooth/linear 2.2
pair_coeff 1 1 1 1
timestep 0.008
velocity all create 0.6 1
fix 1 all nve
fix 2 all langevin 0.6 0.6 1 1 zero yes
run 3000
dump 1 all custom 40 slab.dump id type x y z
variable gamma equal lz*(pzz-(pxx+pyy)/2)/2
fix 3 all ave/time 10 400 4000 v_gamma file gamma.txt
run 40000
"""


@pytest.fixture(scope="module")
def slab_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slab")
    lammps(SLAB, folder)
    return folder


@pytest.fixture(scope="module")
def mapped(slab_folder):
    molecules = {"Ar": {"atoms_per_molecule": 1, "beads": {"A": {"atoms": 1, "mass": 1}}}}
    (slab_folder / "m.yaml").write_text(
        json.dumps({"temperature": 0.6, "units": "lj", "cutoff": "2.2 nm", "molecules": molecules})
    )
    trajectory = Trajectory.open(slab_folder / "slab.dump")
    recipe = map_trajectory(trajectory, slab_folder / "m.yaml", slab_folder / "mapped").recipe
    assert any("form a slab across z" in note for note in trajectory.notes)
    return recipe


def miss_in_kt(r, u):
    sixth, last = r**-6.0, 2.2**-6
    truth = 4 * (sixth**2 - sixth - last**2 + last + (12 * last**2 - 6 * last) * (r / 2.2 - 1))
    return np.sqrt(np.mean((u - truth) ** 2)) / 0.6


@needs("lmp")
def test_a_mapped_slab_keeps_its_box_and_starts_near_its_potential(mapped):
    plan, r = ibi.prepare(ibi.load(mapped)), np.linspace(1.0, 2.2, 100)
    assert plan.states[0].model.box.lengths == pytest.approx(np.array([3, 3, 11]) * 5 ** (1 / 3), rel=1e-5)
    assert not plan.warnings and miss_in_kt(r, plan.function("A-A", plan.parameters.start).energy(r)) < 0.1


@needs("lmp")
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pressure": "1 bar"}, "which are a bulk fluid's"),
        ({"diffusion": "1e-9 m^2/s"}, "not for an interface"),
        ({"structure": None, "density": "0.3 /nm^3"}, "Add a structure"),
        ({"interface.tension": "0 mN/m"}, "a slab's tension is above 0"),
        ({"interface.trajectory": "beads.gro"}, "too few for a profile"),
    ],
)
def test_what_does_not_suit_a_layer_is_refused(mapped, changes, message):
    with pytest.raises(InputError, match=message):
        ibi.prepare(ibi.load(mapped, changes))


@needs("lmp")
def test_a_slab_that_is_not_stated_is_warned_of(mapped):
    warnings = ibi.prepare(ibi.load(mapped, {"interface": None, "pairs.A-A.target.kind": "g"})).warnings
    assert any("add interface" in warning for warning in warnings)


@pytest.mark.slow
@needs("lmp")
def test_a_slab_gives_back_its_potential_and_its_tension(mapped, slab_folder):
    result, r = ibi.run(mapped, "run"), np.linspace(1.0, 2.2, 100)
    potential, tension = result.potentials["A-A"], result.summary["properties"]["tension"]
    assert result.converged and not result.summary["warnings"]
    assert miss_in_kt(r, np.interp(r, potential.r, potential.u)) < 0.05
    theirs = 1.66054 * np.loadtxt(slab_folder / "gamma.txt")[:, 1]
    allowed = 4 * np.hypot(tension["error"], theirs.std() / np.sqrt(len(theirs)))
    assert tension["value"] == pytest.approx(theirs.mean(), abs=allowed)
    assert ibi.open_run("run").export("lammps", "out")
