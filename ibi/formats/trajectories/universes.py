"""An MDAnalysis universe from any topology, without its guesses."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ibi.formats import account
from ibi.formats.topologies.atom_table import AtomTable
from ibi.formats.topologies.elements import stated_symbols
from ibi.formats.topologies.gromacs import is_gromacs_topology, read_gromacs_topology
from ibi.formats.topologies.gromacs_atoms import atoms_of
from ibi.formats.topologies.psf import read_psf
from ibi.formats.trajectories.detection import plain_suffix, trajectory_format
from ibi.formats.trajectories.lammps_data import read_lammps_data
from ibi.formats.trajectories.lammps_dump import next_dump_frame
from ibi.formats.trajectories.library_readers import ase_images, h5md_at, h5md_group
from ibi.formats.trajectories.netcdf import netcdf_frames
from ibi.formats.trajectories.raw import Source, open_text, take
from ibi.formats.trajectories.xyz import xyz_columns, xyz_species

NAMELESS = ("XTC", "TRR", "DCD", "TRJ", "INPCRD", "TABLE")


def bare_universe(count: int, molecule: Any = None, **columns: Any) -> Any:
    """Each molecule is a residue. Atoms whose `molecule` is 0 or less are in none, and so each is one."""
    import MDAnalysis

    ids = np.ones(count, int) if molecule is None else np.asarray(molecule)
    _, first, residue = np.unique(np.where(ids > 0, ids, -np.arange(count, 0, -1)), True, True)
    universe = MDAnalysis.Universe.empty(
        count, len(first), atom_resindex=residue, residue_segindex=np.zeros(len(first), int)
    )
    universe.add_TopologyAttr("resids", ids[first].astype(int))
    for name, values in columns.items():
        if values is not None and len(values):
            universe.add_TopologyAttr(name, values)
    return universe


def universe_of(path: Path, count: int) -> Any:
    """`count` is the number of atoms, for a file that only holds coordinates."""
    import MDAnalysis
    from MDAnalysis.topology.core import get_parser_for

    kind = trajectory_format(path)
    if kind in NAMELESS or plain_suffix(path) in ("trz", "trc", "tng", "coor", "namdbin"):
        return bare_universe(count)
    if kind in _BUILDERS:
        return _BUILDERS[kind](path, kind)
    with open_text(path) as file:
        start = file.read(100_000)
    if start.lstrip().startswith("PSF"):
        return _from_psf(path)
    if plain_suffix(path) in ("top", "itp") and is_gromacs_topology(start):
        return _from_gromacs(path, count)
    with get_parser_for(str(path), format=kind)(str(path)) as parser:
        return MDAnalysis.Universe(parser.parse(), to_guess=())


def _of_table(table: AtomTable) -> Any:
    assert table.resnames is not None
    return bare_universe(
        len(table.names),
        table.residue + 1,
        names=table.names,
        types=table.types,
        resnames=table.resnames,
        masses=table.masses,
        charges=table.charges,
        elements=table.stated_elements if table.stated_elements and any(table.stated_elements) else None,
        bonds=table.bonds,
    )


def _from_psf(path: Path) -> Any:
    table, numbers, segments, unread = read_psf(path)
    universe = _of_table(table)
    universe.residues.resids = [int(re.match(r"-?\d*", number)[0] or 0) for number in numbers]  # type: ignore[index]
    universe.add_TopologyAttr("segids", [segments[0]])
    for name in list(dict.fromkeys(segments))[1:]:
        universe.residues[np.array(segments) == name].segments = universe.add_Segment(segid=name)
    if unread:
        account.record(path, unread=unread)
    return universe


def _from_gromacs(path: Path, count: int) -> Any:
    """An .itp has one of each of its molecules, or as many of its only one as the trajectory holds."""
    topology = read_gromacs_topology(path)
    molecules = topology.molecules or [(name, 1) for name, kind in topology.types.items() if kind.atoms]
    if not topology.molecules and len(molecules) == 1:
        molecules = [(molecules[0][0], max(count // len(topology.types[molecules[0][0]].atoms), 1))]
    table = atoms_of(topology, molecules, path)
    assert table.molecule is not None
    universe = _of_table(table)
    of_residues = table.molecule[np.unique(table.residue, return_index=True)[1]]
    names = np.repeat([name for name, _ in molecules], [number for _, number in molecules])
    universe.add_TopologyAttr("molnums", of_residues)
    universe.add_TopologyAttr("moltypes", names[of_residues].astype(object))
    if topology.missing:
        account.record(path, unread=topology.missing)
    return universe


def _of_symbols(names: list[str], types: list[str] | None = None) -> Any:
    return bare_universe(len(names), names=names, types=types or names, elements=stated_symbols(names))


def _from_xyz(path: Path, _: str) -> Any:
    import periodictable

    with open_text(path) as file:
        comment, *rows = take(file, int(next(line for line in file if line.strip())) + 1)
    species, columns = xyz_species(comment, rows).tolist(), xyz_columns(comment)
    if "z" in columns and not {"species", "type"} & set(columns):
        return _of_symbols([periodictable.elements[int(number)].symbol for number in species], species)
    return _of_symbols(species)


def _from_ase(path: Path, kind: str) -> Any:
    return _of_symbols(next(ase_images(path, kind)).get_chemical_symbols())


def _from_dl_poly(path: Path, kind: str) -> Any:
    """MDAnalysis takes a name from fixed columns, which DL_POLY 5 and other writers do not keep."""
    from MDAnalysis.topology.core import get_parser_for

    with get_parser_for(str(path), format=kind)(str(path)) as parser:
        names = [name.split()[0] for name in parser.parse().names.values]
    return bare_universe(len(names), names=names, types=names, elements=stated_symbols(names))


def _from_dump(path: Path, _: str) -> Any:
    with open_text(path) as file:
        frame = next_dump_frame(file)
    assert frame is not None
    given = {key: frame.text(key)[:, 0] for key in ("mol", "type", "element", "mass") if key in frame.columns}
    names = given["element"].tolist() if "element" in given else []
    # Without dump_modify, LAMMPS calls every element C.
    placeholder = set(names) == {"C"} and len(set(given.get("type", []))) > 1
    return bare_universe(
        len(frame.rows),
        given["mol"].astype(int) if "mol" in given else None,
        types=given["type"].astype(object) if "type" in given else None,
        names=None if placeholder else names,
        elements=None if placeholder else stated_symbols(names),
        masses=given["mass"].astype(float) if "mass" in given else None,
    )


def _from_data(path: Path, _: str) -> Any:
    data = read_lammps_data(path)
    types = data.types.tolist()
    return bare_universe(
        len(types),
        data.molecule,
        types=types,
        names=[data.names[kind] for kind in types] if set(types) <= set(data.names) else None,
        masses=[data.masses[kind] for kind in types] if set(types) <= set(data.masses) else None,
        charges=data.charges,
        bonds=data.terms["Bonds"][1] if "Bonds" in data.terms else None,
    )


def _from_gsd(path: Path, _: str) -> Any:
    """A rigid body is a molecule, and so is a floppy one, whose tag is below −1."""
    import gsd.hoomd

    with gsd.hoomd.open(path) as file:
        frame, weighed = file[0], file.file.chunk_exists(0, "particles/mass")
    own = frame.particles
    bodies = np.where(own.body == -1, 0, np.unique(own.body, return_inverse=True)[1] + 1)
    types = np.array(own.types, object)[own.typeid]
    return bare_universe(
        int(own.N),
        bodies if bodies.any() or not frame.bonds.N else None,
        types=types,
        names=types,
        masses=own.mass if weighed else np.ones(own.N),
        charges=own.charge,
        bonds=frame.bonds.group.astype(int),
    )


def _from_h5md(path: Path, _: str) -> Any:
    import h5py

    with h5py.File(path, "r") as file:
        group = h5md_group(file, path)
        ids, species, masses = (h5md_at(group, name, 0) for name in ("id", "species", "mass"))
        count = group["position/value"].shape[1]
    order = np.argsort(ids.ravel()) if ids is not None else slice(None)
    types = None if species is None else species.ravel()[order].astype(int).astype(str).astype(object)
    return bare_universe(count, types=types, masses=None if masses is None else masses.ravel()[order])


def _from_netcdf(path: Path, _: str) -> Any:
    frame = next(netcdf_frames(Source(path, "NCDF")))
    return bare_universe(len(frame.positions), types=frame.labels().astype(object) if frame.labels else None)


_BUILDERS = {
    "XYZ": _from_xyz,
    "VASP": _from_ase,
    "ASE": _from_ase,
    "HISTORY": _from_dl_poly,
    "CONFIG": _from_dl_poly,
    "LAMMPSDUMP": _from_dump,
    "DATA": _from_data,
    "GSD": _from_gsd,
    "H5MD": _from_h5md,
    "NCDF": _from_netcdf,
}
