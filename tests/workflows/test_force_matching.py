import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml

import ibi
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.inference.force_matching import matched_accuracy
from ibi.inference.force_sums import FEWEST_BLOCKS
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.engine import Request
from ibi.sampling.kernel_forces import KernelForces
from ibi.sampling.replica import start_stepper
from tests.many_body_systems import ANGULAR, EMBEDDINGS, mixture_recipe
from tests.systems import KT, SKEWED, chain_recipe, needs, saved, triatomic_gas, universe_of

MATCHING = {"update": {"method": "force-matching"}}
MIXTURE = {"A-A": (1, 1, 1.0, 1.0), "A-B": (1, 2, 1.5, 0.8), "B-B": (2, 2, 0.5, 0.88)}


def shifted_lennard_jones(r, epsilon, sigma):
    x, end = (sigma / r) ** 6, (sigma / 2.5) ** 6
    return 4 * epsilon * (x * x - x - end * end + end + (r / 2.5 - 1) * (12 * end * end - 6 * end))


@pytest.fixture(scope="module")
def lammps_mixture(tmp_path_factory):
    """40 frames with the types in any order, and a recipe that leaves all it can to them."""
    folder = tmp_path_factory.mktemp("lammps")
    coefficients = "".join(f"pair_coeff {a} {b} {epsilon} {sigma}\n" for a, b, epsilon, sigma in MIXTURE.values())
    script = (
        "units lj\nlattice sc 0.9\nregion box block 0 7 0 7 0 7\ncreate_box 2 box\ncreate_atoms 1 box\nmass * 1\n"
        f"set type 1 type/fraction 2 0.3 1\npair_style lj/smooth/linear 2.5\n{coefficients}timestep 0.003\n"
        "velocity all create 1.5 1\nfix 1 all nvt temp 1.5 1.5 0.3\nrun 1000\n"
        "dump 1 all custom 50 beads.dump id type x y z fx fy fz\nrun 1950\n"
    )
    subprocess.run(["lmp", "-log", "none"], input=script, cwd=folder, text=True, check=True, capture_output=True)
    return MATCHING | {
        "units": "reduced",
        "temperature": 1.5,
        "beads": {"A": {"mass": 1}, "B": {"mass": 1}},
        "pairs": {name: {"cutoff": 2.5} for name in MIXTURE},
        "forces": {"trajectory": str(folder / "beads.dump")},
        "simulation": {"steps": 2000},
    }


@needs("lmp")
@pytest.mark.slow
def test_a_mixtures_potentials_come_back_and_its_structure_is_reported(lammps_mixture):
    result = ibi.run(lammps_mixture, "run")
    for name, (_, _, epsilon, sigma) in MIXTURE.items():
        own = result.potentials[name]
        kept = own.r > 0.9 * sigma
        assert np.abs(own.u[kept] - shifted_lennard_jones(own.r[kept], epsilon, sigma)).max() < 0.005 * 1.5
        assert (np.diff(own.u[own.r < 0.9 * sigma]) < 0).all() and own.u[0] > 100  # a core where no frame reached
    assert result.converged and result.iterations == 1 and result.rmse_g < 0.15
    assert result.summary["force_matching"]["frames"] == 40
    assert result.summary["force_matching"]["temperature_ratio"] == pytest.approx(1, abs=0.15)
    assert ibi.run(lammps_mixture, "run").summary == result.summary
    assert ibi.export("run", "lammps", "out")


def fitted(recipe, changes=None):
    plan = plan_fit(load_recipe(recipe, changes), "cpu", 1).plan
    return plan, plan.functions(plan.parameters.start)


@needs("lmp")
def test_formulas_fixed_terms_one_frame_and_a_start(lammps_mixture):
    r, free = np.linspace(0.95, 2.5), {"epsilon": {"start": 0.4}, "sigma": {"start": 0.9}}
    shifted = "4*epsilon*((sigma/r)^12 - (sigma/r)^6 + r/2.5*(12*(sigma/2.5)^12 - 6*(sigma/2.5)^6))"
    changes = {
        "pairs.A-B.fit": {"expression": shifted, "parameters": free},
        "pairs.B-B.fixed": {"expression": shifted, "parameters": {"epsilon": 0.5, "sigma": 0.88}},
    }
    plan, functions = fitted(lammps_mixture, changes)
    assert plan.parameters.start[plan.indices["A-B"]] == pytest.approx([1.5, 0.8], rel=1e-3)
    assert functions["A-A"].energy(r) == pytest.approx(shifted_lennard_jones(r, 1, 1), abs=0.005)
    functions = fitted(lammps_mixture, {"forces.stop": 1})[1]
    assert functions["A-A"].energy(r) == pytest.approx(shifted_lennard_jones(r, 1, 1), abs=0.02)
    plan, functions = fitted(lammps_mixture, {"update.method": "auto", "pairs.A-A.start": "force-matching"})
    assert functions["A-A"].energy(r) == pytest.approx(shifted_lennard_jones(r, 1, 1), abs=0.05)  # on the coarser knots
    assert np.abs(functions["A-B"].energy(r) - shifted_lennard_jones(r, 1.5, 0.8)).max() > 0.02


def write_frames(path, frames, forces, types, side, noise=0.0, seed=0):
    """A dump in LAMMPS's real units."""
    random = np.random.default_rng(seed)
    with open(path, "w") as file:
        for step, (positions, own) in enumerate(zip(frames, forces, strict=True)):
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(types)}\nITEM: BOX BOUNDS pp pp pp\n")
            file.write(f"0 {10 * side}\n" * 3 + "ITEM: ATOMS id type x y z fx fy fz\n")
            own = (own + noise * random.normal(size=own.shape)) / 41.84
            rows = np.column_stack([np.arange(len(types)) + 1, types + 1, 10 * (positions % side), own])
            np.savetxt(file, random.permutation(rows), "%.10g")


def frames_of(recipe, count):
    """From the recipe's first potentials, whose kernels other tests hold against brute force."""
    plan, functions = fitted(recipe)
    (state,), frames, forces = plan.states, [], []
    engine = start_stepper(Request(state.model, functions, state.dynamics, (), [None]), 0.004, np.random.default_rng(1))
    kernels = KernelForces(state.model, functions, 0.0)  # without a skin, no pair is ever missed
    for number in range(count):
        engine.advance(40 if number else 600)
        frames.append(engine.frame()), forces.append(np.zeros_like(frames[-1]))
        kernels.add_forces(frames[-1], forces[-1])
    return functions, (frames, forces, state.model.kinds, state.model.box.lengths[0])


def freed(recipe, *sections):
    for section in sections:
        recipe[section] = {
            name: {key: value for key, value in entry.items() if key not in ("fixed", "target", "start")}
            for name, entry in recipe[section].items()
        }
    return recipe | MATCHING | {"forces": {"trajectory": "beads.dump", "units": "real"}}


def test_bonded_terms_come_back_beside_the_beads_own_charges(tmp_path):
    truth, frames = frames_of(recipe := chain_recipe(tmp_path, charged=True) | {"simulation": {}}, 30)
    write_frames("beads.dump", *frames)
    plan, found = fitted(freed(recipe, "pairs", "bonds", "angles", "dihedrals"))
    for name, interaction in plan.fitted.items():
        x = interaction.sampled.x[interaction.sampled.bulk]
        assert np.std(found[name].energy(x) - truth[name].energy(x)) < 0.005 * KT, name


def test_many_body_terms_come_back_beside_fixed_pairs(tmp_path):
    recipe = mixture_recipe(tmp_path, chains=False)
    recipe["pairs"]["B-B"] = recipe["pairs"]["A-A"]
    recipe["pairs"]["A-A"] = {"target": "g.dat", "cutoff": "0.7 nm", "start": recipe["pairs"]["A-B"]["fixed"]}
    write_frames("beads.dump", *frames_of(recipe, 80)[1])
    plan, found = fitted(freed(recipe, "triplets", "local_densities"))
    for name, truth in (ANGULAR | {f"{name}.density": own for name, own in EMBEDDINGS.items()}).items():
        sampled = plan.fitted[name].sampled
        miss = found[name].energy(x := sampled.x[sampled.bulk]) - truth(x)
        # The slope of A-A's embedding belongs to the free pair A-A.
        miss -= 0 if name in ANGULAR else np.polyval(np.polyfit(x, miss, name == "A-A.density"), x)
        assert np.abs(miss).max() * sampled.weight < 0.005 * KT, name


def test_the_band_covers_noise_and_cross_validation_smooths_it(tmp_path, gas_recipe):
    gas_recipe |= {"density": "15 /nm^3", "beads": {"A": {"mass": 40, "count": 150}}, "simulation": {}}
    gas_recipe["pairs"]["A-A"]["start"] = "pmf"
    truth, frames = frames_of(gas_recipe, 3 * FEWEST_BLOCKS)
    scores, bends, r = [], [], np.arange(0.3, 0.75, 0.005)
    for seed in range(12):
        write_frames("beads.dump", *frames, noise=40.0, seed=seed)
        plan, found = fitted(freed(dict(gas_recipe), "pairs"))
        error = np.interp(r, found["A-A"].x, matched_accuracy(plan)[0]["A-A"].error)
        scores.append((found["A-A"].energy(r) - truth["A-A"].energy(r)) / error)
        bends.append(np.std((found["A-A"].force(r) - truth["A-A"].force(r))[r > 0.45]))
    # Student's t with seven degrees of freedom has a spread of 1.18; twelve curves tell that to about 15%.
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1.1, abs=0.45)
    # Without smoothing each interval's force would be its own mean, of about 1,800 pairs.
    assert np.mean(bends) < 0.5 * 40 * np.sqrt(3 / 2 / 1800)


@pytest.mark.parametrize(
    ("beads", "matrix"),
    [
        ({"W": ["OW", "HW1", "HW2"]}, [[1, 1, 1]]),
        ({"W": ["OW"]}, [[1, 1, 1]]),  # a rigid molecule's hydrogens push its oxygen
        (
            {"A": {"atoms": ["OW", "HW1"], "weights": [1, 1]}, "B": {"atoms": ["OW", "HW2"], "weights": [1, 1]}},
            [[0.5, 1.5, -0.5], [0.5, -0.5, 1.5]],
        ),
    ],
)
def test_map_carries_forces_to_the_beads(cli, beads, matrix):
    import MDAnalysis

    positions = triatomic_gas(molecules=200, frames=10)[0]
    forces, universe = np.random.default_rng(1).normal(0, 100, positions.shape), universe_of(positions)
    with MDAnalysis.Writer("md.trr", 600) as file, warnings.catch_warnings(action="ignore"):
        for step, own in zip(universe.trajectory, forces, strict=True):
            step.forces = own / 10
            file.write(universe.atoms)
        universe.atoms.write("md.gro")
    mapping = {"temperature": 300, "molecules": {"SOL": {"beads": beads}}}
    assert cli("map", "md.trr", saved(mapping, "map.yaml"), "--top", "md.gro").code == 0
    written = Trajectory.open(
        Path("mapped", yaml.safe_load(Path("mapped/recipe.yaml").read_text())["forces"]["trajectory"])
    )
    written.read_forces(None)
    expected = np.einsum("ba,fmax->fmbx", matrix, forces.reshape(10, 200, 3, 3)).reshape(10, -1, 3)
    assert np.array([frame.forces for frame in written.frames()]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Could not find netCDF4")
@pytest.mark.parametrize("format", ["extxyz", "traj", "h5md", "ncdf"])
def test_other_files_give_their_forces_in_our_units(format):
    import ase.io
    import MDAnalysis
    from ase.calculators.singlepoint import SinglePointCalculator

    positions = triatomic_gas(molecules=4, frames=1)[0]
    forces = np.random.default_rng(1).normal(0, 100, (12, 3))
    if format in ("extxyz", "traj"):
        atoms = ase.Atoms("OHH" * 4, 10 * positions[0], cell=10 * SKEWED, pbc=True)
        atoms.calc = SinglePointCalculator(atoms, forces=forces / 964.8533)
        ase.io.write(f"md.{format}", atoms)
    else:
        universe = universe_of(positions)
        universe.trajectory.ts.forces = forces / 10
        units = {"lengthunit": "nm", "forceunit": "kJ/(mol*nm)", "timeunit": "ps", "velocities": False}
        with MDAnalysis.Writer(f"md.{format}", 12, forces=True, **(units if format == "h5md" else {})) as file:
            file.write(universe.atoms)
    (trajectory := Trajectory.open(Path(f"md.{format}"))).read_forces(None)
    assert next(trajectory.frames()).forces == pytest.approx(forces, abs=1e-3)


@needs("lmp")
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forces": None}, "forces: is missing"),
        ({"forces.trajectory": "plain.dump"}, "holds no forces"),
        ({"forces.start": 50}, "has no frame 50"),
        ({"pressure": 1}, "pressure: cannot be met by force matching alone"),
        ({"pairs.A-A.cutoff": 4.0}, "less than the longest cutoff"),
        ({"beads": {"A": {"mass": 1}}, "pairs": {"A-A": {"cutoff": 2.5}}}, "are named"),
        ({"pairs.B-B.cutoff": 0.5}, "pairs.B-B"),
    ],
)
def test_bad_input_is_refused_with_its_key(lammps_mixture, changes, message):
    Path("plain.dump").write_text(Path(lammps_mixture["forces"]["trajectory"]).read_text().replace("fx fy fz", "a b c"))
    with pytest.raises(ibi.InputError, match=message):
        fitted(lammps_mixture, changes)


def test_units_must_be_stated_and_wrong_ones_are_noticed(gas_recipe):
    gas_recipe |= {"density": "15 /nm^3", "beads": {"A": {"mass": 40, "count": 150}}, "simulation": {"steps": 400}}
    gas_recipe["pairs"]["A-A"]["start"] = "pmf"
    write_frames("beads.dump", *frames_of(gas_recipe, 20)[1])
    with pytest.raises(ibi.InputError, match="does not state its units"):
        fitted(recipe := freed(gas_recipe, "pairs"), {"forces.units": None})
    said = ibi.run(recipe, "run", overrides={"forces.units": "metal"}).summary["warnings"]
    assert "times the stated temperature" in said[0] and "do not give the structure" in said[1]


FMATCH = """<cg><fmatch><frames_per_block>5</frames_per_block></fmatch>
<non-bonded><name>CG-CG</name><type1>*</type1><type2>*</type2><fmatch><min>0.24</min><max>0.9</max></fmatch></non-bonded>
<non-bonded><name>3b</name><threebody>true</threebody><type1>CG</type1><type2>CG</type2><type3>CG</type3>
<fmatch><a>0.37</a><sigma>1.0</sigma><gamma>0.08</gamma></fmatch></non-bonded></cg>"""
WATER = """<cg_molecule><name>SOL</name><ident>SOL</ident><topology><cg_beads><cg_bead><name>CG</name><type>CG</type>
<mapping>A</mapping><beads>1:SOL:OW 1:SOL:HW1 1:SOL:HW2</beads></cg_bead></cg_beads></topology>
<maps><map><name>A</name><weights>16 1 1</weights></map></maps></cg_molecule>"""


@needs("gmx")
def test_votcas_fmatch_files_become_a_recipe_that_fits_gromacs_forces(cli):
    Path("fmatch.xml").write_text(FMATCH), Path("water.xml").write_text(WATER)
    Path("run.sh").write_text(
        "csg_fmatch --top topol.tpr --trj traj.trr --begin $equi --options fmatch.xml --cg water.xml"
    )
    Path("topol.top").write_text(
        '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/spce.itp"\n[ system ]\nw\n[ molecules ]\nSOL 216\n'
    )
    Path("grompp.mdp").write_text(
        "integrator = sd\ndt = 0.002\nnsteps = 600\nnstxout = 10\nnstfout = 20\ntc-grps = System\ntau-t = 1\n"
        "ref_t = 300\n"
        "ld-seed = 1\ncoulombtype = PME\nrcoulomb = 0.8\nrvdw = 0.8\ngen-vel = yes\ngen-seed = 1\n"
    )
    shutil.copy(Path(shutil.which("gmx")).resolve().parents[1] / "share/gromacs/top/spc216.gro", "conf.gro")
    for command in ("grompp -maxwarn 3", "mdrun -nt 1"):
        subprocess.run(["gmx", *command.split()], check=True, capture_output=True)
    assert "--begin" in cli("init", "--from-votca", "fmatch.xml").out
    plan, found = fitted("recipe.yaml", {"beads.CG.count": 216})
    assert plan.matched.frames == 31 and plan.states[0].model.temperature == 300
    # The forces of atoms, summed over rigid molecules, are those of their centres at equilibrium.
    assert plan.matched.temperature_ratio == pytest.approx(1, abs=0.2)
    angular = found["CG-CG-CG"].energy(np.radians([55, 109, 170]))
    assert angular[0] > angular[1] < angular[2]
