"""Turns a cloud's many draws into a mixture of few components, so that it is quick to evaluate."""

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.kernels.elementary import EXP_LIMIT
from tempervol.engine.kernels.forecasting import REACH, deposit_normals

_BATCHES = 32  # of adjacent particles, so that siblings mostly share a batch
_FINEST, _COARSEST = 0.02, 0.15  # spacing of the grid of log variances
_NARROWEST = 0.8  # in spacings; the trapezoid rule is then good to 1e-5 for each normal
_CELL = 0.1, 0.5, 0.05  # the width of a cell in log variance, in scales of location, and in 1 / nu
_BLUR = 0.03  # of simulated returns, as a share of their distance from the middle


def from_normal_states(means: Floats, variances: Floats, weights: Floats) -> Mixture:
    """Normal returns about zero, whose log variances are normal: `means` is (draws, particles).

    The states are integrated by the trapezoid rule, which keeps the far tails.
    """
    deviations = np.sqrt(variances)
    spacing = min(max(deviations.min() / _NARROWEST, _FINEST), _COARSEST)
    deviations = np.maximum(deviations, _NARROWEST * spacing)
    ends = (means.min(0) - REACH * deviations).min(), (means.max(0) + REACH * deviations).max()
    lowest, highest = np.clip(ends, -EXP_LIMIT, EXP_LIMIT)
    nodes = lowest + spacing * np.arange(int((highest - lowest) / spacing) + 2)
    batches = _batches(len(weights))
    mass = np.zeros((batches[-1] + 1, len(nodes)))
    deposit_normals((means - lowest) / spacing, deviations / spacing, weights, batches, mass)
    return Mixture(np.array([np.zeros(len(nodes)), np.exp(nodes / 2)]), mass)


def from_draws(
    log_variances: Floats,
    weights: Floats,
    locations: ArrayLike = 0.0,
    shape: tuple[Floats, Floats] | None = None,
) -> Mixture:
    """One component a draw, with particles on the last axis of every array. `shape` is nu and skew.

    Draws in the same small cell are merged into a component with their mean and variance.
    """
    extra = [] if shape is None else [1 / shape[0], shape[1]]
    given = (
        np.clip(log_variances, -EXP_LIMIT, EXP_LIMIT),
        weights,
        _batches(weights.shape[-1]),
        locations,
    )
    logs, mass, batches, where, *extra = (a.ravel() for a in np.broadcast_arrays(*given, *extra))
    middle = (where * mass).sum() / mass.sum()
    where = where - middle

    band = np.rint(logs / _CELL[0])
    place = np.clip(np.rint(where * np.exp(-band * _CELL[0] / 2) / _CELL[1]), -1e9, 1e9)
    key = np.zeros(len(logs), np.intp)
    for index in (place, band, *(each // _CELL[2] for each in extra[:1])):
        digit = (index - index.min()).astype(np.intp)
        key = key * (digit.max() + 1) + digit
    cells = _number(key)
    count = cells.max() + 1

    batch_mass = np.bincount(batches * count + cells, mass, (batches.max() + 1) * count)
    by_batch = batch_mass.reshape(-1, count).astype(np.float64)
    totals = np.maximum(by_batch.sum(axis=0), 1e-300)
    centres, *shapes = (np.bincount(cells, mass * each, count) / totals for each in (where, *extra))
    spread = np.exp(logs) + np.square(where - centres[cells])
    scales = np.sqrt(np.bincount(cells, mass * spread, count) / totals)
    return Mixture(np.array([centres + middle, scales, *shapes]), by_batch)


def from_returns(returns: Floats, weights: Floats) -> Mixture:
    """From simulated returns (draws, particles), each blurred by a little of a normal."""
    lower, middle, upper = np.quantile(returns[:16], [0.25, 0.5, 0.75])
    offsets = returns - middle
    variances = _BLUR**2 * (np.square(offsets) + (upper - lower) ** 2) + 1e-300
    shrink = np.sqrt(1 - _BLUR**2 * (1 + (upper - lower) ** 2 / np.square(offsets).mean()))
    return from_draws(np.log(variances), weights, middle + shrink * offsets)


def _number(keys: Indices) -> Indices:
    """Number the distinct keys from 0. Keys that lie close together need no sorting."""
    if keys.max() > 8 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return np.asarray((np.cumsum(np.bincount(keys) > 0) - 1)[keys])


def _batches(particles: int) -> Indices:
    return np.arange(particles) * min(_BATCHES, particles) // particles
