"""Each format's reader of frames."""

from collections.abc import Callable, Iterator

from ibi.formats.trajectories import fixed_columns, library_readers, mdanalysis_readers
from ibi.formats.trajectories.lammps_data import read_lammps_data
from ibi.formats.trajectories.lammps_dump import UNITS, dump_frames
from ibi.formats.trajectories.netcdf import netcdf_frames
from ibi.formats.trajectories.position_tables import table_frames
from ibi.formats.trajectories.raw import RawFrame, Source
from ibi.formats.trajectories.xyz import xyz_frames


def _data_frames(source: Source) -> Iterator[RawFrame]:
    data = read_lammps_data(source.path)
    source.notes.extend([*data.notes, f"{source.path.name} does not state its boundaries; took them as periodic"])
    yield RawFrame(data.positions, data.cell, 1.0, UNITS.get(data.units or "", (None,))[0], unread=data.unread)


_READERS: dict[str, Callable[[Source], Iterator[RawFrame]]] = {
    "XTC": mdanalysis_readers.xdr_frames,
    "TRR": mdanalysis_readers.xdr_frames,
    "NCDF": netcdf_frames,
    "TRJ": mdanalysis_readers.amber_frames,
    "INPCRD": mdanalysis_readers.restart_frames,
    "HISTORY": mdanalysis_readers.dl_poly_frames,
    "CONFIG": mdanalysis_readers.dl_poly_frames,
    "GRO": fixed_columns.gro_frames,
    "PDB": fixed_columns.pdb_frames,
    "GSD": library_readers.gsd_frames,
    "H5MD": library_readers.h5md_frames,
    "VASP": library_readers.ase_frames,
    "ASE": library_readers.ase_frames,
    "XYZ": xyz_frames,
    "TABLE": table_frames,
    "LAMMPSDUMP": dump_frames,
    "DATA": _data_frames,
}


def raw_frames(source: Source) -> Iterator[RawFrame]:
    return _READERS.get(source.kind, mdanalysis_readers.library_frames)(source)
