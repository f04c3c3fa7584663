"""`ibi export`: a run's potentials, ready for another engine."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError, suggestion
from ibi.exports import gromacs, hoomd, itp, lammps, lone_molecules, votca
from ibi.exports.scripts import script
from ibi.formats.atomic import write_file
from ibi.protocols.bundle import Bundle, Files, PairFriction
from ibi.protocols.plan import Dynamics
from ibi.protocols.table import tables_among
from ibi.runs.folder import RunFolder
from ibi.sampling.engine import QUENCH_FRICTION, Request
from ibi.sampling.external.model import ExternalModel
from ibi.system.particles import BeadModel, Configuration
from ibi.workflows.final_model import FinalModel, final_model
from ibi.workflows.temperature import on_the_temperature

FORMATS = ("lammps", "openmm", "hoomd", "gromacs", "votca", "itp", "ase")

_SETTLING_STEPS = 3000  # enough that another engine can start from the box
_ATOMISTIC_TIMESTEP = 0.002  # in ps; a run's 4 fs relied on heavier hydrogens, which the export does not have


def export(
    run: str | Path,
    format: str,
    out: str | Path,
    *,
    state: str | None = None,
    temperature: float | str | None = None,
    density: float | str | None = None,
) -> list[Path]:
    """Write the potentials of a run folder into the folder `out`. Returns the files written.

    `format` is lammps, openmm, hoomd, gromacs, votca, itp or ase. `state` picks the box of a multistate run.
    `temperature` and `density` are as for `Result.at`.
    A file that exists with other content is never replaced. A run that did not converge is exported as it stands.
    """
    check_format(format)
    final = final_model(Path(run), state).at(temperature, density, keeps_state=state is not None)
    return export_model(final, format, Path(out))


def export_model(final: FinalModel, format: str, folder: Path) -> list[Path]:
    check_format(format)
    files = _files(final, format)
    for name, content in files.items():
        path = folder / name
        if path.exists() and (
            not path.is_file() or path.read_bytes() != (content.encode() if isinstance(content, str) else content)
        ):
            raise InputError(
                f"{path} exists with other content, and is left as it is. Choose a new folder with -o, or delete it."
            )
    return _written(files, folder)


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(f"There is no export format '{format}'. {suggestion(format, FORMATS)}")


def openmm_object(final: FinalModel, file_name: str) -> Any:
    """What that file of the `openmm` export holds."""
    from ibi.sampling.openmm_files import from_xml

    return from_xml(str(_files(final, "openmm")[file_name]))


def caveats(run: Path, final: FinalModel, format: str, written: list[Path]) -> list[str]:
    status, model = RunFolder(run).summary()["status"], final.state.model
    found = on_the_temperature(final) + [gromacs.CAVEAT] * any(path.name == "table.xvg" for path in written)
    if format in ("itp", "gromacs") and isinstance(model, BeadModel) and model.bonded:
        found += filter(None, [itp.stiffness_caveat(_bundle(final, with_forms=False))])
    if final.frictions and final.temperature not in (None, final.plan.states[final.index].model.temperature):
        found.append("Its friction was fitted at the state's own temperature, and gives another diffusion here.")
    if final.friction("pairwise") and format in ("openmm", "gromacs"):
        found.append("Only lammps and hoomd get the pairwise friction. This has Langevin's, for the same diffusion.")
    if format == "lammps" and any(path.match("triplets*.table") for path in written):
        found.append("sw/angle/table needs LAMMPS of June 2022 or later, with its MANYBODY package.")
    return found + [f"This run did not converge: its status is {status}."] * (status != "converged")


def write_refined_model(final: FinalModel, folder: Path) -> None:
    """For OpenMM; and for GROMACS, where a force field's own parameters came from there. Or for LAMMPS and ASE."""
    if isinstance(final.state.model, ExternalModel):
        for format in ("lammps", "ase"):
            _written(_files(final, format), folder / format)
        return
    functions = final.all_functions.values()
    if all("openmm" in function.exports for function in functions):
        _written(_files(final, "openmm"), folder / "openmm")
    if any(function.own_files("gromacs") for function in functions):
        _written(_files(final, "gromacs"), folder / "gromacs")


def _written(files: Files, folder: Path) -> list[Path]:
    for name, content in files.items():
        write_file(folder / name, content)
    return [folder / name for name in files]


def _files(final: FinalModel, format: str) -> Files:
    model, friction = final.state.model, final.langevin_friction
    if isinstance(model, ExternalModel) and format != "votca":
        return _of_a_correction(final, model, format)
    for name, function in final.all_functions.items():
        if format not in function.exports:
            others = " or ".join(function.exports) or "its file in potentials/"
            raise InputError(f"{name} cannot be written for {format}. Use {others}.")
    if format == "votca":
        return votca.files(final.tables, _targets(final))
    for function in final.all_functions.values():
        if files := function.own_files(format):
            return dict(files)
    if format == "openmm":
        from ibi.sampling.openmm_files import system_files

        timestep = final.timestep if isinstance(model, BeadModel) else min(final.timestep, _ATOMISTIC_TIMESTEP)
        run = script("openmm.py.jinja", temperature=model.temperature, friction=friction, timestep=timestep)
        return {**system_files(model, final.functions, _configuration(final)), "run.py": run}
    if not isinstance(model, BeadModel):
        raise InputError(
            f"An atomistic refinement cannot be written for {format}. Use openmm, or votca for the bare tables."
        )
    if format in ("lammps", "hoomd") and model.peculiarities:
        raise InputError(
            f"A model with {' and '.join(model.peculiarities)} cannot be written for {format}. "
            "Use gromacs, itp or openmm."
        )
    if not model.pairs and format == "hoomd":
        raise InputError(f"A lone molecule has no box of liquid to write for {format}. Use itp, lammps or openmm.")
    if not model.pairs and (format == "gromacs" or (format == "itp" and model.is_for_standard_forms)):
        return lone_molecules.files(_bundle(final, with_forms=True))
    write = {"lammps": lammps.files, "hoomd": hoomd.files, "gromacs": gromacs.files, "itp": itp.files}[format]
    return write(_bundle(final, with_forms=format == "itp" or bool(model.timestep)))


def _targets(final: FinalModel) -> dict[str, tuple[Floats, Floats]]:
    """Of its tables. A layer's g(r) is given as it is counted."""
    model, targets = final.state.model, {}
    for name, measured in final.result.comparisons.items():
        if measured.has_target and (name in model.pairs or name in final.tables):
            envelope = model.pairs[name].envelope if name in model.pairs else None
            targets[name] = measured.x, measured.target if envelope is None else measured.target * envelope
    return targets


def _bundle(final: FinalModel, with_forms: bool) -> Bundle:
    model = final.state.model
    assert isinstance(model, BeadModel)
    langevin, pairwise = final.friction("langevin"), final.friction("pairwise")
    return Bundle(
        model,
        final.tables,
        _configuration(final),
        min(final.timestep, langevin.timestep_ps) if langevin else final.timestep,
        final.langevin_friction,
        model.excluded_bonds,
        final.plan.units == "reduced",
        final.forms if with_forms else {},
        PairFriction(pairwise.friction_per_ps, pairwise.range_nm or 0.0, pairwise.timestep_ps) if pairwise else None,
    )


def _of_a_correction(final: FinalModel, model: ExternalModel, format: str) -> Files:
    from ibi.exports import overlay  # brings in the force kernels
    from ibi.sampling.external.stand_in import first_configuration

    if format not in ("lammps", "ase"):
        raise InputError(
            f"A correction to another engine's potential cannot be written for {format}. Use lammps or ase, or votca "
            "for the bare tables."
        )
    dynamics = replace(final.state.dynamics, timestep=final.timestep)
    random = np.random.default_rng(final.plan.seed)
    start = final.ends[0] if final.ends else first_configuration(model, dynamics, random)
    write = overlay.lammps_files if format == "lammps" else overlay.ase_files
    return write(model, tables_among(final.functions), start, dynamics)


def _configuration(final: FinalModel) -> Configuration:
    """The run's last box; or, after the dilute engine or a frozen box, a new one that is briefly equilibrated."""
    if final.ends:
        return final.ends[0]
    from ibi.sampling.replica import start_stepper

    request = Request(
        final.state.model,
        final.functions,
        Dynamics(final.timestep, QUENCH_FRICTION / final.timestep, 0, 0, 1),
        (),
        [None],
    )
    stepper = start_stepper(request, final.timestep / 2, np.random.default_rng(final.plan.seed))
    stepper.advance(_SETTLING_STEPS)
    return Configuration(stepper.frame(), stepper.box.vectors)
