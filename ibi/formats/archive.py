"""Dataclasses of numbers, text and arrays as npz files. Nothing is pickled."""

import dataclasses
import io
import json
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ibi.core.errors import InputError
from ibi.core.stored import Stored

_TAG = "stored as"  # no field can have this name
T = TypeVar("T")


class DamagedArchive(Exception):
    pass


class UnknownKind(Exception):
    pass


def pack(record: Any, edited: Callable[[str], str] = str) -> bytes:
    """The member 'index' is JSON in which {"array": name} stands for another member. It is `edited` as text."""
    arrays: dict[str, Any] = {}

    def encoded(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"a{len(arrays)}"] = value
            return {"array": name}
        if dataclasses.is_dataclass(value):
            kind: dict[str, str] = {_TAG: value.tag} if isinstance(value, Stored) else {}
            return kind | {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, np.generic):
            return value.item()
        raise InputError(
            f"A run folder cannot store a {type(value).__name__}. Give your own kinds only numbers, text, arrays and "
            "dataclasses of those as fields."
        )

    index = edited(json.dumps(record, default=encoded))
    content = io.BytesIO()
    np.savez_compressed(content, index=np.frombuffer(index.encode(), np.uint8), **arrays)
    return content.getvalue()


def unpack(path: Path, kind: type[T]) -> T:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            record: T = _decoded(json.loads(arrays["index"].tobytes()), kind, arrays)
            return record
    except UnknownKind:
        raise
    except Exception as error:  # zip, zlib, JSON and NumPy each fail in their own way; zip checks every CRC
        raise DamagedArchive(f"{path.name} is damaged ({error})") from None


def _decoded(value: Any, hint: Any, arrays: Any) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if value is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return _decoded(value, arguments[0], arrays)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        if _TAG in value and value[_TAG] not in Stored.by_tag:
            raise UnknownKind(f"a '{value[_TAG]}', which is no built-in kind")
        kind = Stored.by_tag[value[_TAG]] if _TAG in value else hint
        hints, fields = typing.get_type_hints(kind), dataclasses.fields(kind)
        names = {key: each.name for each in fields for key in (each.metadata.get("formerly"), each.name)}
        held = {names[key]: item for key, item in value.items() if key in names}
        return kind(**{name: _decoded(item, hints[name], arrays) for name, item in held.items()})
    if origin in (dict, Mapping):
        return {key: _decoded(item, arguments[1], arrays) for key, item in value.items()}
    if origin in (list, tuple):
        return origin(_decoded(item, arguments[0], arrays) for item in value)
    return arrays[value["array"]] if isinstance(value, dict) else value
