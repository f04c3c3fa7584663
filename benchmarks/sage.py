"""Sage's parameters from `ibi` beside the official toolkit's: python sage.py [compared] [fixture]

The molecules are solvents and ions that are listed here, and a sample of the NCI set that comes with RDKit.
"""

import json
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import openmm
import rdkit
from common import ROOT, SEED, command, once, run_parts
from conda_peers import environment
from rdkit import Chem, rdBase
from sage_judge import CHARGE, ENERGY, differences, energy, parameters, shaken
from tables import progress, table

from ibi.core.errors import InputError

HERE = Path(__file__).resolve().parent
_SAMPLED, _MOST_HEAVY_ATOMS = 300, 25
_FIRST_UNSEEN = 2500  # the code was developed on the first half of the NCI set
_FIXTURE = """O CO [Na+] CS(C)=O CC(=O)[O-] CCn1cc[n+](C)c1 FS(=O)(=O)[N-]S(F)(=O)=O N[C+](N)N CN(C)C=O c1ccncc1
F[P-](F)(F)(F)(F)F [O-][N+]([O-])=O N#C[N-]C#N C1CC1"""


def official(smiles: list[str], folder: Path) -> list[dict[str, Any]]:
    os.environ["OMP_NUM_THREADS"] = "1"
    words = [environment("openff") / "bin" / "python", HERE / "sage_official.py"]

    def ask(part: list[str]) -> list[dict[str, Any]]:
        return list(map(json.loads, command(words, folder, text="\n".join(part))[1].splitlines()))

    def ask_in_halves() -> list[dict[str, Any]]:
        with ThreadPoolExecutor(2) as pool:
            return [answer for half in pool.map(ask, (smiles[::2], smiles[1::2])) for answer in half]

    return once(folder, smiles, ask_in_halves)


def nci_sample() -> list[str]:
    """Salts are taken apart. Half of the sample has a formal charge, other than that of a nitro group."""
    lines = (Path(rdkit.__file__).parent / "Data" / "NCI" / "first_5K.smi").read_text().splitlines()[_FIRST_UNSEEN:]
    with rdBase.BlockLogs():
        molecules = {part: Chem.MolFromSmiles(part) for line in lines for part in line.split()[0].split(".")}
    small = {
        text: found for text, found in molecules.items() if found and found.GetNumHeavyAtoms() <= _MOST_HEAVY_ATOMS
    }
    unusual = Chem.MolFromSmarts("[!+0;!$([N+](=O)[O-]);!$([O-][N+]=O)]")
    charged = [text for text, molecule in small.items() if molecule.HasSubstructMatch(unusual)]
    random = np.random.default_rng(SEED)
    chosen = random.permutation(charged)[: _SAMPLED // 2].tolist()
    return chosen + random.permutation(sorted(set(small) - set(charged)))[: _SAMPLED - len(chosen)].tolist()


def _row(name: str, smiles: list[str], folder: Path) -> list[Any]:
    outcomes, largest = Counter[str](), Counter[str]()
    for answer in official(smiles, folder):
        try:
            found = differences(answer["smiles"], answer.get("system"))
        except InputError as error:
            outcomes["by ibi alone" if "system" in answer else "by both"] += 1
            if "system" in answer:
                progress(f"Refused by ibi alone: {error}")
            continue
        if is_wrong := max(found.values()) > 1:
            progress(f"Wrong: {answer['smiles']} {dict(found)}")
        outcomes["wrong" if is_wrong else "equal"] += 1
        largest |= found
    counts = (outcomes[key] for key in ("equal", "by both", "by ibi alone", "wrong"))
    return [name, len(smiles), *counts, f"{CHARGE * largest['charge']:.0e}", f"{ENERGY * largest['energy']:.0e}"]


def compared(folder: Path) -> None:
    listed = (HERE / "solvents_and_ions.smi").read_text().split()
    table(
        "Molecules | Number | Equal | Refused by both | By `ibi` alone | Wrong | "
        "Largest difference: charge (e) | Energy (kJ/mol)",
        [_row("Solvents and ions", listed, folder), _row("From the NCI set", nci_sample(), folder)],
    )


def fixture(folder: Path) -> None:
    """What the tests hold `ibi` against."""
    records = []
    for answer in official(_FIXTURE.split(), folder):
        system, positions = openmm.XmlSerializer.deserialize(answer["system"]), shaken(answer["smiles"]).round(4)
        values = {"charges": parameters(system)[0].round(6).tolist(), "energy": round(energy(system, positions), 4)}
        records.append(json.dumps({"smiles": answer["smiles"], **values, "positions": positions.tolist()}))
    (ROOT / "tests" / "fixtures" / "openff-toolkit.jsonl").write_text("\n".join(records) + "\n")


if __name__ == "__main__":
    run_parts(compared, fixture)
