"""Thermodynamics from a g(r). Lengths are in nm, densities in nm⁻³, temperatures in K."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import xlogy

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.grid import edges_around, shell_volumes
from ibi.core.units import BAR_PER_INTERNAL, BOLTZMANN
from ibi.structure.cleaning import clean
from ibi.structure.rdf import potential_of_mean_force


@dataclass(frozen=True, eq=False)
class MeanForce:
    """w = −kT·ln g in kJ/mol, NaN in the core; `indirect` is w − u."""

    w: Floats
    error: Floats | None
    indirect: Floats | None


def mean_force(g: Floats, temperature: float, u: Floats | None = None, error: Floats | None = None) -> MeanForce:
    """The potential of mean force w = −kT·ln g in kJ/mol, shaped as `g`, and NaN where g is 0.

    Given the pair potential `u` at the same r, it also has the indirect part w − u. w is no pair potential: in a
    liquid it holds the neighbours' packing too.
    """
    kt = BOLTZMANN * temperature
    w = kt * potential_of_mean_force(g)
    return MeanForce(w, None if error is None else error * kt * np.exp(w / kt), None if u is None else w - u)


def closed_box_offset(count: int, density: float, temperature: float, compressibility: float) -> float:
    """δ = ρ·kT·κ/N, with κ in 1/bar: normalised by N², the tail of g tends to 1 − δ."""
    return density * BOLTZMANN * temperature * compressibility * BAR_PER_INTERNAL / count


@dataclass(frozen=True, eq=False)
class KirkwoodBuff:
    """G in nm³. `running` is the plain integral to each radius, `extrapolated` its estimate of infinite range."""

    value: float
    error: float
    radii: Floats
    running: Floats
    extrapolated: Floats
    s_zero: float | None  # 1 + ρG, for a one-component fluid
    compressibility: float | None  # in 1/bar, likewise
    compressibility_error: float | None


def kirkwood_buff(
    r: Floats,
    g: Floats,
    density: float | None = None,
    temperature: float | None = None,
    *,
    count: float | None = None,
    alike: bool = True,
    error: Floats | None = None,
) -> KirkwoodBuff:
    """G = 4π∫(g − 1)·r² dr, with Krüger and Vlugt's weight for the finite range.

    `r` in nm, `g` and `error` are shaped (n,). The weight r² lets an offset of 0.001 in the tail outweigh the whole
    integral, so for a g normalised by N_a·N_b in a closed box, give the neighbours' `count` and `density`: the offset
    is then solved for. The error joins the noise, the drift over the last third of the range, and half of what ripples
    in the core contribute.
    """
    edges = edges_around(r)
    volumes, core = shell_volumes(edges), 4 * np.pi / 3 * edges[0] ** 3 * (g[0] - 1)
    ends = np.unique(np.linspace(len(r) // 10, len(r) - 1, 200).astype(int))
    x = np.minimum(r / edges[ends + 1, None], 1)
    weights = (1 - 23 / 8 * x**3 + 3 / 4 * x**4 + 9 / 8 * x**5) * volumes
    integrals, gain = weights @ (g - 1) + core, np.ones(len(ends))
    if count is not None:
        if density is None:
            raise InputError("The closed-box correction needs the neighbours' density beside their count.")
        # g_bulk = g·(1 + δ), with δ = (δ_ab + ρG)/N; that is linear in G.
        share = weights @ g / count
        gain = 1 / (1 - density * share)
        integrals = (integrals + alike * share) * gain
    noise = 0.0 if error is None else float(np.linalg.norm(weights[-1] * error) * gain[-1])
    noise = float(np.hypot(noise, clean(r, g).moved_volume / 2))
    value, uncertainty = (
        float(integrals[-1]),
        float(np.hypot(noise, np.ptp(integrals[2 * len(ends) // 3 :]) / 2)),
    )
    s_zero = 1 + density * value if density and alike else None
    kappa = kappa_error = None
    if s_zero is not None and density and temperature:
        scale = 1 / (density * BOLTZMANN * temperature * BAR_PER_INTERNAL)
        kappa, kappa_error = s_zero * scale, density * uncertainty * scale
    running = (np.cumsum(volumes * (g - 1)) + core)[ends]
    return KirkwoodBuff(value, uncertainty, edges[ends + 1], running, integrals, s_zero, kappa, kappa_error)


def mayer_expansion(r: Floats, u: Floats, density: float, temperature: float) -> Floats:
    """g to first order in density, exp(−βu)·(1 + ρ·f∗f), with f = exp(−βu) − 1 and `u` in kJ/mol.

    `u` and the result are shaped as `r`. u keeps its first value below the first r, and is 0 beyond the last. It holds
    for a gas, and is far off at a liquid's density.
    """
    r, boltzmann = np.asarray(r, float), np.exp(-np.asarray(u, float) / (BOLTZMANN * temperature))
    s = np.linspace(0, r[-1], max(4001, len(r)))
    moment = s * np.interp(s, r, boltzmann - 1)
    running = cumulative_trapezoid(moment, s, initial=0)
    at = np.linspace(1e-4 * r[-1], r[-1], 801)
    spans = np.interp(at[:, None] + s, s, running) - np.interp(np.abs(at[:, None] - s), s, running)
    return boltzmann * (1 + density * np.interp(r, at, 2 * np.pi / at * np.trapezoid(moment * spans, s)))


@dataclass(frozen=True, eq=False)
class Entropy:
    """s₂/k_B per particle, and its running value out to each r."""

    value: float
    error: float | None
    running: Floats


def excess_entropy(r: Floats, g: Floats, density: float, error: Floats | None = None) -> Entropy:
    """s₂/k_B = −2πρ∫(g·ln g − g + 1)·r² dr, from `r` in nm and `g`, both shaped (n,), and `density` in nm⁻³.

    Noise always lowers it; given the `error` of g, that bias is taken off. It is the pair term alone, without
    orientations, and for a crystal it does not converge with r.
    """
    g, edges = np.maximum(g, 0), edges_around(r)
    weights, integrand = -density / 2 * shell_volumes(edges), xlogy(g, g) - g + 1
    spread = None
    if error is not None:
        integrand = integrand - np.minimum(error, g) ** 2 / (2 * np.maximum(g, 1e-12))
        spread = float(np.linalg.norm(weights * np.log(np.where(g > 0, g, 1)) * error))
    running = np.cumsum(weights * integrand) - density / 2 * 4 * np.pi / 3 * edges[0] ** 3 * integrand[0]
    return Entropy(float(running[-1]), spread, running)


def mixture_entropy(
    r: Floats,
    partials: Mapping[tuple[str, str], Floats],
    densities: Mapping[str, float],
    errors: Mapping[tuple[str, str], Floats] | None = None,
) -> Entropy:
    """Σ x_a·x_b·s₂[g_ab] at the total density, as `excess_entropy` has it.

    `partials` maps pairs like ("A", "B") to their g, each shaped as `r`; give each unlike pair once. `densities` has
    each species' own, in nm⁻³.
    """
    wanted = {frozenset((a, b)) for a in densities for b in densities}
    if {frozenset(pair) for pair in partials} != wanted or len(partials) != len(wanted):
        raise InputError(
            f"The entropy of a mixture of {', '.join(densities)} needs each of its {len(wanted)} partials once."
        )
    total = sum(densities.values())
    parts = [
        excess_entropy(r, g, (2 - (a == b)) * densities[a] * densities[b] / total, (errors or {}).get((a, b)))
        for (a, b), g in partials.items()
    ]
    spread = float(np.linalg.norm([part.error or 0.0 for part in parts])) if errors else None
    return Entropy(sum(part.value for part in parts), spread, np.sum([part.running for part in parts], axis=0))
