"""One number of a force field that is fitted."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ibi.core.errors import InputError
from ibi.physics.force_fields.kinds import AtomParameter
from ibi.protocols.parameters import ParameterBlock


@dataclass(frozen=True)
class Scales:
    """Of a number, or of its logarithm."""

    prior: float  # about the start: as far as force fields of one molecule differ
    bound: float  # either way from the start, and well past that
    difference: float  # for ∂U/∂θ: far above the round-off of a float32 energy, and linear to 2%
    largest_step: float  # within which the energy stays near linear
    is_logarithm: bool = False


SCALES = {
    "sigma": Scales(0.1, math.log(1.4), 0.003, 0.05, is_logarithm=True),
    "epsilon": Scales(math.log(2), math.log(50), 0.01, 0.7, is_logarithm=True),
    "charge": Scales(0.2, 1.0, 0.005, 0.1),
    "position": Scales(0.01, 0.05, 0.0002, 0.004),
    "length": Scales(0.005, 0.03, 0.0002, 0.003),
    "angle": Scales(0.1, 0.5, 0.005, 0.08),
}


@dataclass(frozen=True, eq=False)
class FreeNumber:
    key: str  # the recipe's
    block: ParameterBlock
    original: float  # θ in the force field as it was given
    scales: Scales

    @classmethod
    def of(
        cls,
        key: str,
        name: str,
        original: float,
        given: AtomParameter,
        scales: Scales,
        read: Callable[[str], float],
        lowest: float = -math.inf,
    ) -> "FreeNumber":
        """`name` ends in its label. `read` gives a number from the user's text."""
        label, is_logarithm = name.rpartition(".")[2], scales.is_logarithm

        def positive(text: str) -> float:
            if read(text) <= 0:
                raise InputError(f"'{text}' must be above 0.")
            return read(text)

        def place(text: str | None, default: float) -> float:
            return default if text is None else math.log(positive(text)) if is_logarithm else read(text)

        theta = math.log(original) if is_logarithm else original
        start = place(given.start, theta)
        value = math.exp(start) if is_logarithm else start
        low, high = max(place(given.min, start - scales.bound), lowest), place(given.max, start + scales.bound)
        if not low <= start <= high or low == high:
            raise InputError(f"its {label} starts at {value:.5g}, which is not between its min and max. Correct them.")
        width = scales.prior if given.prior is None else positive(given.prior) / (value if is_logarithm else 1)
        at = np.array([start])
        return cls(
            key,
            ParameterBlock(name, at, at, np.array([[width**2]]), (), (low, high), label, is_logarithm),
            theta,
            scales,
        )
