"""Unbiased ways to choose each particle's ancestor. Ancestors come in order, siblings adjacent."""

import numpy as np

from tempervol.engine.arrays import Floats, Indices


def multinomial(weights: Floats, rng: np.random.Generator) -> Indices:
    return _invert(weights, np.sort(rng.random(len(weights))))


def systematic(weights: Floats, rng: np.random.Generator) -> Indices:
    return evenly_spaced(weights, len(weights), rng.random())


def evenly_spaced(weights: Floats, count: int, offset: float = 0.5) -> Indices:
    return _invert(weights, (np.arange(count) + offset) / count)


def _invert(weights: Floats, levels: Floats) -> Indices:
    cumulative = np.cumsum(weights)
    return np.asarray(cumulative.searchsorted((1 - 1e-15) * cumulative[-1] * levels, "right"))
