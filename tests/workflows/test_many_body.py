import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
import pytest

import ibi
from ibi.inference.loop import requests, upcoming
from ibi.physics.many_body.coordinates import observed_name
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.engine import sample_all
from ibi.sampling.kernel_forces import KernelForces
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers
from ibi.workflows.final_model import final_model
from tests.many_body_systems import mixture_recipe
from tests.systems import (
    ROOT,
    SKEWED,
    fixed,
    lammps_with,
    saved,
    separations,
    triatomic_gas,
    write_curve,
    write_trajectory,
)


@pytest.fixture(scope="module", params=["sw", "sw/angle/table"])
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixture")
    return request.param, ibi.run(mixture_recipe(folder, tabulated=request.param != "sw"), folder / "run").folder


def own_energy_and_forces(folder, positions):
    final, forces = final_model(folder), np.zeros_like(positions)
    kernels = KernelForces(final.state.model, final.functions, 0.1)
    kernels.add_forces(positions, forces)
    return kernels.energy(positions), forces


def test_lammps_gives_the_same_energy_and_forces_and_runs_as_it_stands(run):
    (style, folder), lmp = run, lammps_with(run[0])
    ibi.export(folder, "lammps", ".")
    script = Path("in.lammps").read_text()
    assert f" {style} " in script and ("angle/table" in script) == (style != "sw")
    Path("check").write_text(
        script.split("timestep")[0] + "dump f all custom 1 f.dump id xu yu zu fx fy fz\n"
        'dump_modify f sort id format float %.12g\nthermo_style custom pe\nrun 0\nprint "$(pe)" file e.txt\n'
    )
    subprocess.run([lmp, "-in", "check"], check=True, capture_output=True)
    table = np.loadtxt("f.dump", skiprows=9)
    energy, forces = own_energy_and_forces(folder, table[:, 1:4] / 10)
    assert 4.184 * np.loadtxt("e.txt") == pytest.approx(energy, rel=1e-3)
    assert np.linalg.norm(41.84 * table[:, 4:] - forces, axis=1).max() < 1e-3 * np.sqrt(np.mean(forces**2) * 3)
    done = subprocess.run(
        [lmp, "-in", "in.lammps", "-var", "steps", "1000"], check=True, capture_output=True, text=True
    )
    last = next(line for line in done.stdout.splitlines() if line.split()[:1] == ["1000"])
    assert float(last.split()[1]) == pytest.approx(300, rel=4 * np.sqrt(2 / 360))


def test_the_openmm_export_gives_the_same_forces_and_other_formats_refuse_by_name(run, cli):
    ibi.export(run[1], "openmm", ".")
    system, state = (openmm.XmlSerializer.deserialize(Path(name).read_text()) for name in ("system.xml", "state.xml"))
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setState(state)
    energy, forces = own_energy_and_forces(run[1], state.getPositions(asNumpy=True)._value)
    theirs = context.getState(energy=True, forces=True)
    assert theirs.getPotentialEnergy()._value == pytest.approx(energy, rel=1e-3)
    assert np.abs(theirs.getForces(asNumpy=True)._value - forces).max() < 1e-3 * np.abs(forces).max()
    for format in ("hoomd", "gromacs", "votca", "itp"):
        refused = cli("export", run[1], "--format", format)
        assert refused.code == 2 and f"A-A-A cannot be written for {format}. Use lammps or openmm" in refused.err


def test_map_and_analyze_write_the_targets_of_brute_force(cli):
    wrapped, whole = triatomic_gas(molecules=200, frames=8)
    write_trajectory("md.trr", wrapped), write_trajectory("md.gro", wrapped[:1])
    mapping = {
        "temperature": 300,
        "molecules": {"SOL": {"beads": {"W": ["OW"]}}},
        "triplets": {"W-W-W": {"neighbours": "0.5 nm"}},
        "local_densities": {"W-W": {"inner": "0.4 nm", "outer": "0.6 nm"}},
    }
    assert cli("map", "md.trr", saved(mapping, "map.yaml"), "--top", "md.gro").code == 0
    cli("analyze", "angles", "md.trr", "--top", "md.gro", "--select", "OW", "--cutoff", "0.5 nm", "-o", "angles.csv")
    angles, counts = [], []
    for vectors in (separations(frame[::3], SKEWED, 1) for frame in whole):
        r = np.linalg.norm(vectors, axis=2) + 9 * np.eye(200)
        t = np.clip((r**2 - 0.16) / 0.2, 0, 1)
        counts += list((1 - 3 * t**2 + 2 * t**3).sum(axis=1))
        for units in (own[near < 0.5] / near[near < 0.5, None] for own, near in zip(vectors, r, strict=True)):
            angles += list(np.arccos((units @ units.T)[np.triu_indices(len(units), 1)]))
    for file, values, scale in (
        ("W-W-W", angles, 1),
        ("W-W.density", counts, 1),
        ("../../angles", angles, 180 / np.pi),
    ):
        lines = [line for line in Path(f"mapped/targets/{file}.csv").read_text().splitlines() if line[0] != "#"]
        x, p = np.loadtxt(lines[1:], delimiter=",", unpack=True)[:2]
        edges = np.r_[x, 2 * x[-1] - x[-2]] - (x[1] - x[0]) / 2
        expected = np.histogram(scale * np.array(values) + 1e-9, edges)[0]
        assert np.abs(p * (x[1] - x[0]) * len(values) - expected).max() < 2.5  # a TRR has single precision
    from_analysis = "triplets.W-W-W={target: ../angles.csv}"
    plan = cli("check", "mapped/recipe.yaml", "--set", from_analysis, "--json").json
    assert plan["recipe"]["triplets"]["W-W-W"]["neighbours"] == "0.5 nm"
    assert set(plan["coefficients"]) == {"W-W", "W-W-W", "W-W.density"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"triplets.W-X-W": {"target": "water-ooo-angles"}}, "triplets.W-X-W: is not three bead types"),
        ({"triplets.W-W-W.neighbours": "0.33 nm"}, "was taken within 0.35 nm"),
        ({"triplets.W-W-W": {"target": "chain-angle"}}, "neighbours: is missing"),
        ({"triplets.W-W-W.cutoff": "1.2 nm"}, "neighbours within its cutoff; the limit is 100"),
        ({"triplets.W-W-W.cutoff": "0.043 nm"}, "no neighbours that count"),
        ({"triplets.W-W-W.cutoff": "0.6 nm", "beads.W.count": 50, "pairs.W-W.cutoff": "0.4 nm"}, "half the box"),
        ({"triplets.W-W-W.fit": "harmonic"}, "there is no triplet form 'harmonic'"),
        ({"triplets.W-W-W.target": "narrow.dat"}, "too narrow to be one"),
        ({"triplets.W-W-W.start": "hnc"}, "does not suit a many-body term"),
        ({"update.method": "ibi"}, "ibi cannot fit a many-body term"),
        ({"simulation.platform": "dilute"}, "dilute knows no many-body terms"),
        ({"local_densities.W-W": {"inner": "0.4 nm", "outer": "0.3 nm"}}, "outer must be at least"),
        ({"local_densities.W-W": {"inner": "0.3 nm", "outer": "0.4 nm"}}, "local_densities.W-W.target: is missing"),
        ({"local_densities.W-W": {"inner": "0.3 nm", "outer": "0.4 nm", "target": "n.dat"}}, "g(r) gives 5."),
    ],
)
def test_a_bad_entry_is_refused_with_its_key(changes, message):
    x = np.arange(0.05, 20, 0.1)
    write_curve("n.dat", x, np.exp(-((x - 11) ** 2)), "count p")
    write_curve("narrow.dat", x / 2000, np.exp(-((x - 11) ** 2)), "theta (deg)  p")
    with pytest.raises(ibi.InputError) as caught:
        plan_fit(load_recipe(shutil.copy(ROOT / "recipes" / "water-three-body.yaml", "."), changes), "cpu", 1)
    assert message in " ".join(str(caught.value).split())


@pytest.mark.parametrize("traced", [False, True])
def test_traced_angles_may_have_a_smooth_error_though_they_scatter_like_a_histogram(traced):
    rng = np.random.default_rng(1)
    x = np.linspace(45, 178, 80) + traced * rng.uniform(-0.6, 0.6, 80)
    write_curve("p.dat", x, np.exp(-(((x - 105) / 35) ** 2)) * rng.normal(1, 0.01, 80), "theta (deg)  p")
    recipe = shutil.copy(ROOT / "recipes" / "water-three-body.yaml", ".")
    (state,) = plan_fit(load_recipe(recipe, {"triplets.W-W-W.target": "p.dat"}), "cpu", 1).plan.states
    assert state.curves["W-W-W"].systematic_error == (None if traced else 0)


def sampled_targets(recipe, truths, multiplier):
    """Put the distributions that `truths` give in place of the recipe's targets, which only set the bins."""
    plan = plan_fit(load_recipe(recipe), "cpu", 2).plan
    asked = requests(plan, replace(upcoming(plan, []), multiplier=multiplier), 99)
    asked = [
        replace(each, functions={n: replace(f, u=truths[n](f.x)) for n, f in each.functions.items()}) for each in asked
    ]
    workers = LocalWorkers(2)
    found = sample_all(OpenMMEngine(workers), asked)
    workers.close()
    for state, samples in zip(plan.states, found, strict=True):
        for name, curve in state.curves.items():
            seen = curve.compare(state.model, samples)
            file = write_curve(f"{state.name}-{name}.dat", seen.x, seen.values, "x p")
            recipe["states"][state.name]["targets"][name] = {"file": file, "systematic_error": "exact"}
        assert observed_name("A-B.density") in samples.counts


@pytest.mark.slow
def test_a_mixtures_many_body_terms_come_back_from_two_states_within_their_bands():
    """The pairs are held, so that neither a constant in A nor a slope in F is lost in them."""
    theta, x = np.linspace(0.02, 3.12, 80), np.arange(0.05, 9, 0.1)
    write_curve("angles.dat", theta, np.sin(theta) * (theta > 0.7), "theta p")
    write_curve("counts.dat", x, np.exp(-((x - 2.4) ** 2) / 2), "count p")
    lennard_jones = fixed("lennard-jones", epsilon=0.6, sigma=1) | {"cutoff": 2.0}
    recipe = {
        "units": "reduced",
        "density": 0.6,
        "beads": {"A": {"mass": 1, "count": 130}, "B": {"mass": 1, "count": 130}},
        "pairs": dict.fromkeys(("A-A", "A-B", "B-B"), lennard_jones),
        "triplets": {"B-A-B": {"neighbours": 1.5, "cutoff": 1.8, "decay": 1.2, "fit": "stillinger-weber"}},
        "local_densities": {"A-B": {"inner": 1.0, "outer": 1.5}},
        "states": {
            name: {"temperature": kt, "targets": {"B-A-B": "angles.dat", "A-B.density": "counts.dat"}}
            for name, kt in (("cool", 1.2), ("hot", 1.8))
        },
        "convergence": {"potential": 0.02},  # so that λ is known to well within a tenth
    }
    held = plan_fit(load_recipe(recipe), "cpu", 2).plan.functions(np.full(99, 1.0))["A-A"].energy
    truths = dict.fromkeys(recipe["pairs"], held)
    truths |= {"B-A-B": lambda theta: 20 * (np.cos(theta) + 0.3) ** 2, "A-B.density": lambda n: 0.25 * (n - 2.5) ** 2}
    sampled_targets(recipe, truths, 8)
    result = ibi.run(recipe, "run")
    assert result.converged
    for label, truth in (("lambda", 20), ("theta0", np.arccos(-0.3))):
        found = result.summary["parameters"]["B-A-B"][label]
        assert abs(found["value"] - truth) < 3.5 * found["error"] < 0.35 * truth
    embedding, counts = result.potentials["A-B.density"], np.arange(1, 3.6, 0.25)
    miss, error = (np.interp(counts, embedding.r, each) for each in (embedding.u, embedding.error))
    miss -= truths["A-B.density"](counts)
    assert (np.abs(miss - np.median(miss)) < 3.5 * error.max()).all() and error.max() < 0.1
    assert result.summary["states"]["hot"]["terms"]["A-B"]["overlap"] > 0.98
