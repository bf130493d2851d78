"""The basic model's posterior on real returns, against quadrature over the states and theta."""

from functools import cache

import numpy as np
import pytest
from arch.data import sp500
from scipy import special, stats

from tempervol.engine import SV, Sampler
from tests.engine.checks import LIMIT, worst_error

STEP = 0.1  # between states; the narrowest transition has a sd of 0.09
RETURNS = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()[2300:2601]))  # 2008


def likelihoods(mu, phi, tau2):
    """For each mu: log p(y | theta), and the chance that the next return is below -5."""
    spread = np.sqrt(tau2 / (1 - phi**2))
    x = np.arange(-4, 6.5, STEP)  # the states, wherever the returns give them any weight
    moves = stats.norm.pdf(x, phi * x[:, None] + ((1 - phi) * mu)[:, None, None], np.sqrt(tau2))
    mass, total = stats.norm.pdf(x, mu[:, None], spread), 0.0
    for row in stats.norm.pdf(RETURNS[:, None], scale=np.exp(x / 2)):
        mass = mass * row * STEP
        size = mass.sum(axis=1, keepdims=True) + 1e-300
        mass, total = ((mass / size)[:, None] @ moves)[:, 0], total + np.log(size[:, 0])
    return total, mass @ special.ndtr(-5 * np.exp(-x / 2)) * STEP


@cache
def grid():
    """Nodes in mu, the logit of (phi + 1) / 2 and log tau2, with their likelihoods."""
    nodes, widths = np.polynomial.legendre.leggauss(36)
    mu, logits, logs = 10 * nodes, np.arange(2.8, 12, 0.5), np.arange(-4.8, -1.7, 0.25)
    phi, tau2 = np.tanh(logits / 2), np.exp(logs)
    found = np.array([[likelihoods(mu, p, t) for t in tau2] for p in phi])
    cells = 10 * widths * (0.5 * (1 - phi**2) / 2)[:, None, None] * (0.25 * tau2)[:, None]
    return mu, phi[:, None, None], tau2[:, None], cells, found[:, :, 0], found[:, :, 1]


def by_quadrature(tau2_scale):
    mu, phi, tau2, cells, log_likelihood, tail = grid()
    prior = stats.beta.pdf((phi + 1) / 2, 100, 1.5) / 2 / 20
    mass = cells * prior * stats.invgamma.pdf(tau2, 5, scale=tau2_scale)
    mass = mass * np.exp(log_likelihood - log_likelihood.max())
    means = [(mass * each).sum() / mass.sum() for each in (mu, phi, tau2, tail)]
    return np.array([np.log(mass.sum()) + log_likelihood.max(), *means])


@pytest.mark.parametrize("batch", [300, 200])
def test_the_posterior_and_the_evidence_and_a_wrong_prior(batch):
    runs = []
    for seed in range(12):
        model = SV(unit="percent", prior="paper", seed=seed, sampler=Sampler(particles=512))
        fit, _ = model.fit(RETURNS[:batch]).update(RETURNS[batch:])
        means = [each.mean for each in fit.parameters().values()]
        runs.append([fit.log_evidence, *means, fit.predictive().cdf(-5.0)])
    assert worst_error(runs, by_quadrature(0.25)) < LIMIT
    assert worst_error(runs, by_quadrature(0.3)) > LIMIT
