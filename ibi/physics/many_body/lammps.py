"""Many-body terms as LAMMPS's `sw`, `sw/angle/table` and `local/density`."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from ibi.formats.text import rows
from ibi.physics.many_body.coordinates import NeighbourCount, TripletAngle
from ibi.physics.many_body.functions import EmbeddingFunction
from ibi.protocols.bundle import Bundle, Files
from ibi.protocols.table import Table

_ANGLE_POINTS = 1801
_EXACT = 1e-9  # of its largest value: how near a table must be to the Stillinger-Weber form to be written as one


@dataclass(frozen=True)
class Overlay:
    """One pair style beside the pair tables."""

    style: str
    arguments: str
    files: Files = field(default_factory=dict)


def overlays(bundle: Bundle, length: float, energy: float) -> list[Overlay]:
    """`length` and `energy` are LAMMPS's units in a nanometre and a kJ/mol."""
    terms = [bundle.model.coordinate[name] for name in bundle.tables if name in bundle.model.coordinate]
    # In one `sw` style, all triplets that share a leg must weigh it alike.
    shapes: dict[tuple[float, float], list[TripletAngle]] = {}
    for term in (term_of_model for term_of_model in terms if isinstance(term_of_model, TripletAngle)):
        shapes.setdefault((term.cutoff, term.decay), []).append(term)
    styles = [_triplets(bundle, alike, f"triplets{k}", length, energy) for k, alike in enumerate(shapes.values(), 1)]
    counts = [term_of_model for term_of_model in terms if isinstance(term_of_model, NeighbourCount)]
    return styles + ([_local_densities(bundle, counts, length, energy)] if counts else [])


def _types(bundle: Bundle, term: TripletAngle | NeighbourCount) -> list[int]:
    return [bundle.present_kinds.index(bundle.model.kinds[members[0]]) + 1 for members in term.members]


def _stillinger_weber(table: Table) -> tuple[float, float] | None:
    """λ and cos θ₀, if the table is λ·(cos θ − cos θ₀)² with λ ≥ 0."""
    strength, linear, _ = np.polyfit(cosines := np.cos(table.x), table.u, 2)
    rest = -linear / (2 * strength) if strength > 0 else 0.0
    exact = np.abs(max(strength, 0) * (cosines - rest) ** 2 - table.u).max() <= _EXACT * np.abs(table.u).max()
    return (float(max(strength, 0)), float(rest)) if exact else None


def _triplets(bundle: Bundle, terms: list[TripletAngle], stem: str, length: float, energy: float) -> Overlay:
    """A row is centre, end, end; ε, σ, a, λ, γ, cos θ₀, A, B, p, q and a tolerance. A = 0 drops the pair part."""
    forms = {term.name: _stillinger_weber(bundle.tables[term.name]) for term in terms}
    tabulated, named = None in forms.values(), dict[tuple[int, ...], str]()
    for term in terms:
        first, centre, second = _types(bundle, term)
        named[centre, first, second] = named[centre, second, first] = term.name
    legs = {(centre, end) for centre, end, _ in named}
    lines, count = ["# Written by ibi\n"], len(bundle.present_kinds)
    for key in itertools.product(range(1, count + 1), repeat=3):
        strength, rest = (0.0, 0.0) if tabulated or key not in named else forms[named[key]] or (0.0, 0.0)
        reach = terms[0].cutoff * length * (key[:2] in legs)
        numbers = 1, 1, reach, strength * energy, terms[0].decay * length, rest, 0, 0, 0, 0, 0
        table = f" {stem}.table {named.get(key, 'zero/')} linear {_ANGLE_POINTS}" * tabulated
        lines.append(
            " ".join([*(f"T{kind}" for kind in key), *(f"{number:.12g}" for number in numbers)]) + f"{table}\n"
        )
    files: Files = {f"{stem}.sw": "".join(lines)}
    if tabulated:
        theta, degrees = np.linspace(0, np.pi, _ANGLE_POINTS), np.linspace(0, 180, _ANGLE_POINTS)
        values = {name: (bundle.tables[name].energy(theta), bundle.tables[name].force(theta)) for name in forms}
        files[f"{stem}.table"] = "# Written by ibi\n" + "".join(
            f"\n{name}\nN {_ANGLE_POINTS}\n\n"
            + rows(np.arange(_ANGLE_POINTS) + 1, degrees, u * energy, np.radians(f) * energy)
            for name, (u, f) in (values | {"zero/": (0 * theta, 0 * theta)}).items()
        )
    elements = " ".join(f"T{kind + 1}" for kind in range(count))
    return Overlay("sw/angle/table" if tabulated else "sw", f"{stem}.sw {elements}", files)


def _local_densities(bundle: Bundle, terms: list[NeighbourCount], length: float, energy: float) -> Overlay:
    """LAMMPS holds F level at both ends of its table, so the table runs past them."""
    blocks = []
    for term in terms:
        table = bundle.tables[term.name]
        assert isinstance(table, EmbeddingFunction)
        (x, values), (centre, counted) = table.padded(), _types(bundle, term)
        heading = f"{term.inner * length:.12g} {term.cutoff * length:.12g}\n{centre}\n{counted}\n"
        blocks.append(f"{heading}{x[0]:.12g} {x[-1]:.12g} {x[1] - x[0]:.12g}\n{rows(values * energy)}\n")
    text = f"# Written by ibi\n# {', '.join(term.name for term in terms)}\n{len(terms)} {len(x)}\n\n{''.join(blocks)}"
    return Overlay("local/density", "local_density.table", {"local_density.table": text})
