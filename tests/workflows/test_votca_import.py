from pathlib import Path

import numpy as np
import pytest
import yaml

from ibi.core.box import Box
from ibi.formats.trajectories.gro import gro_text
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from tests.systems import gas_curve

PAIR = """<non-bonded><name>AA</name><type1>{type}</type1><type2>{type}</type2><max>{cutoff}</max>
<inverse><target>AA.dist.tgt</target>{more}</inverse></non-bonded>"""


def imported(cli, settings):
    Path("settings.xml").write_text(f"<cg>{settings}</cg>")
    assert (result := cli("init", "--from-votca", "settings.xml")).code == 0, result.err
    plan = plan_fit(load_recipe("recipe.yaml"), "cpu", 1).plan
    return yaml.safe_load(Path("recipe.yaml").read_text()), plan.functions(plan.parameters.start)


def test_branches_factors_and_post_updates_of_a_gromacs_set_up(cli):
    Path("topol.top").write_text(
        "[ moleculetype ]\nd 1\n[ atoms ]\n1 A 1 D A1 1 0 30\n2 A 1 D A2 2 0 30\n"
        "[ bonds ]\n#ifdef TABLE\n1 2 8 0 2.5\n#else\n1 2 1 0.5 100\n#endif\n[ molecules ]\nd 27\n"
    )
    Path("grompp.mdp").write_text("define = -DTABLE ; as run\n")
    Path("conf.gro").write_text(gro_text(np.zeros((54, 3)), Box.of(3), np.arange(54) // 2, ["A"] * 54, ["D"] * 54))
    r = np.linspace(0, 0.8, 401)
    np.savetxt("table_b0.xvg", np.transpose([r, 1000 * (r - 0.3) ** 2, -2000 * (r - 0.3)]))
    np.savetxt("AA.dist.tgt", np.transpose(gas_curve()), "%.6f %.6f i")
    np.savetxt("AA.pot.in", np.transpose([r, 50 * (0.8 - r) ** 2]), "%.6f %.6f i")
    pair = PAIR.format(type="A", cutoff=0.8, more="<do_potential>0</do_potential><post_update>cibi</post_update>")
    recipe, tables = imported(cli, pair + "<inverse><kBT>2.49434</kBT><method>ibi</method></inverse>")
    assert "start" in recipe["pairs"]["A-A"] and list(recipe["bonds"]) == ["bond1"]
    assert tables["bond1"].energy(np.array([0.34])) == pytest.approx(2.5 * 1.6)


@pytest.mark.parametrize(
    ("scales", "length", "kt"), [("<scale>10</scale><y_scale>0.239006</y_scale>", 1, 2.49434), ("", 10, 0.596162)]
)
def test_a_lammps_set_up_in_either_units(cli, scales, length, kt):
    atoms = "".join(f"{n + 1} {n // 2 + 1} 1 {n} 0 {n % 2}\n" for n in range(54))
    bonds = "".join(f"{n + 1} 1 {2 * n + 1} {2 * n + 2}\n" for n in range(27))
    bounds = "".join(f"0 30 {axis}lo {axis}hi\n" for axis in "xyz")
    Path("d.data").write_text(f"\n54 atoms\n27 bonds\n1 atom types\n{bounds}\nAtoms\n\n{atoms}\nBonds\n\n{bonds}")
    Path("d.in").write_text(
        "units real\nread_data d.data\nmass 1 30\nspecial_bonds lj 0 1 1\nbond_style harmonic\nbond_coeff 1 5 3.0\n"
        "pair_style table linear 1000\npair_coeff 1 1 AA.pot VOTCA\n"
    )
    np.savetxt("AA.dist.tgt", np.transpose(gas_curve()) * [length, 1], "%.6f %.6f i")
    pair = PAIR.format(type="Bead1", cutoff=0.8 * length, more=f"<lammps><table>AA.pot</table>{scales}</lammps>")
    program = "<program>lammps</program><lammps><script>d.in</script></lammps><method>ibi</method>"
    recipe, tables = imported(cli, f"{pair}<inverse><kBT>{kt}</kBT>{program}</inverse>")
    assert float(recipe["temperature"].split()[0]) == pytest.approx(300, abs=0.01)
    assert [recipe["density"], recipe["exclusions"], recipe["pairs"]["1-1"]["cutoff"]] == ["2 /nm^3", 1, "0.8 nm"]
    assert tables["bond1"].energy(np.array([0.34])) == pytest.approx(5 * 0.4**2 * 4.184)


def set_up_in_stages():
    """A dimer of A in a solvent W, whose own potential is finished."""
    Path("topol.top").write_text(
        "[ defaults ]\n1 1 no 1 1\n[ atomtypes ]\nA 30 0 A 1 1\nW 18 0 A 1 2\n"
        "[ moleculetype ]\nd 1\n[ atoms ]\n1 A 1 D A1 1\n2 A 1 D A2 2\n[ bonds ]\n1 2 8 0 1\n"
        "[ moleculetype ]\nw 1\n[ atoms ]\n1 W 1 W W 1\n[ molecules ]\nd 20\nw 14\n"
    )
    Path("grompp.mdp").write_text("vdw-type = user\nrvdw = 0.8\nenergygrp_table = A A W W\n")
    Path("conf.gro").write_text(gro_text(np.zeros((54, 3)), Box.of(3), np.arange(54), ["A"] * 54, ["D"] * 54))
    r = np.linspace(0, 1.8, 901)
    u = 100 * np.maximum(0.5 - r, 0) ** 2
    for name in ("table_W_W.xvg", "table_A_A.xvg"):
        np.savetxt(name, np.transpose([r, *[0 * r] * 4, u, -np.gradient(u, r)]))
    np.savetxt("table_b0.xvg", np.transpose([r, 1000 * (r - 0.3) ** 2, -2000 * (r - 0.3)]))
    np.savetxt("AA.dist.tgt", np.transpose(gas_curve()), "%.6f %.6f i")
    np.savetxt("b.dist.tgt", np.transpose([r, np.exp(-(((r - 0.3) / 0.04) ** 2))]), "%.6f %.6f i")


BOND = "<bonded><name>b</name><inverse><gromacs><table>table_b0.xvg</table></gromacs></inverse></bonded>"


@pytest.mark.parametrize("fitted", [PAIR.format(type="A", cutoff=0.8, more=""), BOND], ids=["a pair", "only a bond"])
def test_a_set_up_made_in_stages_holds_its_finished_tables(cli, fitted):
    set_up_in_stages()
    recipe, tables = imported(cli, fitted + "<inverse><kBT>2.49434</kBT><method>ibi</method></inverse>")
    assert tables["W-W"].energy(np.array([0.4])) == pytest.approx(2 * 100 * 0.1**2, rel=1e-3)  # times its C12
    assert recipe["pairs"]["A-W"] == {"fixed": "none"}
    assert "target" in (recipe["bonds"]["b"] if fitted == BOND else recipe["pairs"]["A-A"])
