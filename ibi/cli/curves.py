"""ibi curve and ibi score."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ibi.cli import options
from ibi.cli.delivery import deliver
from ibi.cli.groups import OutputOptions
from ibi.cli.totals import form_of

if TYPE_CHECKING:
    from ibi.core.curve import Curve

CurveFile = Annotated[str, typer.Argument(metavar="FILE", help="A curve file, or the name of a shipped curve.")]


def read(
    file: str, unit: str | None, column: str | None, kind: Any, density: str | None
) -> tuple["Curve", float | None]:
    """The curve, and the density given or else the one its file records."""
    from ibi.formats.curves.reader import UnitHint, read_curve

    value = options.quantity(density, "number density", "--density")
    curve = read_curve(file, unit, column, kind, UnitHint.from_density(value) if value else None)
    return curve, value or curve.density


def curve(
    file: CurveFile,
    unit: options.Unit = None,
    column: options.Column = None,
    kind: options.Kind = None,
    density: options.Density = None,
    *,
    output: OutputOptions,
) -> None:
    """Show what is read from a curve file, with its peaks and minima."""
    from ibi.measure.findings import of_curve

    deliver(of_curve(*read(file, unit, column, kind, density)), output, [file])


def _window(given: tuple[str, str] | None, dimension: str) -> tuple[float | None, float | None]:
    low, high = (
        0.0 if text == "0" else options.quantity(text, dimension, "--window") for text in given or (None, None)
    )
    return low, high


def score(
    curve: Annotated[str, typer.Argument(help="The curve to judge.")],
    reference: Annotated[str, typer.Argument(help="The curve to judge it by: a file, or a shipped curve.")],
    unit: options.Unit = None,
    column: options.Column = None,
    ref_unit: Annotated[str | None, typer.Option(help="The reference's unit of length.")] = None,
    ref_column: Annotated[str | None, typer.Option(help="The reference's column.")] = None,
    window: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="FROM TO", help="Default: from the end of the reference's core."),
    ] = None,
    density: options.Density = None,
    ref_form: Annotated[
        str | None, typer.Option(help="For a scattering total: sq, sq-1, q(sq-1), interference, gr, tr or jr.")
    ] = None,
    *,
    output: OutputOptions,
) -> None:
    """Compare one curve with another.

    It gives the RMSE and the differences of the peaks, or R for two scattering totals.
    """
    from dataclasses import replace

    from ibi.formats.curves.reader import read_pair
    from ibi.formats.curves.totals import is_total_file, read_total
    from ibi.measure.of_distributions import of_score
    from ibi.physics.pairs import two_curves

    plot = output.plot or (None if output.json or output.out else Path(f"{Path(curve).stem}-score.png"))
    if ref_form or is_total_file(Path(curve)) or is_total_file(Path(reference)):
        from ibi.measure.of_totals import of_total_score

        totals = (
            read_total(Path(curve), None, unit, column),
            read_total(Path(reference), form_of(ref_form), ref_unit, ref_column),
        )
        deliver(of_total_score(*totals, _window(window, "wavenumber")), replace(output, plot=plot), [curve, reference])
        return
    given = options.quantity(density, "number density", "--density")
    ours, theirs = read_pair((curve, unit, column), (reference, ref_unit, ref_column), given)
    kind = "sq" if ours.kind == theirs.kind == "sq" else "g"
    span = _window(window, "length" if kind == "g" else "wavenumber")
    result = two_curves.score(ours, theirs, span, given or ours.density or theirs.density)
    notes = [f"{Path(each.source).name}: {text}" for each in (ours, theirs) for text in each.notes]
    findings = replace(of_score(result, kind, (Path(curve).name, Path(reference).name)), notes=notes)
    deliver(findings, replace(output, plot=plot), [curve, reference])
