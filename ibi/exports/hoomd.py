"""Tables, a GSD file and a script for HOOMD-blue."""

import math
import tempfile
from pathlib import Path

import numpy as np
from scipy.fft import next_fast_len

from ibi.core.errors import InputError
from ibi.core.units import COULOMB
from ibi.exports.scripts import script
from ibi.formats.text import rows
from ibi.protocols.bundle import SKIN, Bundle, Files

_POINTS = 4000
_MESH_IN_A_CUTOFF = 6  # points, for forces good to about 10⁻³


def _gsd(bundle: Bundle) -> bytes:
    import gsd.hoomd

    model, cell, (positions, images) = bundle.model, bundle.box.vectors, bundle.wrapped()
    frame = gsd.hoomd.Frame()
    frame.configuration.box = [
        *np.diag(cell),
        cell[1, 0] / cell[1, 1],
        cell[2, 0] / cell[2, 2],
        cell[2, 1] / cell[2, 2],
    ]
    beads = frame.particles
    beads.N, beads.types = len(positions), [model.bead_types[kind] for kind in bundle.present_kinds]
    beads.typeid, beads.mass, beads.charge = (
        np.searchsorted(bundle.present_kinds, model.kinds),
        model.masses,
        model.charges * np.sqrt(COULOMB),
    )
    beads.position, beads.image = (
        (positions - cell.sum(axis=0) / 2) * (1 - 1e-7),
        images,
    )  # HOOMD centres its box
    for kind in bundle.bonded_kinds:
        part, (members, types) = getattr(frame, f"{kind}s"), model.bonded_rows(kind)
        part.N, part.types, part.typeid, part.group = (
            len(members),
            [term.name for term in model.bonded_of(kind)],
            types,
            members,
        )
    with tempfile.TemporaryDirectory() as folder:
        with gsd.hoomd.open(path := Path(folder) / "start.gsd", "w") as file:
            file.append(frame)
        return path.read_bytes()


def files(bundle: Bundle) -> Files:
    model, pairwise = bundle.model, bundle.pair_friction
    if bundle.excluded_bonds > 3 and bundle.bonded_kinds:
        raise InputError(
            f"HOOMD excludes pairs up to 3 bonds apart; this run excludes {bundle.excluded_bonds}. Export to openmm."
        )
    written: Files = {"start.gsd": _gsd(bundle)}
    for term in (*model.pairs.values(), *model.bonded.values()):
        table = bundle.tables[term.name]
        x = np.linspace(table.x[0], table.x[-1], _POINTS, endpoint=term.name in model.bonded)
        written[f"{term.name}.txt"] = "# x U F\n" + rows(x, table.energy(x), table.force(x))
    written["run.py"] = script(
        "hoomd.py.jinja",
        pairs={
            term.name: [*bundle.type_names(term), float(bundle.tables[term.name].x[-1])]
            for term in model.pairs.values()
        },
        bonded={kind: [term.name for term in model.bonded_of(kind)] for kind in bundle.bonded_kinds},
        masses={model.bead_types[kind]: float(model.masses[model.kinds == kind][0]) for kind in bundle.present_kinds},
        exclusions=["bond", "1-3", "1-4"][: bundle.excluded_bonds if bundle.bonded_kinds else 0],
        buffer=f"{min(SKIN * bundle.cutoff, 0.9 * (bundle.box.widths.min() / 2 - bundle.cutoff)):.4g}",
        charged=bool(model.charges.any()),
        cutoff=bundle.cutoff,
        mesh=tuple(
            next_fast_len(math.ceil(_MESH_IN_A_CUTOFF * side / bundle.cutoff), real=True)
            for side in bundle.box.lengths.tolist()
        ),
        width=_POINTS,
        kt=bundle.kt,
        friction=bundle.friction,
        pairwise=pairwise and {"gamma": pairwise.rate * float(model.masses.mean()), "reach": pairwise.reach},
        timestep=(pairwise.timestep if pairwise else bundle.timestep) / 2,
    )
    return written
