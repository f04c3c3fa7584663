"""From a trajectory to a model that GROMACS runs at 20 fs in its solvent."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import ibi
from tests.martini_systems import SOLVENT, gmx, write_force_field, write_frames
from tests.systems import KT, ROOT, fixed, needs

CHAIN = """[ moleculetype ]
{name} 1
[ atoms ]
{atoms}
[ bonds ]
{bonds}
[ angles ]
{angles}
"""


def chain(name, beads):
    """Its 1-3 pairs attract, and its charges too, so inverting each term alone is wrong."""
    atoms = (f"{k + 1} S 1 {name} B{k + 1} {k + 1} {[1, 0, 0, -1][k] if beads == 4 else 0}" for k in range(beads))
    bonds = (f"{k + 1} {k + 2} 1 0.36 3000" for k in range(beads - 1))
    angles = (f"{k + 1} {k + 2} {k + 3} 2 100 12" for k in range(beads - 2))
    Path(f"{name}.itp").write_text(
        CHAIN.format(name=name, atoms="\n".join(atoms), bonds="\n".join(bonds), angles="\n".join(angles))
    )


@pytest.mark.slow
@needs("gmx")
def test_terms_that_two_molecules_share_are_found_again_from_a_run_of_gromacs(cli):
    write_force_field()
    chain("TRI", 3)
    chain("TET", 4)
    molecules = {name: {"file": f"{name}.itp"} for name in ("TRI", "TET")}
    ibi.run({"temperature": 300, "timestep": "20 fs", "solvent": SOLVENT, "molecules": molecules}, "truth")
    ibi.export("truth", "gromacs", "gmx")
    for name in molecules:
        shutil.copy(f"{name}.itp", "gmx")
    settings = re.sub(r"nsteps .*", "nsteps = 200000\nld-seed = 1\ngen-seed = 1", Path("gmx/grompp.mdp").read_text())
    Path("gmx/grompp.mdp").write_text(settings.replace("= 500\n", "= 50\n"))
    gmx("grompp", "gmx")
    gmx("mdrun -nt 1", "gmx")

    mapping = {"temperature": 300, "timestep": "20 fs", "solvent": SOLVENT, "molecules": {}}
    for name, size in (("TRI", 3), ("TET", 4)):
        beads = {f"B{k + 1}": [f"B{k + 1}"] for k in range(size)}
        terms = {"bonds": {"bond": "chain"}, "angles": {"angle": "chain"}, "dihedrals": {}}
        mapping["molecules"][name] = {"beads": beads, "types": "S", **terms}
    mapping["molecules"]["TET"]["charges"] = {"B1": 1, "B4": -1}
    Path("mapping.yaml").write_text(json.dumps(mapping))
    assert cli("map", "gmx/traj_comp.xtc", "mapping.yaml", "--top", "gmx/conf.gro").code == 0
    summary = ibi.run("mapped/recipe.yaml", "run").summary
    assert summary["status"] == "converged" and summary["timestep_trial"]["stable"]
    for term, label, wanted in (
        ("bond", "k", 3000),
        ("bond", "r0", 0.36),
        ("angle", "k", 12),
        ("angle", "theta0", np.radians(100)),
    ):
        found = summary["parameters"][term][label]
        assert found["value"] == pytest.approx(wanted, abs=3 * found["error"]) and found["error"] < 0.3 * wanted


@pytest.mark.slow
@needs("gmx")
def test_the_tutorial(cli, outside_data):
    for source in (outside_data / "martini" / "allose").glob("sugar.*"):
        shutil.copy(source, ".")
    shutil.copy(outside_data / "martini" / "water" / "m3.itp", "martini_v3.0.0.itp")
    shutil.copy(outside_data / "martini" / "water" / "w.itp", "martini_v3.0.0_solvents_v1.itp")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "martini.md").read_text(), re.S)
    for line in "".join(blocks).replace("\\\n", " ").splitlines():
        if line.startswith("ibi "):
            assert cli(*shlex.split(line, comments=True)[1:]).code == 0
    assert json.loads(Path("runs/allose/summary.json").read_text())["distance_overlap"]["ALLA"]["mean"] > 0.9
    assert re.findall(r"ALLA (\w+) \d", Path("allose/ALLA.itp").read_text()) == ["C1", "C2", "C3", "C4", "C5", "O5"]
    with Path("allose/grompp.mdp").open("a") as settings:
        settings.write("ld-seed = 1\ngen-seed = 1\n")
    assert "WARNING" not in gmx("grompp", "allose") + gmx("mdrun -nt 1", "allose")


def dimer(k, **keys):
    molecule = {"beads": "2*[T]", "bonds": {"b": "chain"}, "count": 20}
    recipe = {"temperature": 300, "beads": {"T": {"mass": 36}}, "molecules": {"m": molecule}}
    return recipe | {"bonds": {"b": fixed("harmonic", k=f"{k} kJ/mol/nm^2", r0="0.3 nm")}} | keys


def test_a_model_that_fails_at_its_step_is_not_delivered_as_good():
    summary = ibi.run(dimer(300_000, timestep="20 fs"), "run").summary
    assert (summary["status"], summary["cause"]) == ("stalled", "unstable_timestep")
    assert summary["timestep_trial"]["shortest_period_fs"] == pytest.approx(2e3 * np.pi * np.sqrt(18 / 3e5), rel=0.01)


@needs("gmx")
@pytest.mark.parametrize(("k", "is_too_stiff"), [(20_000, False), (200_000, True)])
def test_without_a_timestep_an_export_says_if_it_is_too_stiff(cli, k, is_too_stiff):
    r = np.linspace(0.25, 0.35, 200)
    np.savetxt("b.dat", np.column_stack([r, r**2 * np.exp(-k / 2 * (r - 0.3) ** 2 / KT)]), header="r (nm)  p")
    ibi.run(
        dimer(k) | {"bonds": {"b": {"target": "b.dat", "fit": "harmonic"}}, "convergence": {"potential": 0.05}}, "run"
    )
    said = cli("export", "run", "--format", "gromacs", "-o", "out").err
    assert ("needs 12 fs or less" in said) == ("too stiff" in Path("out/m.itp").read_text()) == is_too_stiff
    gmx("grompp", "out")


def test_two_peaks_get_a_standard_form_and_a_word_on_what_is_lost(cli):
    random = np.random.default_rng(0)
    angles = np.radians(random.choice([80, 130], 3000) + 6 * random.standard_normal(3000))
    lengths = 0.35 + 0.02 * random.standard_normal((2, 3000, 1))
    arms = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    write_frames("beads.xtc", np.stack([lengths[0] * [1, 0, 0], 0 * arms, lengths[1] * arms], axis=1), list("ABC"))
    beads = {name: {"atoms": [name], "mass": 54} for name in "ABC"}
    mapping = {"temperature": 300, "timestep": "20 fs", "molecules": {"MOL": {"beads": beads, "bonds": {"b": "chain"}}}}
    Path("mapping.yaml").write_text(yaml.safe_dump(mapping))
    assert cli("map", "beads.xtc", "mapping.yaml", "--top", "beads.gro").code == 0
    summary = ibi.run("mapped/recipe.yaml", "run").summary
    assert summary["status"] == "converged"
    (peaks,) = re.findall(r"angle-A-B-C has peaks at (\S+)° and (\S+)°", " ".join(summary["warnings"]))
    assert list(map(float, peaks)) == pytest.approx([80, 130], abs=3)
    assert summary["distance_overlap"]["MOL"]["least_of"] == "A-C"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"solvent": SOLVENT | {"molecule": "WW"}}, "no moleculetype WW"),
        ({"solvent": SOLVENT | {"files": ["water.itp"]}}, r"no \[ defaults \]"),
        ({"solvent": SOLVENT | {"files": ["field.itp", "lost.itp"]}}, "lost.itp"),
        ({"beads": {"T": {"mass": 36}, "X": {"mass": 1}}}, "bead type X is not under"),
        ({"simulation": {"platform": "dilute"}}, "cannot be used with the platform dilute"),
    ],
)
def test_mistakes_with_a_solvent(changes, cause):
    write_force_field()
    with pytest.raises(ibi.InputError, match=cause):
        ibi.prepare(ibi.load(dimer(5000, solvent=SOLVENT) | changes))
