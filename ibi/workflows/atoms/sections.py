"""The sections of the report on a material's atoms."""

import numpy as np

from ibi.core.box import Box
from ibi.core.formatting import TextTable, with_error
from ibi.core.statistics import standard_error
from ibi.report.charts import Line, Panel, draw
from ibi.report.page import Section
from ibi.workflows.atoms.structure import AtomicStructure

_SEEN = 0.005  # a share of the atoms
_BALL = 0.3  # a drawn atom's radius, over the distance to its nearest neighbours


def sections_of(atoms: AtomicStructure) -> list[Section]:
    from ibi.report.box_picture import box_picture  # Matplotlib is slow to import

    where, model, first = f" in {atoms.state}" * bool(atoms.state), atoms.model, atoms.final.ends[0]
    nearest = np.minimum(atoms.shell_distances[0].min(axis=1), model.density ** (-1 / 3))
    picture = box_picture(first.positions, Box(first.box), model.kinds, model.bead_types, _BALL * nearest)
    g = [Line(partial.x, partial.values, None, name) for name, partial in atoms.partials.items()]
    spectra = [Line(s["q_per_nm"], s["s"], s["s_error"], name) for name, s in atoms.structure_factors.items()]
    partials = {
        "One configuration": picture,
        "Partial g(r)": draw([Panel("r (nm)", "g(r)", g, level=1)]),
        "Partial S(q)": draw([Panel("q (1/nm)", "S(q), Faber-Ziman", spectra, level=1)]),
    }
    text = "The folder configurations has each independent box as extended XYZ and as LAMMPS data."
    return [Section(f"The atoms{where}", [text], partials), *_shell_section(atoms, where)]


def _shell_section(atoms: AtomicStructure, where: str) -> list[Section]:
    rows, bonds = [], []
    for kinds, shares in atoms.coordinations.items():
        name, mean = atoms.name(*kinds), shares.mean(axis=(0, 1))
        figures, seen = atoms.coordination_summary[name], np.flatnonzero(mean > _SEEN)
        commonest = ", ".join(f"{count}: {mean[count]:.0%}" for count in sorted(seen[np.argsort(-mean[seen])[:4]]))
        rows.append(
            [name, f"{figures['within_nm']:.3f}", with_error(figures["mean"], figures["uncertainty"]), commonest]
        )
        if atoms.is_bond[kinds]:
            shown = np.arange(max(seen[0] - 1, 0), min(seen[-1] + 2, len(mean)))
            bonds.append(Line(shown, mean[shown], standard_error(shares)[shown], name))
    if not atoms.angles:
        return []
    angles = [Line(p["theta_deg"], p["p"], p["p_error"], name) for name, p in atoms.angles.items()]
    images = {
        "Coordination numbers": draw([Panel("neighbours", "share of the atoms", bonds)]),
        "Bond angles": draw([Panel("angle (°)", "probability per degree", angles)]),
    }
    text = (
        "A-B counts the B around each A, out to the first minimum of their g(r). Diffraction sees only pairs, so "
        "these distributions are those of the least ordered structure that has these pairs and this reference. "
        "Their bands are those of the sampling alone."
    )
    table = TextTable(["Pair", "Within (nm)", "Mean", "Commonest"], rows)
    return [Section(f"Coordination and bond angles{where}", [text], images, [table])]
