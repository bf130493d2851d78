"""The joint law of a panel's returns: a market, and correlated residuals with heavy tails.

    y = (I + u k') (b m + sqrt(s) D R^(1/2) e)

m and s are the `CommonShocks`, and the e are independent t variables, one for each series. u marks
the active series, and k is a multiple of their minimum-variance portfolio. So the first bracket
scales that portfolio's risk, leaves its weights the best, and changes no long-short book.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.distributions.scale_mixing import log_peak
from tempervol.engine.forecast.common_shocks import CommonShocks
from tempervol.engine.lazy import cached_property

_LEAST_MARKET_SHARE = 0.4
_MARKET_PLACES, _FACTOR_NODES = np.linspace(-4.2, 4.2, 25), np.linspace(-5.5, 5.5, 11)


@dataclass(frozen=True)
class PanelLaw:
    """A matrix of holdings or of shocks has one set to a row."""

    loadings: Floats  # b
    scales: Floats  # D
    axes: Floats  # of R, by column
    sizes: Floats  # the square roots of its eigenvalues
    tails: Floats  # of the e: 1 / nu
    common: CommonShocks
    active: Flags
    stretch: Floats  # k
    steps: int = 1  # that are summed, which thins the tails of the e

    def stretched(self, optimism: float, market: Floats) -> Self:
        """With the minimum-variance portfolio's variance multiplied by `optimism`.

        That adds to the variance of every fully invested portfolio. The `market` portfolio's was
        right already, so the same is first taken from the market's shock.
        """
        _, least = self.least_variance(self.active)
        added = (optimism - 1) * least * (market.sum() / (market @ self.loadings + 1e-150)) ** 2
        law = replace(self, loadings=self.loadings * math.sqrt(max(1 - added, _LEAST_MARKET_SHARE)))
        weights, variance = law.least_variance(self.active)
        return replace(law, stretch=weights * (math.sqrt(optimism * least / variance) - 1))

    def exposures(self, holdings: Floats) -> tuple[Floats, Floats]:
        """To the market's shock, and to each e."""
        held = holdings + np.multiply.outer(holdings @ self.active, self.stretch)
        return held @ self.loadings, ((held * self.scales) @ self.axes * self.sizes) @ self.axes.T

    def returns(self, market: Floats, shocks: Floats) -> Floats:
        """From the market's shocks and the sqrt(s) e."""
        own = (shocks @ self.axes * self.sizes) @ self.axes.T * self.scales
        plain = np.multiply.outer(market, self.loadings) + own
        return np.asarray(plain + np.multiply.outer(plain @ self.stretch, self.active))

    @cached_property
    def covariance(self) -> Floats:
        root = np.column_stack((self.loadings, self.scales[:, None] * self.axes * self.sizes))
        root += np.outer(self.active, self.stretch @ root)
        return root @ root.T

    def least_variance(self, chosen: Flags) -> tuple[Floats, float]:
        """The weights on the chosen series that add up to 1 and have it, and the variance."""
        ones, market = self._whitened(chosen.astype(float)), self._whitened_market
        if not chosen.all():
            unknown = self._unknown(chosen)[0]
            ones, market = (each - unknown @ (each @ unknown) for each in (ones, market))
        along = ones @ market / (market @ market + 1e-300)
        pull = (ones - along * market) + market * along / (1 + market @ market)
        weights = (pull @ self.axes / self.sizes) @ self.axes.T / self.scales
        weights = (weights - self.stretch * (weights @ self.active) / self._gain) * chosen
        return weights / weights.sum(), 1 / float(weights.sum())

    def log_density(self, values: Floats) -> float:
        """Of one step's returns, NaN where missing. m and s are integrated out on a grid.

        With gaps, the shocks that the row leaves unknown are rotated onto the missing series' own,
        and the others are taken as independent. That is a density, with the right covariance.
        """
        seen = ~np.isnan(values)
        both = np.array([self._whitened(np.where(seen, values, 0)), self._whitened_market])
        log_size = np.log(self.scales * self.sizes).sum() + math.log(self._gain)
        if not seen.all():
            unknown, triangle = self._unknown(seen)
            left, cosines, right = np.linalg.svd(unknown[~seen])
            both -= both @ unknown @ unknown.T
            turned = (both[:, ~seen] @ left / (1 + cosines)) @ right
            both = both[:, seen] - turned @ unknown[seen].T
            log_size += np.log(np.abs(np.diag(triangle))).sum()
        return _integrated(both[0], both[1], 1 / self.tails[seen], self.common) - float(log_size)

    @cached_property
    def _gain(self) -> float:
        return 1 + float(self.stretch @ self.active)

    @cached_property
    def _whitened_market(self) -> Floats:
        return np.asarray(((self.loadings / self.scales) @ self.axes / self.sizes) @ self.axes.T)

    def _whitened(self, returns: Floats) -> Floats:
        """The sqrt(s) e that would give these returns if the market stood still."""
        plain = returns - np.multiply.outer(returns @ self.stretch, self.active) / self._gain
        return np.asarray(((plain / self.scales) @ self.axes / self.sizes) @ self.axes.T)

    def _unknown(self, seen: Flags) -> tuple[Floats, Floats]:
        """The QR factors of the directions in e that only the other series show."""
        units = np.arange(len(seen)) == np.flatnonzero(~seen)[:, None]
        return np.linalg.qr(self._whitened(units.astype(float)).T)


def _integrated(values: Floats, market: Floats, nu: Floats, common: CommonShocks) -> float:
    """The log density of values = market m + sqrt(s) e, on a grid about the mode of m and log s."""
    prior, count = 1 / (common.spread**2 + 0.06), len(values)
    shock, log_factor = float(values @ market / (1 + market @ market)), 0.0
    for _ in range(30):
        squares = np.square(values - shock * market) * math.exp(-log_factor)
        weights = (nu + 1) / (nu - 2 + squares)
        pulls = weights * market * math.exp(-log_factor)
        precision = float(pulls @ market) + 7 / (4 + shock**2)
        step = float(pulls @ values) / precision - shock
        slope = (float(weights @ squares) - count) / 2 - prior * log_factor
        rise = min(max(slope / (0.35 * count + prior), -1), 1)
        shock, log_factor = shock + step, log_factor + rise
        if step**2 * precision + rise**2 * (count + prior) < 0.1:
            break
    width, breadth = 1.2 / math.sqrt(precision), 1 / math.sqrt(0.3 * count + prior)
    shocks = shock + width * np.sinh(_MARKET_PLACES)
    log_factors = log_factor + breadth * _FACTOR_NODES
    squares = np.square(values - shocks[:, None] * market) / (nu - 2)
    logs = np.log1p(squares[:, None] * np.exp(-log_factors)[:, None]) @ (-(nu + 1) / 2)
    logs += common.log_density(shocks, log_factors) - count / 2 * log_factors
    cell = width * np.diff(_MARKET_PLACES)[0] * breadth * np.diff(_FACTOR_NODES)[0]
    total = cell * np.cosh(_MARKET_PLACES) @ np.exp(logs - logs.max()).sum(axis=1)
    return float(logs.max() + math.log(total) + log_peak(nu).sum())
