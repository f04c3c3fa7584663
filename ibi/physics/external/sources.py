"""Another engine's potential, as a user states it."""

import os
import re
import shutil
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.inputs.fields import File, Name
from ibi.inputs.schema import Schema, context_of
from ibi.sampling.external.lammps_words import check_line, file_name_for, words_of

_COMMANDS = ("pair_style", "pair_coeff", "pair_modify", "kspace_style", "kspace_modify", "qeq")
_SHIPPED = Path("share", "lammps", "potentials")  # under the folder that LAMMPS is installed in


def _line(command: str) -> AfterValidator:
    def checked(line: str) -> str:
        check_line(command, line)
        return line

    return AfterValidator(checked)


def _as_a_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _library_folders() -> list[Path]:
    """Where LAMMPS's own potentials may be."""
    from ibi.sampling.external.lammps_process import lammps_command

    stated = [Path(folder) for folder in os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep) if folder]
    programs = filter(None, (shutil.which(word) for word in lammps_command() or ()))
    installed = [Path(program).resolve().parent.parent / _SHIPPED for program in programs]
    return [*stated, *installed, Path("/usr/local") / _SHIPPED, Path("/usr") / _SHIPPED]


def _with_files_named(
    line: str, command: str, folders: list[Path], stated: Collection[str], files: dict[str, Any]
) -> str:
    """Each word that is a file becomes its plain name, and is added to `files` unless it was `stated` there."""
    try:
        words = words_of(line.strip())
    except InputError:
        return line  # its own key will say why
    words = words[words[:1] == [command] :]  # a whole line was pasted
    for k, word in enumerate(words):
        paths = (folder / os.path.expanduser(word.strip('"')) for folder in folders)
        path = None if word in stated else next(filter(os.path.isfile, paths), None)
        if path is not None:
            name = file_name_for(word)
            while files.setdefault(name, path.absolute()) != path.absolute():
                name = f"_{name}"
            words[k] = name
    return " ".join(words)


class LammpsSource(Schema):
    """A potential for your own LAMMPS. Each line is what follows that command in an input, without variables."""

    units: Literal["metal", "real"]
    """Those of its numbers."""
    pair_style: Annotated[str, _line("pair_style")]
    """Any style, like `eam/alloy` or `hybrid/overlay zbl 4 4.8 snap`."""
    pair_coeff: Annotated[
        list[Annotated[str, _line("pair_coeff")]],
        BeforeValidator(_as_a_list),
        Field(min_length=1, max_length=limits.LAMMPS_COEFFICIENTS),
    ]
    """One line or a list, like `["* * CuZr_mm.eam.fs Cu Zr"]`. Files are looked for beside the recipe, and then among
    LAMMPS's own."""
    pair_modify: Annotated[str, _line("pair_modify")] | None = None
    """Like `shift yes`."""
    kspace_style: Annotated[str, _line("kspace_style")] | None = None
    """Like `pppm 1e-4`."""
    kspace_modify: Annotated[str, _line("kspace_modify")] | None = None
    """Like `order 4`."""
    qeq: Annotated[str, _line("qeq")] | None = None
    """The fix that equilibrates its charges, from its style on, like `qeq/reaxff 1 0 10 1e-6 reaxff`."""
    newton: bool = True
    """False for a style that needs `newton off`."""
    types: Annotated[list[Name], Field(min_length=1, max_length=limits.LAMMPS_TYPES)] | None = None
    """The element of each atom type, from type 1 on. Default: as a `pair_coeff` ends, or else in the order of the
    composition."""
    charges: dict[Name, Annotated[float, Field(ge=-10, le=10)]] | None = None
    """Of each element, for a style that has Coulomb's law."""
    files: Annotated[dict[str, File], Field(max_length=limits.LAMMPS_COEFFICIENTS)] = Field(default_factory=dict)
    """Files to put where LAMMPS runs, by their names there. Those in the lines above are added by themselves."""

    @model_validator(mode="before")
    @classmethod
    def _with_its_files(cls, value: Any, info: Any) -> Any:
        if not isinstance(value, dict) or not isinstance(value.get("files", {}), dict):
            return value
        value, files = dict(value), dict(value.get("files", {}))
        folders = [context_of(info).folder, *_library_folders()]
        named = partial(_with_files_named, folders=folders, stated=set(files), files=files)
        for command in _COMMANDS:
            given = value.get(command)
            if isinstance(given, str):
                value[command] = named(given, command)
            elif isinstance(given, list) and all(isinstance(line, str) for line in given):
                kept = given[: limits.LAMMPS_COEFFICIENTS + 1]
                value[command] = [named(line, command) for line in kept]
        return value | {"files": files}

    @model_validator(mode="after")
    def _has_plain_file_names(self) -> "LammpsSource":
        for name in self.files:
            if name != file_name_for(name) or name.startswith("ibi."):
                raise InputError(f"'{name[:100]}' cannot name a file for LAMMPS. Use letters, digits and _ + - . only.")
        return self

    @property
    def label(self) -> str:
        return next(iter(self.files), words_of(self.pair_style)[0])


class AseSource(Schema):
    """An ASE calculator. Its name alone is short for `{calculator: ...}`."""

    calculator: Annotated[str, Field(max_length=1000)]
    """A module and its function or class that returns the calculator, like `my_model:make` or
    `ase.calculators.emt:EMT`. It is imported only with `--allow-code`."""
    file: File | None = None
    """The module's file. Default: the one of that name beside the recipe, or else an installed module."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"calculator": value} if isinstance(value, str) else value

    @model_validator(mode="before")
    @classmethod
    def _with_its_file(cls, value: Any, info: Any) -> Any:
        value = cls.expand(value)
        if not isinstance(value, dict) or not isinstance(name := value.get("calculator"), str) or value.get("file"):
            return value
        module, colon, function = name.strip().rpartition(":")
        path = context_of(info).folder / f"{module.removesuffix('.py')}.py"
        if not (module.endswith(".py") or os.path.isfile(path)):
            return value
        return value | {"calculator": f"{path.stem}{colon}{function}", "file": path.absolute()}

    @model_validator(mode="after")
    def _names_a_function(self) -> "AseSource":
        if not re.fullmatch(r"[^\W\d]\w*(?:\.[^\W\d]\w*)*:[^\W\d]\w*", self.calculator):
            raise InputError("must name a module and its function that returns the calculator, like my_model:make.")
        return self

    @property
    def label(self) -> str:
        return self.calculator
