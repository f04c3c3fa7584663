import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ibi
from tests.systems import crystal, gas_curve, saved, triatomic_gas, write_curve, write_trajectory

WATER = "water-oo-skinner2013"


def test_help_imports_nothing_heavy():
    script = (
        "import sys, ibi.cli.main; print([name for name in ('numpy', 'numba', 'openmm', 'pydantic', 'pint') if "
        "name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_g_to_s_and_back(cli):
    assert cli("sq", WATER, "--density", "0.03336 /A^3", "--q-max", "40 /A", "-o", "s.csv").code == 0
    assert cli("sq", "s.csv", "--density", 33.36, "--r-max", 1.5, "-o", "g.csv").code == 0
    assert cli("score", "g.csv", WATER, "--window", 0.25, 1.4, "--json").json["rmse"] < 2e-3


@pytest.mark.parametrize(
    ("arguments", "key", "value"),
    [
        (["peaks", WATER], "first_peak_r_nm", pytest.approx(0.28, abs=1e-3)),
        (["pmf", WATER, "--temperature", 295.15], "minimum_kt", pytest.approx(-np.log(2.575), abs=1e-3)),
        (
            ["kirkwood-buff", WATER, "--density", 33.36, "--temperature", 295],
            "integral_nm3",
            pytest.approx(-0.027, abs=2e-3),
        ),
        (
            [
                "offset",
                "--count",
                512,
                "--density",
                "3.34e28 /m^3",
                "--temperature",
                298,
                "--compressibility",
                "4.5e-10 /Pa",
            ],
            "delta",
            pytest.approx(1.21e-4, abs=5e-7),
        ),
        (["phase", WATER], "phase", "liquid"),
        (["lattice", WATER], "lattice", None),
        # Hard spheres: ρ times the overlap of two spheres of radius σ, which is 5πσ³/12 at contact.
        (
            ["mayer", "hard.dat", "--density", 0.5, "--temperature", 300],
            "largest_correction",
            pytest.approx(0.5 * 5 * np.pi * 0.3**3 / 12, rel=0.03),
        ),
        (["entropy", WATER, "--density", 33.36], "s2", pytest.approx(-1.55, abs=0.15)),
        (["angles", "a.pdb", "--select", "OW", "--cutoff", 0.8], "tetrahedral_order", pytest.approx(0, abs=0.05)),
        (["steinhardt", "fcc.gro", "--neighbours", 12], "mean_q6", pytest.approx(0.57452, abs=1e-4)),
        (["time-resolved", "a.pdb", "--window", 5], "windows", 4),
        (["nucleation", "a.pdb", "--baseline", "a.pdb"], "nucleated", False),
        (["sdf", "a.pdb", "--select", "OW", "--bins", 5], "frames", 20),
        (["msd", "a.pdb", "--timestep", "2 ps", "--window", 4, 10], "window_ps", [4, 10]),
    ],
)
def test_each_analysis_gives_json_a_csv_and_a_plot(cli, arguments, key, value):
    r = gas_curve()[0]
    write_curve("hard.dat", r, 50.0 * (r < 0.3), "r(nm) u(kT)")
    sites, sides = crystal("fcc", 3)
    write_trajectory("fcc.gro", sites[None], np.diag(sides))
    if "a.pdb" in arguments:
        write_trajectory("a.pdb", triatomic_gas(frames=20)[0])
    assert cli("analyze", *arguments, "--json").json[key] == value
    assert cli("analyze", *arguments, "-o", "out.csv").code == 0
    assert len(Path("out.csv").read_text().splitlines()) > 5 and Path("out.png").stat().st_size > 5000


def test_the_entropy_of_a_mixture_from_a_file_of_partials(cli):
    r, g = gas_curve()
    np.savetxt("all.dat", np.column_stack([r, g, g, g]), header="r(nm) A-A B-A B-B")
    mixed = cli(
        "analyze", "entropy", "all.dat", "--density", 5, "--fraction", "A=0.3", "--fraction", "B=0.7", "--json"
    ).json
    assert mixed["s2"] == pytest.approx(ibi.analysis.excess_entropy(r, g, 5).value)


def test_scaling_predicts_a_missing_coefficient_and_flags_an_anomaly(cli):
    states = []
    for density, s2 in ((20, -2.0), (21, -2.5), (22, -3.0), (23, -2.8)):
        diffusion = 0.6 * np.exp(0.8 * s2) * density ** (-1 / 3) * np.sqrt(0.00831446 * 100 / 40)
        states.append(
            {"temperature": 100, "density": f"{density} /nm^3", "s2": s2, "diffusion": f"{diffusion * 1e-6} m^2/s"}
        )
    del states[-1]["diffusion"]
    found = cli("analyze", "scaling", saved({"mass": 40, "states": states}), "--json", "-o", "out.csv").json
    assert found["fits"]["rosenfeld diffusion"]["exponent"] == pytest.approx(0.8)
    assert found["rosenfeld_diffusion_nm2_per_ps"][-1] == pytest.approx(diffusion, rel=1e-5)
    assert found["anomalous"] == [0, 0, 0, 1]


def test_thermal_expansion_from_curves(cli):
    states = []
    for temperature in (100, 200, 300):
        sites, sides = crystal("fcc", 5, 0.4 * (1 + 5e-5 * (temperature - 200)))
        found = ibi.rdf(
            sites + np.random.default_rng(temperature).normal(0, 0.01, (10, *sites.shape)), sides, 0.95, 0.004
        )
        states.append({"temperature": temperature, "curve": write_curve(f"{temperature}.dat", found.r, found.g)})
    found = cli("analyze", "expansion", saved({"states": states}), "--json", "-o", "out.csv").json
    assert abs(found["expansion_per_k"] - 5e-5) < 4 * found["expansion_per_k_error"] < 5e-6
