"""Structure-based coarse-graining and force-field refinement."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ibi.core.curve import Curve
    from ibi.core.errors import IbiError, InputError, SimulationError
    from ibi.measure.distributions import partial_rdfs, rdf, read_curve, structure_factor
    from ibi.observables.two_curves import Score, score
    from ibi.structure.rdf import RDF
    from ibi.structure.sq import StructureFactor
    from ibi.structure.transform import transform
    from ibi.workflows.export import export
    from ibi.workflows.result import Potential, Result, open_run
    from ibi.workflows.run import run

# Loaded on first use: NumPy, numba and OpenMM take seconds to import.
_MODULES = {
    "ibi.core.errors": ("IbiError", "InputError", "SimulationError"),
    "ibi.core.curve": ("Curve",),
    "ibi.structure.rdf": ("RDF",),
    "ibi.observables.two_curves": ("Score", "score"),
    "ibi.structure.sq": ("StructureFactor",),
    "ibi.structure.transform": ("transform",),
    "ibi.workflows.export": ("export",),
    "ibi.measure.distributions": ("partial_rdfs", "rdf", "read_curve", "structure_factor"),
    "ibi.workflows.result": ("Potential", "Result", "open_run"),
    "ibi.workflows.run": ("run",),
}

__all__ = [
    "RDF",
    "Curve",
    "IbiError",
    "InputError",
    "Potential",
    "Result",
    "Score",
    "SimulationError",
    "StructureFactor",
    "export",
    "open_run",
    "partial_rdfs",
    "rdf",
    "read_curve",
    "run",
    "score",
    "structure_factor",
    "transform",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ibi")
    if name == "analysis":
        return import_module("ibi.analysis")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'ibi' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
