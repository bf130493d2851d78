"""Draws from a `PanelLaw`: of returns, alone or given some of them, and of paths of returns."""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.distributions.scale_mixing import variance_grid
from tempervol.engine.forecast.panel_law import PanelLaw
from tempervol.engine.kernels.interruption import look_up
from tempervol.engine.smc.resampling import evenly_spaced


def draw(
    law: PanelLaw,
    count: int,
    rng: np.random.Generator,
    wanted: Indices,
    given: Indices,
    values: Floats,
) -> Floats:
    """Returns shaped (count, wanted), where the series `given` have these values."""
    identity, nodes = np.eye(len(law.scales)), law.common.nodes
    shocks = _own_shocks(law, count, rng)
    if len(given):
        market, shocks = _conditioned(law, shocks, given, values, rng)
    else:
        parts = rng.permutation(evenly_spaced(nodes.chances, count, rng.random()))
        market = nodes.means[parts] + np.sqrt(nodes.variances[parts]) * rng.standard_normal(count)
        shocks *= np.sqrt(nodes.residual[parts, None])
    loadings, exposures = law.exposures(identity[wanted])
    return np.asarray(np.outer(market, loadings) + shocks @ exposures.T)


def paths(
    law: PanelLaw,
    market: Floats,
    residuals: Floats,
    leverage: float,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Returns shaped (count, steps, series), whose sums have the `law`. The steps have these
    shares of the market's variance, (steps,), and of the residuals', (steps, series)."""
    shocks, factors = law.common.paths(len(market), count, leverage, rng)
    returns = np.empty((count, *residuals.shape))
    for step, shares in enumerate(residuals):
        look_up()
        own = replace(law, scales=law.scales * np.sqrt(shares), steps=1)
        errors = _own_shocks(own, count, rng) * np.sqrt(factors[step, :, None])
        returns[:, step] = own.returns(math.sqrt(market[step]) * shocks[step], errors)
    return returns


def _own_shocks(law: PanelLaw, count: int, rng: np.random.Generator) -> Floats:
    nu, heavy = 1 / law.tails, law.steps**-0.5
    variances = (nu / 2 - 1) / rng.standard_gamma(nu / 2, (count, len(nu)))
    return np.asarray(np.sqrt(1 - heavy + heavy * variances) * rng.standard_normal(variances.shape))


def _conditioned(
    law: PanelLaw, shocks: Floats, given: Indices, values: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The market's shocks and the residual ones, moved so that the given series have the values.

    The values choose among the common nodes, and among variances that the given series' own shocks
    share. The other shocks count as normal in that choice.
    """
    nodes, count = law.common.nodes, len(shocks)
    loadings, exposures = law.exposures(np.eye(len(law.scales))[given])
    lengths = np.linalg.norm(exposures, axis=1)
    exposures = exposures / lengths[:, None]
    own = exposures[:, given]
    shares, turn = linalg.eigh(own @ own.T, exposures @ exposures.T + 1e-12 * np.eye(len(own)))
    loadings, values = (each / lengths @ turn for each in (loadings, values))
    exposures = turn.T @ exposures  # the residuals are now independent, whatever their variance

    jumps, chances = variance_grid(law.tails[given].mean())
    chances = np.outer(nodes.chances, chances).ravel()
    means, variances, factors = (each.repeat(len(jumps)) for each in nodes[1:])
    jumps = np.tile(1 + (jumps - 1) * law.steps**-0.5, len(nodes.chances))
    noise = factors[:, None] * (1 + np.outer(jumps - 1, shares))
    gains = 1 + variances * (np.square(loadings) / noise).sum(axis=1)

    def pulls(gaps: Floats, parts: Indices) -> Floats:
        """The precision matrix of each part, times a gap."""
        along = (gaps / noise[parts]) @ loadings * (variances / gains)[parts]
        return np.asarray((gaps - np.outer(along, loadings)) / noise[parts])

    gaps = values - np.outer(means, loadings)
    distances = (gaps * pulls(gaps, np.arange(len(gaps)))).sum(axis=1)
    logs = np.log(chances + 1e-300) - (np.log(gains) + np.log(noise).sum(axis=1) + distances) / 2
    parts = rng.permutation(evenly_spaced(np.exp(logs - logs.max()), count, rng.random()))

    spreads = np.repeat(factors[parts, None], shocks.shape[1], axis=1)
    spreads[:, given] *= jumps[parts, None]
    shocks[:, given] = rng.standard_normal((count, len(given)))
    shocks *= np.sqrt(spreads)
    market = means[parts] + np.sqrt(variances[parts]) * rng.standard_normal(count)
    pull = pulls(values - np.outer(market, loadings) - shocks @ exposures.T, parts)
    return market + variances[parts] * (pull @ loadings), shocks + spreads * (pull @ exposures)
