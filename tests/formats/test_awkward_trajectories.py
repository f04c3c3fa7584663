"""Small files that were once misread without a word. Each is run as a user would, in a copy of its folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.systems import ROOT


@pytest.fixture
def inside(cli):
    def run(folder, command):
        shutil.copytree(ROOT / "tests" / "fixtures" / "trajectories" / folder, ".", dirs_exist_ok=True)
        return cli(*command.split(), "--json")

    return run


def at(found, column, r):
    return np.interp(r, found["r_nm"], found[column])


@pytest.mark.parametrize(("file", "neighbours"), [("noid", 6), ("swap", 5)])
def test_each_frame_has_its_own_types(inside, file, neighbours):
    result = inside("types-change", f"rdf {file}.lammpstrj --select 1 2 --r-max 0.5 --dr 0.02")
    assert at(result.json, "coordination", 0.35) == pytest.approx(neighbours)
    assert "each frame's were used" in result.err


def test_the_time_of_a_lammps_dcd_is_asked_for(inside):
    result = inside("lammps-dcd-time", "analyze msd walk.dcd")
    assert result.code == 2 and "--timestep" in result.err


def test_unwrapped_columns_are_not_unwrapped_again(inside):
    found = inside("msd-unwrapped", "analyze msd far.lammpstrj --timestep 25").json
    assert abs(found["diffusion_nm2_per_ps"] - 0.005) < 3 * found["diffusion_nm2_per_ps_error"] < 0.002


def test_nothing_is_near_across_a_wall(inside):
    result = inside("walls", "rdf walls.lammpstrj --r-max 0.5 --dr 0.04")
    assert at(result.json, "g", 0.1) == 0 and "normalised" in result.err


@pytest.mark.parametrize("file", ["flat", "flat_tall"])
def test_a_flat_gas_is_1_and_no_target(inside, cli, gas_recipe, file):
    found = inside("flat-2d", f"rdf {file}.lammpstrj --dr 0.05 -o flat.csv").json
    assert np.average(found["g"], weights=found["r_nm"]) == pytest.approx(1, abs=0.015)  # of 60,000 pairs
    assert cli("curve", "flat.csv", "-o", "plain.csv").code == 0
    gas_recipe["pairs"]["A-A"]["target"] = "plain.csv"
    Path("recipe.yaml").write_text(yaml.safe_dump(gas_recipe))
    for command in ("check recipe.yaml", "sq flat.csv --density 1", f"sq {file}.lammpstrj"):
        assert "flat" in (result := cli(*command.split())).err and result.code == 2


def test_molecule_0_is_no_molecule(inside):
    assert inside("molecule-zero", "rdf mix.data --com --dr 0.1").json["counts"] == [70, 70]
    inside("molecule-zero", "rdf mix.data --exclude molecule --dr 0.1 -o g.csv")
    assert '"pairs": 6300' in Path("g.csv").read_text()


def test_residues_that_stand_for_molecules_are_named(inside):
    assert "each was taken for a molecule" in inside("residues-as-molecules", "rdf chains.gro --exclude molecule").err


@pytest.mark.parametrize("style", ["atomic", "sphere", "hybrid"])
def test_atom_styles(inside, style):
    assert at(inside("data-styles", f"rdf {style}.data --select 1 2").json, "coordination", 0.35) == pytest.approx(6)


@pytest.mark.parametrize("command", ["rdf", "analyze time-resolved"])
def test_the_default_range_fits_every_frame(inside, command):
    sides = [
        float(line.split()[0])
        for line in (ROOT / "tests/fixtures/trajectories/shrinking-box/npt.gro").read_text().split("\n")[62::63]
    ]
    assert 0.4 * min(sides) < max(inside("shrinking-box", f"{command} npt.gro").json["r_nm"]) < min(sides) / 2


@pytest.mark.parametrize(("file", "frames"), [("one", 1), ("two", 2)])
def test_a_last_line_needs_no_newline(inside, file, frames):
    result = inside("dump-last-newline", f"rdf {file}.lammpstrj")
    assert result.json["frames"] == frames and "truncated" not in result.err


def test_a_lattice_in_single_quotes(inside):
    assert inside("extxyz-quotes", "rdf a.extxyz").json["density_per_nm3"] == pytest.approx(64 / 1.2**3)


def test_a_skewed_structure_is_planned(inside):
    (simulation,) = inside("skewed-cell", "check prim.yaml").json["simulations"]
    assert simulation["box_nm"] == pytest.approx([7 * 2**0.5] * 3)


def test_the_first_peak_of_one_frame_of_a_crystal(inside):
    peak = inside("crystal-first-peak", "rdf crystal.data --r-max 0.5").json["first_peak"]
    assert peak["r_nm"] == pytest.approx(0.3, abs=0.005) and peak["g"] == pytest.approx(6.5, abs=1)


def test_elements_are_guessed_only_where_the_name_tells(inside):
    result = inside("guessed-elements", "map beads.gro beads.yaml")
    assert result.code == 2 and "mass: 72" in result.err
    assert "AR is Ar" in inside("guessed-elements", "sq argon.gro --weights xray").err
    assert "CA is Ca" in inside("guessed-elements", "sq ions.gro --weights xray").err
    assert "--element W=O" in inside("guessed-elements", "sq beads.gro --weights xray").err
    assert inside("guessed-elements", "sq beads.gro --weights neutron --element W=7-Li").code == 0


def test_weights_stand_in_for_masses(inside):
    assert inside("map-without-masses", "map pairs.lammpstrj map.yaml").json["beads"] == 64


def test_a_shared_atom_is_weighed_once(inside):
    assert inside("shared-atoms", "map tri.gro map.yaml").code == 0
    assert yaml.safe_load(Path("mapped/recipe.yaml").read_text())["beads"]["A"]["mass"] == pytest.approx(
        18.02, abs=0.01
    )


def test_two_ions_are_too_few(inside):
    result = inside("map-rare-species", "map salt.gro map.yaml -o m")
    assert result.code == 2 and "2 beads are too few" in result.err and not Path("m/recipe.yaml").exists()
