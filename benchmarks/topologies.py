"""Topologies against their own program, by each term of the energy and by the forces.

python benchmarks/topologies.py [gromacs] [amber]

The `gromacs` part also weighs two libraries' readers, and needs ParmEd.
"""

import os
import re
import subprocess
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import openmm
from common import SEED, run_parts
from conda_peers import environment
from openmm import app, unit
from random_topologies import RandomTopology
from tables import progress, table
from topology_judges import CUTOFF, Evaluation, by_gromacs, by_ibi, by_sander, evaluated, run_gmx

from ibi.core.errors import InputError
from ibi.physics.force_fields.liquid import read_any_structure

_GENERATED = 100
_PROTEIN = Path(app.__file__).parent / "data" / "test.pdb"  # the villin headpiece, which OpenMM ships
_WATER_BOXES = {3: "spc216", 4: "tip4p", 5: "tip5p"}
_SETTINGS = {"nonbondedMethod": app.PME, "nonbondedCutoff": CUTOFF * unit.nanometer, "constraints": app.HBonds}
_PEPTIDE = "sequence { ACE ALA GLY PRO PHE TRP SER ASP LYS MET ARG HIE NME }"
_AMBER_WATERS = {"TP3": "TIP3P", "SPC": "SPC", "T4E": "TIP4PEW", "T4D": "TIP4P", "OP3": "OPC3", "O3P": "OPC3POL"}
_AMBER_WATERS |= {name: name for name in ("FB3", "FB4", "OPC")}
_OTHER_LIQUIDS = {
    "TIP4P": ("tip4p", "TP4", "TIP4P"),
    "TIP5P": ("tip5p", "TP5", "TIP5P"),
    "SPC-Fw": ("spcfw", "SPF", "SPCFW"),
    "POL3": ("pol3", "PL3", "POL3"),
    "methanol": ("meoh", "", "MEOH"),
    "chloroform": ("chcl3", "", "CHCL3"),
    "NMA": ("nma", "", "NMA"),
}
_AMBER_SOLUTES = {
    "protein": _PEPTIDE,
    "DNA": "sequence { DA5 DC DG DT3 }",
    "RNA": "sequence { A5 C G U3 }",
    "GLYCAM": "sequence { ROH 4GB 0GB }",
    "lipid": "sequence { PA PC OL }",
}


def _verdict(evaluate: Callable[[], Evaluation], judge: Evaluation, case: Path, by_forces: bool = False) -> str:
    """A library is judged `by_forces` alone, since it may add constants to the energy."""
    try:
        ours = evaluate()
    except InputError as error:
        if not by_forces:
            progress(f"{case.name}: {error}")
        return f"refused: {_cause(str(error))}"
    if by_forces:
        judge = replace(judge, energies={})
    if (misses := ours.misses(judge)) and not by_forces:
        progress(f"{case.name} is wrong: {misses}")
    return "wrong" if misses else "equal"


def _cause(message: str) -> str:
    causes = {
        "another order": "impropers that grompp reorders",
        "function type": "a function type",
        "POLARIZABILITY": "polarisabilities",
        "has no mass": "an extra point that OpenMM does not place",
    }
    return next((cause for words, cause in causes.items() if words in message), message[-80:])


def _by_library(name: str, case: Path, library: Path) -> Evaluation:
    import parmed  # here, so that its absence is not counted as a refusal

    atoms = read_any_structure(case / "conf.gro")
    vectors = [openmm.Vec3(*row) for row in atoms.box.vectors] * unit.nanometer
    try:
        with warnings.catch_warnings(record=True):
            if name == "OpenMM":
                file = app.GromacsTopFile(str(case / "topol.top"), vectors, includeDir=str(library))
            else:
                parmed.gromacs.GROMACS_TOPDIR = str(library)
                file = parmed.gromacs.GromacsTopologyFile(str(case / "topol.top"))
                file.box_vectors = vectors
            settings = _SETTINGS | ({"flexibleConstraints": False} if name == "ParmEd" else {})
            return evaluated(file.createSystem(**settings), atoms.positions)
    except Exception:
        raise InputError("an exception") from None


def _proteins(scratch: Path, gmx: Path, library: Path) -> Iterator[Path]:
    residues = [line for line in _PROTEIN.read_text().splitlines() if line.startswith("ATOM") and int(line[22:26]) < 26]
    for force_field in sorted(library.glob("*.ff")):
        (case := scratch / force_field.stem).mkdir(exist_ok=True)
        last = [line for line in residues if int(line[22:26]) < 25]
        oxygen = next(line for line in residues if int(line[22:26]) == 25 and line[12:16].strip() == "N")
        last.append(f"{oxygen[:12]} OXT{last[-1][16:26]}{oxygen[26:76]} O")
        (case / "protein.pdb").write_text("\n".join(last) + "\n")
        run_gmx(gmx, case, f"pdb2gmx -f protein.pdb -o protein.gro -ff {force_field.stem} -water none -ignh")
        run_gmx(gmx, case, "editconf -f protein.gro -o conf.gro -box 4 -c")
        yield case


def _waters(scratch: Path, gmx: Path, library: Path) -> Iterator[Path]:
    """Each force field's water models, with a pair of its ions."""
    for force_field in sorted(library.glob("*.ff")):
        for model in re.findall(r"^(\w+)", (force_field / "watermodels.dat").read_text(), re.M):
            (case := scratch / f"{force_field.stem}-{model}").mkdir(exist_ok=True)
            text = (force_field / f"{model}.itp").read_text()
            sites = 5 if re.search(r"^\s*5\s+\S+\s+1\s+SOL", text, re.M) else 4 if "sites3" in text else 3
            box = (library / f"{_WATER_BOXES[sites]}.gro").read_text().splitlines()
            ions = [
                f"{box[2 + sites * k][:5]}{ion:<5}{ion:>5}{box[2 + sites * k][15:]}"
                for k, ion in ((60, "NA"), (61, "CL"))
            ]
            (case / "conf.gro").write_text(
                "\n".join([box[0], str(60 * sites + 2), *box[2 : 2 + 60 * sites], *ions, "2.6 2.6 2.6\n"])
            )
            salt = f"ions_{model}" if (force_field / f"ions_{model}.itp").exists() else "ions"
            includes = [f'#include "{force_field.name}/{name}.itp"' for name in ("forcefield", model, salt)]
            (case / "topol.top").write_text(
                "\n".join([*includes, "[ system ]\nw\n[ molecules ]\nSOL 60\nNA 1\nCL 1\n"])
            )
            yield case


def _generated(scratch: Path, gmx: Path, library: Path) -> Iterator[Path]:
    for seed in range(1000 * SEED, 1000 * SEED + _GENERATED):
        RandomTopology.written(case := scratch / f"generated-{seed}", seed)
        yield case


def _counted(verdicts: Counter[str]) -> list[str]:
    refused = [
        f"{count} for {verdict.partition(': ')[2]}" for verdict, count in verdicts.items() if "refused" in verdict
    ]
    return [str(verdicts["equal"]), "; ".join(refused) or "0", str(verdicts["wrong"])]


def gromacs(scratch: Path) -> None:
    home = environment("gromacs-2026")
    gmx, library = home / "bin" / "gmx", home / "share" / "gromacs" / "top"
    os.environ["GMXDATA"] = str(library.parent)
    rows = []
    kinds = {"A protein in each force field": _proteins, "Each water model of each, with ions": _waters}
    for title, cases in (kinds | {"Generated": _generated}).items():
        verdicts: dict[str, Counter[str]] = {reader: Counter() for reader in ("ibi", "OpenMM", "ParmEd")}
        for case in cases(scratch, gmx, library):
            try:
                judge = by_gromacs(case, gmx)
            except RuntimeError as error:
                progress(f"GROMACS refuses {case.name}: {str(error)[-600:]}")
                continue
            verdicts["ibi"][_verdict(lambda c=case: by_ibi(c / "topol.top", c / "conf.gro"), judge, case)] += 1
            for reader in ("OpenMM", "ParmEd"):
                verdict = _verdict(lambda r=reader, c=case: _by_library(r, c, library), judge, case, by_forces=True)
                verdicts[reader][verdict.partition(":")[0]] += 1
        libraries = (
            " / ".join(str(verdicts[r][v]) for v in ("equal", "refused", "wrong")) for r in ("OpenMM", "ParmEd")
        )
        rows.append([title, verdicts["ibi"].total(), *_counted(verdicts["ibi"]), *libraries])
    table("GROMACS 2026 | Topologies | Equal | Refused | Wrong | OpenMM's reader | ParmEd", rows)


def _leap_scripts(amber: Path) -> Iterator[tuple[str, str, str]]:
    """The kind of each case, its name, and what builds it."""
    for file in sorted((amber / "dat" / "leap" / "cmd").glob("leaprc.*")):
        name = file.name.removeprefix("leaprc.")
        solute = next((script for kind, script in _AMBER_SOLUTES.items() if name.startswith(kind)), None)
        if solute and "modAA" not in name:  # those only add residues
            yield (
                "Each force field of proteins, nucleic acids, sugars and lipids",
                name,
                f"source {file.name}\nx = {solute}\nsetBox x vdw 10",
            )
        elif name.startswith("water"):
            residue = re.findall(r"^WAT\s*=\s*(\w+)", file.read_text(), re.M)[-1]
            script = (
                f"source {file.name}\nx = copy Na+\nsolvateBox x {_AMBER_WATERS[residue]}BOX 11\naddIonsRand x Cl- 1"
            )
            yield "Each water model, with ions", name, script
    for name, (parameters, residue, box) in _OTHER_LIQUIDS.items():
        script = f"source leaprc.protein.ff14SB\nsource leaprc.water.tip3p\nloadAmberParams frcmod.{parameters}\n"
        script += f"WAT = {residue}\n" * bool(residue) + "set default FlexibleWater on\n" * name.endswith("Fw")
        yield "Its other solvents", name, script + f"x = sequence {{ ACE ALA NME }}\nsolvateBox x {box}BOX 10"


def amber(scratch: Path) -> None:
    home, verdicts = environment("amber"), dict[str, Counter[str]]()
    for kind, name, script in _leap_scripts(home):
        (case := scratch / name).mkdir(exist_ok=True)
        (case / "leap.in").write_text(f"{script}\nsaveAmberParm x system.prmtop system.rst7\nquit\n")
        settings = os.environ | {"AMBERHOME": str(home)}
        subprocess.run([home / "bin" / "tleap", "-f", "leap.in"], cwd=case, capture_output=True, env=settings)
        try:
            judge = by_sander(case, home)
        except (subprocess.CalledProcessError, FileNotFoundError):
            progress(f"tleap or sander cannot make {name}")
            continue
        verdict = _verdict(lambda c=case: by_ibi(c / "system.prmtop", c / "system.rst7"), judge, case)
        verdicts.setdefault(kind, Counter())[verdict] += 1
    rows = ([kind, counts.total(), *_counted(counts)] for kind, counts in verdicts.items())
    table("AmberTools 26 | Topologies | Equal | Refused | Wrong", rows)


if __name__ == "__main__":
    run_parts(gromacs, amber)
