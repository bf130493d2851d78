"""Student's t as a normal whose variance is uncertain, on a grid of variances.

A t is known here by its `tail`, which is 1 / nu, and has variance 1. Its `flatness` is the mean of
its uncertain standard deviation: 1 for a normal, and less for heavier tails. Multiplying
independent scales multiplies their flatness, which is how one t comes to stand for them all.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tempervol.engine.arrays import Floats

_PLACES = np.linspace(-0.6, 2.05, 20)
_NODES = 4 * np.sinh(_PLACES)  # log variances, in standard deviations from their mode
_TAILS = np.linspace(1 / 60, 1 / 3.2, 64)


def flatness_of(tails: ArrayLike) -> Floats:
    nu = 1 / np.asarray(tails)
    return np.asarray(np.sqrt(nu / 2 - 1) / special.poch((nu - 1) / 2, 0.5))


_FLATNESS = flatness_of(_TAILS)


def tail_of(flatness: Floats | float) -> Floats:
    """Held to between 3.2 and 60 degrees of freedom."""
    return np.asarray(np.interp(flatness, _FLATNESS[::-1], _TAILS[::-1]))


def variance_grid(tails: ArrayLike) -> tuple[Floats, Floats]:
    """Variances with mean 1, and their chances, along a new last axis."""
    shape = 0.5 / np.asarray(tails)[..., None]
    logs = _NODES / np.sqrt(shape)
    variances = np.exp(logs)
    chances = np.exp(shape * (1 - logs - 1 / variances)) * np.cosh(_PLACES)
    chances /= chances.sum(axis=-1, keepdims=True)
    return variances / (variances * chances).sum(axis=-1, keepdims=True), chances


def log_peak(nu: Floats) -> Floats:
    """The log density at zero."""
    return np.asarray(np.log(special.poch(nu / 2, 0.5) / np.sqrt(np.pi * (nu - 2))))
