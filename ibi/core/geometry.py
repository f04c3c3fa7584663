"""What sets the kinds of term apart."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis

Kind = Literal["pair", "bond", "angle", "dihedral", "triplet", "local_density"]


@dataclass(frozen=True)
class Geometry:
    particles: int
    variable: str  # in a formula
    axis: Axis
    jacobian: Callable[[Floats], Floats]  # the shape of the distribution where the potential is flat
    bounds: tuple[float, float] | None = None  # of an angle or a count; a length has none
    periodic: bool = False
    symbol: str = "u"  # of its energy function

    @property
    def is_length(self) -> bool:
        return self.bounds is None

    def span(self, longest: float) -> tuple[float, float]:
        """The values it can take, with a length cut at `longest`."""
        return self.bounds or (0.0, longest)


DISTANCE = Axis("r_nm", "nm", "r ({length})")
_DEGREES = 180 / np.pi

BONDED: dict[Kind, Geometry] = {
    "bond": Geometry(2, "r", DISTANCE, np.square),
    "angle": Geometry(3, "theta", Axis("theta_rad", "rad", "θ (°)", _DEGREES), np.sin, (0.0, np.pi)),
    "dihedral": Geometry(4, "phi", Axis("phi_rad", "rad", "φ (°)", _DEGREES), np.ones_like, (-np.pi, np.pi), True),
}
COUNT = Axis("neighbours", "neighbour", "ρ (neighbours)")
MANY_BODY: dict[Kind, Geometry] = {
    "triplet": replace(BONDED["angle"], symbol="A"),
    "local_density": Geometry(2, "rho", COUNT, np.ones_like, (0.0, np.inf), symbol="F"),
}
# g(r) is already divided by its shell volumes.
GEOMETRIES: dict[Kind, Geometry] = {"pair": Geometry(2, "r", DISTANCE, np.ones_like), **BONDED, **MANY_BODY}
