"""Summaries of weighted draws."""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats

PROBABILITIES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)


@dataclass(frozen=True)
class Summary:
    mean: float
    sd: float
    quantiles: dict[float, float]  # by probability


def summarise(draws: Floats, weights: Floats) -> list[Summary]:
    """One summary for each row of `draws` (rows, particles)."""
    means = (draws * weights).sum(axis=1)
    deviations = np.sqrt((np.square(draws - means[:, None]) * weights).sum(axis=1))
    summaries = []
    for row, mean, deviation in zip(draws, means.tolist(), deviations.tolist(), strict=True):
        order = row.argsort()
        ranked = weights[order]
        quantiles = np.interp(PROBABILITIES, ranked.cumsum() - ranked / 2, row[order]).tolist()
        summaries.append(Summary(mean, deviation, dict(zip(PROBABILITIES, quantiles, strict=True))))
    return summaries
