"""An ASE calculator as the base: the user's function that makes it, and its forces."""

import importlib
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.formats.lammps_text import ANGSTROMS, ATOMIC_UNITS
from ibi.sampling.external.model import BasePotential, needs_the_flag
from ibi.system.particles import BeadModel

_ELECTRONVOLT = 1 / ATOMIC_UNITS["metal"].energy  # in kJ/mol
_SECONDS_PER_ATOM = 1e-4  # nothing is known of it; this lies between a pair potential's and a network's
_STRAIN = 2e-3  # in ln V, for the pressure of a calculator that has no stress


@dataclass(frozen=True, eq=False)
class AseCalculator(BasePotential, tag="ase"):
    """A run folder holds only its name, and none of its code."""

    module: str
    function: str
    folders: tuple[str, ...] | None = None  # where the module is looked for first, once it may be imported

    def __post_init__(self) -> None:
        if not all(name.isidentifier() for name in (*self.module.split("."), self.function)):
            raise InputError("must name a module and its function that returns the calculator, like my_model:make.")

    @property
    def label(self) -> str:
        return f"The calculator {self.module}:{self.function}"

    @property
    def runs_code(self) -> bool:
        return True

    @property
    def seconds_per_atom(self) -> float:
        return _SECONDS_PER_ATOM

    def with_code_from(self, folders: Sequence[Path]) -> Self:
        return replace(self, folders=tuple(map(str, folders)))

    def made(self) -> Any:
        if self.folders is None:
            raise needs_the_flag(self.label)
        with self.failures("could not be made"):
            calculator = getattr(self._imported(self.folders), self.function)()
        if not hasattr(calculator, "get_forces"):
            raise InputError(f"{self.label} is a {type(calculator).__name__}. Have the function return a calculator.")
        return calculator

    def _imported(self, folders: Sequence[str]) -> Any:
        sys.path[:0] = [folder for folder in folders if folder not in sys.path]  # it may import its neighbours
        module = sys.modules.get(self.module)
        files = [path for folder in folders if (path := Path(folder, f"{self.module}.py")).is_file()]
        if not files or getattr(module, "__file__", None) == str(files[0]):
            return importlib.import_module(self.module)
        specification = importlib.util.spec_from_file_location(self.module, files[0])
        assert specification and specification.loader
        module = importlib.util.module_from_spec(specification)
        sys.modules.setdefault(self.module, module)
        specification.loader.exec_module(module)
        return module

    @contextmanager
    def failures(self, what: str) -> Iterator[None]:
        """The user's code may raise anything, and what it prints must not get into a command's output."""
        try:
            with redirect_stdout(sys.stderr):
                yield
        except (Exception, SystemExit) as error:
            words = f"{type(error).__name__}: {str(error).strip()[:600].rstrip('.')}"
            raise InputError(f"{self.label} {what}. It said: {words}. Try it on these atoms in ASE alone.") from None


class CalculatorForces:
    def __init__(self, base: AseCalculator, model: BeadModel) -> None:
        from ase import Atoms

        self._base = base
        symbols = [model.bead_types[kind] for kind in model.kinds]
        self._atoms = Atoms(symbols, cell=ANGSTROMS * model.box.vectors, pbc=True, masses=model.masses)
        self._atoms.calc = base.made()
        self._has_stress = "stress" in getattr(self._atoms.calc, "implemented_properties", ())

    def set_box(self, box: Box) -> None:
        self._atoms.set_cell(ANGSTROMS * box.vectors)

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        forces += self._asked("get_forces", positions) * _ELECTRONVOLT * ANGSTROMS

    def energy(self, positions: Floats) -> float:
        return float(self._asked("get_potential_energy", positions)) * _ELECTRONVOLT

    def virial_pressure(self, positions: Floats, box: Box) -> float:
        if self._has_stress:
            return -float(self._asked("get_stress", positions)[:3].mean()) * _ELECTRONVOLT * ANGSTROMS**3
        energies = []
        for factor in np.exp(np.array([_STRAIN, -_STRAIN]) / 3):
            self.set_box(Box(factor * box.vectors))
            energies.append(self.energy(factor * positions))
        self.set_box(box)
        return (energies[1] - energies[0]) / (2 * _STRAIN * box.volume)

    def _asked(self, method: str, positions: Floats) -> Floats:
        if not np.isfinite(positions).all():
            raise FloatingPointError("the positions are not finite")
        self._atoms.set_positions(ANGSTROMS * positions)
        with self._base.failures("failed"):
            values = np.asarray(getattr(self._atoms, method)(), dtype=float)
        if not np.isfinite(values).all():
            raise FloatingPointError("the calculator gave values that are not finite")
        return values
