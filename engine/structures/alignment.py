"""Undoes the switching of the factors' signs and order between particles, for summaries."""

import numpy as np
from scipy import optimize

from tempervol.engine.arrays import Floats, Indices

_ROUNDS = 3


def align(loadings: Floats, scales: Floats, weights: Floats) -> tuple[Indices, Floats]:
    """For each reported factor and particle: which of the particle's factors it is, and its sign.

    Particles are matched to the cloud's average, with each series in units of its `scales`. The
    factors come strongest first, each with loadings that add up to a positive number.
    """
    _, factors, particles = loadings.shape
    scaled, everyone = loadings / scales[:, None, None], np.arange(particles)
    reference, order = scaled[..., weights.argmax()], np.zeros((factors, particles), np.intp)
    for _ in range(_ROUNDS):
        likeness = np.einsum("sk,sjm->mkj", reference, scaled)
        if factors > 1:
            order = np.array([optimize.linear_sum_assignment(-abs(each))[1] for each in likeness]).T
        signs = np.where(likeness[everyone, np.arange(factors)[:, None], order] < 0, -1.0, 1.0)
        reference = (scaled[:, order, everyone] * signs * weights).sum(axis=2)
    signs *= np.where(reference.sum(axis=0) < 0, -1.0, 1.0)[:, None]
    ranks = np.argsort(-np.square(reference).sum(axis=0))
    return order[ranks], signs[ranks]
