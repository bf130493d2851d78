"""The small clouds of a panel, against a filter on a grid."""

import numpy as np
import pytest
from scipy import stats

from tempervol.engine.samplers.panel_filter import SERIES_GRID as GRID
from tempervol.engine.smc.bank import Bank
from tests.engine.checks import LIMIT, worst_error

RETURNS = np.array([0.3, -1.1, np.nan, 0.01, 9.0, -2.5, 0.4, 1.9, np.nan, -0.2, 14.0, 0.8])


def on_a_grid(phi, spread, nu):
    """The mean of the last state."""
    x = np.linspace(-7 * spread, 9 * spread, 500)
    steps = stats.norm.pdf(x[:, None], phi * x, spread * np.sqrt(1 - phi**2))
    mass, scales = stats.norm.pdf(x, 0, spread), np.exp(x / 2 - spread**2 / 4) * np.sqrt(1 - 2 / nu)
    for value in RETURNS:
        mass = steps @ mass * (1 if np.isnan(value) else stats.t.pdf(value, nu, scale=scales))
    return mass @ x / mass.sum()


@pytest.fixture(scope="module")
def runs():
    """With many particles: the bias after such jumps falls as one over their number."""
    rng, copies = np.random.default_rng(0), 40
    bank, beliefs = Bank.start(GRID, copies, 128, rng)
    for value in RETURNS:
        squares, baselines = np.full(copies, value**2), np.ones((copies, 1))
        bank, beliefs, *_ = bank.advance(GRID, beliefs, squares, baselines, rng)
    return beliefs.means


def test_each_cloud_follows_the_exact_posterior_through_jumps_and_gaps(runs):
    assert worst_error(runs, [*map(on_a_grid, GRID.phi, GRID.spread, GRID.nu)]) < LIMIT


def test_one_degree_of_freedom_too_many_is_caught(runs):
    assert worst_error(runs, [*map(on_a_grid, GRID.phi, GRID.spread, GRID.nu + 1)]) > LIMIT
