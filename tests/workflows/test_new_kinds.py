"""The test of the design: kinds that ibi has never heard of are fitted, stored, resumed and reported.

An ideal gas in a field u = A·cos x has the density exp(−u/kT)/I₀(A/kT).
"""

import ast
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import i0

import ibi
from docs.external_field import FIELD, PHASES, DensityProfile, ExternalField
from ibi import extend
from tests.systems import KT, ROOT

AMPLITUDE = 0.8  # in kT
SCRIPT = ROOT / "docs" / "external_field.py"
GAS = ibi.Beads({"A": {"mass": 40, "count": 100}}, density=2)
BLOCKS = tuple(extend.ParameterBlock.single(name, 0.0, 10.0) for name in ("a1", "a2"))
EVERYWHERE = extend.SampledRange.everywhere(PHASES.centres)


class IndependentFrames:
    """An engine that is a black box: it draws an ideal gas in the field, and hands back the frames."""

    def sample(self, requests):
        for index, request in enumerate(requests):
            model, random = request.model, np.random.default_rng(request.seed)
            x = np.linspace(0, 2 * np.pi, 2001)
            passed = np.cumsum(np.exp(-request.functions[FIELD].energy(x) / model.kt))
            positions = random.random((request.dynamics.steps // request.dynamics.stride, len(model.masses), 3))
            positions[..., 2] = np.interp(positions[..., 2], passed / passed[-1], x / (2 * np.pi))
            frames = [extend.Configuration(frame @ model.box.vectors, model.box.vectors) for frame in positions]
            yield index, extend.samples_from_frames(request, frames)


class Entropic(ExternalField):
    """It grows in proportion to the temperature."""

    def in_state(self, model):
        return Scaled(self.name, self.blocks, self.sampled, model.temperature / 300)


@dataclass(frozen=True)
class Scaled(ExternalField):
    factor: float

    def at(self, theta):
        return super().at(self.factor * theta)

    def gradient(self, theta, x):
        return self.factor * super().gradient(theta, x)


def ideal_gas(temperatures=(300,), kind=ExternalField):
    x = PHASES.subdivided(100).centres
    density = (np.exp(-AMPLITUDE * np.cos(x)) / i0(AMPLITUDE)).reshape(PHASES.size, -1).mean(axis=1)
    profile = DensityProfile("profile", density, 0.001)
    states = [
        ibi.State(GAS, temperature, [profile], f"T{temperature}", homogeneous=False) for temperature in temperatures
    ]
    simulation = {"timestep": 0.3, "friction": 0.4, "stride": 10, "steps": 4000, "equilibration": 100}
    return ibi.Problem(states, [kind(FIELD, BLOCKS, EVERYWHERE)], simulation=simulation)


def assert_recovered(result):
    first, second = result.summary["parameters"][FIELD].values()
    assert result.converged, result.summary["message"]
    assert abs(first["value"] - AMPLITUDE * KT) < 3.5 * first["error"] < 0.1 * KT
    assert abs(second["value"]) < 3.5 * second["error"]


@pytest.mark.slow
def test_a_new_interaction_is_fitted_to_a_new_observable_through_the_run_folder(cli):
    problem = ideal_gas()
    assert ibi.fit(replace(problem, convergence={"max_iterations": 1}), "run").status == "max_iterations"
    assert_recovered(result := ibi.fit(problem, "run"))
    field = ibi.open_run("run").potentials[FIELD]
    assert field.u[0] == pytest.approx(sum(own["value"] for own in result.summary["parameters"][FIELD].values()))
    assert "Curve of profile in T300" in Path("run/report.html").read_text()
    assert Path("run/distributions/T300/profile.csv").read_text().startswith("height_rad,density,density_error")
    assert "field cannot be written for lammps" in cli("export", "run", "--format", "lammps").err
    elsewhere = subprocess.run(
        [sys.executable, "-m", "ibi", "export", "run", "--format", "lammps"], capture_output=True, text=True
    )
    assert elsewhere.returncode == 2 and "no built-in kind" in elsewhere.stderr


def test_an_engine_may_give_only_frames_and_an_interaction_may_depend_on_its_state():
    assert_recovered(ibi.fit(ideal_gas((300, 600), Entropic), engine=IndependentFrames()))


def test_what_an_engine_cannot_run_is_refused_by_name():
    problem = ideal_gas()
    water = ibi.ForceField("tip3p", density=33.36)
    atoms = replace(problem, states=[replace(problem.states[0], system=water)], simulation={"cutoff": 0.6})
    with pytest.raises(ibi.InputError, match="field cannot be added to a force field"):
        ibi.fit(atoms, "run")
    with pytest.raises(ibi.InputError, match="dilute knows only pair and bonded tables, and not field"):
        ibi.fit(replace(problem, simulation={"platform": "dilute"}), "run")
    with pytest.raises(ibi.InputError, match=r"field: has nothing to act on"):
        ibi.fit(replace(problem, states=[replace(problem.states[0], homogeneous=True)]), "run")
    assert not Path("run").exists()


def test_the_manuals_script_uses_only_public_names():
    public = {"ibi": ibi.__all__, "extend": extend.__all__}
    for node in ast.walk(ast.parse(SCRIPT.read_text())):
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            assert node.attr in public.get(getattr(node.value, "id", ""), [node.attr])
        assert not (isinstance(node, ast.ImportFrom) and node.module.startswith("ibi."))


@pytest.mark.slow
def test_the_manuals_script_finds_the_field_that_linear_response_gives():
    """δρ/ρ = −S(k)·a/kT, and on the box's longest wave S is near S(0) = ρ·kT·κ."""
    done = subprocess.run([sys.executable, SCRIPT], capture_output=True, text=True, check=True)
    assert "max_iterations, then converged" in done.stdout
    summary = ibi.open_run("runs/field").summary
    bulk, amplitude = summary["states"]["bulk"], summary["parameters"][FIELD]["a1"]["value"]
    kt = KT * 295 / 300
    s_zero, error = (33.36 * kt * 16.6054 * bulk[f"compressibility{part}_per_bar"] for part in ("", "_error"))
    assert -0.1 * kt / amplitude == pytest.approx(s_zero, abs=4 * error) and error < s_zero / 8
    assert "Structure of W-W in bulk" in Path("runs/field/report.html").read_text()
