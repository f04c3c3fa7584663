"""`soft-water`, run afresh in plain OpenMM, and held beside TIP4P/2005 against what it was not fitted to."""

import io
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, once, run_ibi, workspace
from force_fields import confirmed_at_one_atmosphere
from tables import iterations, table, with_error

from ibi.sampling.atoms import filled_box, water_molecule

_MOLECULES, _SIDE = 256, 1.972
_DENSITIES = {268.1: 0.999, 342.7: 0.9780}  # measured, at 1 atm
_DIFFUSION = 2.3  # measured at 298 K, in 10⁻⁹ m²/s
_YEH_HUMMER = 2.837 * 1.380649e-23 * 298 / (6 * np.pi * 0.89e-3 * _SIDE * 1e-9) * 1e9  # with water's own viscosity


def _validated(models: list[Any], recipe: dict[str, Any], folder: Path) -> dict[str, Any]:
    summary = run_ibi({"task": "validate", "models": models, **recipe}, folder)[1]
    return summary | {"models": {row["name"]: row for row in summary["models"]}}


def _measured_at(kelvin: float, folder: Path) -> str:
    lines = (DATA / "water" / "skinner2014_13_temperatures.txt").read_text().splitlines()
    column = lines[4].split("\t").index(f"{kelvin:g}")
    curve = np.loadtxt(io.StringIO("\n".join(lines[6:])), usecols=(0, column))
    np.savetxt(path := folder / f"{kelvin:g}.dat", curve, header="r(A) g(r)")
    return str(path)


def unseen(written: Path, folder: Path) -> None:
    (folder / "box.pdb").write_text(filled_box(water_molecule(), _MOLECULES, _SIDE).pdb_text())
    soft = {"name": "soft-water", "forcefield": str(written / "forcefield.xml"), "structure": str(folder / "box.pdb")}
    models, names = [soft, {"water": "TIP4P/2005", "count": _MOLECULES}], ("soft-water", "TIP4P/2005")
    sampling, rows = {"timestep": "4 fs", "steps": 50_000}, []
    for kelvin, density in _DENSITIES.items():
        pair = {"target": {"file": _measured_at(kelvin, folder), "unit": "A"}, "window": ["0.25 nm", "0.85 nm"]}
        state = {"temperature": kelvin, "density": f"{density} g/cm^3", "pressure": "1 atm", "pairs": {"O-O": pair}}
        found = _validated(models, state | {"simulation": sampling}, folder / f"{kelvin:g}")["models"]
        scores = (with_error(found[name]["rmse_g"], found[name]["rmse_g_error"], ".3f") for name in names)
        densities = (
            with_error(found[name]["density_g_per_cm3"], found[name]["density_error_g_per_cm3"], ".3f")
            for name in names
        )
        rows += [[f"RMSE(g) at {kelvin:.0f} K", *scores], ["Its density (g/cm³)", *densities, f"{density:.3f}"]]
    files = DATA / "scattering" / "water"
    isotopes = {"D2O": {"H": "D"}, "H2O": {}, "HDO": {"H": {"H": 0.5, "D": 0.5}}}
    sets = {name: {"file": str(files / f"{name}.mint01"), "isotopes": own} for name, own in isotopes.items()}
    sets["HDO"]["exchangeable"] = ["H"]
    state = {"temperature": 298, "density": "0.997 g/cm^3", "scattering": sets, "analyze": ["msd"]}
    state |= {"pairs": {"O-O": {"target": "water-oo-skinner2013"}}, "simulation": sampling | {"steps": 25_000}}
    found = _validated(models, state, folder / "298")
    for total in sets:
        factors = (1e4 * found["models"][name]["scattering"][total]["r_factor"] for name in names)
        rows.append([f"R of {total}, in 10⁻⁴", *(f"{factor:.2f}" for factor in factors)])
    speeds = (found["analyses"][name]["msd"] for name in names)
    diffusion = (
        with_error(1e9 * msd["diffusion_m2_per_s"] + _YEH_HUMMER, 1e9 * msd["diffusion_m2_per_s_error"], ".2f")
        for msd in speeds
    )
    rows.append(["Diffusion at 298 K (10⁻⁹ m²/s)", *diffusion, _DIFFUSION])
    table("Not fitted | `soft-water` | TIP4P/2005 | Measured", rows)


def main(folder: Path) -> None:
    seconds, found = run_ibi("soft-water", folder / "fit")
    written, properties = folder / "fit" / "run" / "openmm", found["properties"]
    fresh = once(folder, "plain OpenMM", partial(confirmed_at_one_atmosphere, written, 4, 500))
    density, enthalpy = (properties[name] for name in ("density", "vaporisation_enthalpy"))
    row = [iterations(found), f"{seconds:.0f}", f"{found['rmse_g_before']:.3f} → {found['rmse_g']:.3f}"]
    row += [with_error(density["value"], density["error"], ".4f"), f"{enthalpy['value']:.1f}", *fresh]
    table(
        "Iterations | Time (s) | RMSE(g) | Density (g/cm³) | ΔH (kJ/mol) | Raw RMSE(g) and density in plain OpenMM",
        [row],
    )
    numbers = {f"{owner}: {name}": number for owner, own in found["parameters"].items() for name, number in own.items()}
    table(" | ".join(numbers), [[f"{number['value']:.4g} ± {number['error']:.2g}" for number in numbers.values()]])
    unseen(written, folder)


if __name__ == "__main__":
    with workspace() as scratch:
        main(scratch)
