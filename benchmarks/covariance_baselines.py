"""Four cheap covariance forecasts, which a panel model has to beat. Each uses earlier rows only."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg, special

from tempervol.engine.arrays import Floats

HISTORY = 1000
NAMES = "Ledoit-Wolf", "two speeds", "market and residuals", "blend"
_OPENING, _WINDOW, _RENEWAL, _LARGEST_SHOCK, _NU = 60, 500, 5, 4.2, 8


def forecasts(returns: Floats) -> Iterator[tuple[Floats, ...]]:
    """For each row after the first `HISTORY`, a covariance for each of the `NAMES`."""
    methods = _ledoit_wolf, _two_speeds, _market_and_residuals
    for plain, quick, market in zip(*(method(returns) for method in methods), strict=True):
        yield plain, quick, market, 0.2 * plain + 0.3 * quick + 0.5 * market


def outcome(covariance: Floats, row: Floats) -> tuple[float, float, float]:
    """The minimum-variance portfolio's return and forecast sd, and the row's log density under a
    multivariate t with this covariance."""
    count = len(row)
    root = linalg.cho_factor(covariance)
    weights, pulls = linalg.cho_solve(root, np.column_stack((np.ones(count), row))).T
    density = (
        special.gammaln((_NU + count) / 2)
        - special.gammaln(_NU / 2)
        - count / 2 * math.log((_NU - 2) * math.pi)
        - np.log(np.diag(root[0])).sum()
        - (_NU + count) / 2 * math.log1p(row @ pulls / (_NU - 2))
    )
    return weights @ row / weights.sum(), weights.sum() ** -0.5, density


def _ledoit_wolf(returns: Floats) -> Iterator[Floats]:
    """Linear shrinkage toward a multiple of the identity (Ledoit and Wolf, 2004)."""
    identity = np.eye(returns.shape[1])
    for t in range(HISTORY, len(returns)):
        window = returns[t - _WINDOW : t]
        window = window - window.mean(axis=0)
        sample = window.T @ window / _WINDOW
        target = np.diag(sample).mean() * identity
        error = (
            np.square(np.square(window).sum(axis=1)).mean() - np.square(sample).sum()
        ) / _WINDOW
        yield sample + min(error / np.square(sample - target).sum(), 1) * (target - sample)


def _two_speeds(returns: Floats) -> Iterator[Floats]:
    """Quick volatilities, and a slow, shrunk correlation of the standardised returns."""
    return _scaled(returns, np.sqrt(_average(np.square(returns), 40)), HISTORY, 250, 0.0)


def _market_and_residuals(returns: Floats) -> Iterator[Floats]:
    """Moving betas on the mean return, and correlated residuals whose variances move together."""
    market = returns.mean(axis=1, keepdims=True)
    shares = {7: 0.6, 40: 0.3, 500: 0.1}
    variance = sum(share * _average(np.square(market), life) for life, share in shares.items())
    shocks = market / np.sqrt(variance)
    betas = np.mean(
        [_average(returns * shocks, life) / _average(market * shocks, life) for life in (63, 252)],
        0,
    )
    residuals = returns - betas * market
    own = 0.55 * _capped_average(residuals, 21) + 0.45 * _capped_average(residuals, 126)
    surprise = np.minimum(np.square(residuals) / own, 16).mean(axis=1, keepdims=True)
    deviations = np.sqrt(own * (0.25 + 0.75 * _average(surprise, 4)))
    rest = _scaled(residuals, deviations, HISTORY - _OPENING, 500, 0.03)
    for t, covariance in enumerate(rest, HISTORY):
        yield covariance + variance[t, 0] * np.outer(betas[t], betas[t])


def _scaled(
    values: Floats, deviations: Floats, rows: int, half_life: float, ridge: float
) -> Iterator[Floats]:
    shocks = np.clip(values / deviations, -_LARGEST_SHOCK, _LARGEST_SHOCK)
    weights = 0.5 ** (np.arange(rows)[::-1, None] / half_life)
    for first in range(HISTORY, len(values), _RENEWAL):
        shrunk = _nonlinear_shrinkage(
            shocks[first - rows : first] * np.sqrt(weights / weights.mean())
        )
        sizes = np.sqrt(np.diag(shrunk))
        correlation = (1 - ridge) * shrunk / np.outer(sizes, sizes) + ridge * np.eye(len(sizes))
        for today in deviations[first : first + _RENEWAL]:
            yield correlation * np.outer(today, today)


def _nonlinear_shrinkage(rows: Floats) -> Floats:
    """The analytical formula of Ledoit and Wolf (2020), with Epanechnikov's kernel."""
    ratio, edge = rows.shape[1] / len(rows), math.sqrt(5)
    values, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    widths = values / len(rows) ** (1 / 3)
    gaps = (values[:, None] - values) / widths
    kernel = 0.75 / edge * (1 - np.square(gaps) / 5)
    transform = kernel * np.log(np.abs((edge - gaps) / (edge + gaps))) - 0.3 * gaps
    far = np.abs(gaps) > 50  # where the two terms would cancel to noise
    transform[far] = -1 / gaps[far]
    stieltjes = ((transform + 1j * math.pi * np.maximum(kernel, 0)) / widths).mean(axis=1)
    return np.asarray(axes * values / np.abs(1 - ratio - ratio * values * stieltjes) ** 2 @ axes.T)


def _average(values: Floats, half_life: float) -> Floats:
    """Row t is the moving average of the rows before t."""
    table = pd.DataFrame(np.vstack((values[:_OPENING].mean(axis=0), values[:-1])))
    return np.asarray(table.ewm(halflife=half_life, adjust=False).mean())


def _capped_average(values: Floats, half_life: float) -> Floats:
    """Of the squares, none of which counts for more than 16 times the average before it."""
    averages, kept = [values[:_OPENING].var(axis=0)], 0.5 ** (1 / half_life)
    for square in np.square(values[:-1]):
        averages.append(kept * averages[-1] + (1 - kept) * np.minimum(square, 16 * averages[-1]))
    return np.array(averages)
