"""The tables and configurations of a material, in its run folder."""

from pathlib import Path

import numpy as np

from ibi.core.statistics import standard_error
from ibi.exports.configurations import extended_xyz, lammps_data
from ibi.formats.atomic import write_file
from ibi.runs.csv_files import write_tables
from ibi.workflows.atoms.structure import AtomicStructure


def write_atoms(atoms: AtomicStructure, folder: Path) -> None:
    tables = {Path("partials", atoms.state, f"{name}.csv"): table for name, table in atoms.structure_factors.items()}
    tables |= {Path("angles", atoms.state, f"{name}.csv"): table for name, table in atoms.angles.items()}
    for kinds, shares in atoms.coordinations.items():
        columns = {"neighbours": np.arange(shares.shape[2]), "share": shares.mean(axis=(0, 1))}
        columns["share_error"] = standard_error(shares)
        kept = slice(np.flatnonzero(columns["share"]).max() + 1)
        path = Path("coordination", atoms.state, f"{atoms.name(*kinds)}.csv")
        tables[path] = {key: values[kept] for key, values in columns.items()}
    write_tables(folder, tables)
    place, ends = folder / "configurations" / atoms.state, atoms.final.ends
    for stale in place.glob("[0-9][0-9]*.data"):  # a resumed run may end with fewer
        stale.unlink()
    write_file(place / "all.extxyz", "".join(extended_xyz(atoms.model.bead_labels()[1], end) for end in ends))
    for number, end in enumerate(ends, 1):
        write_file(place / f"{number:02d}.data", lammps_data(atoms.model, end))
