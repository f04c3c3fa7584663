"""Samples against targets, in real and reciprocal space."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import SimulationError
from ibi.core.statistics import jackknife_error, rms, rmse_error, standard_error
from ibi.core.term import Term
from ibi.inversion.problem import State, Target
from ibi.inversion.records import Comparison, Estimate, Spectrum, StateResult
from ibi.simulation.protocol import PRESSURE, Model, Samples
from ibi.structure.finite_size import kirkwood_buff, long_wavenumbers, reduced_compressibility
from ibi.structure.transform import to_real, to_reciprocal

FROZEN_MOBILITY = 0.12  # about twice what vibration alone gives a crystal at its melting point
_STEPS_TO_JUDGE_MOBILITY = 1500


def closed_box_offset(model: Model, term: Term, samples: Samples) -> float:
    """δ, where the tail of g normalised by N_a·N_b tends to 1 − δ in a box of the model's size."""
    if term.kind != "pair":
        return 0.0
    first, second = (model.molecules.share(members) for members in term.members)
    return float(np.clip(first @ samples.s_zero.mean(axis=0) @ second, -0.5, 0.5))


def bulk_counts(model: Model, term: Term, samples: Samples) -> Floats:
    """Counts per frame and bin, in this box, where the bulk distribution is 1."""
    offset = closed_box_offset(model, term, samples) if samples.closed_box else 0.0
    return term.unit_counts(model.box.volume) * (1 - offset)


def bulk_target(model: Model, term: Term, target: Target, samples: Samples) -> Floats:
    """The target, freed of the box it was measured in by the model's own S(0)."""
    if target.box is None:
        return target.values
    smaller_by = np.sqrt(np.prod([len(members) for members in term.members]) / np.prod(target.box.counts))
    offset = np.clip(closed_box_offset(model, term, samples) * smaller_by, -0.5, 0.5)
    return target.values * target.box.to_density_normalisation(term.alike) / (1 - offset)


def compare(state: State, samples: Samples) -> StateResult:
    model = state.model
    comparisons = {
        term.name: _compare_term(model, term, state.targets[term.name], samples) for term in state.fitted_terms
    }
    pressure = samples.observables[..., PRESSURE]
    molecules = model.molecules.counts
    kappa = reduced_compressibility(samples.s_zero, molecules) * model.box.volume / (molecules.sum() * state.kt)
    return StateResult(
        name=state.name,
        comparisons=comparisons,
        pressure=Estimate(float(pressure.mean()), float(standard_error(pressure))),
        compressibility=_jackknifed(kappa),
        frames=samples.frames,
        phase=phase_of(state, samples),
    )


def _jackknifed(estimates: Floats) -> Estimate:
    return Estimate(float(estimates.mean()), float(jackknife_error(estimates)))


def _compare_term(model: Model, term: Term, target: Target, samples: Samples) -> Comparison:
    blocks = samples.counts[term.name] / bulk_counts(model, term, samples)
    values, error = blocks.mean(axis=(0, 1)), standard_error(blocks)
    x, wanted, window = term.grid.centres, bulk_target(model, term, target, samples), target.window
    residual = np.where(target.known, values - wanted, 0.0)
    if target.q_max:
        q = np.arange(0.5, 2 * target.q_max * x[-1] / np.pi) * np.pi / x[-1] / 2
        residual = to_real(q, x) @ (to_reciprocal(x, q, "none") @ (residual * _fade(x, x[window][-1])))
    chi = None
    if target.error is not None:
        chi = rms(residual[window] / np.maximum(np.hypot(target.error, error)[window], 1e-9))
    common = (
        term.kind,
        x,
        values,
        error,
        np.where(target.known, wanted, np.nan),
        (float(x[window][0]), float(x[window][-1])),
    )
    figures = (rms(residual[window]), rms(error[window]), chi)
    if term.kind != "pair":
        _require_overlap(term, values, wanted)
        return Comparison(*common, *figures, overlap=float(np.minimum(values, wanted).sum() * term.grid.step))
    known = target.known
    shares = [model.molecules.share(members) for members in term.members]
    return Comparison(
        *common,
        *figures,
        spectrum=None
        if target.q is None
        else spectrum(x[known], blocks[..., known], wanted[known], target.q, mean_density(model, term)),
        density=len(term.members[1]) / model.box.volume,
        kirkwood_buff=_jackknifed(kirkwood_buff(samples.s_zero, shares[0], shares[1], model.box.volume)),
    )


def _fade(x: Floats, start: float) -> Floats:
    """1 up to `start`, then smoothly down to 0 at the end of the range."""
    return np.cos(np.pi / 2 * np.clip((x - start) / max(x[-1] - start, 1e-9), 0, 1)) ** 2


def _require_overlap(term: Term, values: Floats, wanted: Floats) -> None:
    if np.minimum(values, wanted).sum() * term.grid.step < 1e-9:
        seen, covered = (term.grid.centres[density > 1e-9 * density.max()] for density in (values, wanted))
        raise SimulationError(
            f"No sample of the {term.kind} '{term.name}' falls in its target's range, {covered[0]:.4g} to "
            f"{covered[-1]:.4g}: the samples run from {seen[0]:.4g} to {seen[-1]:.4g} (nm or radians). "
            "Check the target's unit and the beads the term joins."
        )


def mean_density(model: Model, term: Term) -> float:
    """√(ρ_a·ρ_b), which scales a pair's S(q)."""
    return float(np.sqrt(np.prod([len(members) for members in term.members])) / model.box.volume)


def spectrum(r: Floats, blocks: Floats, wanted: Floats, q: Floats, density: float) -> Spectrum:
    """Block means of g, and the target, through one window and range."""
    matrix = density * to_reciprocal(r, q, "lorch").T
    spectra = 1 + (blocks - 1) @ matrix
    s, error, s_target = spectra.mean(axis=(0, 1)), standard_error(spectra), 1 + (wanted - 1) @ matrix
    return Spectrum(q, s, error, s_target, rms(s - s_target), rms(error), rmse_error(spectra, s_target))


def phase_of(state: State, samples: Samples) -> str:
    model = state.model
    q = long_wavenumbers(model.box).min(keepdims=True)
    allowed = 1.0
    for term in state.fitted_terms:
        target = state.targets[term.name]
        if term.alike:
            transform = to_reciprocal(term.grid.centres[target.known], q, "lorch")[0]
            allowed = max(
                allowed,
                1 + transform @ (target.values[target.known] - 1) * len(term.members[0]) / model.box.volume,
            )
    if samples.longest_wave > 5 * allowed:
        return "phase_separated"
    steps = samples.frames * state.dynamics.stride / state.replicas
    return "frozen" if samples.mobility < FROZEN_MOBILITY and steps >= _STEPS_TO_JUDGE_MOBILITY else "fluid"
