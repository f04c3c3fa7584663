"""A material, as its user states it."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.inputs.fields import Name
from ibi.physics.force_fields.source import ModelSource
from ibi.system.beads import Bead, Beads

if TYPE_CHECKING:
    from ibi.formats.trajectories.trajectory import Trajectory

Bonding = Literal["ionic", "metallic", "covalent"]

_EXAMPLES = "Write it like SiO2, (Na2O)0.3(SiO2)0.7 or {Ni: 0.5, Ti: 0.5}."
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


def _atoms_of(formula: Any) -> dict[str, float]:
    import periodictable

    from ibi.physics.materials.elements import elements

    text = str(formula).translate(_SUBSCRIPTS).strip()
    if len(text) > limits.FORMULA_LETTERS:
        raise InputError(f"has {len(text):,} letters; the limit is {limits.FORMULA_LETTERS}. {_EXAMPLES}")
    # periodictable wants 0.5 for .5, and takes no space before a number.
    text = re.sub(r"(?<!\d)\.(?=\d)", "0.", re.sub(r"(?<=[A-Za-z)]) +(?=[\d.])", "", text))
    try:
        atoms = periodictable.formula(text).atoms if re.fullmatch(r"[A-Za-z\d.()+ ]+", text) else {}
    except Exception:  # its parser has error types of its own
        atoms = {}
    if not atoms:
        raise InputError(f"cannot read '{text}' as a formula. Symbols begin with a capital. {_EXAMPLES}")
    for atom in atoms:
        if atom.symbol not in elements():
            raise InputError(f"has no tables for {atom}. Name elements up to Cm, and give isotopes under scattering.")
    return {atom.symbol: float(number) for atom, number in atoms.items()}


def _proportions(value: Any) -> dict[str, float]:
    """The number of atoms of each element, in any unit. A mapping's keys may themselves be formulas."""
    parts = value if isinstance(value, dict) else {value: 1} if isinstance(value, str) else {}
    numbers: dict[str, float] = {}
    for formula, amount in parts.items():
        if isinstance(amount, bool) or not isinstance(amount, int | float) or not 0 <= amount < 1e12:
            raise InputError(f"the amount of {formula} must be a number, and not negative. {_EXAMPLES}")
        for symbol, number in _atoms_of(formula).items():
            numbers[symbol] = numbers.get(symbol, 0.0) + amount * number
    numbers = {symbol: number for symbol, number in numbers.items() if number}
    if not numbers:
        raise InputError(f"names no element. {_EXAMPLES}")
    if len(numbers) > limits.ELEMENTS:
        raise InputError(f"has {len(numbers)} elements; the limit is {limits.ELEMENTS}. Leave out the rarest.")
    return numbers


Proportions = Annotated[
    dict[str, float], BeforeValidator(_proportions), WithJsonSchema({"type": ["string", "object"], "title": "formula"})
]


def with_masses(beads: Any) -> Any:
    """The entries of elements, each with its mass where that was left out."""
    from ibi.physics.materials.elements import elements

    if not isinstance(beads, dict):
        return beads
    filled = dict(beads)
    for name, entry in beads.items():
        if name in elements() and isinstance(entry, dict | None):
            filled[name] = {"mass": elements()[name].mass, **(entry or {})}
    return filled


class Material(Beads):
    """Atoms without a force field: `Material("SiO2", density="2.2 g/cm^3")`.

    Each pair of its elements gets a reference potential from their chemistry, with a fitted table on top. A
    `PairTable` is needed only to change one of them. With a `model`, that takes the reference's place:
    `Material("Cu", density=75, model={"ase": "my_model:make"})`.
    """

    positional = ("composition",)

    composition: Proportions
    """A formula, or the amount of each element or compound."""
    bonding: Bonding | None = None
    """The kind of reference. Default: from the elements."""
    types: Annotated[dict[Name, Bead], BeforeValidator(with_masses)] = Field(default_factory=dict)
    """For any element: the `charge` or `diameter` of its reference, or its `mass` or `count`."""
    model: ModelSource | None = None
    """Another engine's potential, to which the tables are added: a dict with `lammps` or `ase`, as in a recipe."""

    @model_validator(mode="after")
    def _has_free_atoms(self) -> "Material":
        if self.molecules:
            raise InputError("a composition has free atoms only. Remove molecules, or use Beads.")
        if self.model and not self.model.external:
            raise InputError("its model must have lammps or ase. For a force field, use ForceField.")
        return self

    def labellings(self, structure: "Trajectory") -> list[Any]:
        if not (self.model and self.model.external):
            return structure.labels()
        from ibi.physics.external.box import elements_in

        symbols = elements_in(structure, self.model.external, list(self.composition))
        if others := sorted(set(symbols) - self.composition.keys()):
            raise InputError(f"it has {', '.join(others)}, which the composition lacks. Correct one of them.")
        return [symbols]

    @property
    def ewald_charges(self) -> list[float]:
        """Its charges act through the references."""
        return [0.0] * len(self.types)
