"""Martini models for 20 fs, fitted in water and judged by GROMACS.

python martini.py [published] [unseen] [development]
"""

import itertools
import re
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from common import DATA, IBI, SEED, command, once, run_ibi, run_parts
from conda_peers import environment
from MDAnalysis.lib.formats.libmdaxdr import XTCFile
from scipy.ndimage import gaussian_filter1d
from small_molecules import FOR_DEVELOPMENT, UNSEEN, SmallMolecule, sampled
from tables import iterations, table

from ibi.core.arrays import Floats

MARTINI = DATA / "martini"
WATER = MARTINI / "water"
_FOR_USE = ["--timestep", "20 fs", "--solvent-file", WATER / "m3.itp", "--solvent-file", WATER / "w.itp"]
_FIGURES = "Iterations | Time (s) | GROMACS runs | Overlap | The least | On plain bins"
_BLUR, _BIN = 0.01, 0.01  # in nm


def fitted(arguments: list[Any], folder: Path) -> tuple[float, dict[str, Any]]:
    """Map, fit and export into folder/itp. Returns the time of all three, and the summary."""

    def mapped() -> float:
        for old in ("mapped", "itp"):
            shutil.rmtree(folder / old, ignore_errors=True)
        return command([*IBI, "map", *arguments, *_FOR_USE], folder)[0]

    seconds = once(folder, "map", mapped)
    of_the_fit, summary = run_ibi("mapped/recipe.yaml", folder)
    seconds += once(
        folder, "export", lambda: command([*IBI, "export", "run", "--format", "itp", "-o", "itp"], folder)[0]
    )
    return seconds + of_the_fit, summary


def _gmx(words: str, folder: Path) -> subprocess.CompletedProcess[str]:
    program = environment("gromacs-2026") / "bin" / "gmx"
    return subprocess.run([program, "-nobackup", *words.split()], cwd=folder, capture_output=True, text=True)


def in_gromacs(itp: str, shape: Path, temperature: float, nanoseconds: float, folder: Path) -> str:
    """In water of GROMACS's own making, under Martini's usual settings. Returns what went wrong, if anything."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    name = re.search(r"\[ *moleculetype *\]\s+(?:;.*\s+)*(\S+)", itp)[1]
    (folder / "model.itp").write_text(itp)
    _gmx(f"editconf -f {shape} -o alone.gro -box 3.7 -c", folder)
    _gmx(f"solvate -cp alone.gro -cs {WATER / 'water.gro'} -radius 0.21 -o start.gro", folder)
    waters = (folder / "start.gro").read_text().count("W        W")
    includes = "".join(f'#include "{path}"\n' for path in (WATER / "m3.itp", WATER / "w.itp", "model.itp"))
    (folder / "topol.top").write_text(f"{includes}[ system ]\nx\n[ molecules ]\n{name} 1\nW {waters}\n")
    for before, stage in itertools.pairwise(["start", "em", "eq", "md"]):
        settings = (
            (WATER / f"{stage}.mdp").read_text().replace("non-Solv", name).replace("= 300\n", f"= {temperature}\n")
        )
        if stage == "md":
            settings = settings.replace("nsteps = 100000", f"nsteps = {round(nanoseconds * 50_000)}")
        seeds = "" if stage == "em" else f"ld-seed = {SEED}\ngen-seed = {SEED}\n"
        (folder / f"{stage}.mdp").write_text(settings + seeds)
        if _gmx(f"grompp -f {stage}.mdp -c {before}.gro -o {stage}.tpr", folder).returncode:
            return "grompp warns or fails"
        done = _gmx(f"mdrun -deffnm {stage} -nt 1", folder)
        if done.returncode or (stage == "md" and "LINCS WARNING" in done.stderr):
            return "it fails" if done.returncode else "LINCS warns"
    return ""


def _distances(path: Path) -> Floats:
    with XTCFile(str(path)) as file:
        frames = [(frame.x.copy(), np.diag(frame.box)) for frame in file]
    positions, sides = map(np.array, zip(*frames, strict=True))
    i, j = np.triu_indices(positions.shape[1], 1)
    apart = positions[:, i] - positions[:, j]
    return np.linalg.norm(apart - sides[:, None] * np.round(apart / sides[:, None]), axis=2).T


def overlaps(model: Path, mapped: Path) -> list[str]:
    """The mean and the least over all distances after a blur; and the mean on plain bins."""
    blurred, binned = [], []
    for both in zip(_distances(model), _distances(mapped), strict=True):
        fine = [np.histogram(r, np.arange(0, 4, 0.001))[0] / len(r) for r in both]
        blurred.append(np.minimum(*(gaussian_filter1d(p, _BLUR / 0.001) for p in fine)).sum())
        binned.append(np.minimum(*(np.histogram(r, np.arange(0, 4, _BIN))[0] / len(r) for r in both)).sum())
    return [f"{share:.0%}" for share in (np.mean(blurred), min(blurred), np.mean(binned))]


def _judged(folder: Path, label: str, itp: str, temperature: float, nanoseconds: float) -> list[str]:
    def judge() -> list[str]:
        shape = next(path for path in (folder / "itp").glob("*.gro") if path.name != "conf.gro")
        names = [
            line.split()[4]
            for line in re.search(r"atoms *\](.*?)\[", itp, re.S)[1].splitlines()
            if line.split(";")[0].strip()
        ]
        lines = shape.read_text().splitlines()
        lines[2:-1] = [f"{line[:10]}{name:>5}{line[15:]}" for line, name in zip(lines[2:-1], names, strict=True)]
        (folder / f"{label}.gro").write_text("\n".join([*lines, ""]))
        fault = in_gromacs(itp, folder / f"{label}.gro", temperature, nanoseconds, folder / label)
        if not (frames := folder / label / "md.xtc").exists():
            return [fault]
        ran = f"{(_distances(frames).shape[1] - 1) / 1000:.3g} ns"  # a frame to the picosecond
        return [f"{ran}, and then {fault}" if fault else ran, *overlaps(frames, folder / "mapped" / "beads.xtc")]

    return list(once(folder, (label, itp, nanoseconds), judge))


def _published_allose() -> str:
    """PyCGTOOL's is for Martini 2. It gets our types, its own masses, and no pair forces within, as it was fitted."""
    text = (MARTINI / "allose" / "reference_sugar_out.itp").read_text().replace("ALLA    1\n", "ALLA 3\n")
    for old, new in (("P3", "TP1"), ("P2", "SP1"), ("P4", "TN4a")):
        text = text.replace(f" {old} ", f" {new} ")
    return text.replace("0.000\n", "0.000 72\n")


def published(scratch: Path) -> None:
    sugar, rings = MARTINI / "allose", MARTINI / "naphthalene"
    from_pycgtool = [sugar / "sugar.xtc", sugar / "sugar.map", "--top", sugar / "sugar.gro", "--temperature", 310]
    from_an_index = [rings / "aa.xtc", next(rings.glob("*.ndx")), "--top", rings / "aa.tpr", "--temperature", 300]
    cases = {
        "Allose": ([*from_pycgtool, "--types", "TP1,TP1,TP1,TP1,SP1,TN4a"], "ALLA", 310, _published_allose()),
        "Naphthalene": (
            [*from_an_index, "--types", "TC5,TC5,TC5e,TC5,TC5"],
            "NAPH",
            300,
            (rings / "reference_NAPH_cog.itp").read_text(),
        ),
    }
    jobs, rows = [], []
    for name, (arguments, residue, temperature, theirs) in cases.items():
        seconds, summary = fitted(arguments, scratch / name)
        ours = (scratch / name / "itp" / f"{residue}.itp").read_text()
        jobs += [(scratch / name, "ours", ours, temperature, 100), (scratch / name, "theirs", theirs, temperature, 10)]
        rows += [[name, "`ibi`", iterations(summary), f"{seconds:.0f}"], ["", "Published", "", ""]]
    with ThreadPoolExecutor(2) as pool:
        judged = list(pool.map(lambda job: _judged(*job), jobs))
    header = f"Molecule | Model | {_FIGURES}"
    table(header, ([*row, *verdict] for row, verdict in zip(rows, judged, strict=True)))


def _of_our_own(molecules: dict[str, SmallMolecule], nanoseconds: float, scratch: Path) -> None:
    with ProcessPoolExecutor(2) as processes:
        sources = list(processes.map(sampled, molecules.values(), molecules))
    rows, jobs = [], []
    for (name, molecule), source in zip(molecules.items(), sources, strict=True):
        (folder := scratch / source.name).mkdir(exist_ok=True)
        entry = {
            "beads": str(source / "beads.map"),
            "types": molecule.types,
            "charges": molecule.charges,
            "bonds": "auto",
        }
        mapping = {"temperature": "300 K", "centre": "geometry", "molecules": {"MOL": entry}}
        (folder / "mapping.yaml").write_text(yaml.safe_dump(mapping))
        seconds, summary = fitted([source / "atoms.dcd", "mapping.yaml", "--top", source / "atoms.pdb"], folder)
        own = yaml.safe_load((folder / "mapped" / "recipe.yaml").read_text())["molecules"]["MOL"]
        parts = len(set(molecule.beads)), len(own.get("constraints", ())), len(own.get("virtual_sites", ()))
        rows.append([name.capitalize(), ", ".join(map(str, parts)), iterations(summary), f"{seconds:.0f}"])
        jobs.append((folder, "ours", (folder / "itp" / "MOL.itp").read_text(), 300, nanoseconds))
    with ThreadPoolExecutor(2) as pool:
        judged = list(pool.map(lambda job: _judged(*job), jobs))
    header = f"Molecule | Beads, constraints, sites | {_FIGURES}"
    table(header, ([*row, *verdict] for row, verdict in zip(rows, judged, strict=True)))


def unseen(scratch: Path) -> None:
    _of_our_own(UNSEEN, 10, scratch)


def development(scratch: Path) -> None:
    _of_our_own(FOR_DEVELOPMENT, 5, scratch)


if __name__ == "__main__":
    run_parts(published, unseen, development)
