"""Any portfolio under a `PanelLaw`, as a mixture of normals.

A portfolio's residual is a weighted sum of independent t variables. One t plus a normal stands in
for it, with the same variance and kurtosis. That is exact for one variable, and for very many.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.distributions.scale_mixing import variance_grid
from tempervol.engine.forecast import panel_draws
from tempervol.engine.forecast.common_shocks import Nodes
from tempervol.engine.forecast.mixture import Mixture, Risk
from tempervol.engine.forecast.panel_law import PanelLaw
from tempervol.engine.forecast.portfolios import Contribution
from tempervol.engine.lazy import cached_property

_PRIOR_SERIES, _LARGEST_SQUARE = 15, 25.0  # for the scale of a row, as told by the others
_NUDGE = 1e-4  # to 1 / nu, for a slope
_AT_ONCE = 32  # portfolios, so that their grids stay in the cache


class Doubts(NamedTuple):
    """Variances of log variances: the market's first, and then each series'."""

    posterior: Floats
    monte_carlo: Floats
    rows: float  # what the correlations rest on


class Parts(NamedTuple):
    """Of some portfolios' variances."""

    market: Floats  # the exposure
    residual: Floats
    heavy: Floats  # the part of `residual` that the t stands for
    tails: Floats

    def grid(self, nodes: Nodes) -> tuple[Floats, Floats, Floats]:
        """The components' means, scales and chances: (portfolios, common nodes, the t's nodes)."""
        variances, chances = variance_grid(self.tails)
        own = (self.residual - self.heavy)[:, None] + self.heavy[:, None] * variances
        market = np.outer(np.square(self.market), nodes.variances)[:, :, None]
        scales = np.sqrt(market + nodes.residual[:, None] * own[:, None])
        means = np.broadcast_to(np.outer(self.market, nodes.means)[:, :, None], scales.shape)
        return means, scales, nodes.chances[:, None] * chances[:, None]

    def law(self, nodes: Nodes) -> "_Predictive":
        """Of a single portfolio."""
        means, scales, chances = (each.ravel() for each in self.grid(nodes))
        return _Predictive(np.array([means, scales]), chances)


class _Predictive(Mixture):
    """Its components stand for heavy tails too, so their spread is not the volatility's."""

    doubt = noise = 0.0  # the standard deviation, and the Monte Carlo error, of the log volatility

    def risk(self, level: float = 0.99) -> Risk:
        risk = super().risk(level)
        errors = self.noise * abs(risk.var), self.noise * risk.es
        return replace(risk, standard_error=errors[0], es_standard_error=errors[1])

    def _scale_quantiles(self, probabilities: Sequence[float]) -> Floats:
        return _bands(np.array([self.volatility]), np.array([self.doubt]), probabilities).ravel()


@dataclass(frozen=True)
class PanelForecast:
    """The `law` is of the `members`: the places, among `count` series, of those with a return."""

    law: PanelLaw
    members: Indices
    count: int
    doubts: Doubts

    @cached_property
    def covariance(self) -> Floats:
        whole = np.zeros((self.count, self.count))
        whole[np.ix_(self.members, self.members)] = self.law.covariance
        return whole

    def predictive(self, holdings: Floats) -> Mixture:
        market, exposures = self.law.exposures(holdings[None, self.members])
        law = self._parts(market, exposures).law(self.law.common.nodes)
        law.doubt, law.noise = (
            float(_spread(market, exposures, each)[0]) for each in self.doubts[:2]
        )
        return law

    def contributions(self, holdings: Floats, law: Mixture, risk: Risk) -> list[Contribution]:
        """Euler's allocation: each weight times the slope of the served figure in that weight."""
        joint, nodes = self.law, self.law.common.nodes
        market, exposures = joint.exposures(holdings[None, self.members])
        parts = self._parts(market, exposures)
        means, scales, chances = (each[0] for each in parts.grid(nodes))
        cubes = exposures[0] * np.square(exposures[0]) / (joint.steps * parts.heavy[0])
        # The slopes of the market exposure, and of half of each part of the residual variance.
        slopes = joint.returns(np.array([1.0, 0, 0]), np.array([0 * cubes, exposures[0], cubes]))
        excess = variance_grid(parts.tails[0])[0] - 1

        def shares(by_mean: Floats, by_scale: Floats) -> Floats:
            by_variance = by_scale / scales
            return self._shares(
                holdings,
                slopes,
                by_mean.sum(1) @ nodes.means + by_variance.sum(1) @ nodes.variances * market[0],
                by_variance.sum(1) @ nodes.residual,
                by_variance @ excess @ nodes.residual,
            )

        z = (risk.quantile - means) / scales
        density = chances * np.exp(-0.5 * z * z) / math.sqrt(math.tau)
        overall = self._shares(holdings, slopes, market[0], 1.0, 0.0)
        at_var = shares(density / scales, density * z / scales) if risk.var else overall
        beyond = shares(chances * special.ndtr(z), -density)
        # A weight also shifts the t's degrees of freedom. These parts add up to nothing.
        heavier = parts._replace(tails=parts.tails + _NUDGE).law(nodes).risk(risk.level)
        pulls = 4 * cubes * (joint.tails - parts.tails) / (parts.heavy * _NUDGE)
        shifts = np.zeros(self.count)
        shifts[self.members] = holdings[self.members] * joint.returns(np.zeros(()), pulls)
        columns = (
            law.volatility * overall,
            risk.var * at_var + (heavier.var - risk.var) * shifts,
            risk.es * beyond + (heavier.es - risk.es) * shifts,
            overall,
        )
        return [Contribution(*row) for row in np.transpose(columns).tolist()]

    def parts(self, holdings: Floats) -> Parts:
        """For portfolios shaped (portfolios, series)."""
        return self._parts(*self.law.exposures(holdings[:, self.members]))

    def scores(self, holdings: Floats, returns: Floats) -> Floats:
        """For portfolios shaped (portfolios, series): each return's v, and its log density."""
        parts, nodes, found = self.parts(holdings), self.law.common.nodes, []
        for first in range(0, len(returns), _AT_ONCE):
            chosen = slice(first, first + _AT_ONCE)
            means, scales, chances = Parts(*(part[chosen] for part in parts)).grid(nodes)
            side = np.where(returns[chosen] > 0, -1.0, 1.0)
            z = (returns[chosen, None, None] - means) / scales
            tail = (chances * special.ndtr(side[:, None, None] * z)).sum(axis=(1, 2))
            density = (chances / scales * np.exp(-0.5 * np.minimum(z * z, 1200))).sum(axis=(1, 2))
            v = side * special.ndtri(np.maximum(tail, 1e-300))
            found.append((v, np.log(density / math.sqrt(math.tau))))
        return np.hstack(found)

    def series_scores(self, values: Floats) -> Floats:
        """For the series that are not NaN: v and the log predictive, alone and given the others.

        Given the others, a series is scored by the error of its regression on them. As under a
        multivariate t, that error's variance is scaled by how large their own errors were.
        """
        seen = np.flatnonzero(~np.isnan(values))
        covariance, count = self.covariance[np.ix_(seen, seen)], len(seen)
        deviations, alone = np.sqrt(np.diag(covariance)), np.eye(self.count)[seen]
        correlation = covariance / np.outer(deviations, deviations) + 1e-12 * np.eye(count)
        precision = np.linalg.inv(correlation)
        pulls = np.diag(precision)
        hedged = np.zeros_like(alone)
        hedged[:, seen] = precision / pulls[:, None] * np.outer(deviations, 1 / deviations)
        errors = hedged[:, seen] @ values[seen]
        squares = np.minimum(np.square(errors / deviations) * pulls, _LARGEST_SQUARE)
        others = (_PRIOR_SERIES + squares.sum() - squares) / (_PRIOR_SERIES + count - 1)
        given = self.scores(hedged * np.sqrt(others)[:, None], errors)
        return np.vstack((self.scores(alone, values[seen]), given))

    def covariance_errors(self, holdings: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draws of the error in the covariance, times the holdings: (count, series).

        It comes from the doubt about each volatility, and from Wishart noise in the correlations.
        """
        law, held = self.law, holdings[self.members]
        noise = rng.standard_normal((2, count, 1 + len(held)))
        variance = held @ law.covariance @ held
        errors = law.returns(noise[0, :, 0], noise[0, :, 1:]) * math.sqrt(
            variance / self.doubts.rows
        )
        logs, loadings = noise[1] * np.sqrt(self.doubts.posterior) / 2, law.loadings
        root = law.scales[:, None] * law.axes * law.sizes
        errors += logs[:, 1:] * (root @ (held @ root)) + (logs[:, 1:] * held) @ root @ root.T
        errors += np.outer(2 * logs[:, 0], loadings * (loadings @ held))
        whole = np.zeros((count, self.count))
        whole[:, self.members] = errors
        return whole

    def volatility_bands(self, probabilities: Sequence[float]) -> Floats:
        """Quantiles of each member's unknown volatility, shaped (members, probabilities)."""
        variances, doubts = np.diag(self.law.covariance), self.doubts.posterior
        market = np.minimum(np.square(self.law.loadings) / variances, 1)
        spreads = np.sqrt(market**2 * doubts[0] + (1 - market) ** 2 * doubts[1:]) / 2
        return _bands(np.sqrt(variances), spreads, probabilities)

    def draw(
        self,
        count: int,
        rng: np.random.Generator,
        places: Sequence[int] | Indices,
        given: Mapping[int, float] | None = None,
    ) -> Floats:
        """Equally likely returns of the series at `places`, shaped (count, places), from the law
        that is conditional on those `given` by place. All these must have had a return."""
        order, known = np.full(self.count, self.count), given or {}
        order[self.members] = np.arange(len(self.members))
        values = np.array([*known.values()], float)
        return panel_draws.draw(self.law, count, rng, order[places], order[[*known]], values)

    def _parts(self, market: Floats, exposures: Floats) -> Parts:
        squares = np.square(exposures)
        residual = squares.sum(axis=1) + 1e-290
        fourths = np.square(squares / residual[:, None]) + 1e-30
        total = fourths.sum(axis=1)
        heavy = residual * np.sqrt(total / self.law.steps)
        return Parts(market, residual, heavy, fourths @ self.law.tails / total)

    def _shares(self, holdings: Floats, slopes: Floats, *weights: float) -> Floats:
        parts = np.zeros(self.count)
        parts[self.members] = holdings[self.members] * (np.array(weights) @ slopes)
        return np.asarray(parts / parts.sum())


def _spread(market: Floats, exposures: Floats, doubts: Floats) -> Floats:
    """The standard deviation of portfolios' log volatility, from independent `doubts`."""
    squares = np.square(np.column_stack((market, exposures)))
    shares = squares / (squares.sum(axis=1, keepdims=True) + 1e-300)
    return np.asarray(np.sqrt(np.square(shares) @ doubts) / 2)


def _bands(volatilities: Floats, spreads: Floats, probabilities: Sequence[float]) -> Floats:
    logs = spreads[:, None] * (special.ndtri(probabilities) - spreads[:, None])
    return np.asarray(volatilities[:, None] * np.exp(logs))
