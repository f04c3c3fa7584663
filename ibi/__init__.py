"""Structure-based coarse-graining and force-field refinement. The public API is in docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ibi.core.errors import IbiError, InputError, SimulationError

if TYPE_CHECKING:
    from ibi.workflows.run import Potential, Result, open_run, run

# Loaded on first use: NumPy, numba and OpenMM take seconds to import.
_MODULES = {
    "ibi.workflows.run": ("Potential", "Result", "open_run", "run"),
}

__all__ = ["IbiError", "InputError", "Potential", "Result", "SimulationError", "open_run", "run"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ibi")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'ibi' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
