"""A forecast in a few numbers, kept for each row so that it can be backtested at any level.

A law's summary is the normal score at each of some returns in each half. A panel's has also
the main axes of its covariance, and how uncertain their sizes are, to serve any portfolio.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.laguerre import laggauss
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.forecast.portfolios import Scenarios

QuantileSummary = dict[str, Any]

HIGHEST_LEVEL = 0.9999
_STEPS = np.array([0, 0.25, 0.55, 0.85, 1.2, 1.7, 2.6, 4.5, 10])  # 1 reaches the 1% quantile
_LOWEST_SCORE = -37.0
_DEPTHS, _DEPTH_WEIGHTS = laggauss(8)
_NODES, _NODE_WEIGHTS = hermegauss(9)
_TAIL_DRAWS = 48


def of_law(law: Mixture, var: float) -> QuantileSummary:
    """`var` is the law's at 0.99."""
    reach = max(law.mean + var, 0.1 * law.volatility)
    lower, upper = (
        _scores(side.cdf(side.mean - reach * _STEPS)).round(5).tolist()
        for side in (law, law._times(-1))
    )
    return {"mean": law.mean, "reach": reach, "scores": lower, "upper": upper}


def mirrored(summary: QuantileSummary | None) -> QuantileSummary | None:
    """That of a short position. Rows stored by release 0.2 have only the lower half."""
    if not summary or "upper" not in summary:
        return None
    return {"mean": -summary["mean"], "reach": summary["reach"], "scores": summary["upper"]}


def of_scenarios(scenarios: Scenarios, few: Scenarios) -> QuantileSummary:
    """`few` are some of the scenarios' draws."""
    common = scenarios.loadings * np.sqrt(scenarios.common.mean(axis=1) * scenarios.weights)
    common, axes = common.reshape(len(common), -1), scenarios.loadings[:, :, 0]
    for _ in range(3):  # the power method: particles' factors differ in sign and order
        axes = np.linalg.qr(common @ (common.T @ axes))[0]
    turn, sizes, _ = np.linalg.svd(axes.T @ common, full_matrices=False)
    axes = axes @ turn
    exposures = np.einsum("sa,skm->akm", axes, few.loadings)
    draws = np.concatenate((np.einsum("akm,kdm->adm", exposures**2, few.common), few.idiosyncratic))
    logs = np.log(draws + 1e-300)
    spread = np.square(logs - (logs.mean(axis=1) @ few.weights)[:, None, None])
    own = np.diag(scenarios.covariance) - np.square(axes * sizes).sum(axis=1)
    parts = {"axes": axes * sizes, "own": own, "doubt": spread.mean(axis=1) @ few.weights}
    return {name: _short(part) for name, part in parts.items()}


@dataclass(frozen=True)
class Tails:
    """The lower halves of many rows' forecasts."""

    means: Floats
    reaches: Floats
    scores: Floats  # (rows, steps), falling

    @classmethod
    def of(cls, summaries: Sequence[Mapping[str, Any]]) -> Self:
        means, reaches, scores = (_stack(summaries, name) for name in ("mean", "reach", "scores"))
        return cls(means, reaches, scores.reshape(len(summaries), len(_STEPS)))

    def quantiles(self, probabilities: Floats) -> Floats:
        """Shaped (rows, probabilities), by cubic interpolation, and linear past the last step."""
        places = np.arcsinh(_STEPS * 2)
        depths = np.maximum.accumulate(-self.scores, axis=1) + 1e-6 * np.arange(len(_STEPS))
        wanted, rows = -special.ndtri(probabilities), np.arange(len(depths))[:, None]
        slopes = np.diff(places) / np.diff(depths, axis=1)
        widths, (left, right) = np.diff(depths, axis=1), (slopes[:, :-1], slopes[:, 1:])
        share = widths[:, 1:] / (widths[:, 1:] + widths[:, :-1])
        inner = np.minimum(share * left + (1 - share) * right, 3 * np.minimum(left, right))
        first = np.maximum(2 * slopes[:, :1] - inner[:, :1], 0)
        tangents = np.hstack((first, inner, slopes[:, -1:]))
        k = (depths[:, None, 1:-1] < wanted[:, None]).sum(axis=2)
        along, slope = wanted - depths[rows, k], slopes[rows, k]
        s = np.clip(along / widths[rows, k], 0, 1)
        bend = (1 - s) * (tangents[rows, k] - slope) - s * (tangents[rows, k + 1] - slope)
        place = np.minimum(places[k] + along * (slope + (1 - s) * bend), 30)
        return np.asarray(self.means[:, None] - self.reaches[:, None] * np.sinh(place) / 2)

    def var(self, tail: float) -> Floats:
        return -self.quantiles(np.array([tail]))[:, 0]

    def es(self, tail: float) -> Floats:
        return -self.quantiles(tail * np.exp(-_DEPTHS)) @ _DEPTH_WEIGHTS

    def beyond(self, tail: float, es: Floats) -> Floats:
        """Equally likely returns given a breach. The worst makes their mean up to minus `es`."""
        draws = self.quantiles(tail * (np.arange(_TAIL_DRAWS) + 0.5) / _TAIL_DRAWS)
        draws[:, 0] -= _TAIL_DRAWS * es + draws.sum(axis=1)
        return draws


def for_portfolio(
    summaries: Sequence[Mapping[str, Any]], holdings: Floats, returns: Floats
) -> tuple[Tails, Floats, Floats]:
    """The tails, and each return's v and log predictive, with a log-normal portfolio variance.

    `holdings` are shaped (series,), or (rows, series) if they change.
    """
    exposures = np.einsum("...s,...sa->...a", holdings, _stack(summaries, "axes"))
    parts = np.hstack((np.square(exposures), np.square(holdings) * _stack(summaries, "own")))
    variances = parts.sum(axis=1, keepdims=True)
    uncertainties = np.expm1(np.minimum(_stack(summaries, "doubt"), 20))
    spread = np.log1p((np.square(parts / variances) * uncertainties).sum(axis=1, keepdims=True))
    scales = np.sqrt(variances * np.exp(np.sqrt(spread) * _NODES - spread / 2))
    masses, reaches = _NODE_WEIGHTS / _NODE_WEIGHTS.sum(), 2.5 * np.sqrt(variances)
    below = special.ndtr(-(reaches * _STEPS)[:, :, None] / scales[:, None]) @ masses
    z = np.abs(returns)[:, None] / scales
    log_tails = special.logsumexp(special.log_ndtr(-z), axis=1, b=masses)
    densities = special.logsumexp(-z * z / 2 - np.log(scales * np.sqrt(2 * np.pi)), 1, masses)
    tails = Tails(np.zeros(len(returns)), reaches[:, 0], _scores(below))
    return tails, -np.sign(returns) * special.ndtri_exp(log_tails), densities


def with_portfolio(summaries: Sequence[Mapping[str, Any]], holdings: Floats) -> Floats:
    """Each series' forecast covariance with the portfolio, shaped (rows, series)."""
    axes = _stack(summaries, "axes")
    exposures = np.einsum("...s,...sa->...a", holdings, axes)
    common = np.einsum("rsa,ra->rs", axes, exposures)
    return np.asarray(common + holdings * _stack(summaries, "own"))


def _scores(probabilities: Floats) -> Floats:
    return np.asarray(np.clip(special.ndtri(probabilities), _LOWEST_SCORE, -_LOWEST_SCORE))


def _stack(summaries: Sequence[Mapping[str, Any]], name: str) -> Floats:
    return np.array([summary[name] for summary in summaries], float)


def _short(values: Floats) -> Any:
    """As lists, to five significant digits."""
    return np.char.mod("%.5g", values).astype(float).tolist()
