"""The file of Sage's charge model, from the package openff-nagl-models, read without PyTorch.

It is a zip of raw arrays and a pickle. Only the one file that Sage names by its hash is read, and none of the classes
that the pickle names is imported.
"""

import codecs
import hashlib
import importlib.metadata
import io
import math
import pickle
import zipfile
from collections import OrderedDict
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError

_PACKAGE = "openff-nagl-models"
_READOUT = "am1bcc_charges"


@dataclass(frozen=True, eq=False)
class Network:
    weights: dict[str, Floats]
    elements: list[str]  # those that it knows, in the order of its inputs
    forbidden: list[str]  # patterns of bonds that it was not trained on
    listed: dict[str, tuple[str, tuple[float, ...]]]  # for small molecules by InChI: a numbered SMILES, and its charges


class _Record:
    """Stands for any class in the pickle, and only keeps its fields."""

    def __init__(self, *arguments: Any) -> None:
        self.fields: dict[str, Any] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.fields = state.get("__dict__", state)


class _Dictionary(dict[str, Any]):
    """One that may be given attributes."""


def _array(storage: Floats, offset: int, shape: tuple[int, ...], *_: Any) -> Floats:
    return storage[offset : offset + math.prod(shape)].reshape(shape).astype(float)


def _number(_: Any, raw: bytes) -> float:
    return float(np.frombuffer(raw, "<f8")[0])


class _Unpickler(pickle.Unpickler):
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._folder = archive, archive.namelist()[0].split("/")[0]
        super().__init__(io.BytesIO(archive.read(f"{self._folder}/data.pkl")))

    def find_class(self, module: str, name: str) -> Any:
        stand_ins = {"_rebuild_tensor_v2": _array, "scalar": _number, "encode": codecs.encode, "dtype": _Type}
        containers = {"AttributeDict": _Dictionary, "OrderedDict": OrderedDict, "set": set}
        return (stand_ins | containers).get(name, _Record)

    def persistent_load(self, storage: Any) -> Floats:
        return np.frombuffer(self._archive.read(f"{self._folder}/data/{storage[2]}"), "<f4")


class _Type:
    """NumPy's type of the listed charges, which are all doubles."""

    def __init__(self, *arguments: Any) -> None: ...

    def __setstate__(self, state: Any) -> None: ...


@cache
def read_network(file_name: str, sha256: str) -> Network:
    files = importlib.metadata.files(_PACKAGE) or []
    paths = [Path(str(file.locate())) for file in files if file.name == file_name]
    content = paths[0].read_bytes() if paths and paths[0].is_file() else b""
    if hashlib.sha256(content).hexdigest() != sha256:
        raise InputError(f"The package {_PACKAGE} lacks Sage's own {file_name}. Install it again, as of 2025.9.0.")
    saved = _Unpickler(zipfile.ZipFile(io.BytesIO(content))).load()
    settings = saved["hyperparameters"]
    entries = settings["lookup_tables"][_READOUT]["properties"]
    return Network(
        weights=dict(saved["state_dict"]),
        elements=settings["config"]["atom_features"][0]["categories"],
        forbidden=settings["chemical_domain"]["forbidden_patterns"],
        listed={key: (entry.fields["mapped_smiles"], entry.fields["property_value"]) for key, entry in entries.items()},
    )
