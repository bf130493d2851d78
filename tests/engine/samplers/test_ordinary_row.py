"""The short way through an update, against a grid filter and against the general way."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from tempervol.engine import SV, Sampler
from tempervol.engine.kernels.layout import to_lanes
from tempervol.engine.samplers import ordinary_row
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import WINDOW, Paths
from tempervol.engine.smc.streams import Streams
from tests.engine import plain
from tests.engine.checks import LIMIT, worst_error

# The states swing widely and are quick to forget, so a guide fits badly and the weights matter.
BASIC = {"mu": 0.2, "phi": 0.8, "tau2": 0.5}
FULL = BASIC | {"mean": 0.3, "nu": 6.0, "skew": -0.3, "rho": -0.6}
SETTINGS = {"mean": "constant", "errors": "skew_t", "leverage": True}
RETURNS = np.random.default_rng(1).standard_t(5, 58)
RETURNS[[14, 45, 51, 57]], RETURNS[47], FIRST = np.nan, -7, 43
X = np.linspace(-9, 9, 721)


def filtered(named):
    """On the grid X, for each row: its log predictive, the state's law given it, and the chances
    of the next state from each."""
    mu, phi, tau, rho = named["mu"], named["phi"], np.sqrt(named["tau2"]), named.get("rho", 0)
    mass = stats.norm.pdf(X, mu, tau / np.sqrt(1 - phi**2))
    for y in RETURNS:
        mass, means, spread = mass / mass.sum(), mu + phi * (X - mu), tau
        if not np.isnan(y):
            errors = (y - named.get("mean", 0)) * np.exp(-X / 2)
            mass = mass * np.exp(plain.log_error_density(named, errors) - X / 2)
            kicks = np.clip(errors, -30, 30)
            means = means + rho * tau * kicks / np.sqrt(1 + kicks**2 / 36)
            spread = tau * np.sqrt(1 - rho**2)
        moves = np.exp(-0.5 * ((X - means[:, None]) / spread) ** 2) + 1e-300
        moves /= moves.sum(axis=1, keepdims=True)
        yield np.log(mass.sum()), mass / mass.sum(), moves
        mass = mass @ moves


def exact_paths(rows, count, rng):
    """By backward sampling on the grid."""
    path, chances = [], np.tile(rows[-1][1], (len(X), 1))
    places = np.zeros(count, int)
    for t in range(len(rows) - 1, -1, -1):
        sums = chances.cumsum(axis=1)
        stacked = (sums / sums[:, -1:] + np.arange(len(X))[:, None]).ravel()
        places = stacked.searchsorted(places + rng.random(count)) - len(X) * places
        path.append(X[places])
        chances = (rows[t - 1][1][:, None] * rows[t - 1][2]).T + 1e-300
    return np.array(path[::-1])


def error_against_grid(named, spoil=lambda cloud: cloud):
    """With known parameters, it goes from exact paths over gaps, an outlier and two new blocks."""
    model = SV(unit="percent", **(SETTINGS if "nu" in named else {}))
    model._variant.schedule = replace(model._variant.schedule, ess_target=0)
    rows, runs = [*filtered(named)], []
    likelihood = model._likelihood(model._checked(RETURNS))[0]
    parameters = np.array([[named[name]] * 1000 for name in model.start().draws()[0]])
    paths = exact_paths(rows[:FIRST], 30_000, np.random.default_rng(0))
    for seed, own in enumerate(np.split(paths, 30, axis=1)):
        cloud, found = Cloud.equally_weighted(parameters, [Paths.from_whole(1, to_lanes(own))]), []
        for t in range(FIRST + 1, len(RETURNS) + 1):
            result = ordinary_row.absorb(model._variant, cloud, likelihood[:t], Streams(seed, t))
            cloud = spoil(result.cloud)
            if t in (46, 48, 49, 56, 58):
                states = cloud.paths[0].last(1000)[None], cloud.ends[0], cloud.ends[0, :1]
                found += [(x**k).mean(axis=0) @ cloud.weights for x in states for k in (1, 2)]
        runs.append([cloud.log_evidence, *found])
    moments = [rows[t - 1][1] @ X**k for t in (46, 48, 49, 56, 58) for k in 3 * (1, 2)]
    return worst_error(runs, [sum(row[0] for row in rows[FIRST:]), *moments])


def tilted(cloud):
    """As if the weights were slightly wrong about the newest state."""
    return cloud.reweighted(0.05 * cloud.paths[0].last(1000))


def with_narrow_ends(cloud):
    """As if they were not chosen by their weights."""
    ends = cloud.ends + 0.1 * (cloud.ends.mean(axis=1) - cloud.ends)
    return cloud.after_row(cloud.log_weights, cloud.paths[0], ends, 0)


@pytest.mark.parametrize("named", [BASIC, FULL])
def test_the_evidence_the_paths_and_the_ends_match_a_grid_filter(named):
    assert error_against_grid(named) < LIMIT


@pytest.mark.parametrize("bug", [tilted, with_narrow_ends])
def test_the_grid_filter_catches_a_planted_bug(bug):
    assert error_against_grid(BASIC, bug) > LIMIT


_SV = partial(SV, unit="percent", seed=3, sampler=Sampler(particles=200))


@pytest.mark.parametrize(
    "model",
    [_SV(**SETTINGS, baseline="asymmetric"), _SV(leverage=True, measure="realized_variance")],
)
def test_its_weights_are_on_average_those_of_the_general_way(model):
    rng = np.random.default_rng(0)
    returns, measures = rng.standard_t(5, 72), rng.lognormal(size=72) if model.measure else None
    data = model._checked(returns, measurements=measures)
    cloud, likelihood = model._fit(data.first(71), None)._cloud, model._likelihood(data)[0]

    def runs(update):
        clouds = (update(cloud, likelihood, Streams(seed, 72)).cloud for seed in range(40))
        return np.array(
            [
                [np.exp(c.log_evidence - cloud.log_evidence), c.paths[0].last(200) @ c.weights]
                for c in clouds
            ]
        )

    general = runs(partial(model._variant._update, on_stage=None, tempering=True))
    quick = runs(partial(ordinary_row.absorb, model._variant))
    assert worst_error(quick - general, 0) < LIMIT < worst_error(quick * 1.01 - general, 0)


def test_the_longer_windows_of_the_first_release_are_cut_back():
    fit = _SV().fit(RETURNS)
    whole = fit._cloud.paths[0].whole()
    fit._cloud = replace(fit._cloud, paths=(Paths(1, (whole[:, :3].copy(), whole[:, 3:].copy())),))
    paths = fit.update(0.5)[0]._cloud.paths[0]
    assert [block.shape[1] for block in paths.blocks] == [3, 24, WINDOW]
    np.testing.assert_array_equal(paths.whole()[:, :27], whole[:, :27])
