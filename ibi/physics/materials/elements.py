"""What published tables say of each element. Lengths are in nm."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import periodictable

NOBLE_GASES = frozenset(["He", "Ne", "Ar", "Kr", "Xe", "Rn"])
TRANSITION_METALS = frozenset(
    periodictable.elements[number].symbol for number in (*range(21, 30), *range(39, 48), *range(72, 80))
)
_OTHER_NON_METALS = frozenset("H B C N O F Si P S Cl Ge As Se Br Te I At".split())  # noqa: SIM905
_METALLIC_OVER_COVALENT = 1.12  # with twelve neighbours in place of four, by Goldschmidt's rule
_ROOM_TEMPERATURE = 300.0


@dataclass(frozen=True)
class Element:
    symbol: str
    mass: float
    electronegativity: float
    covalent_radius: float  # Cordero's
    packed_radius: float  # among many neighbours: metallic, or a noble gas's van der Waals radius
    melting_point: float
    common_states: tuple[int, ...]
    ion_radii: dict[int, dict[int, float]]  # by oxidation state, and then by the number of neighbours

    @property
    def is_metal(self) -> bool:
        return self.symbol not in NOBLE_GASES | _OTHER_NON_METALS


@cache
def elements() -> dict[str, Element]:
    """From hydrogen to curium."""
    lines = files(__package__).joinpath("elements.csv").read_text(encoding="utf-8").splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return {row["symbol"]: _element(row) for row in rows}


def _element(row: dict[str, str]) -> Element:
    atom = periodictable.elements.symbol(row["symbol"])
    packed = row["van_der_waals_radius" if atom.symbol in NOBLE_GASES else "metallic_radius"]
    covalent = atom.covalent_radius or 0.0
    ion_radii: dict[int, dict[int, float]] = {}
    for ion in row["ions"].split():
        state, neighbours, radius = ion.split(":")
        ion_radii.setdefault(int(state), {})[int(neighbours)] = float(radius) / 10
    return Element(
        symbol=atom.symbol,
        mass=atom.mass,
        electronegativity=float(row["electronegativity"] or 0),
        covalent_radius=covalent / 10,
        packed_radius=float(packed or _METALLIC_OVER_COVALENT * covalent) / 10,
        melting_point=float(row["melting_point"] or _ROOM_TEMPERATURE),
        common_states=tuple(map(int, row["common_states"].split())),
        ion_radii=ion_radii,
    )
