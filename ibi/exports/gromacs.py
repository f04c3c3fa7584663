"""Tables, a topology and a start for GROMACS."""

import textwrap

import numpy as np

from ibi.exports import itp
from ibi.exports.scripts import script
from ibi.formats.text import rows
from ibi.formats.trajectories.gro import gro_text
from ibi.protocols.bundle import Bundle, Files
from ibi.protocols.table import Table

CAVEAT = "GROMACS reads non-bonded tables only up to release 2019. Bonded tables work in later releases too."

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


def _topology(bundle: Bundle) -> str:
    model, molecules = bundle.model, bundle.model.molecules
    names = itp.type_names(bundle)
    lines = [
        "; Written by ibi",
        *itp.permittivity_comment(bundle),
        "[ defaults ]",
        "1 1 no 1.0 1.0",
        "",
        "[ atomtypes ]",
    ]
    lines += [f"{names[k]} {model.masses[model.kinds == k].max():.8g} 0.0 A 0.0 1.0" for k in bundle.present_kinds]
    for species in range(len(model.species_names)):
        lines += ["", *itp.molecule_type(bundle, species, with_powers=True)]
    counts = (f"{name} {count}" for name, count in zip(model.species_names, molecules.counts, strict=True))
    return "\n".join([*lines, "", "[ system ]", "ibi", "", "[ molecules ]", *counts, ""])


def files(bundle: Bundle) -> Files:
    model, names = bundle.model, itp.type_names(bundle)
    pairs = {
        tuple(names[kind] for kind in model.pair_kinds(term)): bundle.tables[term.name] for term in model.pairs.values()
    }
    bonded = itp.bonded_tables(bundle)
    groups = {"System": np.arange(len(model.kinds))} | {
        names[k]: np.flatnonzero(model.kinds == k) for k in bundle.present_kinds
    }
    molecule, _, residues = model.bead_labels()
    beads = itp.bead_names(bundle)
    settings = script(
        "grompp.mdp",
        timestep=model.timestep or bundle.timestep / 2,
        list_radius=f"{min(_LIST_RADIUS * bundle.cutoff, _HALF_BOX * bundle.box.widths.min()):.5g}",
        charged=bool(model.charges.any()),
        dielectric=f"{model.dielectric:.8g}",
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
        "conf.gro": gro_text(bundle.wrapped()[0], bundle.box, molecule, beads, residues),
        "index.ndx": "".join(
            f"[ {name} ]\n{textwrap.fill(' '.join(map(str, members + 1)))}\n" for name, members in groups.items()
        ),
        "grompp.mdp": settings,
    }
