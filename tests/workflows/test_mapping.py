from pathlib import Path

import numpy as np
import pytest
import yaml

import ibi
from ibi.core.box import Box
from ibi.formats.trajectories.gro import gro_text
from ibi.formats.trajectories.trajectory import Trajectory
from tests.systems import SKEWED, gas_curve, triatomic_gas, write_trajectory

MAPPING = """temperature: 300
centre: {}
molecules:
  dimer:
    atoms_per_molecule: 6
    beads:
      first: {{type: W, atoms: 1-3}}
      second: {{type: W, atoms: [4, 5, 6]}}
    bonds: {{link: [[first, second]]}}
"""


@pytest.fixture
def dimers():
    """Pairs of triatomic groups about 0.4 nm apart, wrapped atom by atom."""
    whole, random = triatomic_gas(200, 20)[1].reshape(20, 100, 2, 3, 3), np.random.default_rng(1)
    links = random.normal(size=(20, 100, 1, 3))
    whole[:, :, 1] += (
        whole[:, :, 0, :1]
        - whole[:, :, 1, :1]
        + links / np.linalg.norm(links, axis=-1, keepdims=True) * random.normal(0.4, 0.03, (20, 100, 1, 1))
    )
    for name in ("a.trr", "a.gro"):
        write_trajectory(name, whole.reshape(20, -1, 3) @ np.linalg.inv(SKEWED) % 1 @ SKEWED)
    return whole.reshape(20, 200, 3, 3)


@pytest.mark.parametrize(("centre", "weights"), [("mass", [15.999, 1.008, 1.008]), ("geometry", None)])
def test_split_molecules_are_mapped_whole_and_the_recipe_stands(cli, dimers, centre, weights):
    Path("map.yaml").write_text(MAPPING.format(centre))
    assert cli("map", "a.trr", "map.yaml", "--top", "a.gro").code == 0
    expected, frames = (
        np.average(dimers, axis=2, weights=weights),
        list(Trajectory.open(Path("mapped/beads.xtc")).frames()),
    )
    assert np.abs(Box(SKEWED).minimum_image(np.array([frame.positions for frame in frames]) - expected)).max() < 2e-4
    r, p = np.loadtxt("mapped/targets/link.csv", delimiter=",", skiprows=1).T
    assert r @ p / p.sum() == pytest.approx(
        np.linalg.norm(expected[:, ::2] - expected[:, 1::2], axis=-1).mean(), abs=3e-4
    )
    target = ibi.read_curve("mapped/targets/W-W.csv")
    assert target.box.pairs == 200 * 198
    assert cli("check", "mapped/recipe.yaml").code == 0
    assert cli("map", "a.trr", "map.yaml", "--top", "a.gro").code == 2


def test_a_repeated_bead_equals_its_copies_written_out(cli, dimers):
    Path("long.yaml").write_text(MAPPING.format("mass"))
    head = MAPPING.format("mass").split("      first:")[0]
    Path("short.yaml").write_text(head + "      W: {atoms: 1-3, repeat: 2}\n    bonds: {link: [[W.1, W.2]]}\n")
    for name in ("long", "short"):
        assert cli("map", "a.trr", f"{name}.yaml", "--top", "a.gro", "-o", name).code == 0
    for file in ("beads.xtc", "recipe.yaml", "targets/link.csv"):
        assert Path("short", file).read_bytes() == Path("long", file).read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1-3", "1-9", "line 7.*1 to 6"),
        ("1-3", "[OW]", "2 atoms"),
        (": 6", ": 7", "whole number"),
        ("second]]", "third]]", "no bead 'third'"),
        ("1-3}", "1-3, repeat: 3}", "line 7.*room for 2 such beads"),
        ("1-3}\n      second:", "1-3, repeat: 2}\n      first.2:", "line 8.*second bead named first.2"),
    ],
)
def test_mistakes_in_a_mapping(dimers, old, new, cause):
    from ibi.workflows.map.driver import map_trajectory

    Path("map.yaml").write_text(MAPPING.format("mass").replace(old, new))
    with pytest.raises(ibi.InputError, match=cause):
        map_trajectory(Trajectory.open(Path("a.trr"), Path("a.gro")), Path("map.yaml"), Path("mapped"))


def test_a_votca_set_up_becomes_a_recipe(cli):
    Path("settings.xml").write_text(
        """<cg><bonded><name>link</name><inverse><target>link.dist.tgt</target><gromacs><table>table_b3.xvg</table></gromacs></inverse></bonded>
        <non-bonded><name>AA</name><type1>A</type1><type2>A</type2><min>0.2</min><max>0.8</max><step>0.01</step>
        <inverse><target>AA.dist.tgt</target><p_target>5</p_target>
        <post_update>pressure smooth</post_update></inverse></non-bonded>
        <inverse><kBT>2.49434</kBT><program>gromacs</program><method>imc</method></inverse></cg>"""
    )
    Path("topol.top").write_text(
        "[ atomtypes ]\nA 30.0 0.0 A 0 1\n[ moleculetype ]\ntri 2\n[ atoms ]\n1 A 1 T A1 1\n2 A 1 T A2 2\n3 A "
        "1 T A3 3\n"
        "[ bonds ]\n1 2 8 3 1.0\n2 3 8 3 1.0\n[ angles ]\n1 2 3 1 120 50\n[ pairs ]\n1 3 1\n[ molecules ]\ntri "
        "18 ; comment\n"
    )
    Path("conf.gro").write_text(gro_text(np.zeros((54, 3)), Box.of(3), np.arange(54) // 3, ["A"] * 54, ["T"] * 54))
    np.savetxt("AA.dist.tgt", np.transpose(gas_curve()), "%.6f %.6f i")
    r = np.arange(0, 0.6, 0.002)
    np.savetxt("link.dist.tgt", np.transpose([r, np.exp(-(((r - 0.3) / 0.03) ** 2))]), "%.6f %.6f i")
    result = cli("init", "--from-votca", "settings.xml")
    recipe = yaml.safe_load(Path("recipe.yaml").read_text())
    assert "[ pairs ]" in result.out and "<post_update>" in result.out
    assert [recipe[key] for key in ("temperature", "density", "pressure", "exclusions")] == [
        "300 K",
        "2 /nm^3",
        "5 bar",
        2,
    ]
    assert (
        recipe["molecules"]["tri"]["bonds"] == {"link": [[1, 2], [2, 3]]}
        and recipe["pairs"]["A-A"]["cutoff"] == "0.8 nm"
    )
    assert cli("check", "recipe.yaml").code == 0
