"""Choosing constraints, sites and terms for a time step, on shapes whose distributions are known."""

import itertools

import numpy as np
import pytest

import ibi
from ibi.physics.bonded.peaks import peaks_of
from ibi.physics.bonded.vibrations import Skeleton
from ibi.physics.design.guards import guard_of
from ibi.physics.design.model import Design
from ibi.physics.design.shapes import BondedTerm, Shapes
from ibi.system.virtual_sites import with_sites_placed
from tests.systems import KT

STEP = 0.02


def designed(frames, bonds, mass=36.0):
    shapes = Shapes([f"B{k}" for k in range(frames.shape[1])], np.full(frames.shape[1], mass), frames, bonds)
    terms = {f"bond-{i}-{j}": BondedTerm("bond", {"m": [(i, j)]}) for i, j in bonds}
    design = Design({"m": shapes}, terms, KT, STEP)
    design.complete({"m": {"angle", "dihedral"}})
    return design


def shaken(shape, spread, seed=0, frames=1000):
    return np.array(shape) + spread * np.random.default_rng(seed).standard_normal((frames, len(shape), 3))


def rows_of(design, kind):
    return [term.rows["m"][0] for term in design.terms.values() if term.kind == kind]


@pytest.mark.parametrize("height", [0.0, 0.12])
def test_a_rigid_ring_becomes_a_triangle_that_keeps_all_its_distances_and_its_mass(height):
    shape = np.array([[0, 0, 0], [0.29, 0, 0], [0.15, 0.21, height], [0, 0.42, 0], [0.29, 0.42, 0]])
    frames = shaken(shape, 0.002)
    design = designed(frames, [(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 4)])
    assert not design.terms and len(design.constraints["m"]) == 3 and len(design.sites("m")) == 2
    assert design.masses("m").sum() == pytest.approx(180)
    placed = with_sites_placed(shape[None], design.sites("m"))[0]
    assert placed == pytest.approx(shape, abs=1e-3)


def test_a_bond_is_constrained_just_where_grompp_would_warn_of_it():
    at_the_limit = np.sqrt(KT / 18) * 5 * STEP / (2 * np.pi)  # the spread whose period is five steps
    lengths = 0.3 + at_the_limit * np.array([0.9, 1.1]) * np.random.default_rng(0).standard_normal((4000, 2))
    frames = np.zeros((4000, 3, 3))
    frames[:, 0, 0], frames[:, 2, 1] = lengths.T
    frames[:, 2, 0] = shaken([[0, 0, 0]], 0.002, frames=4000)[:, 0, 0]
    design = designed(frames, [(0, 1), (1, 2)])
    assert design.constraints["m"] == {(0, 1): pytest.approx(0.3, abs=1e-3)} and rows_of(design, "bond") == [(1, 2)]


def test_a_puckered_ring_gets_its_dihedrals_and_their_angles_are_guarded():
    turns = np.arange(6) * np.pi / 3
    chair = np.column_stack([0.25 * np.cos(turns), 0.25 * np.sin(turns), 0.04 * (-1) ** np.arange(6)])
    design = designed(shaken(chair, 0.01), [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (0, 5)])
    assert len(rows_of(design, "dihedral")) == 6
    for name in (name for name, term in design.terms.items() if term.kind == "angle"):
        least = float(design.fits[name]["parameters"]["k"]["min"].split()[0])
        assert least / 2 * (np.pi - design.terms[name].values(design.molecules).mean()) ** 2 > 9.5 * KT


def test_a_wide_angle_is_guarded_by_a_wall_only_if_its_beads_are_heavy_enough():
    angles = np.radians(125 + 14 * np.random.default_rng(0).standard_normal(5000))
    guard = guard_of(angles, KT, 2e-4)
    assert guard.name == "restricted" and guard.least_k < guard.k
    assert guard_of(angles, KT, 1e-2) is None


def test_an_angle_whose_ends_keep_their_distance_is_braced():
    frames = shaken([[0, 0, 0], [0.2, 0.2, 0], [0.4, 0, 0]], np.array([0.006, 0.03, 0.006])[:, None])
    assert (0, 2) in rows_of(designed(frames, [(0, 1), (1, 2)]), "bond")
    frames = shaken([[0, 0, 0], [0.2, 0.2, 0], [0.4, 0, 0]], np.array([0.03, 0.006, 0.03])[:, None])
    assert (0, 2) not in rows_of(designed(frames, [(0, 1), (1, 2)]), "bond")


def test_no_dihedral_rests_on_an_angle_that_is_often_straight():
    design = designed(shaken([[0, 0.3, 0], [0, 0, 0], [0.3, 0, 0], [0.6, 0.04, 0]], 0.015), [(0, 1), (1, 2), (2, 3)])
    assert not rows_of(design, "dihedral") and "nearly straight" in " ".join(design.notes)


@pytest.mark.parametrize("seed", range(5))
def test_no_stiff_molecule_starts_with_a_vibration_too_fast_for_the_step(seed):
    """The frequencies here are from finite differences of the whole energy, over the motions that constraints allow."""
    random = np.random.default_rng(seed)
    shape, bonds = [np.zeros(3)], []
    while len(shape) < 7:
        parent, direction = random.integers(len(shape)), random.standard_normal(3)
        place = shape[parent] + 0.27 * direction / np.linalg.norm(direction)
        if np.linalg.norm(np.array(shape) - place, axis=1).min() > 0.26:
            bonds.append((int(parent), len(shape)))
            shape.append(place)
    shape = np.array(shape)
    design = designed(shaken(shape, random.uniform(0.003, 0.007), seed), bonds)
    shapes = design.molecules["m"]

    def slopes(row):
        moves = 1e-6 * np.eye(21).reshape(21, 7, 3)
        ahead, behind = (Shapes(shapes.names, shapes.masses, shape + way * moves, bonds).values(row) for way in (1, -1))
        return np.angle(np.exp(1j * (ahead - behind))) / 2e-6

    hessian = np.zeros((21, 21))
    for name, term in design.terms.items():
        (row,), fit = term.rows["m"], design.fits[name]
        k = float(fit["parameters"]["k"]["start"].split()[0])
        k *= np.sin(shapes.values(row).mean()) ** 2 if fit["form"] == "cosine" else 1
        hessian += k * np.outer(slopes(row), slopes(row)) / 36
    held = np.reshape([slopes(pair) for pair in design.constraints["m"]], (-1, 21))
    free = np.eye(21) - np.linalg.pinv(held) @ held
    assert 0.9 < np.sqrt(np.linalg.eigvalsh(free @ hessian @ free).max()) * STEP < np.sqrt(2)


def test_the_coupling_of_an_equilateral_triangle_is_a_half():
    corners = np.array([[[0, 0, 0], [1, 0, 0], [0.5, np.sqrt(0.75), 0]]])
    sides = np.array(list(itertools.combinations(range(3), 2)))
    assert Skeleton(corners, np.ones(3), sides).coupling_of_constraints() == pytest.approx([0.5])


@pytest.mark.parametrize(
    ("centres", "periodic"), [([1.0], False), ([1.0, 2.0], False), ([np.pi], True), ([-1, np.pi], True)]
)
def test_peaks_are_told_from_noise(centres, periodic):
    random = np.random.default_rng(0)
    samples = np.angle(np.exp(1j * (random.choice(centres, 2000) + 0.2 * random.standard_normal(2000))))
    counts, edges = np.histogram(samples, 120, (-np.pi, np.pi))
    peaks = peaks_of(edges[1:] - np.pi / 120, counts.astype(float), periodic)
    assert len(peaks) == len(centres)
    assert all(np.cos(np.subtract(peaks, centre)).max() > np.cos(0.15) for centre in centres)


def test_a_fourier_series_may_open_no_well_where_its_target_is_empty():
    phi = np.linspace(-np.pi, np.pi, 73)[1:] - np.pi / 72
    one_arc = ibi.Curve(phi, np.exp(4 * np.cos(phi - 2) + np.cos(3 * phi)) * (np.cos(phi - 2) > 0))
    lengths = np.linspace(0.2, 0.4, 60)
    chain = {"beads": "4*[A]", "bonds": {"b": "chain"}, "dihedrals": {"d": "chain"}}
    known = [ibi.TermDistribution("b", ibi.Curve(lengths, np.exp(-(((lengths - 0.3) / 0.02) ** 2))))]
    state = ibi.State(
        ibi.Beads({"A": {"mass": 50}}, molecules={"M": chain}), 300, [*known, ibi.TermDistribution("d", one_arc)]
    )
    plan = ibi.prepare(ibi.Problem([state], [ibi.BondTable("b"), ibi.DihedralTable("d", fit="fourier")]))
    series, start = plan.fitted["d"], plan.parameters.start[plan.indices["d"]]
    matrix, least = series.floors()
    assert (matrix @ start >= least - 1e-6).all()
    for place, is_allowed in ((2.0, True), (2.0 - np.pi, False)):
        depth = series.at(start).energy(np.array([2.0 - np.pi]))[0] - series.at(start).energy(np.array([2.0]))[0]
        well = -depth / 4 * series.gradient(start, np.array([place]))[0] * (0.05 if is_allowed else 1.0)
        assert (matrix @ (start + well) >= least - 0.5 * plan.kt).all() == is_allowed
