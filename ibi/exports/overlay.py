"""A correction to another engine's potential: as an overlay for LAMMPS, and as a calculator for ASE."""

import json
from collections.abc import Mapping

from ibi.exports.configurations import extended_xyz
from ibi.exports.scripts import script
from ibi.formats.lammps_text import ANGSTROMS, ATOMIC_UNITS
from ibi.protocols.bundle import Files
from ibi.protocols.plan import Dynamics
from ibi.protocols.table import Table
from ibi.sampling.external.calculator import AseCalculator
from ibi.sampling.external.lammps_motion import NEIGHBOURS
from ibi.sampling.external.lammps_potential import (
    TABLE_POINTS,
    LammpsPotential,
    by_elements,
    table_coefficients,
    table_file,
)
from ibi.sampling.external.mixing import with_unlike_pairs
from ibi.sampling.external.model import ExternalModel
from ibi.system.particles import Configuration


def corrected(model: ExternalModel, tables: Mapping[str, Table], stem: str) -> LammpsPotential:
    assert isinstance(model.base, LammpsPotential)
    return with_unlike_pairs(model.base).overlaid(by_elements(model, tables), f"{stem}.table")


def overlay_files(model: ExternalModel, tables: Mapping[str, Table], stem: str) -> Files:
    """STEM.lammps has the commands of the corrected potential, and the others are the files that those name."""
    if not isinstance(model.base, LammpsPotential):
        keyed = by_elements(model, tables)
        lines = table_coefficients(keyed, model.bead_types, "table", f"{stem}.table")
        text = script("overlay.lammps", types=model.bead_types, points=TABLE_POINTS, coefficients=lines)
        return {f"{stem}.lammps": text, f"{stem}.table": table_file(keyed, "metal")}
    potential = corrected(model, tables, stem)
    heading = f"# Written by ibi, for units {potential.units} and the atom types {' '.join(potential.types)}."
    return {f"{stem}.lammps": "\n".join([heading, *potential.commands(), ""]), **potential.file_contents}


def lammps_files(model: ExternalModel, tables: Mapping[str, Table], start: Configuration, dynamics: Dynamics) -> Files:
    files, base = overlay_files(model, tables, "correction"), model.base
    if not isinstance(base, LammpsPotential):
        return files
    run = script(
        "in.overlay.lammps",
        opening=base.opening(),
        closing=[*base.closing(), *NEIGHBOURS],
        temperature=f"{model.temperature:.10g}",
        timestep=f"{dynamics.timestep * base.scales.time:.4g}",
        damping=f"{base.scales.time / dynamics.friction:.4g}",
    )
    return files | {"system.data": base.data(model, start), "in.lammps": run}


def calculator_files(model: ExternalModel, tables: Mapping[str, Table], stem: str) -> Files:
    """The module STEM.py, which needs only ASE and SciPy, and its tables."""
    pairs = []
    for elements, table in by_elements(model, tables).items():
        energies = table.u * ATOMIC_UNITS["metal"].energy
        pairs.append({"elements": elements, "cutoff_A": table.x[-1] * ANGSTROMS, "energies_eV": energies.tolist()})
    return {f"{stem}.py": script("correction.py.jinja", stem=stem), f"{stem}.json": json.dumps(pairs) + "\n"}


def ase_files(model: ExternalModel, tables: Mapping[str, Table], start: Configuration, dynamics: Dynamics) -> Files:
    files = calculator_files(model, tables, "correction") | {
        "start.extxyz": extended_xyz(model.bead_labels()[1], start)
    }
    if not isinstance(model.base, AseCalculator):
        return files
    settings = {"temperature": model.temperature, "timestep": dynamics.timestep, "friction": dynamics.friction}
    return files | {"run.py": script("ase.py.jinja", base=model.base, **settings)}
