"""Liquids from SMILES, sampled and mapped to beads."""

from pathlib import Path
from typing import Any

from common import IBI, command, once, run_ibi, workspace
from tables import iterations, table, with_error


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
    with workspace() as scratch:
        beads(scratch)
