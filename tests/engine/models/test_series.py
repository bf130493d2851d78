"""One series, against grid filters, the reference posteriors and plain simulation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

from tempervol.engine import (
    SV,
    FactorSV,
    InvalidInputError,
    Prior,
    Sampler,
    SwitchingSV,
    set_threads,
)
from tempervol.engine.data.screening import screen
from tests.engine import plain
from tests.engine.checks import LIMIT, worst_error
from tests.helpers import needs_shared, simulate
from tests.support.reference import fit_errors, reference_cases, tolerances

RETURNS = simulate(150, seed=5)
RETURNS[[40, 41, 149]] = np.nan
KNOWN = Prior(mu_bounds=(-0.505, -0.495), phi_a=97_500, phi_b=2500, tau2_shape=1e5, tau2_scale=5000)


def error_against_grid(model, phi, tau2):
    """With the parameters pinned by the prior, a grid filter gives every answer."""
    log_predictives, u, x, mass = plain.grid_filter(RETURNS, -0.5, phi, tau2)
    runs = []
    for seed in range(10):
        fit, scores = replace(model, seed=seed).start().update(RETURNS)
        scored, law = [score for score in scores if score.u is not None], fit.predictive()
        whole = replace(model, seed=seed).fit(RETURNS).log_evidence
        runs.append(
            [
                whole,
                fit.log_evidence,
                scored[60].log_predictive,
                scored[-1].u,
                law.cdf(-2.0),
                law.volatility,
            ]
        )
    tail = mass @ stats.norm.cdf(-2 * np.exp(-x / 2))
    truth = np.array(
        [*[log_predictives.sum()] * 2, log_predictives[60], u[-1], tail, np.sqrt(mass @ np.exp(x))]
    )
    return worst_error(runs, truth)


def test_scores_and_forecasts_match_a_grid_filter_and_miss_a_wrong_one():
    model = SV(unit="percent", prior=KNOWN, sampler=Sampler(particles=256))
    assert error_against_grid(model, 0.95, 0.05) < LIMIT
    assert error_against_grid(model, 0.95, 0.065) > LIMIT


def test_euler_steps_converge_on_the_exact_ornstein_uhlenbeck_transition():
    alpha, tau2 = 0.5, 0.6
    prior = replace(KNOWN, alpha_shape=1e5, alpha_scale=alpha * 1e5, tau2_scale=tau2 * 1e5)
    exact = plain.grid_filter(
        RETURNS, -0.5, np.exp(-alpha), tau2 * -np.expm1(-2 * alpha) / (2 * alpha)
    )[0].sum()

    def error(steps):
        models = [
            SV(unit="percent", prior=prior, volatility="ou", euler_steps=steps, seed=s)
            for s in range(8)
        ]
        return worst_error([[model.fit(RETURNS).log_evidence] for model in models], exact)

    assert error(50) < LIMIT < error(1)


@needs_shared
@pytest.mark.parametrize(
    ("name", "mode", "move"),
    [
        *(
            (name, "batch", "pg")
            for name in ("food_first_250", "food_first_2400", "food", "simulated_outliers")
        ),
        ("simulated_outliers", "sequential", "pg"),
        *(("food_first_250", "sequential", move) for move in ("pg", "hmc", "pmmh", "phs")),
        *(("food_first_250", "batch", move) for move in ("hmc", "pmmh")),
    ],
)
def test_the_reference_posteriors(name, mode, move):
    returns, case = reference_cases()[name]
    # With 1024 particles, the evidence of a batch by hmc has an sd as large as its tolerance.
    sampler = Sampler(move=move, particles=8192 if (mode, move) == ("batch", "hmc") else 1024)
    model = SV(unit="percent", prior="paper", seed=0, sampler=sampler)
    fit = model.fit(returns) if mode == "batch" else model.start().update(returns)[0]
    for (label, error), most in zip(
        fit_errors(case, fit).items(), tolerances(name, mode), strict=True
    ):
        assert abs(error) < most, label


@pytest.mark.parametrize("move", ["pg", "phs"])
def test_plain_mcmc_agrees_with_smc(move):
    sampler = Sampler(variant="paper", move=move, filter_particles=20)
    draws = SV(unit="decimal", prior="paper", seed=1, sampler=sampler).mcmc(
        RETURNS[:60] / 100, iterations=300, burn_in=100
    )
    fit = SV(unit="decimal", prior="paper", seed=2, sampler=Sampler(particles=8192)).fit(
        RETURNS[:60] / 100
    )
    summaries = fit.parameters().values()
    by_process = np.array([each.mean(axis=0) for each in draws.values()]).T
    assert (
        worst_error(by_process, [s.mean for s in summaries], [s.sd / 60 for s in summaries]) < LIMIT
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"mean": "constant", "leverage": True},
        {"errors": "student_t"},
        {"mean": "constant", "errors": "skew_t", "leverage": True},
        {"volatility": "ou", "euler_steps": 3},
        {
            "volatility": "ou",
            "euler_steps": 2,
            "drift": lambda x, mu, alpha: alpha * np.tanh(mu - x),
        },
    ],
)
def test_forecasts_match_plain_simulation_from_the_same_cloud(settings):
    returns = np.append(RETURNS[:100], -3.0) + (0.4 if "mean" in settings else 0)
    fit = SV(unit="percent", seed=1, sampler=Sampler(particles=256), **settings).fit(returns)
    (draws, weights), rng, count = fit.draws(), np.random.default_rng(0), 300_000
    particles = rng.choice(256, count, p=weights)
    named = {name: values[particles] for name, values in draws.items()}
    last, mean = fit._cloud.ends[0, rng.integers(4, size=count), particles], named.get("mean", 0)
    start, steps = (
        (last, (-3.0 + (0.4 if "mean" in settings else 0) - mean) * np.exp(-last / 2)),
        settings.get("euler_steps"),
    )
    states, errors = plain.simulate_process(
        named, [True] * 10, rng, steps, settings.get("drift"), start=start
    )
    future = mean + np.exp(states[(steps or 1) - 1 :: steps or 1] / 2) * errors
    levels = np.array([0.001, 0.01, 0.3, 0.9, 0.99])
    error = np.sqrt(levels * (1 - levels) * (1 / count + 1 / 2**16))
    for law, sample in (
        (fit.predictive(), future[0]),
        (fit.predictive(10), future.sum(axis=0)),
        (fit.predictive(10, cumulative=False), future[-1]),
    ):
        assert (
            np.abs((sample[:, None] < law.quantiles(levels)).mean(axis=0) - levels) < LIMIT * error
        ).all()
        risk = law.risk(0.99)
        overshoot = np.maximum(risk.quantile - sample, 0) / 0.01
        assert abs(risk.var + overshoot.mean() - risk.es) < 2 * LIMIT * overshoot.std() / np.sqrt(
            count
        )
    far = fit.predictive(250).risk(0.9999)
    assert far.var < far.es < np.inf


def test_the_standard_error_of_var_is_its_spread_over_seeds():
    models = [SV(unit="percent", seed=seed, sampler=Sampler(particles=256)) for seed in range(60)]
    risks = [
        model.fit(RETURNS[:140]).update(RETURNS[140:148])[0].predictive().risk() for model in models
    ]
    for value, error in (("var", "standard_error"), ("es", "es_standard_error")):
        spread, claimed = (
            np.std([getattr(r, value) for r in risks]),
            np.sqrt(np.mean([getattr(r, error) ** 2 for r in risks])),
        )
        assert abs(np.log(spread / claimed)) < LIMIT / np.sqrt(2 * 60)


@pytest.mark.parametrize(
    "model",
    [
        SV(unit="percent", seed=1, sampler=Sampler(particles=1000)),
        SV(
            unit="percent",
            seed=1,
            sampler=Sampler(variant="paper", particles=64, filter_particles=20, moves=1),
        ),
        SwitchingSV(unit="percent", seed=1, sampler=Sampler(particles=64)),
        FactorSV(unit="percent", seed=1, series=list("abcdefgh"), sampler=Sampler(particles=200)),
    ],
)
def test_results_do_not_depend_on_the_threads(model, monkeypatch):
    monkeypatch.setattr("tempervol.engine.kernels.threads._STEPS_A_THREAD", 1)
    returns, results = simulate(110), []
    if isinstance(model, FactorSV):
        returns = returns[:, None] + np.array([simulate(110, seed) for seed in range(1, 9)]).T
    for threads in (1, 3):
        set_threads(threads)
        fit, scores = model.fit(returns[:107]).update(returns[107:])
        results.append((fit.log_evidence, scores, fit.parameters(), fit.predictive(5).risk()))
    set_threads()
    assert results[0] == results[1]


def test_blas_has_one_thread_during_a_fit_and_the_users_number_after_it():
    seen, model = [], SV(unit="percent", sampler=Sampler(particles=16))

    def look(*_):
        seen.append(
            {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
        )

    with threadpool_limits(2, "blas"):
        model.fit(RETURNS, on_stage=lambda *_: (model.fit(RETURNS[:3]), look()))
        look()
    if not seen[-1]:
        pytest.skip("this BLAS has no threads to set")
    assert (seen[0], seen[-1]) == ({1}, {2})


def test_an_update_leaves_the_old_fit_as_it_was():
    fit = SV(unit="percent", seed=1, sampler=Sampler(particles=64)).fit(RETURNS)
    assert fit.update([8.0, 0.1])[1] == fit.update([8.0, 0.1])[1]
    assert fit.t == 150


@given(
    st.lists(st.sampled_from([0.0, 0.0, 1e-9, 0.5, -1.25, 3.0, np.nan]), max_size=70),
    st.integers(0, 70),
)
def test_screening_looks_back_only_and_lets_no_zero_through(values, cut):
    returns = np.array(values)
    np.testing.assert_array_equal(screen(returns)[:cut], screen(returns[:cut]))
    assert not (np.abs(screen(returns)) < 1e-3).any()


def test_a_zero_is_stale_only_while_three_others_are_among_the_last_fifty_values():
    moves, nan = np.arange(1.0, 49), np.nan
    start = [0, 2, 0, 4, 0, 0, 5, 5, nan, 5]
    np.testing.assert_array_equal(
        screen(np.array(start)), [nan, 2, 0.02, 4, 0.04, nan, 5, 5, nan, nan]
    )
    assert np.isnan(screen(np.r_[9, 0, 0, 8, 0, moves[:46], nan, 0])[-1])
    assert screen(np.r_[9, 0, 0, 8, 0, moves[:47], nan, 0])[-1] == pytest.approx(0.47)


@pytest.mark.parametrize(
    ("call", "mention"),
    [
        (lambda: SV(unit="bp"), "unit"),
        (lambda: SV(unit="percent").fit([]), "no returns"),
        (lambda: SV(unit="percent").fit([1, np.inf]), "index 1"),
        (lambda: SV(unit="percent").fit(["a"]), "numbers"),
        (lambda: SV(unit="percent").fit([[1, 2]]), "one series"),
        (
            lambda: SV(unit="percent", covariates=["a"]).fit([1, 2], covariates=[1, None]),
            "'a' is missing",
        ),
        (lambda: SV(unit="percent", volatility="ou", drift=lambda x: x), "drift"),
        (lambda: SV(unit="percent", sampler=Sampler(move="phs", pmmh_parameters=["nu"])), "tau2"),
        (lambda: Sampler(leapfrog_steps=5), "hmc"),
    ],
)
def test_bad_input_is_explained(call, mention):
    with pytest.raises(InvalidInputError, match=mention):
        call()


@pytest.mark.parametrize(
    ("kind", "settings", "returns"),
    [(SV, {"mean": "constant"}, [9999, *RETURNS[:12]]), (SwitchingSV, {}, [1, -1] * 12)],
)
def test_data_that_rounding_dominates_is_absorbed_in_few_stages(kind, settings, returns):
    model = kind(unit="percent", seed=1, sampler=Sampler(particles=48), **settings)
    fit, scores = model.start().update(returns)
    assert max(score.stages for score in scores) < 200
    assert np.isfinite(fit.predictive().risk().es)
