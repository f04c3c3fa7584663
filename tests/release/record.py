"""Record what the installed ibi promises, once, as it is released: python -m tests.release.record FOLDER"""

import contextlib
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import ibi
from ibi.formats import shipped
from ibi.structure.hard_spheres import hard_sphere_partials
from tests import external_systems, many_body_systems, martini_systems, systems
from tests.physics.test_diffusion import thin_gas
from tests.release.surface import PARTS
from tests.workflows.test_step import DUMP, run_by_hand

WATER = {"temperature": 295.15, "density": "33.36 /nm^3"}
BRIEF = {"steps": 300, "equilibration": 200, "stride": 10, "cutoff": "0.55 nm", "replicas": 1}
UNFINISHED = {"convergence": {"max_iterations": 2, "potential": 1e-9}}


def interrupted_fit_of_molecules():
    recipe = {
        "units": "reduced",
        "temperature": 2.0,
        "density": 0.7,
        "beads": {"M": {"mass": 1}},
        "molecules": {
            "chain": {"beads": ["M"] * 5, "count": 24}
            | {f"{kind}s": {kind: "chain"} for kind in ("bond", "angle", "dihedral")}
        },
        "pairs": {"M-M": {"target": "chain-M-M", "cutoff": 2.5}},
        **{f"{kind}s": {kind: {"target": f"chain-{kind}"}} for kind in ("bond", "angle", "dihedral")},
        "simulation": {"replicas": 1},
    }
    command = [sys.executable, "-m", "ibi", "run", systems.saved(recipe), "-o", "molecules"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "sampling iteration 3" in line)
        process.send_signal(signal.SIGINT)


def refinement():
    pairs = {"O-O": {"target": "water-oo-skinner2013", "cutoff": "0.55 nm"}}
    recipe = {"task": "refine", **WATER, "model": "tip3p", "pairs": pairs, "simulation": BRIEF}
    ibi.run(recipe | {"convergence": {"max_iterations": 2}}, "refinement")


def validation():
    water = ibi.read_curve("water-oo-skinner2013")
    near = (water.r < 0.7) & (np.arange(len(water.r)) % 2 == 0)
    systems.write_curve("other.dat", water.r[near], 1 + 0.9 * (water.g[near] - 1))
    pairs = {"O-O": {"target": "water-oo-skinner2013", "window": ["0.25 nm", "0.55 nm"]}}
    models = ["spce", {"curve": "other.dat"}]
    recipe = {"task": "validate", **WATER, "pressure": "1 bar", "models": models, "pairs": pairs, "simulation": BRIEF}
    ibi.run(recipe, "validation")


def states():
    """A table and a formula, fitted at two temperatures, one of them at a given pressure."""
    recipe = systems.gas_recipe(Path())
    free = {"epsilon": {"start": "2.5 kJ/mol"}, "sigma": {"start": "0.31 nm"}}
    pair = {"target": "gas.dat", "cutoff": "0.8 nm"}
    recipe["beads"] = {name: {"mass": 40, "fraction": 0.5} for name in "AB"}
    recipe["pairs"] = {
        "A-A": pair | {"start": "zero"},
        "A-B": systems.fixed("lennard-jones", epsilon="2 kJ/mol", sigma="0.3 nm") | {"cutoff": "0.8 nm"},
        "B-B": pair | {"fit": {"form": "lennard-jones", "parameters": free}},
    }
    recipe["states"] = {"cool": {"pressure": "84 bar"}, "warm": {"temperature": 310, "weight": 2}}
    ibi.run(recipe | UNFINISHED, "states")


def many_body():
    recipe = many_body_systems.mixture_recipe(Path(), chains=False)
    angles, counts = np.arange(1.0, 180, 2), np.arange(0.05, 6, 0.1)
    shares = np.sin(np.radians(angles)) * np.exp(-(((angles - 110) / 60) ** 2))
    systems.write_curve("angles.dat", angles, shares, "theta(deg) p")
    systems.write_curve("counts.dat", counts, np.exp(-(((counts - 2.7) / 1.2) ** 2)), "rho p")
    recipe["triplets"] = {"A-A-A": {"target": "angles.dat", "neighbours": "0.4 nm"}}
    recipe["local_densities"] = {"A-A": {"target": "counts.dat", "inner": "0.3 nm", "outer": "0.5 nm"}}
    ibi.run(recipe | UNFINISHED | {"simulation": {"steps": 1500, "replicas": 1}}, "many-body")


def scattering():
    s = ibi.transform(ibi.read_curve("multistate-hot-A-A", "nm"), 0.5, at=np.arange(0.5, 25, 0.2))
    systems.write_curve("total.dat", s.q, s.s, "q S")
    recipe = {
        "units": "reduced",
        "temperature": 2.0,
        "density": 0.5,
        "beads": {"A": {"mass": 1, "count": 120}},
        "pairs": {"A-A": {"cutoff": 2.5}},
        "scattering": {"neutron": {"file": "total.dat", "radiation": "neutron", "form": "sq", "lengths": {"A": 1}}},
        "simulation": {"steps": 1500, "replicas": 1},
    }
    ibi.run(recipe | UNFINISHED, "scattering")


def force_field_parameters():
    pairs = {"O-O": {"target": "water-oo-skinner2013", "cutoff": "0.55 nm"}}
    fitted = {"parameters": {"O": ["sigma", "charge"]}, "properties": {"vaporisation_enthalpy": "44 kJ/mol"}}
    recipe = {"task": "refine", **WATER, "model": "tip3p", "pairs": pairs, **fitted, "simulation": BRIEF}
    ibi.run(recipe | UNFINISHED, "parameters")


def matched_forces():
    """Its trajectory stays outside the folder, as any does."""
    script = (
        "units lj\nlattice sc 0.6\nregion box block 0 5 0 5 0 5\ncreate_box 1 box\ncreate_atoms 1 box\nmass * 1\n"
        "pair_style lj/smooth/linear 2.5\npair_coeff * * 1 1\nvelocity all create 1.5 1\n"
        "fix 1 all nvt temp 1.5 1.5 0.3\nrun 1000\ndump 1 all custom 100 beads.dump id type x y z fx fy fz\nrun 700\n"
    )
    subprocess.run(["lmp", "-log", "none"], input=script, text=True, check=True, capture_output=True)
    recipe = {
        "units": "reduced",
        "temperature": 1.5,
        "beads": {"A": {"mass": 1, "count": 125}},
        "pairs": {"A-A": {"cutoff": 2.5}},
        "forces": {"trajectory": "beads.dump"},
        "update": {"method": "force-matching"},
        "simulation": {"steps": 1000, "replicas": 1},
    }
    ibi.run(recipe, "forces")


def glass():
    q = np.arange(8.0, 160, 0.5)
    s = 1 + hard_sphere_partials(q, np.array([0.245]), np.array([65.0]))[:, 0, 0] * np.exp(-((0.012 * q) ** 2))
    systems.write_curve("xray.dat", q, s, "q (1/nm)  S(q)")
    recipe = {
        "composition": "CuZr",
        "phase": "glass",
        "temperature": 300,
        "density": "65 /nm^3",
        "beads": {"Cu": {"count": 100}, "Zr": {"count": 100}},
        "scattering": {"xray": {"file": "xray.dat", "radiation": "xray"}},
        "simulation": {"cooling_steps": 1000, "steps": 3000, "replicas": 1},
    }
    ibi.run(recipe | UNFINISHED, "glass")


def colloid():
    q, density = np.linspace(0.05, 0.9, 60), 2e-4
    s = 1 + hard_sphere_partials(q, np.array([10.0]), np.array([density]))[:, 0, 0]
    systems.write_curve("saxs.dat", q, s, "q (1/nm)  S(q)")
    recipe = {
        "temperature": 298,
        "density": f"{density} /nm^3",
        "beads": {"P": {"mass": 100_000, "diameter": "8 nm"}},
        "scattering": {"saxs": {"file": "saxs.dat"}},
        "simulation": {"steps": 2000, "replicas": 1},
    }
    ibi.run(recipe | UNFINISHED, "colloid")


def temperatures():
    recipe = systems.gas_recipe(Path())
    recipe["pairs"]["A-A"]["temperature_dependence"] = "linear"
    recipe["states"] = {"cool": {"temperature": 280}, "warm": {"temperature": 320}}
    ibi.run(recipe | UNFINISHED | {"simulation": {"steps": 1500, "replicas": 1}}, "temperatures")


def slab():
    """Its trajectory stays outside the folder."""
    script = (
        "units lj\nlattice fcc 0.8\nregion box block 0 3 0 3 0 11\ncreate_box 1 box\n"
        "region liquid block 0 3 0 3 3 7.9\ncreate_atoms 1 region liquid\nmass * 1\n"
        "pair_style lj/smooth/linear 2.2\npair_coeff * * 1 1\nvelocity all create 0.6 1\n"
        "fix 1 all nve\nfix 2 all langevin 0.6 0.6 1 1 zero yes\nrun 3000\n"
        "dump 1 all custom 200 slab.dump id type x y z\nrun 8000\n"
    )
    subprocess.run(["lmp", "-log", "none"], input=script, text=True, check=True, capture_output=True)
    molecules = {"Ar": {"atoms_per_molecule": 1, "beads": {"A": {"atoms": 1, "mass": 1}}}}
    mapping = {"temperature": 0.6, "units": "lj", "cutoff": "2.2 nm", "molecules": molecules}
    subprocess.run([sys.executable, "-m", "ibi", "map", "slab.dump", systems.saved(mapping, "m.yaml")], check=True)
    ibi.run("mapped/recipe.yaml", "slab", overrides=UNFINISHED | {"simulation": {"steps": 2000, "replicas": 1}})


def martini():
    """Constraints, virtual sites and listed pairs in a solvent, with one bond to fit."""
    martini_systems.write_force_field()
    Path("whole.itp").write_text(martini_systems.WHOLE)
    r = np.arange(0.25, 0.5, 0.004)
    systems.write_curve("bond.dat", r, np.exp(-(((r - 0.37) / 0.035) ** 2)), "r (nm)  p")
    recipe = {
        "temperature": 300,
        "timestep": "10 fs",
        "solvent": martini_systems.SOLVENT,
        "molecules": {"ALL": {"file": "whole.itp"}},
        "bonds": {"bond-S-S": {"target": "bond.dat", "fit": "harmonic"}},
        "simulation": {"steps": 1000, "replicas": 1},
    }
    ibi.run(recipe | UNFINISHED, "martini")


def other_engine():
    ibi.run(external_systems.aluminium(simulation={"steps": 1500, "replicas": 1}) | UNFINISHED, "other-engine")


def smiles():
    """Water's curve stands in for a target."""
    pairs = {"O-O": {"target": "water-oo-skinner2013", "cutoff": "0.55 nm"}}
    model = {"smiles": {"methanol": "CO", "water": "O"}, "fractions": {"methanol": 1, "water": 9}, "count": 80}
    recipe = {"task": "refine", "temperature": 298, "density": "0.97 g/cm^3", "model": model, "pairs": pairs}
    ibi.run(recipe | UNFINISHED | {"simulation": BRIEF}, "smiles")


def friction():
    ibi.run(thin_gas(Path(), diffusion={"value": "1e-7 m^2/s", "friction": "pairwise"}), "friction")


def by_hand():
    """After one step. Its trajectory stays outside the folder."""
    run_by_hand(DUMP.format(2, "short.dump", 400))
    recipe = systems.saved(external_systems.aluminium(simulation={"steps": 5000}), "al.yaml")
    subprocess.run([sys.executable, "-m", "ibi", "step", recipe, "short.dump", "-o", "by-hand"], check=True)


def record(folder):
    (folder / "recipes").mkdir(parents=True)
    for path in shipped.recipes().values():
        shutil.copy(path, folder / "recipes")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, lines in PARTS.items():
            (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines()))))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for write_run in RUNS:
            write_run()
        shutil.copy("beads.dump", folder)
        (folder / "mapped").mkdir()
        shutil.copy("mapped/beads.xtc", folder / "mapped")
        # These are large, and written again on resuming.
        rewritten = shutil.ignore_patterns("report.html", "openmm", "configurations", ".lock")
        for run in Path().glob("*/iterations"):
            shutil.copytree(run.parent, folder / run.parent, ignore=rewritten)


RUNS = (
    interrupted_fit_of_molecules,
    refinement,
    validation,
    states,
    many_body,
    scattering,
    force_field_parameters,
    matched_forces,
    glass,
    colloid,
    temperatures,
    slab,
    martini,
    other_engine,
    smiles,
    friction,
    by_hand,
)

if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
