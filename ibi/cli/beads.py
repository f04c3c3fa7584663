"""ibi map and ibi export."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ibi.cli import options
from ibi.cli.groups import TrajectoryOptions
from ibi.cli.output import Json, note, print_json, say
from ibi.core.errors import InputError


def map_trajectory(
    trajectory: Annotated[
        Path, typer.Argument(metavar="TRAJECTORY", help="As for ibi rdf; or a run folder that has saved one.")
    ],
    reading: TrajectoryOptions,
    mapping: Annotated[
        Path | None,
        typer.Argument(
            help="A YAML mapping, a .map, or a GROMACS .ndx with a group for each bead. Default: a bead a molecule."
        ),
    ] = None,
    out: Annotated[Path, typer.Option("-o", "--out", help="The folder to write.")] = Path("mapped"),
    temperature: Annotated[
        str | None, typer.Option(help="Of the trajectory, in K, if no mapping or run gives it.")
    ] = None,
    forms: Annotated[
        bool, typer.Option("--forms", help="Fit harmonic and periodic forms in place of bonded tables.")
    ] = False,
    timestep: Annotated[
        str | None, typer.Option(help="The step that the model is for, like '20 fs'. Stiff terms are made rigid.")
    ] = None,
    solvent: Annotated[
        str | None, typer.Option(help="The moleculetype to fit the bonded terms in. Default: W, with --solvent-file.")
    ] = None,
    solvent_file: Annotated[
        list[Path] | None, typer.Option(help="The force field's .itp, and again for each other that the solvent needs.")
    ] = None,
    types: Annotated[
        str | None, typer.Option(help="The beads' types in turn, like TC5,TC5,TN4a; or one for all.")
    ] = None,
    energies: Annotated[
        Path | None, typer.Option(help="A table of each frame's potential energy, for the dependence on temperature.")
    ] = None,
    json: Json = False,
) -> None:
    """Map atoms to beads, and write their targets and a recipe."""
    from ibi.workflows.map import driver as workflow

    given: dict[str, Any] = {
        "temperature": options.quantity(temperature, "temperature", "--temperature"),
        "forms": forms,
        "timestep": timestep and f"{options.quantity(timestep, 'time', '--timestep')} ps",
        "types": types,
        "energies": energies and str(energies.absolute()),
    }
    if solvent or solvent_file:
        if not solvent_file:
            raise InputError("--solvent needs the force field's files. Give each with --solvent-file.")
        given["solvent"] = {"files": [str(file.absolute()) for file in solvent_file], "molecule": solvent or "W"}
    if trajectory.is_dir():
        from ibi.workflows.map.from_a_run import saved_trajectory

        saved = saved_trajectory(trajectory)
        trajectory, reading = saved.frames, replace(reading, top=reading.top or saved.topology)
        given["temperature"] = given["temperature"] or (saved.temperature and f"{saved.temperature} K")
    with reading.opened(trajectory) as source:
        found = workflow.map_trajectory(source, mapping, out, {key: value for key, value in given.items() if value})
    for text in source.all_notes():
        note(f"Note: {text}.")
    if json:
        print_json({**asdict(found), "notes": source.all_notes()})
    else:
        targets = f"with targets for {', '.join(found.targets)}" if found.targets else "which are all rigid"
        say(f"Mapped {found.frames:,} frames to {found.beads:,} beads, {targets}.")
        first = f"Look at {out / 'targets.png'}, then" if found.targets else "Next"
        say(f"{first}: ibi run {found.recipe}")


def export(
    run: Annotated[Path, typer.Argument(help="A run folder.")],
    format: Annotated[
        str, typer.Option(help="lammps, openmm, hoomd, gromacs, votca; itp for molecules; ase for a correction.")
    ],
    out: Annotated[
        Path | None, typer.Option("-o", "--out", help="The folder to write. Default: <run name>-<format>.")
    ] = None,
    state: Annotated[
        str | None, typer.Option(help="Whose box to write, in a multistate run. Default: the first.")
    ] = None,
    temperature: Annotated[
        str | None, typer.Option(help="Write it for this, in K, in the box of the nearest state. Default: the state's.")
    ] = None,
    density: Annotated[str | None, typer.Option(help="Scale the box to this, like '0.98 g/cm^3'.")] = None,
    json: Json = False,
) -> None:
    """Write a run's potentials, ready to run in another engine."""
    from ibi.workflows import export as workflow
    from ibi.workflows.final_model import final_model

    out = out or Path(f"{run.absolute().name}-{format}")
    workflow.check_format(format)
    final = final_model(run, state).at(temperature, density, keeps_state=state is not None)
    files = workflow.export_model(final, format, out)
    notes = workflow.caveats(run, final, format, files)
    for text in notes:
        note(f"Note: {text}")
    if json:
        print_json({"folder": out, "files": files, "notes": notes})
        return
    say(f"Wrote {', '.join(file.name for file in files)} in {out}")
    for script, command in {
        "in.lammps": "lmp -in in.lammps",
        "run.py": "python run.py",
        "bead-types.itp": "gmx grompp && gmx mdrun",
    }.items():
        if out / script in files:
            say(f"Run it there with: {command}")
