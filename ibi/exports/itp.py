"""Each molecule as a GROMACS moleculetype."""

import itertools
from collections.abc import Iterable

import numpy as np

from ibi.exports.gromacs_forms import parameter_lines
from ibi.formats.text import rows
from ibi.formats.trajectories.gro import gro_label
from ibi.physics.bonded.vibrations import FEWEST_STEPS_IN_A_PERIOD, shortest_period
from ibi.protocols.bundle import Bundle, Files
from ibi.protocols.table import Table
from ibi.sampling.model_forces import lennard_jones_powers
from ibi.system.virtual_sites import CONSTRUCTIONS, Site

_LETTERS = {"bond": "b", "angle": "a", "dihedral": "d"}
_TABULATED = 8  # GROMACS's function type
_USUAL_STEP, _LIGHTEST_BEAD = 0.02, 10.0  # Martini's, in ps; and in dalton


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


def bead_names(bundle: Bundle) -> list[str]:
    """Of every bead, as they fit into a `.gro`."""
    model, types = bundle.model, type_names(bundle)
    names = np.array([gro_label(name) for name in types], "U5")[model.kinds]
    for species, beads in enumerate(model.molecules.layouts):
        if own := model.blueprint(species).names:
            names[beads] = [gro_label(name) for name in own]
    return list(names.tolist())


def molecule_type(bundle: Bundle, species: int, with_powers: bool = False) -> list[str]:
    """A term is written as its form where GROMACS has that, and else as a table.

    Listed pairs have σ and ε, or C6 and C12 `with_powers`.
    """
    model, blueprint = bundle.model, bundle.model.blueprint(species)
    name, beads = model.species_names[species], model.molecules.layouts[species][0]
    reach, listed = _exclusions(bundle, species)
    lines = ["[ moleculetype ]", f"{name} {reach}", "", "[ atoms ]"]
    types, names, charges = type_names(bundle), bead_names(bundle), model.charges * np.sqrt(model.dielectric)
    for number, bead in enumerate(beads, 1):
        labels = f"{number} {types[model.kinds[bead]]} 1 {gro_label(name)} {names[bead]} {number}"
        lines.append(f"{labels} {charges[bead]:.8g} {model.masses[bead]:.8g}")
    sections: list[tuple[str, str]] = []
    for bonded in bundle.bonded_kinds:
        numbers = {coordinate.name: number for number, coordinate in enumerate(model.bonded_of(bonded))}
        sections += [
            (f"{bonded}s", f"{_numbered(row)} {parameters}  ; {term}")
            for row, term in model.terms_of(beads)
            if term in numbers
            for parameters in _form_lines(bundle, term) or [f"{_TABULATED} {numbers[term]} 1.0"]
        ]
    for pair, length in zip(blueprint.constraints, blueprint.lengths, strict=True):
        sections.append(("constraints", f"{_numbered(pair)} 1 {length:.7g}"))
    values = blueprint.sigma_and_epsilon
    for pair, (first, second) in zip(
        blueprint.listed_pairs, np.transpose(lennard_jones_powers(values)) if with_powers else values, strict=True
    ):
        sections.append(
            ("pairs", f"{_numbered(pair)} 1 {first:.7g} {second:.7g}" + "  ; sigma, epsilon" * (not with_powers))
        )
    sections += map(_site_line, blueprint.sites)
    for first, pairs in itertools.groupby(listed, key=lambda pair: pair[0]):
        sections.append(("exclusions", _numbered([first, *(second for _, second in pairs)])))
    for section, entries in itertools.groupby(sections, key=lambda entry: entry[0]):
        lines += ["", f"[ {section} ]", *(line for _, line in entries)]
    return lines


def _numbered(beads: Iterable[int]) -> str:
    return " ".join(str(bead + 1) for bead in beads)


def _exclusions(bundle: Bundle, species: int) -> tuple[int, list[tuple[int, int]]]:
    """Its nrexcl, and the pairs that must be listed beside that."""
    model, blueprint = bundle.model, bundle.model.blueprint(species)
    beads = model.molecules.layouts[species][0]
    is_alone = not (model.pairs or model.solvation)  # then no two of its beads met in the fit, so none may here
    if not (blueprint.sites or (blueprint.has_own_exclusions and not is_alone)):
        return len(beads) - 1 if is_alone else bundle.excluded_bonds, []
    excluded = set(map(tuple, model.exclusions.subset(beads).unordered_pairs().tolist()))
    excluded = set(itertools.combinations(range(len(beads)), 2)) if is_alone else excluded
    rows = [*(row for row, _ in model.terms_of(beads) if len(row) == 2), *blueprint.constraints.tolist()]
    bonded = {(min(row), max(row)) for row in rows}
    return (1, sorted(excluded - bonded)) if bonded <= excluded else (0, sorted(excluded))


def _site_line(site: Site) -> tuple[str, str]:
    count, beads = len(site.builders), _numbered([site.particle, *site.builders])
    if site.construction != "linear":
        function, values = CONSTRUCTIONS[site.construction][2], site.parameters
    elif count in (2, 3):
        function, values = 1, tuple(site.geometry()[0][1:, 0])
    else:
        weighted = (
            f"{builder + 1} {weight:.7g}" for builder, weight in zip(site.builders, site.parameters, strict=True)
        )
        return "virtual_sitesn", f"{site.particle + 1} 3 {' '.join(weighted)}"
    return f"virtual_sites{count}", f"{beads} {function} {' '.join(f'{value:.7g}' for value in values)}"


def stiffness_caveat(bundle: Bundle) -> str:
    """For beads that state no step, and would fail at Martini's. Nobody expects that one of atoms."""
    model = bundle.model
    if bundle.reduced or model.timestep or model.masses[model.masses > 0].min() < _LIGHTEST_BEAD:
        return ""
    longest = shortest_period(model, bundle.tables, bundle.configuration.positions) / FEWEST_STEPS_IN_A_PERIOD
    if longest >= _USUAL_STEP:
        return ""
    return (
        f"This model is too stiff for the usual step of {1e3 * _USUAL_STEP:g} fs: it needs {1e3 * longest:.2g} fs "
        f"or less. For one that runs at {1e3 * _USUAL_STEP:g} fs, map it again with that timestep."
    )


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
        *(f"; {caveat}" for caveat in [stiffness_caveat(bundle)] if caveat),
    ]
    if timestep := bundle.model.timestep:
        heading.append(f"; It is for steps of {1e3 * timestep:g} fs.")
    heading += [f"; gmx mdrun -tableb {' '.join(tables)}"] if tables else []
    written: Files = {
        f"{name}.itp": "\n".join([*heading, *molecule_type(bundle, species), ""])
        for species, name in enumerate(bundle.model.species_names)
    }
    return {**written, **tables}
