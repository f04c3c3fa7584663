"""An interface, as a user states it."""

from typing import Any, Literal

from ibi.inputs.fields import File, Tension
from ibi.inputs.schema import Known, Schema
from ibi.protocols.problem import DeclaredObservable

LayerKind = Literal["slab", "bilayer"]


class KnownTension(Known):
    """A surface tension with its error. The tension alone is short for `{value: ...}`."""

    value: Tension
    """Of each of a slab's two surfaces, or of a whole bilayer, like `72 mN/m`."""
    error: Tension | None = None
    """Its standard error. Default: 3%, and for a bilayer at least 0.1 kT over the area of a molecule."""


class InterfaceSource(Schema):
    """A flat slab or bilayer, in the box of the `structure`. A path is short for `{trajectory: ...}`."""

    trajectory: File
    """Its beads, in the structure's order, as `ibi map` writes them. They give each type's density profile, and the
    first potentials."""
    kind: LayerKind | None = None
    """Default: `bilayer` if its molecules point outward from its middle."""
    tension: KnownTension | None = None
    """To be matched too. Without it, the model's is only reported."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | list | cls) else {"trajectory": value}


class Interface(InterfaceSource, DeclaredObservable):
    """For a state with a `structure`: `Interface("beads.xtc", tension="15 mN/m")`."""

    positional = ("trajectory",)
