"""The errors a user can meet. Each message names the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class IbiError(Exception):
    """Base of every error raised on purpose."""


class InputError(IbiError, ValueError):
    """A file, recipe or argument cannot be used."""


class SimulationError(IbiError):
    """A simulation could not be completed."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence offering the nearest known word, or else all of them."""
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(str(word).lower()[:100], by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}." if by_lower_case else "None is defined."
