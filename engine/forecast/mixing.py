"""Turns a cloud's many draws into a mixture of few components, so that it is quick to evaluate."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Floats
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.kernels.elementary import EXP_LIMIT
from tempervol.engine.kernels.mixtures import BATCHES, LOCATION, MASS, merge_draws, mix_states

_MOST_BATCHES = 32  # of adjacent particles, so that siblings mostly share a batch
_BLUR = 0.03  # of simulated returns, as a share of their distance from the middle


def from_normal_states(
    means: Floats,
    variances: Floats,
    weights: Floats,
    locations: Floats,
    shapes: Floats,
    scale: float = 1.0,
) -> Mixture:
    """Returns whose log variances are normal, times a scale. The arrays are as for `mix_states`."""
    inputs = means, variances, weights, locations, shapes
    columns = mix_states(*inputs, 0).T.copy()
    columns[LOCATION : LOCATION + 2] *= scale
    components = columns[LOCATION : LOCATION + 2 + len(shapes)]
    return Mixture(components, columns[MASS], partial(_batches_of_states, inputs))


def _batches_of_states(inputs: tuple[Floats, Floats, Floats, Floats, Floats]) -> Floats:
    return mix_states(*inputs, min(_MOST_BATCHES, len(inputs[1])))[:, BATCHES:].T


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
    columns = merge_draws(draws, shapes, min(_MOST_BATCHES, weights.shape[-1])).T.copy()
    columns[LOCATION] += middle
    components = columns[LOCATION : LOCATION + (2 if shape is None else 4)]
    return Mixture(components, columns[MASS], columns[BATCHES:].view)


def from_returns(returns: Floats, weights: Floats) -> Mixture:
    """From simulated returns (draws, particles), each blurred by a little of a normal."""
    lower, middle, upper = np.quantile(returns[:16], [0.25, 0.5, 0.75])
    offsets = returns - middle
    variances = _BLUR**2 * (np.square(offsets) + (upper - lower) ** 2) + 1e-300
    shrink = np.sqrt(1 - _BLUR**2 * (1 + (upper - lower) ** 2 / np.square(offsets).mean()))
    return from_draws(np.log(variances), weights, middle + shrink * offsets)
