"""What ties a run folder to the problem that it was begun for."""

import dataclasses
import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.curve import Curve
from ibi.formats.atomic import plain
from ibi.inputs.schema import Schema
from ibi.protocols.problem import Problem, State

_END = 2**20  # bytes
_QUANTITY = re.compile(r"(?P<number>-?\d+\.?\d*(?:e[-+]\d+)?) (?P<unit>\S+)")
_CONSTANTS_AGREE = 1e-8  # the dalton and one gram per mole differ by 1e-9


def content_hash(path: Path) -> str:
    """Of a file, or of a run folder's potentials. A very large file is known by its size and its ends."""
    if path.is_dir():
        return hashlib.sha256("".join(map(content_hash, sorted(path.glob("potentials/*.csv")))).encode()).hexdigest()
    if not path.is_file():  # one of OpenMM's own force fields, or a mistake that its reader will report
        return path.name
    with path.open("rb") as file:
        if (size := path.stat().st_size) > 64 * _END:
            head = file.read(_END)
            file.seek(-_END, 2)
            return hashlib.sha256(head + file.read() + str(size).encode()).hexdigest()
        return hashlib.file_digest(file, "sha256").hexdigest()


def first_difference(old: Any, new: Any, path: str = "") -> str | None:
    """The dotted key at which two identities part."""
    if isinstance(old, dict | None) and isinstance(new, dict | None):
        old, new = old or {}, new or {}
        differences = (first_difference(old.get(key), new.get(key), f"{path}.{key}") for key in {**old, **new})
        return next(filter(None, differences), None)
    return None if old == new or _is_one_quantity(old, new) else path[1:]


def _is_one_quantity(old: Any, new: Any) -> bool:
    """Whether two texts like '0.97 g/cm^3' differ only as one table of physical constants does from the next."""
    first, second = (_QUANTITY.fullmatch(str(text)) for text in (old, new))
    if not first or not second or first["unit"] != second["unit"]:
        return False
    return math.isclose(float(first["number"]), float(second["number"]), rel_tol=_CONSTANTS_AGREE)


# They say when to stop and where to run, not what.
FREE_KEYS = ("title", "convergence", "analyze", "save_trajectory")
FREE_SIMULATION_KEYS = ("max_steps", "replicas", "platform")


def without_free_settings(simulation: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in simulation.items() if key not in FREE_SIMULATION_KEYS or value == "dilute"}


def problem_identity(problem: Problem) -> dict[str, Any]:
    """What decides the result, with files and arrays standing as their content."""
    states = [
        replace(state, observables=[known for known in state.observables if getattr(known, "shapes_the_fit", True)])
        for state in problem.states
    ]
    problem = replace(problem, states=states)
    described = {key: _described(value) for key, value in vars(problem).items() if key not in (*FREE_KEYS, "origin")}
    return described | {"simulation": without_free_settings(described["simulation"])}


def _described(value: Any) -> Any:
    if isinstance(value, Schema):
        stated = {}
        for key, item in value:
            description = _described(item)
            default = type(value).model_fields[key].get_default(call_default_factory=True)
            if description != _described(default):
                stated[key] = description
        return {"kind": type(value).__name__, **stated}
    if isinstance(value, Curve):  # wherever it was read from
        value = replace(value, source="", notes=())
    if dataclasses.is_dataclass(value):
        fields = {field.name: _described(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"kind": type(value).__name__, **fields}
    if isinstance(value, Mapping):
        return {str(key): _described(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return {str(index): _described(item) for index, item in enumerate(value)}
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Path):
        return content_hash(value)
    return plain(value) if isinstance(value, str | Real | None) else type(value).__name__


def inputs_of(value: Any) -> set[Path]:
    """Every file that a problem or a recipe names."""
    if isinstance(value, Path):
        return {value}
    if isinstance(value, Curve):
        return {Path(value.source)}
    if isinstance(value, Schema | Problem | State):
        value = vars(value)
    if isinstance(value, Mapping):
        value = list(value.values())
    return set().union(*map(inputs_of, value)) if isinstance(value, list | tuple) else set()
