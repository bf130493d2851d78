"""A forecast in a few numbers, kept for each row so that it can be backtested at any level.

A law's summary is the normal score at each of some returns in each half. A panel's has also
the main axes of its covariance, and what shapes their tails, to serve any portfolio. What the axes
leave is taken as independent, except between the series that it links in pairs.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.laguerre import laggauss
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.evaluation.comovement import mutual_partners
from tempervol.engine.forecast.common_shocks import CommonShocks
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.forecast.panel_forecast import PanelForecast, Parts
from tempervol.engine.forecast.portfolios import Scenarios

QuantileSummary = dict[str, Any]

HIGHEST_LEVEL = 0.9999
OF_A_TAIL = "mean", "reach", "scores"  # the rest of a panel's is far larger
_STEPS = np.array([0, 0.25, 0.55, 0.85, 1.2, 1.7, 2.6, 4.5, 10])  # 1 reaches the 1% quantile
_BOTH_WAYS = np.concatenate((-_STEPS[:0:-1], _STEPS))
# Among the chances below those points and then above them, each half's from the middle outwards.
_OUTWARDS = len(_STEPS) - 1 + np.array([-np.arange(len(_STEPS)), np.arange(len(_STEPS))])
_OUTWARDS[1] += len(_BOTH_WAYS)
_LOWEST_SCORE = -37.0
_DEPTHS, _DEPTH_WEIGHTS = laggauss(8)
_NODES, _NODE_WEIGHTS = hermegauss(9)
_TAIL_DRAWS = 48
_MOST_AXES = 12


def of_law(law: Mixture, var: float) -> QuantileSummary:
    """`var` is the law's at 0.99."""
    reach = max(law.mean + var, 0.1 * law.volatility)
    chances = law._at(law.mean + reach * _BOTH_WAYS).take(_OUTWARDS)
    lower, upper = _scores(np.minimum(chances, 1)).round(5).tolist()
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


def of_panel(forecast: PanelForecast) -> QuantileSummary:
    """The axes are the principal components of the correlation, by the power method."""
    law, members, count = forecast.law, forecast.members, forecast.count
    deviations = np.sqrt(np.diag(law.covariance))
    correlation = law.covariance / np.outer(deviations, deviations)
    axes = np.column_stack((law.loadings / deviations, 1 / deviations, law.axes[:, ::-1]))
    axes = np.linalg.qr(correlation @ np.linalg.qr(axes[:, :_MOST_AXES])[0])[0]
    images = correlation @ axes
    sizes, turn = np.linalg.eigh(axes.T @ images)
    axes = (images @ turn / np.sqrt(np.maximum(sizes, 1e-14)))[:, ::-1]  # the rest is a covariance
    rest = correlation - axes @ axes.T
    own = np.maximum(np.diag(rest), 1e-12)
    partners = mutual_partners(np.abs(rest) / np.sqrt(np.outer(own, own)))
    links = np.where(partners == np.arange(len(own)), 0, rest[np.arange(len(own)), partners])

    table, places = np.zeros((count, 2 + axes.shape[1])), np.arange(count)
    linked = links * deviations * deviations[partners]
    table[members] = np.column_stack((own * deviations**2, linked, deviations[:, None] * axes))
    places[members] = members[partners]
    return {
        "axes": _short(table[:, 2:]),
        "own": _short(table[:, 0]),
        "partners": places.tolist(),
        "links": _short(table[:, 1]),
        "parts": _short(np.array(forecast.parts(np.eye(count)))),
        "common": [law.common.tail, law.common.asymmetry],
    }


@dataclass(frozen=True)
class Tails:
    """The lower halves of many rows' forecasts."""

    means: Floats
    reaches: Floats
    scores: Floats  # (rows, steps), falling

    @classmethod
    def of(cls, summaries: Sequence[Mapping[str, Any]]) -> Self:
        means, reaches, scores = (_stack(summaries, name) for name in OF_A_TAIL)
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
    """The tails, and each return's v and log predictive.

    `holdings` are shaped (series,), or (rows, series) if they change.
    """
    panel = _Panel.of(summaries, holdings)
    parts = np.hstack((np.square(panel.exposures), np.square(holdings) * panel.own))
    plain = parts.sum(axis=1, keepdims=True)
    variances = np.maximum(plain + (holdings * panel.linked).sum(axis=1)[:, None], 1e-6 * plain)
    if "parts" in summaries[0]:
        rows = zip(summaries, np.broadcast_to(holdings, panel.own.shape), variances, strict=True)
        return _scored((_rebuilt(*row) for row in rows), returns)
    # A factor model's portfolio has about a log-normal variance.
    uncertainties = np.expm1(np.minimum(_stack(summaries, "doubt"), 20))
    spread = np.log1p((np.square(parts / plain) * uncertainties).sum(axis=1, keepdims=True))
    scales = np.sqrt(variances * np.exp(np.sqrt(spread) * _NODES - spread / 2))
    masses, reaches = _NODE_WEIGHTS / _NODE_WEIGHTS.sum(), 2.5 * np.sqrt(variances)
    below = special.ndtr(-(reaches * _STEPS)[:, :, None] / scales[:, None]) @ masses
    z = np.abs(returns)[:, None] / scales
    log_tails = special.logsumexp(special.log_ndtr(-z), axis=1, b=masses)
    densities = special.logsumexp(-z * z / 2 - np.log(scales * np.sqrt(2 * np.pi)), 1, masses)
    tails = Tails(np.zeros(len(returns)), reaches[:, 0], _scores(below))
    return tails, -np.sign(returns) * special.ndtri_exp(log_tails), densities


def _rebuilt(summary: Mapping[str, Any], holdings: Floats, variance: Floats) -> Mixture:
    """The law of a portfolio with this variance. For one series it is the law that was served."""
    each = Parts(*np.array(summary["parts"]))
    held, limit = holdings[: len(each.market)], np.sqrt(0.9999 * variance)
    market, heavy = np.clip(held @ each.market, -limit, limit), np.square(held) * each.heavy
    residual, total = variance - np.square(market), np.square(held) @ each.residual + 1e-290
    fourths = np.square(heavy / total) + 1e-30
    tails = np.array([fourths @ each.tails / fourths.sum()])
    parts = Parts(market, residual, residual * min(np.sqrt(fourths.sum()), 1), tails)
    return parts.law(CommonShocks(*summary["common"]).nodes)


def _scored(laws: Iterable[Mixture], returns: Floats) -> tuple[Tails, Floats, Floats]:
    table = np.empty((len(returns), 4 + len(_STEPS)))
    for row, law, value in zip(table, laws, returns.tolist(), strict=True):
        reach = 2.5 * law.volatility
        row[:4] = law.mean, reach, law._normal_score(value), law._log_density(value)
        row[4:] = _scores(law.cdf(law.mean - reach * _STEPS))
    return Tails(table[:, 0], table[:, 1], table[:, 4:]), table[:, 2], table[:, 3]


def with_portfolio(summaries: Sequence[Mapping[str, Any]], holdings: Floats) -> Floats:
    """Each series' forecast covariance with the portfolio, shaped (rows, series)."""
    panel = _Panel.of(summaries, holdings)
    common = np.einsum("rsa,ra->rs", panel.axes, panel.exposures)
    return np.asarray(common + holdings * panel.own + panel.linked)


class _Panel(NamedTuple):
    """Rows of summaries, under some holdings. Early rows may lack series that were added since."""

    axes: Floats  # (rows, series, axes)
    own: Floats
    exposures: Floats  # to the axes
    linked: Floats  # each series' covariance with the holding of its partner, beyond the axes

    @classmethod
    def of(cls, summaries: Sequence[Mapping[str, Any]], holdings: Floats) -> Self:
        rows, count = len(summaries), holdings.shape[-1]
        most = max(len(summary["axes"][0]) for summary in summaries)
        axes = np.zeros((rows, count, most))
        (own, linked), held = np.zeros((2, rows, count)), np.broadcast_to(holdings, (rows, count))
        for row, summary in enumerate(summaries):
            series, used = len(summary["own"]), len(summary["axes"][0])
            axes[row, :series, :used], own[row, :series] = summary["axes"], summary["own"]
            if "links" in summary:
                linked[row, :series] = held[row, summary["partners"]] * summary["links"]
        return cls(axes, own, np.einsum("rs,rsa->ra", held, axes), linked)


def _scores(probabilities: Floats) -> Floats:
    return np.asarray(special.ndtri(probabilities).clip(_LOWEST_SCORE, -_LOWEST_SCORE))


def _stack(summaries: Sequence[Mapping[str, Any]], name: str) -> Floats:
    return np.array([summary[name] for summary in summaries], float)


def _short(values: Floats) -> Any:
    """As lists, to five significant digits."""
    return np.reshape(
        [float(f"{value:.5g}") for value in values.ravel().tolist()], values.shape
    ).tolist()
