"""Liquids from SMILES, refined to neutron data or mapped to beads: python smiles_liquids.py [refined] [beads]"""

from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, IBI, command, once, run_ibi, run_parts
from tables import iterations, table, with_error

HALF = {"H": 0.5, "D": 0.5}
EMIM, ACETATE = "CCn1cc[n+](C)c1", "CC(=O)[O-]"
_ALKYL = "resname emim and smarts [H][CX4]"  # the eight hydrogens that were deuterated


def _sets(folder: str, isotopes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    files = DATA / "scattering" / folder
    return {stem: {"file": str(files / f"{stem}.mint01"), "isotopes": own} for stem, own in isotopes.items()}


def recipes() -> dict[str, dict[str, Any]]:
    methanol = {"cd3od": {"H": "D"}, "cd3oh": {"smarts [H]C": "D"}, "ch3od": {"smarts [H]O": "D"}}
    benzene = {"C6D6": {"H": "D"}, "C6H6": {}, "5050": {"H": HALF}}
    salt = {
        "SLS39546-H_H": {},
        "SLS39548-H_D": {"resname acetate": "D"},
        "SLS39549-H3D8_H": {_ALKYL: "D"},
        "SLS39550-H3D8_D": {_ALKYL: "D", "resname acetate": "D"},
        "SLS39567-H_50": {"resname acetate": HALF},
        "SLS39568-50_50": {_ALKYL: HALF, "resname acetate": HALF},
    }
    liquids = {
        "Methanol": (298, 0.787, "CO", _sets("methanol", methanol)),
        "Benzene": (300, 0.876, "c1ccccc1", _sets("benzene", benzene)),
        "Emim acetate": (323, 1.0855, {"emim": EMIM, "acetate": ACETATE}, _sets("emim-acetate", salt)),
    }
    return {
        name: {"task": "refine", "temperature": kelvin, "density": f"{density} g/cm^3"}
        | {"model": {"smiles": smiles}, "scattering": sets}
        for name, (kelvin, density, smiles, sets) in liquids.items()
    }


def _refined(name: str, recipe: dict[str, Any] | str, folder: Path) -> tuple[list[str], dict[str, Any]]:
    seconds, summary = run_ibi(recipe, folder)
    sets = summary["scattering"].values()

    def change(key: str) -> str:
        return "{:.2f} → {:.2f}".format(*(1e4 * np.mean([own[key + when] for own in sets]) for when in ("_before", "")))

    first_picture = seconds - sum(row["seconds"] for row in summary["history"][1:])
    pressure = with_error(summary["pressure_bar"], summary["pressure_uncertainty_bar"], ".0f")
    times = f"{seconds:.0f}", f"{first_picture:.0f}"
    return [name, iterations(summary), *times, change("r_factor"), change("r_factor_raw"), pressure], summary


def refined(folder: Path) -> None:
    cases: dict[str, Any] = recipes()
    cases["Emim acetate, from its own topology"] = str(DATA / "scattering" / "emim-acetate" / "recipe.yaml")
    results = {name: _refined(name, recipe, folder / name.replace(" ", "-")) for name, recipe in cases.items()}
    table(
        "Liquid | Iterations | Time (s) | First picture, by | R | Raw R | Pressure (bar)",
        (row for row, _ in results.values()),
    )
    pair = results["Methanol"][1]["terms"]["O-O"]
    peak = with_error(
        10 * pair["landmarks"]["first_peak_r_nm"], 10 * pair["landmark_uncertainties"]["first_peak_r_nm"], ".2f"
    )
    neighbours = with_error(pair["landmarks"]["coordination"], pair["coordination_uncertainty"], ".2f")
    print(f"Methanol's O-O peaks at {peak} Å, with {neighbours} neighbours.\n")


def _to_beads(name: str, model: dict[str, Any], folder: Path) -> list[str]:
    recipe = {"task": "validate", "temperature": 298, "pressure": "1 bar", "model": model, "save_trajectory": True}
    sampling, sampled = run_ibi(recipe, folder / "atoms")
    mapping, _ = once(folder, "map", lambda: command([*IBI, "map", folder / "atoms" / "run"], folder))
    deriving, derived = run_ibi(str(folder / "mapped" / "recipe.yaml"), folder / "beads")
    (row,) = sampled["models"]
    density = with_error(row["density_g_per_cm3"], row["density_error_g_per_cm3"], ".3f")
    times = f"{sampling:.0f} + {mapping:.0f} + {deriving:.0f}"
    return [name, density, times, iterations(derived), f"{derived['rmse_g']:.4f}"]


def beads(folder: Path) -> None:
    models = {
        "Acetone": {"smiles": {"acetone": "CC(C)=O"}},
        "DMSO and water, 1 to 2": {"smiles": {"dmso": "CS(C)=O", "water": "O"}, "fractions": {"dmso": 1, "water": 2}},
    }
    table(
        "Liquid | Density (g/cm³) | Sampling, mapping and deriving (s) | Iterations | RMSE(g)",
        (_to_beads(name, model, folder / name.split()[0]) for name, model in models.items()),
    )


if __name__ == "__main__":
    run_parts(refined, beads)
