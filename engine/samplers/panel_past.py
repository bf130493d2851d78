"""What a `PanelFilter`'s ledgers say of past rows, leaving out the empty ones."""

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats, Indices, Singles
from tempervol.engine.samplers.panel_filter import (
    AFTER,
    BEFORE,
    BETA,
    MARKET_GRID,
    SERIES_GRID,
    PanelFilter,
)

_DRAWS = 128
_SCORES = special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
_OTHER_SCORES = _SCORES[np.arange(_DRAWS) * 49 % _DRAWS]  # a lattice: the two look independent


def forecast_correlation(state: PanelFilter, rows: int) -> Floats:
    """The members' mean over the last rows, with the residuals' correlation as it is now."""
    market, table = (
        state.market_ledger.last(rows, 1),
        state.ledger.last(rows, len(state.head.members)),
    )
    loadings = table[:, BETA] * _deviations(market[:, BEFORE])
    own = _deviations(table[:, BEFORE])
    shares = np.nan_to_num(np.array([loadings, own]) / np.hypot(loadings, own))
    listed = np.maximum((shares[1] > 0).sum(axis=0), 1)
    sums = shares[0].T @ shares[0] + shares[1].T @ shares[1] * _residual_correlation(state)
    return np.asarray(sums / np.minimum.outer(listed, listed))


def smoothed_draws(state: PanelFilter, holdings: Floats, rows: Indices) -> Floats:
    """Draws of the volatility of the members' portfolio at these rows, shaped (rows, draws).

    Each log variance is taken as normal, and is smoothed by the backward pass of Rauch, Tung and
    Striebel. Before its first return, a series is as it was then.
    """
    head, held, count = state.head, np.flatnonzero(holdings), len(state.ledger) - rows[0]
    table, rows = state.ledger.last(count, len(holdings))[:, :, held], rows - rows[0]
    first = np.isnan(table[:, BETA]).sum(axis=0)
    table = np.where(np.isnan(table), table[first, :, np.arange(len(held))].T, table)
    market = _smoothed(
        state.market_ledger.last(count, 1),
        head.market_beliefs.chances(MARKET_GRID) @ MARKET_GRID.phi,
    )[rows]
    own = _smoothed(table, head.beliefs.chances(SERIES_GRID)[held] @ SERIES_GRID.phi)[rows]

    exposures = table[rows, BETA] @ holdings[held]
    common = np.exp(market[:, 0] + np.sqrt(market[:, 1]) * _SCORES) * np.square(exposures)[:, None]
    sizes = holdings[held] * _deviations(own)
    residual = ((sizes @ _residual_correlation(state)[np.ix_(held, held)]) * sizes).sum(axis=1)
    shares = np.square(sizes) / np.square(sizes).sum(axis=1, keepdims=True)
    doubt = (np.square(shares) * own[:, 1]).sum(axis=1, keepdims=True)
    scatter = np.exp(np.sqrt(doubt) * _OTHER_SCORES - doubt / 2)
    return np.asarray(np.sqrt(common + residual[:, None] * scatter))


def _smoothed(table: Singles, phi: Floats) -> Floats:
    """Means and variances, shaped (rows, 2, columns)."""
    before, moments = table[:, BEFORE].astype(float), table[:, AFTER].astype(float)
    gains = np.minimum(phi * moments[:-1, 1] / before[1:, 1], 1)
    for t in range(len(table) - 2, -1, -1):
        moments[t] += [gains[t], np.square(gains[t])] * (moments[t + 1] - before[t + 1])
    moments[:, 1] = np.maximum(moments[:, 1], 0)
    return moments


def _deviations(moments: Floats | Singles) -> Floats:
    """From the mean and the variance of a log variance, along the second axis."""
    return np.exp(moments[:, 0] / 2 + moments[:, 1] / 4, dtype=float)


def _residual_correlation(state: PanelFilter) -> Floats:
    root = state.head.spectrum.axes * np.sqrt(state.head.axis_variances)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(root @ root.T)
