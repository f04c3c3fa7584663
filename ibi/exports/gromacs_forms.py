"""The bonded forms that GROMACS has too, as its function types and their parameters."""

import math
from collections.abc import Mapping
from typing import Any

from ibi.core.geometry import Kind
from ibi.formats.topologies.gromacs import MoleculeEntry
from ibi.physics.tables.forms import FOURIER_ORDERS

# For each kind and form: the function types, of which the first is written; and the parameters in their order.
_FORMS: dict[tuple[Kind, str], tuple[tuple[int, ...], dict[str, str]]] = {
    ("bond", "harmonic"): ((1, 6), {"r0": "nm", "k": "kJ/mol/nm^2"}),
    ("angle", "harmonic"): ((1,), {"theta0": "deg", "k": "kJ/mol/rad^2"}),
    ("angle", "cosine"): ((2,), {"theta0": "deg", "k": "kJ/mol"}),
    ("angle", "restricted"): ((10,), {"theta0": "deg", "k": "kJ/mol"}),
    ("dihedral", "harmonic"): ((2,), {"phi0": "deg", "k": "kJ/mol/rad^2"}),
    ("dihedral", "periodic"): ((9, 1, 4), {"phi0": "deg", "k": "kJ/mol", "n": ""}),
}
# Those that are only read, with their parameters in nm and kJ/mol.
_EXPRESSIONS: dict[tuple[Kind, int], tuple[list[str], str]] = {
    ("bond", 2): (["r0", "k"], "k/4*(r^2 - r0^2)^2"),
    ("dihedral", 3): ([f"c{n}" for n in range(6)], "c0 + " + " + ".join(f"c{n}*(-cos(phi))^{n}" for n in range(1, 6))),
}


def stated_form(entry: MoleculeEntry, reduced: bool = False) -> dict[str, Any] | None:
    """As a recipe gives it under `fixed`. None for a constraint, another function type, or no parameters."""
    values = () if entry.section == "constraints" else entry.parameters
    for (kind, form), (functions, units) in _FORMS.items():
        if kind == entry.kind and entry.function in functions and len(values) >= len(units):
            given = zip(units.items(), values, strict=False)
            parameters = {k: f"{v} {unit}" if unit == "deg" or (unit and not reduced) else v for (k, unit), v in given}
            return {"form": form, "parameters": parameters}
    if (entry.kind, entry.function) in _EXPRESSIONS:
        names, expression = _EXPRESSIONS[entry.kind, entry.function]
        if len(values) >= len(names):
            return {"expression": expression, "parameters": dict(zip(names, values, strict=False))}
    return None


def parameter_lines(kind: Kind, form: str, values: Mapping[str, float]) -> list[str] | None:
    """The function type and parameters, for each line that the term needs. None if GROMACS has no such form."""
    if form == "fourier":  # a·cos nφ + b·sin nφ = k·cos(nφ − φ₀)
        waves = ((n, values[f"a{n}"], values[f"b{n}"]) for n in FOURIER_ORDERS)
        return [f"9 {math.degrees(math.atan2(b, a)):.4f} {math.hypot(a, b):.7g} {n}" for n, a, b in waves]
    if (kind, form) not in _FORMS or not float(values.get("n", 1)).is_integer():
        return None
    functions, units = _FORMS[kind, form]
    numbers = (math.degrees(values[name]) if unit == "deg" else values[name] for name, unit in units.items())
    return [" ".join([str(functions[0]), *(f"{number:.7g}" for number in numbers)])]
