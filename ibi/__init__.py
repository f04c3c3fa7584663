"""Structure-based coarse-graining and force-field refinement."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ibi.core.curve import Curve
    from ibi.core.errors import IbiError, InputError, SimulationError
    from ibi.measure.distributions import partial_rdfs, rdf, read_curve, structure_factor
    from ibi.physics.bonded.kinds import AngleTable, BondTable, DihedralTable
    from ibi.physics.bonded.prior import BondedPrior
    from ibi.physics.diffusion.kinds import SelfDiffusion
    from ibi.physics.force_fields.kinds import ForceField, ForceFieldParameters, ReferenceTrajectory
    from ibi.physics.forces.kinds import Forces
    from ibi.physics.interfaces.kinds import Interface
    from ibi.physics.many_body.kinds import LocalDensityTable, TripletTable
    from ibi.physics.many_body.prior import ManyBodyPrior
    from ibi.physics.materials.kinds import Material
    from ibi.physics.pairs.kinds import ClosestApproach, Coordination, PairStructure, PairTable
    from ibi.physics.pairs.prior import CorrectionPrior, DecayPrior, Tail
    from ibi.physics.pairs.reference_priors import ColloidPrior, ReferencePrior
    from ibi.physics.pairs.two_curves import Score, score
    from ibi.physics.scattering.kinds import Scattering
    from ibi.physics.tables.kinds import TermDistribution
    from ibi.physics.thermodynamics.kinds import (
        Compressibility,
        Density,
        KirkwoodBuffIntegral,
        Pressure,
        VaporisationEnthalpy,
    )
    from ibi.protocols.problem import Problem, State
    from ibi.recipe.translation import load
    from ibi.structure.rdf import RDF
    from ibi.structure.sq import StructureFactor
    from ibi.structure.transform import transform
    from ibi.system.beads import Beads
    from ibi.workflows.export import export
    from ibi.workflows.fit import fit, invert, prepare
    from ibi.workflows.result import Potential, Result, open_run
    from ibi.workflows.run import run

# Loaded on first use: NumPy, numba and OpenMM take seconds to import.
_MODULES = {
    "ibi.core.errors": ("IbiError", "InputError", "SimulationError"),
    "ibi.core.curve": ("Curve",),
    "ibi.structure.rdf": ("RDF",),
    "ibi.physics.pairs.two_curves": ("Score", "score"),
    "ibi.structure.sq": ("StructureFactor",),
    "ibi.structure.transform": ("transform",),
    "ibi.workflows.export": ("export",),
    "ibi.measure.distributions": ("partial_rdfs", "rdf", "read_curve", "structure_factor"),
    "ibi.workflows.result": ("Potential", "Result", "open_run"),
    "ibi.workflows.run": ("run",),
    "ibi.workflows.fit": ("fit", "invert", "prepare"),
    "ibi.recipe.translation": ("load",),
    "ibi.protocols.problem": ("Problem", "State"),
    "ibi.system.beads": ("Beads",),
    "ibi.physics.pairs.kinds": ("ClosestApproach", "Coordination", "PairStructure", "PairTable"),
    "ibi.physics.pairs.reference_priors": ("ColloidPrior", "ReferencePrior"),
    "ibi.physics.materials.kinds": ("Material",),
    "ibi.physics.pairs.prior": ("CorrectionPrior", "DecayPrior", "Tail"),
    "ibi.physics.bonded.kinds": ("AngleTable", "BondTable", "DihedralTable"),
    "ibi.physics.bonded.prior": ("BondedPrior",),
    "ibi.physics.many_body.kinds": ("LocalDensityTable", "TripletTable"),
    "ibi.physics.many_body.prior": ("ManyBodyPrior",),
    "ibi.physics.tables.kinds": ("TermDistribution",),
    "ibi.physics.scattering.kinds": ("Scattering",),
    "ibi.physics.thermodynamics.kinds": (
        "Compressibility",
        "Density",
        "KirkwoodBuffIntegral",
        "Pressure",
        "VaporisationEnthalpy",
    ),
    "ibi.physics.force_fields.kinds": ("ForceField", "ForceFieldParameters", "ReferenceTrajectory"),
    "ibi.physics.forces.kinds": ("Forces",),
    "ibi.physics.diffusion.kinds": ("SelfDiffusion",),
    "ibi.physics.interfaces.kinds": ("Interface",),
}

__all__ = [
    "RDF",
    "AngleTable",
    "Beads",
    "BondTable",
    "BondedPrior",
    "ClosestApproach",
    "ColloidPrior",
    "Compressibility",
    "Coordination",
    "CorrectionPrior",
    "Curve",
    "DecayPrior",
    "Density",
    "DihedralTable",
    "ForceField",
    "ForceFieldParameters",
    "Forces",
    "IbiError",
    "InputError",
    "Interface",
    "KirkwoodBuffIntegral",
    "LocalDensityTable",
    "ManyBodyPrior",
    "Material",
    "PairStructure",
    "PairTable",
    "Potential",
    "Pressure",
    "Problem",
    "ReferencePrior",
    "ReferenceTrajectory",
    "Result",
    "Scattering",
    "Score",
    "SelfDiffusion",
    "SimulationError",
    "State",
    "StructureFactor",
    "Tail",
    "TermDistribution",
    "TripletTable",
    "VaporisationEnthalpy",
    "export",
    "fit",
    "invert",
    "load",
    "open_run",
    "partial_rdfs",
    "prepare",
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
    if name in ("analysis", "extend"):
        return import_module(f"ibi.{name}")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'ibi' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
