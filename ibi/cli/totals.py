"""The options with which `ibi sq` gives a scattering total."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ibi.core.errors import InputError, suggestion

if TYPE_CHECKING:
    from ibi.core.total import Total
    from ibi.physics.scattering.kinds import ScatteringSet

_STEP = 0.5  # in 1/nm, as diffractometers give it


def form_of(text: str | None) -> Any:
    from ibi.core.total import FORMS

    if text is not None and text not in FORMS:
        raise InputError(f"There is no form '{text}'. {suggestion(text, FORMS)}")
    return text


def _mixture(text: str) -> str | dict[str, str]:
    parts = [part.partition(":") for part in text.split(",")]
    return {symbol.strip(): share for symbol, _, share in parts} if ":" in text else text


@dataclass(frozen=True)
class TotalOptions:
    like: Annotated[Path | None, typer.Option(help="Give the total at this measured one's q, and in its form.")] = None
    form: Annotated[
        str | None, typer.Option(help="Give a total as sq, sq-1 or interference; or the form of --like's file.")
    ] = None
    like_unit: Annotated[str | None, typer.Option(help="The unit of q in --like's file, where it states none.")] = None
    exchangeable: Annotated[list[str] | None, typer.Option(help="Atoms whose isotopes mix within a molecule.")] = None
    normalisation: Annotated[str | None, typer.Option(help="A total's: mean for ⟨b⟩², square for ⟨b²⟩.")] = None
    resolution: Annotated[str | None, typer.Option(help="A total's Δq/q, like 0.02, or a width like '0.04 /A'.")] = None
    broadening: Annotated[
        str | None, typer.Option(help="Of distances within a molecule: auto (zero-point motion), none or a width.")
    ] = None

    @property
    def is_asked(self) -> bool:
        return self != TotalOptions()

    def resolved(
        self,
        radiation: str | None,
        elements: Mapping[str, str],
        column: str | None,
        q_max: float | None,
        dq: float | None,
    ) -> tuple["ScatteringSet", "Total"]:
        """As a recipe would state it, and a total with the wanted q."""
        import numpy as np

        from ibi.core import limits
        from ibi.core.grid import Grid
        from ibi.core.total import IN_REAL_SPACE, Total
        from ibi.formats.curves.totals import read_total
        from ibi.formats.yaml_file import Document
        from ibi.inputs.schema import Context, validated
        from ibi.physics.scattering.experiment import USUAL_RANGE, within_range
        from ibi.physics.scattering.kinds import ScatteringSet

        if not (radiation or (self.like and self.like.suffix.lower() == ".mint01")):
            raise InputError("A total needs its radiation. Add --weights neutron or --weights xray.")
        keys = {key: getattr(self, key) for key in ("exchangeable", "normalisation", "resolution", "broadening")}
        keys |= {"file": self.like or "total", "radiation": radiation, "form": form_of(self.form)}
        keys |= {"isotopes": {atoms: _mixture(text) for atoms, text in elements.items()}}
        stated = Document({key: value for key, value in keys.items() if value is not None}, "the total")
        given, highest = validated(ScatteringSet, stated, Context()), q_max or USUAL_RANGE[1]
        if self.like:
            return given, within_range(read_total(self.like, given.form, self.like_unit, column), 0, highest)
        if given.form in ("q(sq-1)", *IN_REAL_SPACE):
            raise InputError(
                f"A total is written as sq, sq-1 or interference. ibi score compares any with a {given.form}."
            )
        q = Grid.up_to(highest, dq or _STEP).edges[1:]
        if len(q) > limits.TOTAL_POINTS:
            raise InputError(f"{len(q):,} points is past the limit of {limits.TOTAL_POINTS:,}. Raise --dq.")
        form = given.form or "interference"
        return given, Total(q, np.zeros(len(q)), None, form != "interference", "the range of q", form=form)
