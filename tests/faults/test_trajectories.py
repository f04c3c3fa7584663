"""Trajectories that were read wrongly, or refused."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

from ibi.core.units import BOLTZMANN
from ibi.formats.trajectories.trajectory import Trajectory


def frames_of(name, with_forces=False):
    trajectory = Trajectory.open(Path(name))
    if with_forces:
        trajectory.read_forces(None)
    return list(trajectory.frames())


def mapped_forces(cli, *words):
    mapped = cli("map", *words, "-o", "out")
    assert mapped.code == 0, mapped.err
    return np.array([frame.forces for frame in frames_of("out/beads.trr", with_forces=True)]), mapped.err


def neighbours(cli, name, within):
    measured = cli("rdf", name, "--r-max", "0.5", "--dr", "0.01", "--json").json
    return np.interp(within, measured["r_nm"], measured["coordination"])


def test_the_force_on_a_virtual_site_is_counted_once(fault, cli):
    fault("virtual-site-forces")
    forces, notes = mapped_forces(cli, "md.trr", "mapping.yaml", "--top", "conf.gro")
    assert forces[0, 0] == pytest.approx([-198, 71, 58], abs=1)
    assert "counted once" in notes and "do not add up" not in notes


def test_forces_that_do_not_add_up_are_named(fault, cli):
    fault("force-column-name")
    lines = Path("md.extxyz").read_text().splitlines()
    pushed = [f"{line.rpartition(' ')[0]} 0.05" if line.startswith("Ar") else line for line in lines]
    Path("md.extxyz").write_text("\n".join([*pushed, ""]))
    assert "do not add up to 0" in mapped_forces(cli, "md.extxyz", "mapping.yaml")[1]


def test_forces_may_begin_after_the_first_frame(fault, cli):
    fault("late-forces")
    forces, notes = mapped_forces(cli, "md.trr", "mapping.yaml", "--top", "conf.gro")
    assert len(forces) == 6 and "only 6 of" in notes
    assert cli("check", "recipe.yaml").code == 0


def test_a_column_of_forces_is_found_by_its_name_or_else_named(fault, cli):
    fault("force-column-name")
    assert mapped_forces(cli, "md.extxyz", "mapping.yaml")[0][0, 0, 0] == pytest.approx(0.005571 * 964.853, rel=1e-4)
    Path("md.extxyz").write_text(Path("md.extxyz").read_text().replace("dft_forces", "gradient"))
    assert "It has gradient" in cli("check", "recipe.yaml").err


@pytest.mark.parametrize(
    ("unit", "factor"), [("kJ/(mol*Angstrom)", 1), ("10 kJ mol-1 nm-1", 1), ("kJ mol-1 nm-1", 0.1)]
)
def test_h5md_units_may_have_brackets_and_factors(fault, cli, unit, factor):
    fault("h5md-force-unit")
    with h5py.File("md.h5", "r+") as file:
        file["particles/all/force/value"].attrs["unit"] = unit
    forces = mapped_forces(cli, "md.h5", "mapping.yaml")[0]
    assert forces[0, 0] / factor == pytest.approx([5.38, -28.70, 0.57], abs=0.01)


def test_an_unknown_unit_of_force_is_refused_by_name_only_where_forces_count(fault, cli):
    fault("h5md-force-unit")
    with h5py.File("md.h5", "r+") as file:
        file["particles/all/force/value"].attrs["unit"] = "widgets"
    assert "'widgets'" in cli("map", "md.h5", "mapping.yaml").err
    assert len(frames_of("md.h5")) == 6


def test_each_of_two_appended_runs_has_its_own_cell(fault, cli):
    fault("cp2k-repeated-steps")
    assert [frame.box.lengths[0] for frame in frames_of("run-pos-1.xyz")] == pytest.approx([1.2] * 3 + [1.3] * 3)
    assert neighbours(cli, "run-pos-1.xyz", 0.365) == pytest.approx(6)


@pytest.mark.parametrize("name", ["xdatcar-title/XDATCAR", "xdatcar-title/XDATCAR_carbon", "xdatcar-joined/XDATCAR"])
def test_every_frame_of_an_xdatcar_is_read(fault, name):
    fault(Path(name).parent)
    trajectory = Trajectory.open(Path(Path(name).name))
    assert len(list(trajectory.frames())) == 5 and not trajectory.notes


def test_netcdf_forces_are_converted_from_their_own_unit(fault):
    from scipy.io import netcdf_file

    fault("netcdf-force-unit")
    with netcdf_file("md.nc", mmap=False) as file:
        in_file = file.variables["forces"][0].copy()
    assert frames_of("md.nc", with_forces=True)[0].forces == pytest.approx(964.853 * in_file, rel=1e-5)


def test_netcdf_restarts_and_the_dumps_of_lammps_are_read(fault, cli):
    fault("amber-netcdf-restart"), fault("netcdf-kinds")
    assert neighbours(cli, "md.ncrst", 0.35) == pytest.approx(6)
    assert len(frames_of("sander.rst7")[0].positions) == 990
    frames = frames_of("lammps.nc", with_forces=True)
    assert len(frames) == 3 and frames[0].box.lengths == pytest.approx(1.68)
    assert Trajectory.open(Path("lammps.nc")).topology.labels().tolist() == ["1"] * 108


def test_a_starting_frame_is_left_out_of_a_mapping(fault, cli):
    fault("straight-first-frame")
    mapped = cli("map", "chain.lammpstrj", "mapping.yaml", "-o", "m", "--json").json
    assert mapped["frames"] == 119 and any("not yet at equilibrium" in note for note in mapped["notes"])
    theta, p = np.loadtxt("m/targets/angle.csv", delimiter=",", skiprows=1, unpack=True)
    stiffness = BOLTZMANN * 300 / np.cov(theta, aweights=p, ddof=0)
    assert stiffness == pytest.approx(249, rel=3 * np.sqrt(2 / (6 * 119)))


@pytest.mark.parametrize(("line", "kelvin"), [("units: lj", 4 / BOLTZMANN), ("", None)])
def test_a_bare_temperature_may_be_reduced(fault, cli, line, kelvin):
    fault("straight-first-frame")
    Path("mapping.yaml").write_text(Path("mapping.yaml").read_text().replace("300 K", f"4.0\n{line}"))
    mapped = cli("map", "chain.lammpstrj", "mapping.yaml", "-o", "m")
    if kelvin:
        written = yaml.safe_load(Path("m/recipe.yaml").read_text())["temperature"]
        assert float(written.split()[0]) == pytest.approx(kelvin, rel=1e-5)
    else:
        assert mapped.code == 2 and "may be reduced" in mapped.err
