"""Tiny data sets for each model, and their posteriors by importance sampling from the prior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from tempervol.engine import SV, FactorSV, SwitchingSV
from tests.engine import plain

DRAWS = 400_000
SERIES = np.array([0.9, -0.4, np.nan, 2.6, 1.1, -0.2, 1.7])
COVARIATES = np.array([[1, 0.2], [-1, 0.5], [0, 0], [2, -1], [0.3, 1], [-0.5, -0.5], [1, 1]])
PANEL = np.array([[0.9, 1.4, -0.3], [-1.1, np.nan, 0.6], [np.nan] * 3, [1.9, 1.2, -1.5]])


@dataclass(frozen=True)
class Case:
    kind: type
    settings: dict
    returns: np.ndarray

    def model(self, **more):
        return self.kind(**{"unit": "percent", "prior": plain.PRIOR, **self.settings, **more})

    @property
    def inputs(self):
        return {"covariates": COVARIATES} if "covariates" in self.settings else {}


SCALED = replace(plain.PRIOR, mean_sd=None, beta_sd=None)
CASES = {
    "basic": Case(SV, {}, SERIES),
    "mean": Case(SV, {"mean": "constant"}, SERIES),
    "skew t, leverage": Case(
        SV, {"mean": "constant", "errors": "skew_t", "leverage": True}, SERIES
    ),
    "ou": Case(SV, {"volatility": "ou", "euler_steps": 2}, SERIES),
    "covariates": Case(SV, {"covariates": ["a", "b"], "mean": "constant"}, SERIES),
    "switching": Case(SwitchingSV, {}, SERIES),
    "switching, scaled prior": Case(SwitchingSV, {"prior": SCALED}, SERIES),
    "one factor": Case(FactorSV, {"series": list("abc")}, PANEL),
    "two factors": Case(FactorSV, {"series": list("abc"), "factors": 2, "prior": SCALED}, PANEL),
    "ou factor": Case(
        FactorSV, {"series": list("abc"), "volatility": "ou", "euler_steps": 2}, PANEL
    ),
}


@dataclass(frozen=True)
class Sample:
    """Draws from the prior, in the engine's order."""

    parameters: np.ndarray
    paths: list
    log_likelihood: Callable  # of each row's exponent

    def weights(self, exponents):
        return special.softmax(self.log_likelihood(tuple(exponents)))

    def log_evidence(self, rows):
        """With its standard error."""
        logs = self.log_likelihood((1,) * rows)
        return special.logsumexp(logs) - np.log(DRAWS), np.sqrt(
            np.square(special.softmax(logs)).sum()
        )


@cache
def sample(name):
    case, rng = CASES[name], np.random.default_rng(7)
    return (_panel if case.kind is FactorSV else _series)(case, rng)


def _series(case, rng):
    settings, y, steps = case.settings, case.returns, case.settings.get("euler_steps")
    named = plain.draw_process_parameters(DRAWS, rng, steps)
    if "mean" in settings:
        named["mean"] = rng.normal(0, 0.7, DRAWS)
    if "errors" in settings:
        named["nu"] = 3 + np.exp(rng.normal(2.2, 0.8, DRAWS))
        named["skew"], named["rho"] = 2 * rng.beta(8, 8, DRAWS) - 1, 2 * rng.beta(3, 3, DRAWS) - 1
    states, errors = plain.simulate_process(named, ~np.isnan(y), rng, steps, given=y)
    x, rows, paths = states[(steps or 1) - 1 :: steps or 1], [*named.values()], [states]
    if "covariates" in settings:
        beta = rng.normal(0, 0.7, (2, DRAWS))
        errors, rows = errors - COVARIATES @ beta * np.exp(-x / 2), [*rows, *beta]
    if case.kind is SwitchingSV:
        means = rng.standard_normal((2, DRAWS)) * (3 * np.exp(named["mu"] / 2) if settings else 0.7)
        stays = rng.beta(4, 1, (2, DRAWS)).clip(1e-6, 1 - 1e-6)
        regimes = [rng.random(DRAWS) < (1 - stays[0]) / (2 - stays.sum(axis=0))]
        for _ in y[1:]:
            regimes.append(rng.random(DRAWS) < np.where(regimes[-1], stays[1], 1 - stays[0]))
        errors = errors - np.where(regimes, means[1], means[0]) * np.exp(-x / 2)
        rows, paths = [*rows, *means, *stays], [states, np.array(regimes, float)]
    by_row = np.nan_to_num(plain.log_error_density(named, errors) - x / 2)
    return Sample(np.array(rows), paths, lambda exponents: np.array(exponents) @ by_row)


def _panel(case, rng):
    steps, factors = case.settings.get("euler_steps"), case.settings.get("factors", 1)
    processes = [plain.draw_process_parameters(DRAWS, rng, steps) for _ in range(3)]
    scales = [2 * np.exp(c["mu"] / 2) if "prior" in case.settings else 0.7 for c in processes]
    loadings = np.array([scale * rng.standard_normal((factors, DRAWS)) for scale in scales])
    for _ in range(factors):
        processes.append(
            {k: v for k, v in plain.draw_process_parameters(DRAWS, rng).items() if k != "mu"}
        )
    paths = [
        plain.simulate_process(c, [False] * len(PANEL), rng, steps if "mu" in c else None)[0]
        for c in processes
    ]
    own = np.array([path[(steps or 1) - 1 :: steps or 1] for path in paths[:3]])

    @cache
    def row(t, a):
        """A normal density to the power a is one with variance / a, times a constant."""
        seen = ~np.isnan(PANEL[t])
        y, h, common = (
            PANEL[t, seen],
            own[seen, t].clip(-12, 12),
            np.exp([path[t].clip(-12, 12) for path in paths[3:]]),
        )
        covariance = np.einsum("skm,km,rkm->msr", loadings[seen], common, loadings[seen])
        covariance += np.exp(h).T[:, None] * np.eye(len(y)) / a
        fit = np.linalg.solve(covariance, y) @ y + np.linalg.slogdet(covariance)[1]
        return 0.5 * (((1 - a) * h - np.log(a) - a * np.log(2 * np.pi)).sum(axis=0) - fit)

    rows = np.array(
        [*(each for c in processes for each in c.values()), *loadings.reshape(-1, DRAWS)]
    )
    return Sample(rows, paths, lambda exponents: sum(row(t, exponents[t]) for t in (0, 1, 3)))
