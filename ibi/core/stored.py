"""Records that a run folder keeps, and finds again by kind."""

from dataclasses import field
from typing import Any, ClassVar


class Stored:
    """Base of a family of records. A run folder names each kind by its tag, so a released tag never changes.

    A kind from outside the package that states no tag is known by the name of its class.
    """

    by_tag: ClassVar[dict[str, type]] = {}
    tag: ClassVar[str]

    def __init_subclass__(cls, tag: str = "") -> None:
        super().__init_subclass__()
        if not tag and not cls.__module__.startswith("ibi."):
            tag = cls.__name__
        if tag:
            taken = Stored.by_tag.get(tag, cls)
            assert taken.__name__ == cls.__name__ or not cls.__module__.startswith("ibi."), f"{taken} has that tag"
            cls.tag, Stored.by_tag[tag] = tag, cls


def optional() -> Any:
    """A field that is left out of JSON while it is None."""
    return field(default=None, metadata={"optional": True})


def inline(**options: Any) -> Any:
    """A record whose own fields take its place in JSON."""
    return field(metadata={"inline": True, "optional": True}, **options)
