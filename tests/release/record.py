"""Record what the installed ibi promises, once, as it is released: python -m tests.release.record FOLDER"""

import contextlib
import io
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import ibi
from ibi.formats import shipped
from tests import many_body_systems, systems
from tests.release.surface import PARTS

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


def without_paths(content, replacements):
    for path, stand_in in replacements.items():
        content = content.replace(str(path).encode(), stand_in.encode())
    return content


def remove_machine_paths(folder, replacements):
    """Release 0.2.0 stored where its inputs lay. Nothing but those texts is changed."""
    for path in (*folder.rglob("*.json"), *folder.rglob("*.yaml")):
        path.write_bytes(without_paths(path.read_bytes(), replacements))
    for path in folder.rglob("*.npz"):
        with np.load(path) as stored:
            arrays = dict(stored)
        arrays["index"] = np.frombuffer(without_paths(arrays["index"].tobytes(), replacements), np.uint8)
        np.savez_compressed(content := io.BytesIO(), **arrays)
        path.write_bytes(content.getvalue())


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
        rewritten = shutil.ignore_patterns("report.html", "openmm", ".lock")  # large, and written again on resuming
        for run in Path().glob("*/iterations"):
            shutil.copytree(run.parent, folder / run.parent, ignore=rewritten)
        remove_machine_paths(folder, {Path.cwd(): "..", shipped.ROOT: "shipped"})


RUNS = (
    interrupted_fit_of_molecules,
    refinement,
    validation,
    states,
    many_body,
    scattering,
    force_field_parameters,
    matched_forces,
)

if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
