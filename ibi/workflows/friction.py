"""Fitting a thermostat's friction to a self-diffusion, once the potentials stand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ibi.core.estimate import Estimate
from ibi.core.formatting import two_figures, with_error
from ibi.core.manual import see
from ibi.physics.diffusion.kinds import FrictionKind, SelfDiffusion
from ibi.physics.diffusion.paths import MeasuredDiffusion, free_path, self_diffusion
from ibi.physics.diffusion.search import Trial, next_friction
from ibi.protocols.problem import Problem
from ibi.runs.fit_summary import FitSummary, FittedFriction
from ibi.sampling.engine import Engine, Request, sample_all
from ibi.system.particles import BeadModel
from ibi.workflows.final_model import FinalModel
from ibi.workflows.progress import Progress

_MOST_TRIALS = 7
_WEAKEST = 0.02  # of the fit's own friction
_FRAMES, _FRAMES_IN_A_FREE_PATH = 250, 8  # of each replica
_LONGEST_STRIDE = 1600  # steps between those, so that a trial takes minutes at most
_MOST_DAMPING = 0.25  # the friction times the step, up to which integrators agree on the diffusion
_REACH = 2.0  # of a pairwise friction, in mean spacings: some thirty neighbours
_WORTH_A_WARNING = 0.05


def with_frictions(
    summary: FitSummary, problem: Problem, finals: Sequence[FinalModel], engine: Engine, progress: Progress
) -> FitSummary:
    """A pairwise friction comes with Langevin's, for the engines that lack it."""
    fitted, findings, warnings = [], [], []
    for state, final in zip(problem.states, finals, strict=True):
        if not (wanted := state.one_of(SelfDiffusion)):
            continue
        if summary.verdict.status != "converged" or not final.ends:
            warnings.append("No friction was fitted to the diffusion, since the structure has not converged.")
            continue
        kinds: list[FrictionKind] = ["langevin", wanted.friction]
        for kind in dict.fromkeys(kinds):
            progress.working(f"fitting the {kind} friction", None)
            friction, is_settled = _FrictionFit(final, wanted, kind, engine).carry_out()
            fitted.append(friction)
        findings.append(_finding(friction, problem.is_reduced))
        warnings += _doubts(friction, is_settled)
    return replace(
        summary,
        frictions=fitted or None,
        findings=[*summary.findings, *findings],
        warnings=[*summary.warnings, *dict.fromkeys(warnings)],
    )


@dataclass(frozen=True, eq=False)
class _FrictionFit:
    final: FinalModel
    wanted: SelfDiffusion
    kind: FrictionKind
    engine: Engine

    @property
    def model(self) -> BeadModel:
        assert isinstance(self.final.state.model, BeadModel)
        return self.final.state.model

    @property
    def species(self) -> int:
        names = self.model.species_names
        return names.index(self.wanted.of) if self.wanted.of else int(np.argmax(self.model.molecules.counts))

    @property
    def reach(self) -> float:
        if self.kind == "langevin":
            return 0.0
        return two_figures(min(_REACH * self.model.density ** (-1 / 3), 0.8 * self.model.box.max_radius))

    def carry_out(self) -> tuple[FittedFriction, bool]:
        """The trial that came nearest, and whether its molecules went far enough to tell."""
        model, target, name = self.model, self.wanted.value, self.model.species_names[self.species]
        mass = float(model.masses[model.molecules.layouts[self.species][0]].sum())
        weakest = _WEAKEST * self.final.state.dynamics.friction
        friction = max(model.kt / (mass * target) / 4, weakest)  # a dense liquid needs about a quarter of a gas's
        trials, measured = list[Trial](), list[MeasuredDiffusion]()
        expected = target  # which sets the length of a run
        while len(trials) < _MOST_TRIALS:
            stride = self._stride(friction, expected)
            measured.append(self._measured(friction, stride, len(trials)))
            trials.append(Trial(friction, measured[-1].in_bulk(name)))
            if name in measured[-1].unsettled:
                if stride == _LONGEST_STRIDE:
                    break
                expected = float(np.clip(trials[-1].diffusion.value, expected / 30, expected / 2))
            elif trials[-1].meets(target) or (friction == weakest and trials[-1].diffusion.value < target):
                break
            friction = next_friction(trials, target, weakest)
        ranks = [(name in run.unsettled, abs(run.in_bulk(name).value - target)) for run in measured]
        best = ranks.index(min(ranks))
        in_bulk = {species: measured[best].in_bulk(species) for species in model.species_names}
        fitted = FittedFriction(
            state=self.final.state.name,
            kind=self.kind,
            of=name,
            target_nm2_per_ps=target,
            friction_per_ps=trials[best].friction,
            timestep_ps=self._timestep(trials[best].friction),
            diffusion_nm2_per_ps={species: own.value for species, own in in_bulk.items()},
            diffusion_error_nm2_per_ps={species: own.error for species, own in in_bulk.items()},
            box_correction_nm2_per_ps=measured[best].lacking or 0.0,
            range_nm=self.reach or None,
        )
        return fitted, name not in measured[best].unsettled

    def _timestep(self, friction: float) -> float:
        return min(self.final.timestep, two_figures(_MOST_DAMPING / friction))

    def _stride(self, friction: float, diffusion: float) -> int:
        model = self.model
        far_enough = free_path(self.final.ends[0].positions, model.molecules.layouts[self.species], model.density)
        interval = far_enough / (6 * diffusion) / _FRAMES_IN_A_FREE_PATH
        return min(math.ceil(interval / self._timestep(friction)), _LONGEST_STRIDE)

    def _measured(self, friction: float, stride: int, trial: int) -> MeasuredDiffusion:
        final, model, timestep = self.final, self.model, self._timestep(friction)
        layouts = dict(zip(model.species_names, model.molecules.layouts, strict=True))
        starts = [final.ends[k % len(final.ends)] for k in range(final.state.replicas)]
        dynamics = replace(
            final.state.dynamics,
            timestep=timestep,
            friction=friction,
            pair_friction_reach=self.reach,
            equilibration=0,
            steps=stride * _FRAMES * len(starts),
            stride=stride,
            platform="cpu" if self.reach else final.state.dynamics.platform,
            nonbonded_interval=1,
        )
        seed = (final.plan.seed, 0, 4, final.index, bool(self.reach), trial)
        request = Request(model, final.functions, dynamics, seed, starts, pressure=False, keep_frames=True)
        (samples,) = sample_all(self.engine, [request])
        background = 0.0 if self.reach else friction
        return _pooled(
            [
                self_diffusion(frames, samples.frame_interval, layouts, model.masses, background, model.kt)
                for frames in samples.trajectories
            ]
        )


def _pooled(replicas: Sequence[MeasuredDiffusion]) -> MeasuredDiffusion:
    in_the_box = {}
    for name in replicas[0].in_the_box:
        values, errors = np.array([(run.in_the_box[name].value, run.in_the_box[name].error) for run in replicas]).T
        in_the_box[name] = Estimate(float(values.mean()), float(np.linalg.norm(errors)) / len(replicas))
    lacking = float(np.mean([run.lacking or 0.0 for run in replicas]))
    return MeasuredDiffusion(in_the_box, lacking, tuple({name for run in replicas for name in run.unsettled}))


def _finding(fitted: FittedFriction, reduced: bool) -> str:
    scale, unit, rate = (1.0, "σ²/τ", "/τ") if reduced else (1e3, "× 10⁻⁹ m²/s", "/ps")
    by_species = ", ".join(
        f"{name} {with_error(scale * value, scale * fitted.diffusion_error_nm2_per_ps[name])}"
        for name, value in fitted.diffusion_nm2_per_ps.items()
    )
    text = (
        f"With a {'Langevin' if fitted.kind == 'langevin' else 'pairwise'} friction of {fitted.friction_per_ps:.3g} "
        f"{rate}{f' in {fitted.state}' * bool(fitted.state)}, the diffusion is {by_species} {unit}, for a target of "
        f"{scale * fitted.target_nm2_per_ps:.3g}. The exports have that friction."
    )
    if (share := fitted.box_correction_nm2_per_ps / fitted.diffusion_nm2_per_ps[fitted.of]) >= 0.01:
        text += f" That is in a very large box; this run's gives {share:.0%} less."
    if fitted.kind == "langevin":
        return f"{text} It mends neither the viscosity nor the motion at short times, and it damps every flow."
    return f"{text} It keeps momentum, but mends neither the viscosity nor the motion at short times."


def _doubts(fitted: FittedFriction, is_settled: bool) -> list[str]:
    miss = fitted.diffusion_nm2_per_ps[fitted.of] / fitted.target_nm2_per_ps - 1
    if not is_settled:
        cause = "did not move its own size in the time that was affordable, so its friction is only a rough one"
    elif abs(miss) > max(_WORTH_A_WARNING, 2 * fitted.diffusion_error_nm2_per_ps[fitted.of] / fitted.target_nm2_per_ps):
        cause = f"diffuses {miss:+.0%} from its target" + ", and a friction can only slow it" * (miss < 0)
    else:
        return []
    return [f"{fitted.of} {cause}. Check the diffusion's unit, and the masses. {see('wrong-diffusion')}"]
