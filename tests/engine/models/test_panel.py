"""Portfolios and scores of the factor model, against plain calculations."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from tempervol.engine import FactorSV, Sampler
from tempervol.engine.forecast.portfolios import Scenarios, series_scores
from tempervol.engine.structures.alignment import align
from tests.engine import tiny
from tests.engine.checks import LIMIT, worst_error
from tests.helpers import LOADINGS, SERIES, needs_shared, simulate_panel
from tests.support.reference import against_reference, paper_panel

RETURNS = simulate_panel(400)


def model(**settings):
    return FactorSV(
        **{
            "unit": "percent",
            "series": SERIES,
            "factors": 2,
            "seed": 1,
            "sampler": Sampler(particles=96),
            **settings,
        }
    )


@pytest.fixture(scope="module")
def fit():
    return model().fit(RETURNS)


def test_the_evidence_picks_the_true_number_of_factors(fit):
    assert fit.log_evidence > max(model(factors=k).fit(RETURNS).log_evidence for k in (1, 3)) + 3


def test_the_loadings_are_recovered_up_to_rotation(fit):
    parameters = fit.parameters()
    found = np.array([[parameters[f"loading[{name},{k}]"].mean for k in (1, 2)] for name in SERIES])
    residue = LOADINGS - found @ np.linalg.lstsq(found, LOADINGS)[0]
    assert np.linalg.norm(residue) < 0.15 * np.linalg.norm(LOADINGS)
    assert (found.sum(axis=0) > 0).all()


def test_alignment_undoes_any_signs_and_order():
    rng = np.random.default_rng(0)
    clean = LOADINGS[..., None] + 0.05 * rng.standard_normal((*LOADINGS.shape, 50))
    mixed = np.stack(
        [each[:, rng.permutation(2)] * rng.choice([-1, 1], 2) for each in clean.transpose(2, 0, 1)],
        axis=2,
    )
    order, signs = align(mixed, np.ones(len(SERIES)), np.full(50, 0.02))
    np.testing.assert_allclose(mixed[:, order, np.arange(50)] * signs, clean)


def test_the_bridge_from_the_approximation_gives_the_evidence_of_row_by_row_updates():
    """The two routes share their moves but nothing of their weights, nor the count of mirrors.

    With fewer moves the bridge loses about 0.6 here, from a start that is too narrow.
    """
    returns = simulate_panel(100, loadings=np.array([[1.5], [1.0], [-1.2], [0.8]]))
    returns[[3, 50, 51], [0, 2, 2]] = np.nan
    settings = {"series": list("abcd"), "factors": 1, "prior": tiny.SCALED}
    careful, quick = Sampler(particles=128, moves=16, ess_target=0.9), Sampler(particles=256)
    batches = [
        [model(seed=seed, sampler=careful, **settings).fit(returns).log_evidence]
        for seed in range(5)
    ]
    rows = [
        model(seed=seed, sampler=quick, **settings).start().update(returns)[0].log_evidence
        for seed in range(10)
    ]
    assert worst_error(batches, np.mean(rows), stats.sem(rows)) < LIMIT
    assert worst_error(batches, np.mean(rows) + 3, stats.sem(rows)) > LIMIT


def test_portfolio_risk_and_its_parts_match_simulated_returns(fit):
    weights = dict(zip(SERIES, [0.5, -0.3, 0.2, 0.0, 0.4, 0.2], strict=True))
    held, scenarios, rng = (
        fit.portfolio(weights, horizon=5, level=0.95),
        fit._ahead(5, True),
        np.random.default_rng(0),
    )
    particles, draws = (
        rng.choice(96, 400_000, p=scenarios.weights),
        rng.integers(scenarios.idiosyncratic.shape[1], size=400_000),
    )
    factors = np.sqrt(scenarios.common[:, draws, particles]) * rng.standard_normal((2, 400_000))
    returns = np.einsum("skn,kn->sn", scenarios.loadings[..., particles], factors)
    returns += np.sqrt(scenarios.idiosyncratic[:, draws, particles]) * rng.standard_normal(
        returns.shape
    )
    assert worst_error((returns[0] * returns).T, fit.covariance(5)[0]) < LIMIT

    positions = (np.array([*weights.values()])[:, None] * returns)[[0, 1, 2, 4, 5]]
    parts, total = (
        [held.contributions[name] for name in SERIES if weights[name]],
        positions.sum(axis=0),
    )
    assert worst_error((total < held.risk.quantile)[:, None], 0.05) < LIMIT
    assert (
        worst_error(-positions[:, total < held.risk.quantile].T, [part.es for part in parts])
        < LIMIT
    )
    near = np.abs(total - held.risk.quantile) < 0.03 * held.risk.var
    assert worst_error(-positions[:, near].T, [part.var for part in parts]) < LIMIT


def test_the_covariance_grows_as_the_processes_say(fit):
    draws, weights = fit.draws()
    ends, (mu, phi, tau2) = (
        fit._cloud.ends[0],
        (draws[f"{name}[{SERIES[0]}]"] for name in ("mu", "phi", "tau2")),
    )
    exact = (
        np.exp(mu + phi**7 * (ends - mu) + tau2 * (1 - phi**14) / (2 * (1 - phi**2))).mean(axis=0)
        @ weights
    )
    assert worst_error((fit._ahead(7, False).idiosyncratic[0] @ weights)[:, None], exact) < LIMIT


@pytest.mark.parametrize(
    ("lower", "upper"), [(-np.inf, np.inf), (0, np.inf), (-0.02, 0.3), (0, 1 / 6)]
)
def test_minimum_variance_matches_a_general_optimiser(fit, lower, upper):
    covariance, (weights, spread) = (
        fit.covariance(),
        fit.min_variance(min_weight=lower, max_weight=upper),
    )
    best = optimize.minimize(
        lambda w: w @ covariance @ w,
        np.full(6, 1 / 6),
        method="SLSQP",
        bounds=[(lower, upper)] * 6,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    )
    assert [*weights.values()] == pytest.approx(best.x, abs=1e-5)
    assert sum(each.mean for each in spread.values()) == pytest.approx(1)
    for name, each in spread.items():
        assert each.quantiles[0.025] - 0.02 <= weights[name] <= each.quantiles[0.975] + 0.02


def test_series_scores_match_dense_normal_algebra():
    rng = np.random.default_rng(0)
    loadings, own, common = (
        rng.normal(size=(4, 2, 3)),
        rng.gamma(3, size=(4, 1, 3)),
        rng.gamma(3, size=(2, 1, 3)),
    )
    weights, y, seen = np.array([0.2, 0.5, 0.3]), np.array([1.0, -2.0, 4.0]), [0, 2, 3]
    scores = series_scores(Scenarios(loadings, own, common, weights), np.insert(y, 1, np.nan))
    sigmas = [
        (b * d) @ b.T + np.diag(v)
        for b, d, v in zip(
            loadings[seen].transpose(2, 0, 1), common[:, 0].T, own[seen, 0].T, strict=True
        )
    ]
    others = weights * [stats.multivariate_normal(cov=s[:2, :2]).pdf(y[:2]) for s in sigmas]
    slopes = [np.linalg.solve(s[:2, :2], s[:2, 2]) for s in sigmas]
    given = stats.norm(
        [b @ y[:2] for b in slopes],
        np.sqrt([s[2, 2] - b @ s[:2, 2] for b, s in zip(slopes, sigmas, strict=True)]),
    )
    alone, others = stats.norm(0, np.sqrt([s[2, 2] for s in sigmas])), others / others.sum()
    expected = [
        f(w @ g(y[2]))
        for w, law in ((weights, alone), (others, given))
        for f, g in ((special.ndtri, law.cdf), (np.log, law.pdf))
    ]
    assert scores[:, 2] == pytest.approx(expected)


def test_order_and_scale_of_the_series_change_nothing(fit):
    scales = np.array([1e-3, 1, 30, 1, 0.01, 1])
    other = model(series=SERIES[::-1], seed=2).fit((RETURNS * scales)[:, ::-1])
    rescaled = other.covariance()[::-1, ::-1] / np.outer(scales, scales)
    deviations = np.sqrt(np.diag(fit.covariance()))
    assert np.abs((rescaled - fit.covariance()) / np.outer(deviations, deviations)).max() < 0.15
    assert other.log_evidence + len(RETURNS) * np.log(scales).sum() == pytest.approx(
        fit.log_evidence, abs=4
    )


@needs_shared
def test_the_papers_panel_matches_the_reference():
    names, returns = paper_panel()
    differences, correlation = against_reference(
        FactorSV(unit="percent", prior="paper", series=names, seed=0).fit(returns[:1000])
    )
    assert np.median(differences) < 0.07
    assert correlation > 0.95
