"""Summaries of weighted draws."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.weighted_draws import summarise_draws

PROBABILITIES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_LEVELS = np.array(PROBABILITIES)


@dataclass(frozen=True)
class Summary:
    mean: float
    sd: float
    quantiles: dict[float, float]  # by probability


def summary_of(row: list[float]) -> Summary:
    """From the mean, the sd, and the quantiles at the PROBABILITIES."""
    return Summary(row[0], row[1], dict(zip(PROBABILITIES, row[2:], strict=True)))


@dataclass(frozen=True)
class Ranking:
    """Rows of draws, each put in order, and the particles that they belong to."""

    draws: Floats
    particles: NDArray[np.int32]

    @classmethod
    def of(cls, draws: Floats) -> "Ranking":
        draws = np.ascontiguousarray(draws, float)
        order = draws.argsort(axis=1)
        return cls(np.take_along_axis(draws, order, axis=1), order.astype(np.int32))

    def rows(self, weights: Floats) -> list[list[float]]:
        """As `summary_of` takes them."""
        table = np.empty((len(self.draws), 2 + len(_LEVELS)))
        summarise_draws(self.draws, self.particles, np.array(weights, float), _LEVELS, table)
        return table.tolist()


def summarise(draws: Floats, weights: Floats) -> list[Summary]:
    """One summary for each row of `draws` (rows, particles)."""
    return [*map(summary_of, Ranking.of(draws).rows(weights))]
