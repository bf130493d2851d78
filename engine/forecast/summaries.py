"""Summaries of weighted draws."""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.mixtures import summarise_draws

PROBABILITIES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_LEVELS = np.array(PROBABILITIES)


@dataclass(frozen=True)
class Summary:
    mean: float
    sd: float
    quantiles: dict[float, float]  # by probability


def summarise(draws: Floats, weights: Floats) -> list[Summary]:
    """One summary for each row of `draws` (rows, particles)."""
    draws, table = np.ascontiguousarray(draws, float), np.empty((len(draws), 2 + len(_LEVELS)))
    summarise_draws(draws, draws.argsort(axis=1), np.array(weights, float), _LEVELS, table)
    return [
        Summary(mean, sd, dict(zip(PROBABILITIES, quantiles, strict=True)))
        for mean, sd, *quantiles in table.tolist()
    ]
