"""Having another engine's potential tried before a run begins, or by `ibi check`."""

from collections.abc import Mapping

from ibi.core.errors import InputError
from ibi.formats.yaml_file import Document
from ibi.protocols.interaction import EnergyFunction
from ibi.protocols.plan import Plan
from ibi.protocols.table import tables_among
from ibi.sampling.external.lammps_potential import LammpsPotential
from ibi.sampling.external.lammps_process import lammps_command, no_lammps
from ibi.sampling.external.model import CodeFolders, ExternalModel, permitted
from ibi.sampling.workers import Workers
from ibi.system.particles import Model


def _try_out(model: Model, functions: Mapping[str, EnergyFunction]) -> None:
    from ibi.sampling.external.trial import try_out  # brings in the force kernels

    assert isinstance(model, ExternalModel)
    try_out(model, tables_among(functions))


def try_out_base(plan: Plan, origin: Document, workers: Workers, code_folders: CodeFolders) -> None:
    """On a worker, since that is where LAMMPS or the calculator must be."""
    model = plan.states[0].model
    if not isinstance(model, ExternalModel):
        return
    with origin.at("model"):
        job = permitted(model, code_folders), plan.functions_in(model, plan.parameters.start)
        for _, error in workers.run(_try_out, [job]):
            if error:
                raise InputError(str(error))


def why_not_here(model: ExternalModel, code_folders: CodeFolders) -> str:
    """Why this process cannot run its base. Empty if it can."""
    if model.base.runs_code and code_folders is None:
        return "Its code is run only with --allow-code."
    return str(no_lammps()) if isinstance(model.base, LammpsPotential) and not lammps_command() else ""


def tried_here(model: Model, functions: Mapping[str, EnergyFunction], code_folders: CodeFolders) -> list[str]:
    """Returns a note if it could not be."""
    if not isinstance(model, ExternalModel):
        return []
    if reason := why_not_here(model, code_folders):
        return [f"The potential was not tried. {reason}"]
    _try_out(permitted(model, code_folders), functions)
    return []
