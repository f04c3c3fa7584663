"""Each export in its engine: python benchmarks/engines.py"""

import sys
from pathlib import Path

from common import ROOT, run_ibi, run_parts
from conda_peers import environment
from engine_forces import error_in_gromacs, error_in_hoomd, error_on_opencl
from tables import table

sys.path.append(str(ROOT))
from tests.many_body_systems import mixture_recipe
from tests.systems import chain_recipe

_ENGINES = {"gromacs-2019": error_in_gromacs, "hoomd": error_in_hoomd, "opencl": error_on_opencl}


def forces(scratch: Path) -> None:
    wide = chain_recipe(scratch, charged=True) | {"density": "0.07 /nm^3", "dielectric": 15}
    recipes = {
        "Water, from the X-ray curve": "water",
        "Chains in a solvent": chain_recipe(scratch),
        "The same, charged": chain_recipe(scratch, charged=True),
        "The same, in a box of 12 nm with a permittivity of 15": wide,
        "Chains with triplets and local densities": mixture_recipe(scratch),
    }
    rows = []
    for number, (title, recipe) in enumerate(recipes.items()):
        run_ibi(recipe, folder := scratch / str(number))
        engines = _ENGINES if "triplets" not in recipe else {"opencl": error_on_opencl}
        errors = {
            name: f"{error(folder / 'run', folder / name, environment(name)):.0e}" for name, error in engines.items()
        }
        rows.append([title, *(errors.get(name, "") for name in _ENGINES)])
    table("RMS error of the forces, over their RMS | GROMACS 2019.6 | HOOMD-blue 7.2 | OpenMM on OpenCL", rows)


if __name__ == "__main__":
    run_parts(forces)
