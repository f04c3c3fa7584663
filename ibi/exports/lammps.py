"""A folder that LAMMPS runs: in `real` units, or in `lj` for a reduced recipe."""

import numpy as np

from ibi.core.errors import InputError
from ibi.core.units import COULOMB
from ibi.exports.scripts import script
from ibi.formats.lammps_text import ANGSTROMS, ATOMIC_UNITS, pair_section
from ibi.formats.text import rows
from ibi.physics.many_body.lammps import Overlay, overlays
from ibi.protocols.bundle import SKIN, Bundle, Files
from ibi.protocols.table import Table
from ibi.system.coulomb_range import mesh_range

_PAIR_POINTS = 10_000
_BONDED_POINTS = 3601


def _scales(bundle: Bundle) -> tuple[float, float]:
    """LAMMPS's lengths in a nanometre, and its energies in a kJ/mol."""
    return (1.0, 1.0) if bundle.reduced else (ANGSTROMS, ATOMIC_UNITS["real"].energy)


def _pair_section(name: str, table: Table, length: float, energy: float) -> str:
    return pair_section(name, table.energy, table.force, table.x[-1], _PAIR_POINTS, (length, energy))


def _bonded_section(name: str, table: Table, length: float, energy: float) -> str:
    """Angles run from exactly 0 to 180, dihedrals span under 360, and both have forces per degree."""
    scale, option = (length if table.geometry.is_length else table.axis.scale), ""
    x = np.linspace(table.x[0], table.x[-1], _BONDED_POINTS)
    if table.geometry.periodic:
        x, option = x[:-1], " DEGREES"
    columns = np.arange(len(x)) + 1, x * scale, table.energy(x) * energy, table.force(x) * energy / scale
    return f"\n{name}\nN {len(x)}{option}\n\n" + rows(*columns)


def _data(bundle: Bundle, length: float) -> str:
    model, kinds = bundle.model, bundle.present_kinds
    (positions, images), cell = bundle.wrapped(), bundle.box.vectors * length
    bonded = {kind: model.bonded_rows(kind) for kind in bundle.bonded_kinds}
    header = [f"{len(positions)} atoms", f"{len(kinds)} atom types"]
    for kind, (members, _) in bonded.items():
        header += [f"{len(members)} {kind}s", f"{len(model.bonded_of(kind))} {kind} types"]
    header += ["", *(f"0 {cell[k, k]:.12g} {axis}lo {axis}hi" for k, axis in enumerate("xyz"))]
    if np.count_nonzero(cell) > 3:
        header.append(f"{cell[1, 0]:.12g} {cell[2, 0]:.12g} {cell[2, 1]:.12g} xy xz yz")
    masses = "".join(
        f"{n} {model.masses[model.kinds == k][0]:.12g}  # {model.bead_types[k]}\n" for n, k in enumerate(kinds, 1)
    )
    charges = model.charges * (np.sqrt(COULOMB) if bundle.reduced else 1.0)
    types = np.searchsorted(kinds, model.kinds) + 1
    atoms = rows(
        np.arange(len(positions)) + 1,
        model.molecules.of_particle + 1,
        types,
        charges,
        positions * length,
        images,
    )
    sections = [
        f"{kind.capitalize()}s\n\n" + rows(np.arange(len(members)) + 1, types + 1, members + 1)
        for kind, (members, types) in bonded.items()
    ]
    return "\n".join(["Written by ibi\n", *header, f"\nMasses\n\n{masses}", f"Atoms # full\n\n{atoms}", *sections])


def files(bundle: Bundle) -> Files:
    model, (length, energy) = bundle.model, _scales(bundle)
    charged, far = model.has_coulomb, bundle.excluded_bonds > 3 and bool(bundle.bonded_kinds and model.pairs)
    if far and (charged or not bundle.excludes_whole_molecules):
        raise InputError(
            "LAMMPS excludes pairs up to 3 bonds apart, or whole uncharged molecules; this run excludes "
            f"{bundle.excluded_bonds}. Export to openmm."
        )
    sections: dict[str, str] = {}
    beside = overlays(bundle, length, energy)
    if beside and charged and model.exclusions.any:
        raise InputError(
            "With charges, LAMMPS would count a molecule's excluded pairs in the many-body terms. Export to openmm."
        )
    time = 1.0 if bundle.reduced else 1000.0
    temperature = f"{bundle.kt if bundle.reduced else model.temperature:.10g}"
    if pairwise := bundle.pair_friction:
        gamma = pairwise.rate * model.masses.mean() * time * energy / length**2
        beside.append(Overlay(f"dpd/tstat {temperature} {temperature} {pairwise.reach * length:.6g} 1", f"{gamma:.6g}"))
    for name in (name for name in model.coordinate if name in model.pairs or name in model.bonded):
        table, section = bundle.tables[name], _pair_section if name in model.pairs else _bonded_section
        file = f"{table.kind}.table"
        sections[file] = sections.get(file, "# Written by ibi\n") + section(name, table, length, energy)
    written: Files = {"system.data": _data(bundle, length), **sections}
    written |= {name: text for overlay in beside for name, text in overlay.files.items()}
    reach = mesh_range(model, bundle.cutoff) if charged else bundle.cutoff
    ghosts = 1.01 * max(reach, pairwise.reach if pairwise else 0.0) + SKIN * bundle.cutoff
    bond_reach = max((float(table.x[-1]) for table in bundle.tables.values() if table.kind == "bond"), default=0.0)
    written["in.lammps"] = script(
        "in.lammps",
        units="lj" if bundle.reduced else "real",
        charged=charged,
        overlays=beside,
        whole_molecules=far,
        weights=" ".join("0" if bonds <= bundle.excluded_bonds else "1" for bonds in (1, 2, 3)),
        pair_points=_PAIR_POINTS,
        pairs=[
            (*np.searchsorted(bundle.present_kinds, model.pair_kinds(term)) + 1, term.name)
            for term in model.pairs.values()
        ],
        bonded={kind: [term.name for term in model.bonded_of(kind)] for kind in bundle.bonded_kinds},
        bonded_points=_BONDED_POINTS,
        cutoff=f"{reach * length:.10g}",
        skin=f"{SKIN * bundle.cutoff * length:.4g}",
        ghosts=f"{max(ghosts, len(bundle.bonded_kinds) * bond_reach) * length:.4g}",
        temperature=temperature,
        is_pairwise=bool(pairwise),
        # LAMMPS's Langevin integrator wants a shorter step than OpenMM's for the same structure.
        timestep=f"{(pairwise.timestep if pairwise else bundle.timestep) * time / 2:.4g}",
        damping=f"{time / bundle.friction:.4g}",
    )
    return written
