"""ibi analyze: the subcommands on curves, potentials and state points."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ibi.cli import curves, options
from ibi.cli.delivery import deliver
from ibi.cli.groups import OutputOptions, TrajectoryOptions
from ibi.cli.options import quantity
from ibi.core.errors import InputError

if TYPE_CHECKING:
    from ibi.core.curve import Curve
    from ibi.measure.findings import Findings

StatesFile = Annotated[Path, typer.Argument(metavar="STATES.YAML", help="The state points; see docs/analysis.md.")]
EnergyUnit = Annotated[
    str | None, typer.Option(help="Of the potential, where its header has none: kJ/mol, kcal/mol, eV or kT.")
]


@dataclass(frozen=True)
class CurveInput:
    """The g(r) of a subcommand, and where its findings go."""

    file: Annotated[str, typer.Argument(metavar="FILE", help="A g(r), or a trajectory to take it from.")]
    output: OutputOptions
    unit: options.Unit = None
    column: options.Column = None
    top: options.Top = None
    select: options.Select = None

    def load(self, density: str | None = None) -> tuple["Curve", float | None]:
        from ibi.formats.trajectories.detection import trajectory_format

        path = Path(self.file)
        if not (path.is_file() and (self.top or trajectory_format(path))):
            curve, value = curves.read(self.file, self.unit, self.column, None, density)
            return curve.as_g(), value
        from ibi.measure.distributions import rdfs_of
        from ibi.measure.particles import from_file

        with TrajectoryOptions(self.top, unit=self.unit).opened(path) as source:
            curve = rdfs_of(from_file(source, self.select or []), None, None, "density", None)["g"].as_curve().as_g()
        return replace(curve, notes=tuple(source.all_notes())), curve.density

    def deliver(self, name: str, found: "Findings", curve: "Curve | None", other: Path | None = None) -> None:
        inputs, notes = [self.file, other or self.file], curve.notes if curve else ()
        deliver(found, self.output, inputs, f"{Path(self.file).stem}-{name}.csv", notes)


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
    from ibi.formats.curves.distributions import read_potential

    r, u = read_potential(file, "pair", unit, energy_unit, None, BOLTZMANN * temperature)
    return lambda at: np.interp(at, r, u, right=0.0), float(r[-1])


def peaks(source: CurveInput, density: options.Density = None) -> None:
    """Peaks, minima and the coordination number, with errors."""
    from ibi.measure import of_curves

    curve, value = source.load(density)
    source.deliver("peaks", of_curves.peaks(curve, value), curve)


def pmf(
    source: CurveInput,
    temperature: options.Temperature = None,
    potential: Annotated[Path | None, typer.Option(help="A table of u(r), for the indirect part.")] = None,
    energy_unit: EnergyUnit = None,
) -> None:
    """The potential of mean force, and given u, its indirect part."""
    from ibi.measure import of_curves

    kelvin, (curve, _) = _temperature(temperature), source.load()
    u = _potential(potential, None, energy_unit, kelvin)[0] if potential else None
    source.deliver("pmf", of_curves.pmf(curve, kelvin, u), curve, potential)


def kirkwood_buff(
    source: CurveInput,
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
) -> None:
    """The Kirkwood-Buff integral, corrected for finite size, and the compressibility."""
    from ibi.core.curve import ClosedBox
    from ibi.measure import of_curves

    (curve, value), kelvin = source.load(density), quantity(temperature, "temperature", "--temperature")
    same_type = not unlike and (curve.box is None or curve.box.alike is not False)
    curve = replace(curve, box=ClosedBox((count, count), "density")) if count else curve
    found = of_curves.kirkwood_buff(curve, _density(value) if curve.box else value, kelvin, same_type)
    source.deliver("kirkwood-buff", found, curve)


def offset(
    count: Annotated[int, typer.Option(min=2, help="Particles in the box.")],
    compressibility: Annotated[str, typer.Option(help="Like '4.5e-10 /Pa'.")],
    output: OutputOptions,
    density: options.Density = None,
    temperature: options.Temperature = None,
) -> None:
    """The offset δ of g(r) in a closed box."""
    from ibi.core import units
    from ibi.measure import of_curves

    kappa = units.parse(compressibility, "compressibility") / units.BAR_PER_INTERNAL
    value = _density(quantity(density, "number density", "--density"))
    deliver(of_curves.offset(count, value, _temperature(temperature), kappa), output, [])


def phase(source: CurveInput) -> None:
    """Gas, liquid or crystal, with the evidence."""
    from ibi.measure import of_curves

    curve, _ = source.load()
    source.deliver("phase", of_curves.phase(curve), curve)


def mayer(
    potential: Annotated[Path, typer.Argument(help="A table of u(r), such as a run's potentials/A-A.csv.")],
    output: OutputOptions,
    density: options.Density = None,
    temperature: options.Temperature = None,
    unit: options.Unit = None,
    energy_unit: EnergyUnit = None,
) -> None:
    """g(r) of a potential, to first order in density."""
    from ibi.measure import of_curves

    kelvin, value = _temperature(temperature), _density(quantity(density, "number density", "--density"))
    u, cutoff = _potential(potential, unit, energy_unit, kelvin)
    deliver(of_curves.mayer(u, 2 * cutoff, value, kelvin), output, [potential], f"{potential.stem}-mayer.csv")


def entropy(
    source: CurveInput,
    density: options.Density = None,
    fraction: Annotated[
        list[str] | None,
        typer.Option(metavar="TYPE=X", help="For a mixture, each mole fraction; the columns A-B are then read."),
    ] = None,
) -> None:
    """The two-body excess entropy, of a pure fluid or a mixture."""
    from ibi.measure import of_curves

    if not fraction:
        curve, value = source.load(density)
        source.deliver("entropy", of_curves.entropy(curve.r, of_curves.entropy_of(curve, _density(value))), curve)
        return
    shares = dict(map(_fraction, fraction))
    partials = of_curves.read_partials(
        list(shares), lambda name: curves.read(source.file, source.unit, name, None, density)[0]
    )
    total = _density(quantity(density, "number density", "--density") or next(iter(partials.values())).total_density)
    densities = {name: total * x / sum(shares.values()) for name, x in shares.items()}
    source.deliver("entropy", of_curves.mixture_entropy(partials, densities), None)


def _fraction(entry: str) -> tuple[str, float]:
    name, _, text = entry.partition("=")
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return name, float(text)
    raise InputError(f"--fraction {entry}: give a type and a number above 0, like A=0.3.")


def lattice(
    source: CurveInput,
    lattice: Annotated[str | None, typer.Option(help="sc, bcc, fcc, hcp or diamond. Default: the best.")] = None,
) -> None:
    """A crystal's lattice, its constant and its Debye-Waller factor."""
    from ibi.measure import of_curves

    curve, _ = source.load()
    source.deliver("lattice", of_curves.lattice(curve, lattice), curve)


def scaling(states: StatesFile, output: OutputOptions) -> None:
    """Rosenfeld and Dzugutov scaling across state points, with predictions and anomalies."""
    from ibi.measure import of_states

    deliver(of_states.scaling(states), output, [states], f"{states.stem}-scaling.csv")


def expansion(states: StatesFile, output: OutputOptions) -> None:
    """A crystal's thermal expansion, from g(r) at several temperatures."""
    from ibi.measure import of_states

    deliver(of_states.expansion(states), output, [states], f"{states.stem}-expansion.csv")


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
