"""Tables, a topology and a start for GROMACS."""

import textwrap

import numpy as np

from ibi.formats.engines.bundle import Bundle, Files, rows, script
from ibi.formats.trajectories.gro import gro_text
from ibi.interactions.table import Table

CAVEAT = "GROMACS reads non-bonded tables only up to release 2019. Bonded tables work in later releases too."

_LETTERS = {"bond": "b", "angle": "a", "dihedral": "d"}
_TABULATED = 8  # GROMACS's function type
_TABLE_STEP, _FEWEST_ROWS = 0.002, 500  # in nm, as its manual asks for single precision; and within a cutoff
_TABLE_RANGE, _TABLE_EXTENSION = 1.2, 1  # in cutoffs, past any list radius; and its default table-extension, in nm
_SINGULAR = 0.04  # in nm: its own tables leave 1/r out below that
_LIST_RADIUS, _HALF_BOX = 1.12, 0.499  # in cutoffs, and at most of the box


def _pair_table(table: Table | None, cutoff: float) -> str:
    """r, then f, g and h with their negative derivatives. The potential is h, with C12 = 1."""
    step = min(_TABLE_STEP, cutoff / _FEWEST_ROWS)
    r = step * np.arange(round((_TABLE_RANGE * cutoff + _TABLE_EXTENSION) / step) + 2)
    inverse, zero = np.where(r > _SINGULAR, 1 / np.maximum(r, _SINGULAR), 0.0), np.zeros_like(r)
    return rows(
        r,
        inverse,
        inverse**2,
        zero,
        zero,
        table.energy(r) if table else zero,
        table.force(r) if table else zero,
    )


def _bonded_table(table: Table) -> str:
    """Angles are in degrees, forces per degree, and dihedrals include both −180 and 180."""
    scale = table.axis.scale
    x = np.linspace(table.x[0], table.x[-1], 3601)
    if table.geometry.is_length:  # GROMACS finds the spacing from few digits
        step = 10.0 ** np.floor(np.log10(table.x[-1] / 2000))
        x = step * np.arange(int(table.x[-1] / step) + 1)
    return rows(x * scale, table.energy(x), table.force(x) / scale)


def _topology(bundle: Bundle) -> str:
    model, molecules = bundle.model, bundle.model.molecules
    lines = ["; Written by ibi", "[ defaults ]", "1 1 no 1.0 1.0", "", "[ atomtypes ]"]
    lines += [
        f"{model.bead_types[k]} {model.masses[model.kinds == k][0]:.8g} 0.0 A 0.0 1.0" for k in bundle.present_kinds
    ]
    for species, name in enumerate(model.species_names):
        beads = np.flatnonzero(molecules.of_particle == np.argmax(molecules.species == species))
        lines += ["", "[ moleculetype ]", f"{name} {bundle.excluded_bonds}", "", "[ atoms ]"]
        for number, bead in enumerate(beads, 1):
            kind = model.bead_types[model.kinds[bead]]
            lines.append(
                f"{number} {kind} 1 {name[:5]} {kind[:5]} {number} {model.charges[bead]:.8g} {model.masses[bead]:.8g}"
            )
        for bonded in bundle.bonded_kinds:
            members, types = model.bonded_rows(bonded)
            own = np.isin(members[:, 0], beads)
            entries = [
                f"{' '.join(map(str, row - beads[0] + 1))} {_TABULATED} {number} 1.0"
                for row, number in zip(members[own], types[own], strict=True)
            ]
            lines += ["", f"[ {bonded}s ]", *entries] if entries else []
    counts = (f"{name} {count}" for name, count in zip(model.species_names, molecules.counts, strict=True))
    return "\n".join([*lines, "", "[ system ]", "ibi", "", "[ molecules ]", *counts, ""])


def files(bundle: Bundle) -> Files:
    model = bundle.model
    pairs = {tuple(bundle.type_names(term)): bundle.tables[term.name] for term in model.pairs.values()}
    bonded = {
        f"table_{_LETTERS[kind]}{number}.xvg": f"# {term.name}\n" + _bonded_table(bundle.tables[term.name])
        for kind in bundle.bonded_kinds
        for number, term in enumerate(model.bonded_of(kind))
    }
    groups = {"System": np.arange(len(model.kinds))} | {
        model.bead_types[k]: np.flatnonzero(model.kinds == k) for k in bundle.present_kinds
    }
    settings = script(
        "grompp.mdp",
        timestep=bundle.timestep / 2,
        cutoff=bundle.cutoff,
        list_radius=f"{min(_LIST_RADIUS * bundle.cutoff, _HALF_BOX * bundle.box.widths.min()):.5g}",
        charged=bool(model.charges.any()),
        groups=" ".join(list(groups)[1:]),
        pairs=" ".join(name for pair in pairs for name in pair),
        bonded_files=" ".join(bonded),
        damping=f"{1 / bundle.friction:.4g}",
        temperature=model.temperature,
    )
    return {
        **{
            f"table_{a}_{b}.xvg": f"# {CAVEAT}\n" + _pair_table(table, bundle.cutoff) for (a, b), table in pairs.items()
        },
        **bonded,
        "table.xvg": _pair_table(None, bundle.cutoff),
        "topol.top": _topology(bundle),
        "conf.gro": gro_text(bundle.wrapped()[0], bundle.box, *model.bead_labels()),
        "index.ndx": "".join(
            f"[ {name} ]\n{textwrap.fill(' '.join(map(str, beads + 1)))}\n" for name, beads in groups.items()
        ),
        "grompp.mdp": settings,
    }
