"""ibi analyze: the subcommands on curves, potentials and state points."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ibi.cli import curves, options
from ibi.cli.delivery import deliver
from ibi.cli.options import quantity
from ibi.cli.output import Json
from ibi.core.errors import InputError

if TYPE_CHECKING:
    from ibi.core.curve import Curve

Source = Annotated[str, typer.Argument(metavar="FILE", help="A g(r), or a trajectory to take it from.")]
StatesFile = Annotated[Path, typer.Argument(metavar="STATES.YAML", help="The state points; see docs/analysis.md.")]
EnergyUnit = Annotated[
    str | None, typer.Option(help="Of the potential, where its header has none: kJ/mol, kcal/mol, eV or kT.")
]


def _load(
    file: str,
    unit: str | None,
    column: str | None,
    density: str | None,
    top: Path | None,
    select: list[str] | None,
) -> tuple["Curve", float | None]:
    from ibi.formats.frame_readers import trajectory_format

    if not (Path(file).is_file() and (top or trajectory_format(Path(file)))):
        curve, value = curves.read(file, unit, column, None, density)
        return curve.as_g(), value
    from dataclasses import replace

    from ibi.workflows.measure import rdfs_of
    from ibi.workflows.particles import from_file

    with options.reading(Path(file), top, None, unit, 0, None, 1) as source:
        curve = rdfs_of(from_file(source, select or []), None, None, "density", None)["g"].as_curve()
    return replace(curve, notes=tuple(source.all_notes())), curve.density


def _required(value: float | None, option: str, example: str) -> float:
    if value is None:
        raise InputError(f"This analysis needs {option}. Give it like {option} {example}.")
    return value


def _temperature(text: str | None) -> float:
    return _required(quantity(text, "temperature", "--temperature"), "--temperature", "300")


def _density(value: float | None) -> float:
    return _required(value, "--density", "'33.4 /nm^3'")


def _potential(file: Path, unit: str | None, energy_unit: str | None, temperature: float) -> tuple[Any, float]:
    import numpy as np

    from ibi.core.units import BOLTZMANN
    from ibi.formats.tables import read_potential

    r, u = read_potential(file, "pair", unit, energy_unit, None, BOLTZMANN * temperature)
    return lambda at: np.interp(at, r, u, right=0.0), float(r[-1])


def peaks(
    file: Source,
    density: options.Density = None,
    unit: options.Unit = None,
    column: options.Column = None,
    top: options.Top = None,
    select: options.Select = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: Json = False,
) -> None:
    """Peaks, minima and the coordination number, with errors."""
    from ibi.workflows.analyses import of_curves

    curve, value = _load(file, unit, column, density, top, select)
    deliver(of_curves.peaks(curve, value), out, plot, json, [file], f"{Path(file).stem}-peaks.csv", curve.notes)


def pmf(
    file: Source,
    temperature: options.Temperature = None,
    potential: Annotated[Path | None, typer.Option(help="A table of u(r), for the indirect part.")] = None,
    energy_unit: EnergyUnit = None,
    unit: options.Unit = None,
    column: options.Column = None,
    top: options.Top = None,
    select: options.Select = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: Json = False,
) -> None:
    """The potential of mean force, and given u, its indirect part."""
    from ibi.workflows.analyses import of_curves

    kelvin, (curve, _) = _temperature(temperature), _load(file, unit, column, None, top, select)
    u = _potential(potential, None, energy_unit, kelvin)[0] if potential else None
    deliver(
        of_curves.pmf(curve, kelvin, u),
        out,
        plot,
        json,
        [file, potential or file],
        f"{Path(file).stem}-pmf.csv",
        curve.notes,
    )


def kirkwood_buff(
    file: Source,
    density: options.Density = None,
    temperature: options.Temperature = None,
    count: Annotated[
        int | None,
        typer.Option(
            min=2,
            help="Neighbours in the closed box, if the file does not record them; g must be normalised by N².",
        ),
    ] = None,
    unlike: Annotated[
        bool, typer.Option("--unlike", help="The pair is of two species, if the file does not record it.")
    ] = False,
    unit: options.Unit = None,
    column: options.Column = None,
    top: options.Top = None,
    select: options.Select = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: Json = False,
) -> None:
    """The Kirkwood-Buff integral, corrected for finite size, and the compressibility."""
    from dataclasses import replace

    from ibi.core.curve import ClosedBox
    from ibi.workflows.analyses import of_curves

    curve, value = _load(file, unit, column, density, top, select)
    alike = not unlike and (curve.box is None or curve.box.alike is not False)
    curve = replace(curve, box=ClosedBox((count, count), "density")) if count else curve
    found = of_curves.kirkwood_buff(
        curve,
        _density(value) if curve.box else value,
        quantity(temperature, "temperature", "--temperature"),
        alike,
    )
    deliver(found, out, plot, json, [file], f"{Path(file).stem}-kirkwood-buff.csv", curve.notes)


def offset(
    count: Annotated[int, typer.Option(min=2, help="Particles in the box.")],
    compressibility: Annotated[str, typer.Option(help="Like '4.5e-10 /Pa'.")],
    density: options.Density = None,
    temperature: options.Temperature = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: Json = False,
) -> None:
    """The offset δ of g(r) in a closed box."""
    from ibi.core import units
    from ibi.workflows.analyses import of_curves

    kappa = units.parse(compressibility, "compressibility") / units.BAR_PER_INTERNAL
    deliver(
        of_curves.offset(
            count,
            _density(quantity(density, "number density", "--density")),
            _temperature(temperature),
            kappa,
        ),
        out,
        plot,
        json,
        [],
    )


def phase(
    file: Source,
    unit: options.Unit = None,
    column: options.Column = None,
    top: options.Top = None,
    select: options.Select = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: Json = False,
) -> None:
    """Gas, liquid or crystal, with the evidence."""
    from ibi.workflows.analyses import of_curves

    curve, _ = _load(file, unit, column, None, top, select)
    deliver(of_curves.phase(curve), out, plot, json, [file], f"{Path(file).stem}-phase.csv", curve.notes)


def mayer(
    potential: Annotated[Path, typer.Argument(help="A table of u(r), such as a run's potentials/A-A.csv.")],
    density: options.Density = None,
    temperature: options.Temperature = None,
    unit: options.Unit = None,
    energy_unit: EnergyUnit = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: Json = False,
) -> None:
    """g(r) of a potential, to first order in density."""
    from ibi.workflows.analyses import of_curves

    kelvin, value = _temperature(temperature), _density(quantity(density, "number density", "--density"))
    u, cutoff = _potential(potential, unit, energy_unit, kelvin)
    deliver(
        of_curves.mayer(u, 2 * cutoff, value, kelvin),
        out,
        plot,
        json,
        [potential],
        f"{potential.stem}-mayer.csv",
    )


def entropy(
    file: Source,
    density: options.Density = None,
    fraction: Annotated[
        list[str] | None,
        typer.Option(metavar="TYPE=X", help="For a mixture, each mole fraction; the columns A-B are then read."),
    ] = None,
    unit: options.Unit = None,
    column: options.Column = None,
    top: options.Top = None,
    select: options.Select = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: Json = False,
) -> None:
    """The two-body excess entropy, of a pure fluid or a mixture."""
    from ibi.workflows.analyses import of_curves

    if fraction:
        shares = {
            name: quantity(value, "mass", f"--fraction {name}") or 0.0
            for name, _, value in (entry.partition("=") for entry in fraction)
        }
        partials = of_curves.read_partials(list(shares), lambda name: curves.read(file, unit, name, None, density)[0])
        total = _density(
            quantity(density, "number density", "--density") or next(iter(partials.values())).total_density
        )
        found, notes = (
            of_curves.mixture_entropy(partials, {name: total * x / sum(shares.values()) for name, x in shares.items()}),
            (),
        )
    else:
        curve, value = _load(file, unit, column, density, top, select)
        found, notes = of_curves.entropy(curve.r, of_curves.entropy_of(curve, _density(value))), curve.notes  # type: ignore[assignment]
    deliver(found, out, plot, json, [file], f"{Path(file).stem}-entropy.csv", notes)


def lattice(
    file: Source,
    lattice: Annotated[str | None, typer.Option(help="sc, bcc, fcc, hcp or diamond. Default: the best.")] = None,
    unit: options.Unit = None,
    column: options.Column = None,
    top: options.Top = None,
    select: options.Select = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: Json = False,
) -> None:
    """A crystal's lattice, its constant and its Debye-Waller factor."""
    from ibi.workflows.analyses import of_curves

    curve, _ = _load(file, unit, column, None, top, select)
    deliver(
        of_curves.lattice(curve, lattice),
        out,
        plot,
        json,
        [file],
        f"{Path(file).stem}-lattice.csv",
        curve.notes,
    )


def scaling(states: StatesFile, out: options.Out = None, plot: options.Plot = None, json: Json = False) -> None:
    """Rosenfeld and Dzugutov scaling across state points, with predictions and anomalies."""
    from ibi.workflows.analyses import of_states

    deliver(of_states.scaling(states), out, plot, json, [states], f"{states.stem}-scaling.csv")


def expansion(states: StatesFile, out: options.Out = None, plot: options.Plot = None, json: Json = False) -> None:
    """A crystal's thermal expansion, from g(r) at several temperatures."""
    from ibi.workflows.analyses import of_states

    deliver(of_states.expansion(states), out, plot, json, [states], f"{states.stem}-expansion.csv")


COMMANDS: tuple[Callable[..., None], ...] = (
    peaks,
    pmf,
    kirkwood_buff,
    offset,
    phase,
    mayer,
    entropy,
    scaling,
    lattice,
    expansion,
)
