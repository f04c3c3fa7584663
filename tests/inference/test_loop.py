from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.inference.loop import iterate, judge
from ibi.inference.records import last_accepted
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.dilute import DiluteEngine
from tests.systems import KT, chain_recipe, error_in_kt, gas_curve, gas_potential, write_curve


def solved(recipe, overrides=None, sampler=None):
    """The loop alone, without a run folder."""
    plan = plan_fit(load_recipe(recipe, overrides), "dilute", 1).plan
    history = list(iterate(plan, sampler or DiluteEngine()))
    tables = plan.functions(last_accepted(history).parameters)
    potentials = {name: ibi.Potential(t.x, t.u, t.force(t.x), 0 * t.x) for name, t in tables.items()}
    return judge(plan, history), history, potentials


def seen(iteration):
    return iteration.states[0].comparisons["A-A"]


class Altered:
    """The dilute sampler, with something done to each answer."""

    def __init__(self, change):
        self.change, self.calls = change, 0

    def sample(self, requests):
        self.calls += 1
        return ((k, self.change(samples, self.calls)) for k, samples in DiluteEngine().sample(requests))


@pytest.mark.parametrize("method", ["ibi", "newton", "auto"])
@pytest.mark.parametrize(
    "start", ["zero", "pmf", {"form": "morse", "parameters": {"depth": "3 kJ/mol", "alpha": "14 /nm", "r0": "0.35 nm"}}]
)
def test_every_method_and_start_finds_the_dilute_potential(gas_recipe, method, start):
    verdict, _, potentials = solved(
        gas_recipe, {"update.method": method, "pairs.A-A.start": start, "convergence.rmse_g": 0.002}
    )
    found = potentials["A-A"]
    assert verdict.status == "converged"
    assert error_in_kt(found) < 0.003
    assert found.r[0] == 0 and found.u[-1] == pytest.approx(0, abs=1e-12)
    assert np.isfinite(found.u[0]) and (found.f[found.r < 0.3] > 0).all()


def test_damped_ibi_shrinks_the_error_by_its_factor(gas_recipe):
    _, history, _ = solved(gas_recipe, {"update": {"method": "ibi", "damping": 0.25, "smoothing": 0.3}})
    assert seen(history[-1]).rmse / seen(history[-2]).rmse == pytest.approx(0.75, abs=0.04)


def test_both_spaces_must_agree(gas_recipe):
    loose = {"update": {"method": "ibi", "damping": 0.5}, "convergence.rmse_g": 0.2}
    _, short, _ = solved(gas_recipe, loose | {"convergence.rmse_sq": None})
    _, long, _ = solved(gas_recipe, loose | {"convergence.rmse_sq": 1e-4})
    assert len(long) > len(short) and seen(long[-1]).spectrum.rmse <= 1e-4 < seen(short[-1]).spectrum.rmse


def test_a_cutoff_that_is_too_short_is_told_apart(gas_recipe):
    verdict, _, _ = solved(gas_recipe, {"pairs.A-A.cutoff": "0.4 nm", "convergence.rmse_sq": 0.002})
    assert (verdict.status, verdict.cause) == ("stalled", "unreachable")


def test_a_noisy_target_is_told_apart_and_its_errors_weigh_the_fit(gas_recipe):
    (r, g), random = gas_curve(), np.random.default_rng(1)
    error = np.where((r > 0.5) & (r < 0.6), 0.2, 0.001) * (g > 0.01)
    np.savetxt("noisy.dat", np.column_stack([r, g + error * random.normal(size=len(r)), error]), header="r(nm) g error")
    (verdict, _, weighted), (_, _, plain) = (
        solved(gas_recipe, {"pairs.A-A.target": {"file": "noisy.dat", "errors": use}, "convergence.rmse_g": 0.01})
        for use in (True, False)
    )
    assert (verdict.status, verdict.cause) == ("stalled", "rough_target")
    assert solved(gas_recipe, {"pairs.A-A.target": "noisy.dat"})[0].status == "converged"
    assert error_in_kt(weighted["A-A"]) < error_in_kt(plain["A-A"])  # which goes by its scatter alone


def test_noise_that_sampling_cannot_remove_is_told_apart(gas_recipe):
    random = np.random.default_rng(1)

    def noisy(samples, _):
        counts = samples.counts["A-A"][:, :1] * (1 + 0.3 * random.normal(size=(1, 64, samples.counts["A-A"].shape[-1])))
        return replace(
            samples,
            counts={"A-A": counts},
            sums=samples.sums[:, :1] * (1 + 0.2 * random.normal(size=(1, 64, samples.sums.shape[-1]))),
        )

    verdict, history, _ = solved(
        gas_recipe, {"pairs.A-A.start": "pmf", "simulation.steps": 1000, "simulation.max_steps": 4000}, Altered(noisy)
    )
    assert (verdict.status, verdict.cause) == ("stalled", "needs_sampling")
    assert history[-1].steps == 4000


@pytest.mark.parametrize(
    ("change", "cause"), [({"mobility": 0.01}, "frozen"), ({"longest_wave": 40.0}, "phase_separated")]
)
def test_a_box_that_is_no_fluid_never_converges(gas_recipe, change, cause):
    verdict, history, _ = solved(
        gas_recipe, {"pairs.A-A.start": "pmf"}, Altered(lambda samples, _: replace(samples, **change))
    )
    assert (verdict.status, verdict.cause) == ("stalled", cause)
    assert history[1].method == "ibi"


def test_a_bad_step_is_rolled_back_and_halved(gas_recipe):
    def spoilt(samples, call):
        return replace(samples, counts={"A-A": 3 * samples.counts["A-A"]}) if call in (2, 3) else samples

    verdict, history, potentials = solved(gas_recipe, sampler=Altered(spoilt))
    assert [(i.method, i.accepted) for i in history[1:4]] == [
        ("newton", False),
        ("rollback", False),
        ("rollback", True),
    ]
    start, *tried = (iteration.parameters for iteration in history[:4])
    assert np.allclose(tried[2] - start, (tried[0] - start) / 4)
    assert verdict.status == "converged" and error_in_kt(potentials["A-A"]) < 0.003


def test_a_box_that_separates_late_is_taken_back_past_the_step_that_caused_it(gas_recipe):
    def separated(samples, call):
        return replace(samples, longest_wave=40.0) if call in (3, 4, 5) else samples

    verdict, history, potentials = solved(gas_recipe, sampler=Altered(separated))
    assert [iteration.accepted for iteration in history[:6]] == [True, True, False, False, False, True]
    safe, suspect, _, _, first, second = (iteration.parameters for iteration in history[:6])
    assert np.allclose(first - safe, (suspect - safe) / 2) and np.allclose(second - safe, (suspect - safe) / 4)
    assert history[5].multiplier == history[2].multiplier  # noise is not the cause
    assert verdict.status == "converged" and error_in_kt(potentials["A-A"]) < 0.003


@pytest.mark.parametrize("method", ["auto", "ibi"])
def test_the_pressure_is_met_by_the_virial_of_the_delivered_potential(gas_recipe, method):
    free = {"rmse_g": None, "rmse_sq": None, "pressure": "0.2 bar"}
    result = ibi.run(gas_recipe | {"pressure": "84 bar", "convergence": free, "update": {"method": method}}, "run")
    found = result.potentials["A-A"]
    virial = 2 * np.pi / 3 * 2**2 * np.trapezoid(found.r**3 * found.f * np.exp(-found.u / KT), found.r)
    assert result.converged
    assert (2 * KT + virial) * 16.6054 == pytest.approx(84, abs=0.25)
    assert result.summary["constraint_cost"]["rmse_g_added"] > 0


def test_compressibility_and_kirkwood_buff_constraints(gas_recipe):
    free = {"convergence.rmse_g": None, "convergence.rmse_sq": None}
    for setting, s_zero in (
        ({"compressibility": f"{0.9 / (2 * KT * 16.6054)} /bar"}, 0.9),
        ({"pairs.A-A.kirkwood_buff": "-0.1 nm^3"}, 0.8),
    ):
        verdict, _, potentials = solved(gas_recipe, free | setting)
        r, u = potentials["A-A"].r, potentials["A-A"].u
        assert verdict.status == "converged"
        assert 1 / (1 + 2 * 4 * np.pi * np.trapezoid(r**2 * (1 - np.exp(-u / KT)), r)) == pytest.approx(
            s_zero, rel=0.01
        )


def test_a_target_given_as_s_of_q_alone(gas_recipe):
    s = ibi.transform(ibi.Curve(*gas_curve()), 2.0, at=np.arange(1.0, 250, 0.5))
    write_curve("s.dat", s.q / 10, s.s, "Q (1/A)  S(Q)")
    verdict, _, potentials = solved(gas_recipe, {"pairs.A-A.target": "s.dat"})
    assert verdict.status == "converged" and error_in_kt(potentials["A-A"]) < 0.03


def test_parameters_of_a_formula_come_back_and_respect_bounds(gas_recipe):
    shifted = "4*e*((s/r)^12 - (s/r)^6 + (r/0.8 - 1)*(12*(s/0.8)^12 - 6*(s/0.8)^6))"
    parameters = {"e": {"start": 1.2 * KT}, "s": {"start": "3.3 A"}}
    gas_recipe["task"], gas_recipe["pairs"]["A-A"]["fit"] = "refine", {"expression": shifted, "parameters": parameters}
    del gas_recipe["pairs"]["A-A"]["start"]
    summary = ibi.run(gas_recipe, "free").summary
    assert [p["value"] for p in summary["parameters"]["A-A"].values()] == pytest.approx([0.8 * KT, 0.3], rel=2e-3)
    assert summary["rmse_g_before"] > 10 * summary["rmse_g"] and Path("free/openmm/system.xml").exists()
    parameters["e"]["min"] = KT
    bounded = ibi.run(gas_recipe, "bounded").summary["parameters"]["A-A"]["e"]
    assert bounded["at_bound"] and bounded["value"] == pytest.approx(KT)


def test_two_states_that_disagree_are_weighed(gas_recipe):
    write_curve("deep.dat", *gas_curve(depth=1.0))
    del gas_recipe["pairs"]["A-A"]["target"]
    depths = []
    for weight in (0.01, 100):
        states = {"one": {"targets": {"A-A": "gas.dat"}}, "two": {"targets": {"A-A": "deep.dat"}, "weight": weight}}
        _, history, potentials = solved(gas_recipe | {"states": states})
        depths.append(potentials["A-A"].u.min() / KT)
        assert [state.name for state in history[-1].states] == ["one", "two"]
    r = np.linspace(0.3, 0.4, 200)
    assert depths == pytest.approx([gas_potential(r).min(), gas_potential(r, 1.0).min()], abs=0.01)


@pytest.mark.parametrize("method", ["auto", "ibi"])
def test_bonded_potentials_come_back_without_their_jacobians(tmp_path, method):
    truths = {
        "bonds": (np.arange(0.15, 0.5, 0.002), lambda x: 500 * (x - 0.3) ** 2, np.square, "r(nm)"),
        "angles": (np.radians(np.arange(0.5, 180)), lambda x: 4 * (x - 2.2) ** 2, np.sin, "theta(deg)"),
        "dihedrals": (np.radians(np.arange(1, 360, 2)), lambda x: np.cos(2 * x - 0.7), np.ones_like, "phi(deg)"),
    }
    recipe = chain_recipe(tmp_path) | {"update": {"method": method, "damping": 1}, "convergence": {"overlap": 0.998}}
    for kind, (x, u, jacobian, label) in truths.items():
        write_curve(
            f"{kind}.dat", x if kind == "bonds" else np.degrees(x), 7 * jacobian(x) * np.exp(-u(x)), f"{label} counts"
        )
        recipe[kind] = {kind[0]: {"target": f"{kind}.dat", "start": "zero"}}
    verdict, _, potentials = solved(recipe)
    assert verdict.status == "converged"
    for kind, (_, u, _, _) in truths.items():
        found = potentials[kind[0]]
        likely = (u(found.r) < 2) & (found.r < 2.9)
        assert np.std((found.u / KT - u(found.r))[likely]) < 0.02


def test_a_bonded_range_that_misses_all_samples_names_the_term_and_the_range(tmp_path):
    x, recipe = np.arange(0.6, 0.9, 0.002), chain_recipe(tmp_path)
    recipe["bonds"]["b"]["target"] = str(
        write_curve(tmp_path / "far.dat", x, np.exp(-(((x - 0.8) / 0.01) ** 2)) * (x > 0.75), "r(nm) p")
    )
    with pytest.raises(ibi.IbiError, match=r"bond 'b'.* samples run from 0\.\d+ to 0\.\d+"):
        solved(recipe)
