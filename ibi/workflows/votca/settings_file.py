"""Reading VOTCA's XML, and the files that it names."""

import fnmatch
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats.text import decode, read_bytes


def read_xml(path: Path) -> Any:
    try:
        return ElementTree.fromstring(read_bytes(path, limits.RECIPE_BYTES))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not valid XML: {error}.") from None


def lines_of(path: Path) -> str:
    return decode(read_bytes(path, limits.RECIPE_BYTES), path)


def text_of(element: Any, path: str) -> str:
    return (element.findtext(path) or "").strip()


def number_at(element: Any, path: str, source: Path) -> float:
    try:
        return float(text_of(element, path))
    except ValueError:
        raise InputError(
            f"{source}: <{path}> of <{element.tag}> {text_of(element, 'name')} is missing or is not a number. Add it."
        ) from None


def beads_matching(
    element: Any, key: str, types: list[str], source: Path, named: Iterable[tuple[str, str]] = ()
) -> str:
    """The one type that a pattern means. `named` holds each bead's name and type."""
    pattern = text_of(element, key)
    by_name = (kind for name, kind in named if fnmatch.fnmatch(name, re.sub(r"^name:(?:.*:)?", "", pattern)))
    matches = set(fnmatch.filter(types, pattern) or (types if len(types) == 1 else by_name))
    if len(matches) != 1:
        raise InputError(
            f"{source}: <{key}>{pattern}</{key}> must match one of the topology's types: {', '.join(types)}."
        )
    return matches.pop()


def path_from(file: Path, folder: Path) -> str:
    """As a recipe in that folder names it."""
    relative = os.path.relpath(file.absolute(), folder.absolute())
    return os.path.normpath(file.absolute()) if relative.startswith(f"..{os.sep}..") else relative
