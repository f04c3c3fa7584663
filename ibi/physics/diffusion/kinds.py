"""A self-diffusion coefficient, as a user states it."""

from typing import Literal

from ibi.inputs.fields import Diffusivity, Name
from ibi.inputs.schema import Measured
from ibi.protocols.problem import DeclaredObservable

FrictionKind = Literal["langevin", "pairwise"]


class KnownDiffusion(Measured):
    """The self-diffusion that a friction is fitted to. The coefficient alone is short for `{value: ...}`."""

    value: Diffusivity
    """As in a very large box, like `2.3e-9 m^2/s`."""
    of: Name | None = None
    """The free bead or the molecule that has it. Default: the most numerous."""
    friction: FrictionKind = "langevin"
    """`langevin` acts on each bead. `pairwise` acts between neighbours, as in dissipative particle dynamics, and so
    keeps momentum."""


class SelfDiffusion(KnownDiffusion, DeclaredObservable):
    """In nm²/ps: `SelfDiffusion(2.3e-3)`. Once the structure has converged, a friction is fitted to it."""

    positional = ("value",)
    shapes_the_fit = False
