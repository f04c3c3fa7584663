"""ibi rdf and ibi sq."""

from pathlib import Path
from typing import Annotated

import typer

from ibi.cli import curves, options
from ibi.cli.delivery import deliver
from ibi.cli.groups import OutputOptions, TrajectoryOptions
from ibi.cli.options import quantity
from ibi.cli.totals import TotalOptions
from ibi.core.errors import InputError

Partials = Annotated[bool, typer.Option("--partials", help="Every pair of types in the selection, and their total.")]
By = Annotated[str | None, typer.Option(help="What makes a type: type, name, element or resname.")]


def rdf(
    trajectory: options.TrajectoryFile,
    select: options.Select = None,
    r_max: options.RMax = None,
    dr: options.Dr = None,
    partials: Partials = False,
    by: By = None,
    com: options.Com = False,
    exclude: Annotated[
        str | None, typer.Option(help="Leave out pairs in one 'molecule', or within this many bonds.")
    ] = None,
    normalisation: Annotated[
        str, typer.Option(help="pairs (exact pair count), density (N²) or bulk (finite-size corrected).")
    ] = "pairs",
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    *,
    reading: TrajectoryOptions,
    output: OutputOptions,
) -> None:
    """Measure the g(r) of a trajectory.

    It comes with errors, coordination numbers and the potential of mean force.
    """
    from ibi.measure.distributions import rdfs_of
    from ibi.measure.of_distributions import of_rdfs
    from ibi.measure.particles import from_file

    lengths = quantity(r_max, "length", "--r-max"), quantity(dr, "length", "--dr")
    with reading.opened(trajectory) as source:
        particles = from_file(source, select or [], exclude, com, bool(partials or by))
        found = rdfs_of(
            particles,
            *lengths,
            normalisation,
            threads,
            particles.labels(by) if partials or by else None,
            scheduler,
        )
    deliver(
        of_rdfs(found),
        output,
        [trajectory, reading.top or trajectory],
        f"{trajectory.stem}-rdf.csv",
        source.all_notes(),
    )


def sq(
    file: Annotated[Path, typer.Argument(help="A g(r) or S(q) to transform, or a trajectory to measure.")],
    density: options.Density = None,
    window: Annotated[str, typer.Option(help="For a curve: none, lorch, hann or taper.")] = "none",
    column: options.Column = None,
    kind: options.Kind = None,
    q_max: Annotated[str | None, typer.Option(help="Range, like '100 /nm' or '10 /A'.")] = None,
    dq: Annotated[str | None, typer.Option(help="Spacing of q.")] = None,
    r_max: options.RMax = None,
    dr: options.Dr = None,
    select: options.Select = None,
    partials: Partials = False,
    by: By = None,
    weights: Annotated[str | None, typer.Option(help="For a trajectory: weigh the total for xray or neutron.")] = None,
    element: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TYPE=SYMBOL", help="A type's element or isotope, like H=D, 1=O, or for a total H=H:0.5,D:0.5."
        ),
    ] = None,
    com: options.Com = False,
    threads: options.Threads = None,
    *,
    total: TotalOptions,
    reading: TrajectoryOptions,
    output: OutputOptions,
) -> None:
    """Turn g(r) into S(q) or back, or measure a trajectory's S(q).

    A trajectory can also give a scattering total, as a diffractometer measures it.
    """
    from ibi.formats.trajectories.detection import trajectory_format

    q_grid = quantity(q_max, "wavenumber", "--q-max"), quantity(dq, "wavenumber", "--dq")
    if not (file.is_file() and (reading.top or trajectory_format(file))):
        from ibi.measure.of_distributions import of_transform

        if weights or partials or select or total.is_asked:
            raise InputError(
                "Totals, --weights, --partials and --select need a trajectory. For a curve, choose a partial with "
                "--column."
            )
        curve, given = curves.read(str(file), reading.unit, column, kind, density)
        if not (given := given if density else curve.total_density):
            raise InputError(f"{file} records no density. Give the number density, like --density '33.4 /nm^3'.")
        grid = q_grid if curve.kind == "g" else (quantity(r_max, "length", "--r-max"), quantity(dr, "length", "--dr"))
        deliver(
            of_transform(curve, given, window, *grid),
            output,
            [file],
            f"{file.stem}-{'sq' if curve.kind == 'g' else 'rdf'}.csv",
        )
        return

    from ibi.measure.distributions import structure_factor_of
    from ibi.measure.of_distributions import of_structure_factor
    from ibi.measure.particles import from_file

    if not all("=" in entry for entry in element or []):
        raise InputError("Write --element as TYPE=SYMBOL, like H=D.")
    elements = dict(entry.split("=", 1) for entry in element or [])
    if total.is_asked or any(":" in symbol for symbol in elements.values()):
        from ibi.measure.of_totals import of_total

        if select or partials or by or com:
            raise InputError("A scattering total is of all atoms. Leave out --select, --partials, --by and --com.")
        stated, like = total.resolved(weights, elements, column, *q_grid)
        with reading.opened(file) as source:
            findings = of_total(source, stated, like, quantity(r_max, "length", "--r-max"), threads)
        inputs = [file, reading.top or file, total.like or file]
        deliver(findings, output, inputs, f"{file.stem}-total.csv", source.all_notes())
        return
    with reading.opened(file) as source:
        particles = from_file(source, select or [], None, com, labelled=True)
        topology = source.topology if weights else None
        if topology and not by and topology.can_name_elements:
            numbered = any(name.isdigit() for name in elements)  # LAMMPS's types
            by = None if numbered else "element"
        types = particles.labels(by) if partials or by or weights else None
        found = structure_factor_of(particles, *q_grid, types, weights, elements, threads)
    deliver(
        of_structure_factor(found, weights),
        output,
        [file, reading.top or file],
        f"{file.stem}-sq.csv",
        source.all_notes(),
    )
