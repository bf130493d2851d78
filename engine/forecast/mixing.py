"""Turns a cloud's many draws into a mixture of few components, so that it is quick to evaluate."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.kernels.elementary import EXP_LIMIT
from tempervol.engine.kernels.mixtures import REACH, deposit_normals, merge_draws

_BATCHES = 32  # of adjacent particles, so that siblings mostly share a batch
_FINEST, _COARSEST = 0.02, 0.15  # spacing of the grid of log variances
_NARROWEST = 0.8  # in spacings; the trapezoid rule is then good to 1e-5 for each normal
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
    draws = np.empty((3, *np.broadcast(log_variances, weights, locations).shape))
    np.clip(log_variances, -EXP_LIMIT, EXP_LIMIT, out=draws[0])
    draws[1], draws[2] = weights, locations
    draws, shapes = draws.reshape(3, -1, weights.shape[-1]), np.zeros((2, weights.shape[-1]))
    middle = np.einsum("dp,dp->", draws[1], draws[2]) / draws[1].sum()
    draws[2] -= middle
    if shape is not None:
        shapes[0], shapes[1] = 1 / shape[0], shape[1]
    components, batch_mass = merge_draws(draws, shapes, _batches(weights.shape[-1]))
    components[0] += middle
    return Mixture(components[: 2 if shape is None else 4], batch_mass)


def from_returns(returns: Floats, weights: Floats) -> Mixture:
    """From simulated returns (draws, particles), each blurred by a little of a normal."""
    lower, middle, upper = np.quantile(returns[:16], [0.25, 0.5, 0.75])
    offsets = returns - middle
    variances = _BLUR**2 * (np.square(offsets) + (upper - lower) ** 2) + 1e-300
    shrink = np.sqrt(1 - _BLUR**2 * (1 + (upper - lower) ** 2 / np.square(offsets).mean()))
    return from_draws(np.log(variances), weights, middle + shrink * offsets)


@cache
def _batches(particles: int) -> Indices:
    return np.arange(particles) * min(_BATCHES, particles) // particles
