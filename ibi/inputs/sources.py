"""Where a curve, a potential or frames come from."""

import contextlib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ibi.core import limits
from ibi.core.curve import Curve
from ibi.core.errors import InputError
from ibi.inputs.fields import Amount, Count, File, GivenDensity, Length, Name
from ibi.inputs.schema import Measured, Schema

Selection = Annotated[
    list[str], BeforeValidator(lambda v: v if isinstance(v, list) else [v]), Field(min_length=1, max_length=2)
]


def _systematic_error(value: Any) -> Any:
    if value in ("auto", "exact"):
        return value
    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(value, bool) and 0 <= float(value) <= limits.SYSTEMATIC_ERROR:
            return float(value)
    raise InputError(f"must be auto, exact or a number from 0 to {limits.SYSTEMATIC_ERROR:g}, like 0.003.")


class CurveOptions(Schema):
    unit: str | None = None
    """Unit of the abscissa. Default: from the header, or the one unit that fits the density."""
    column: int | str | None = None
    """Name or number (the file's first column is 1). Needed where there are several curves."""
    kind: Literal["g", "sq"] | None = None
    """g(r) or S(q). Default: from the header and the shape."""
    density: Literal["total", "molecules", "pair"] | GivenDensity | None = None
    """For an S(q): the ρ in S = 1 + ρ·FT[g − 1]. `total` counts all particles (Faber-Ziman), `pair` is √(ρ_a·ρ_b), and
    a number density may be given. Default: `total` for beads, `pair` for atoms."""
    errors: bool = True
    """Take the file's error column, if it has one, as the noise of each point."""
    core: Length | None = None
    """Empty the curve below this radius, for example to drop a peak from within a molecule."""
    clean: bool = True
    """Replace ripples or a baseline in the core by a smooth foot. Negative values are always removed."""
    systematic_error: Annotated[Literal["auto", "exact"] | float, BeforeValidator(_systematic_error)] = "auto"
    """How far a pair's curve can be trusted. `auto` infers that from the curve; `exact` allows it only noise; a number
    up to 0.3 is its smooth error in g. For a many-body term's, that number is a share of the distribution."""
    count: (
        Annotated[
            list[Count],
            BeforeValidator(lambda v: v if isinstance(v, list) else [v, v]),
            Field(min_length=2, max_length=2),
        ]
        | None
    ) = None
    """Particles in the closed box the curve came from; two numbers for an unlike pair."""
    normalisation: Literal["pairs", "density", "bulk"] | None = None
    """With `count`: `pairs` for N(N−1), as in LAMMPS; `density` for N², as in GROMACS and VOTCA."""

    @property
    def given(self) -> Path | Curve:
        raise NotImplementedError

    @property
    def stated_error(self) -> float | None:
        """0 for an exact curve, and None to infer it."""
        given = self.systematic_error
        return None if given == "auto" else 0.0 if given == "exact" else given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if isinstance(self.density, Amount) and self.density.by_mass:
            raise InputError("an S(q) is scaled by a number density. Write density like '100 /nm^3', or as total.")
        if (self.count is None) != (self.normalisation in (None, "bulk")):
            raise InputError("count and normalisation (pairs or density) go together. Give both or neither.")
        return self


class CurveSource(CurveOptions):
    """A target. A path, or the name of a shipped curve, is short for `{file: ...}`."""

    file: File
    """The file, relative to the recipe."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | list | cls) else {"file": value}

    @property
    def given(self) -> Path:
        return self.file


class FreeParameter(Schema):
    """A parameter to be fitted."""

    start: str
    """First value, with its unit."""
    min: str | None = None
    """Lowest value allowed."""
    max: str | None = None
    """Highest value allowed."""


class PotentialSource(Schema):
    """A potential: one of `form`, `expression` and `file`. A path is short for `{file: ...}`."""

    form: str | None = None
    """Pairs: `lennard-jones` (epsilon, sigma), `mie` (epsilon, sigma, n, m), `morse` (depth, alpha, r0),
    `buckingham` (a, rho, c), `exp-6` and `double-exponential` (a, b, r0, c, d), `none`. The exp-6 is
    a·exp(−b·(r − r0)) − c/(r⁶ + d⁶), and the double exponential has c·exp(−d·(r − r0)) as its second term.
    Bonds: `harmonic` (k, r0). Angles: `harmonic`, `cosine` and `restricted` (k, theta0).
    Dihedrals: `periodic` (k, n, phi0), `harmonic` (k, phi0), `fourier` (a1, b1 to a4, b4). Harmonic is k/2·(x − x0)²,
    cosine is k/2·(cos θ − cos θ0)², and restricted is that over sin²θ. Periodic is k·(1 + cos(nφ − φ0)), and fourier is
    Σ a_n·cos nφ + b_n·sin nφ.
    Triplets: `stillinger-weber` (lambda, theta0), λ·(cos θ − cos θ0)² with λ an energy. Local densities: `harmonic`
    (k, rho0)."""
    expression: str | None = None
    """A formula in `r` (nm), `theta` or `phi` (radians) or the count `rho` that gives kJ/mol, like `a*exp(-r/b)`."""
    parameters: dict[Name, FreeParameter | str] = Field(default_factory=dict)
    """A value holds a parameter; `{start, min, max}` frees it, under `fit`. There any form's but a pair's may be left
    out: they are then free, and start from the target."""
    file: File | None = None
    """A table of x and u, such as another run's potential."""
    unit: str | None = None
    """Unit of the table's abscissa, if its header has none."""
    energy_unit: str | None = None
    """Unit of the table's energies, if its header has none: kJ/mol, kcal/mol, eV or kT."""
    column: int | str | None = None
    """The table's column of energies. Default: the first after the abscissa."""
    factor: Annotated[float, Field(gt=-1e12, lt=1e12)] = 1.0
    """Multiplies the table's energies."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, dict | list | cls):
            return value
        return {"form": value} if value == "none" else {"file": value}

    @model_validator(mode="after")
    def _one_source(self) -> "PotentialSource":
        if sum(part is not None for part in (self.form, self.expression, self.file)) != 1:
            raise InputError("give exactly one of form, expression and file.")
        if self.factor != 1 and self.file is None:
            raise InputError("factor is for a table. Put it into the formula's parameters.")
        return self


class MeasuredLength(Measured):
    """A length with its standard error. The length alone is short for `{value: ...}`."""

    value: Length
    """The length."""
    error: Length | None = None
    """Its standard error."""


class FrameSource(Schema):
    """Some frames of a trajectory. A path is short for `{trajectory: ...}`."""

    trajectory: File
    topology: File | None = None
    start: Annotated[int, Field(ge=0)] = 0
    """The first frame to use."""
    stop: Count | None = None
    """The first frame not to use."""
    step: Count = 1
    """Use every n-th frame."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | list | cls) else {"trajectory": value}
