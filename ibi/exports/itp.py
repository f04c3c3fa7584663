"""Each molecule as a GROMACS moleculetype."""

import numpy as np

from ibi.exports.gromacs_forms import parameter_lines
from ibi.formats.text import rows
from ibi.protocols.bundle import Bundle, Files
from ibi.protocols.table import Table

_LETTERS = {"bond": "b", "angle": "a", "dihedral": "d"}
_TABULATED = 8  # GROMACS's function type


def _form_lines(bundle: Bundle, name: str) -> list[str] | None:
    return parameter_lines(bundle.tables[name].kind, *bundle.forms[name]) if name in bundle.forms else None


def type_names(bundle: Bundle) -> list[str]:
    """grompp takes a type that begins with a digit for a number, so such a one gets a T before it."""
    names = list(bundle.model.bead_types)
    for kind, name in enumerate(names):
        while name[0].isdigit() or name in names[:kind] + names[kind + 1 :]:
            name = f"T{name}"
        names[kind] = name
    return names


def permittivity_comment(bundle: Bundle) -> list[str]:
    model = bundle.model
    is_screened = model.charges.any() and model.dielectric != 1
    return [f"; The charges were fitted with epsilon-r = {model.dielectric:.8g}."] if is_screened else []


def molecule_type(bundle: Bundle, species: int) -> list[str]:
    """A term is written as its form where GROMACS has that, and else as a table."""
    model = bundle.model
    name, beads = model.species_names[species], model.molecules.layouts[species][0]
    # Without pair potentials no two beads of a molecule met in the fit, so none may here.
    lines = ["[ moleculetype ]", f"{name} {bundle.excluded_bonds if model.pairs else len(beads) - 1}", "", "[ atoms ]"]
    types, charges = type_names(bundle), model.charges * np.sqrt(model.dielectric)
    for number, bead in enumerate(beads, 1):
        kind = types[model.kinds[bead]]
        lines.append(f"{number} {kind} 1 {name[:5]} {kind[:5]} {number} {charges[bead]:.8g} {model.masses[bead]:.8g}")
    terms = model.terms_of(beads)
    for bonded in bundle.bonded_kinds:
        numbers = {coordinate.name: number for number, coordinate in enumerate(model.bonded_of(bonded))}
        entries = [
            f"{' '.join(str(bead + 1) for bead in row)} {parameters}  ; {term}"
            for row, term in terms
            if term in numbers
            for parameters in _form_lines(bundle, term) or [f"{_TABULATED} {numbers[term]} 1.0"]
        ]
        lines += ["", f"[ {bonded}s ]", *entries] if entries else []
    return lines


def bonded_tables(bundle: Bundle) -> dict[str, str]:
    return {
        f"table_{_LETTERS[kind]}{number}.xvg": f"# {term.name}\n" + _table(bundle.tables[term.name])
        for kind in bundle.bonded_kinds
        for number, term in enumerate(bundle.model.bonded_of(kind))
        if not _form_lines(bundle, term.name)
    }


def _table(table: Table) -> str:
    """Angles are in degrees, forces per degree, and dihedrals include both −180 and 180."""
    scale = table.axis.scale
    x = np.linspace(table.x[0], table.x[-1], 3601)
    if table.geometry.is_length:  # GROMACS finds the spacing from few digits
        step = 10.0 ** np.floor(np.log10(table.x[-1] / 2000))
        x = step * np.arange(int(table.x[-1] / step) + 1)
    return rows(x * scale, table.energy(x), table.force(x) / scale)


def files(bundle: Bundle) -> Files:
    tables = bonded_tables(bundle)
    heading = [
        "; Written by ibi. Its atom types are for the including topology to define.",
        *permittivity_comment(bundle),
    ]
    heading += [f"; gmx mdrun -tableb {' '.join(tables)}"] if tables else []
    written: Files = {
        f"{name}.itp": "\n".join([*heading, *molecule_type(bundle, species), ""])
        for species, name in enumerate(bundle.model.species_names)
    }
    return {**written, **tables}
