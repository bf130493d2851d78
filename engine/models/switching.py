"""The two-state Markov switching model, as the library presents it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tempervol.engine.arrays import Array, Floats
from tempervol.engine.data.data import Data
from tempervol.engine.errors import require
from tempervol.engine.forecast.prediction import VARIANCE_PATHS
from tempervol.engine.models.series import SeriesFit, SeriesModel
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.streams import LazyGenerator
from tempervol.engine.structures.switching import NAMES, Switching


@dataclass(frozen=True, kw_only=True, repr=False)
class SwitchingSV(SeriesModel):
    """Stochastic volatility about a mean that switches between two regimes.

        y[t] = mean_s[t] + exp(x[t] / 2) e[t],      e[t] ~ N(0, 1)
        P(s[t] = 1 | s[t - 1] = 1) = p11,           P(s[t] = 2 | s[t - 1] = 2) = p22

    x is as in `SV`, and regime 1 has the lower mean. See Hamilton (1989), Econometrica 57(2), and
    Gunawan, Kohn and Tran, Flexible and Robust Particle Tempering for State Space Models.

    >>> fit = SwitchingSV(unit="percent", seed=1).fit([0.4, -1.2, 0.3, 0.9])
    >>> fit.smoothed_regimes().shape
    (4, 2)
    """

    def _check(self) -> None:
        require(
            not (self.measure or self.seasonality), "two regimes go with no measure or seasonality"
        )
        require(
            self.sampler.move != "pmmh" and self.volatility == "ar1",
            "the switching model goes with the moves pg, hmc and phs, and ar1 volatility",
        )

    @cached_property
    def _structure(self) -> Switching:
        return Switching(self._process(), self._priors)

    def _named(self, parameters: Floats, weights: Floats) -> dict[str, Floats]:
        structure, own = self._structure, self._structure.in_order(parameters)[0]
        own[:2] *= self._per_percent
        process = self._process_in_unit(structure.processes[0], parameters[structure.rows[0]])
        return process | dict(zip(NAMES, own, strict=True))

    def _new_fit(
        self, cloud: Cloud, notes: Mapping[str, Array], data: Data | None
    ) -> "SwitchingFit":
        return SwitchingFit(self, cloud, notes, data)


class SwitchingFit(SeriesFit):
    def smoothed_regimes(self, first: int = 1, last: int | None = None) -> Floats:
        """The probabilities of regimes 1 and 2 at t = first, ..., last, shaped (rows, 2)."""
        paths, particles = self._cloud.paths[1], self._cloud.particles
        regimes = (paths.between(*piece, particles) for piece in self._pieces(first, last))
        return np.concatenate([np.empty((0, 2)), *map(self._probabilities, regimes)])

    @property
    def _structure(self) -> Switching:
        assert isinstance(self.model._structure, Switching)
        return self.model._structure

    def _probabilities(self, regimes: Array) -> Floats:
        _, swapped = self._structure.in_order(self._cloud.parameters)
        upper = np.minimum((((regimes > 0) != swapped) * self._cloud.weights).sum(axis=1), 1)
        return np.column_stack((1 - upper, upper))

    def _extras(self) -> dict[str, Any]:
        return {"regimes": self._probabilities(self._cloud.ends[1, :1])[0].tolist()}

    def _means(
        self, horizon: int, cumulative: bool, covariates: Floats, rng: LazyGenerator
    ) -> tuple[Floats, Floats]:
        cloud, step = self._cloud, self._structure.chance_of_one
        means, now = cloud.parameters[-4:-2], cloud.ends[1, 0] if self.t else None
        if not cumulative:
            chance = step(cloud.parameters, now)
            for _ in range(horizon - 1):
                chance = step(cloud.parameters, chance)
            return np.array([1 - chance, chance]) * cloud.weights, means
        draws = len(cloud.ends[0]) * max(VARIANCE_PATHS // cloud.ends[0].size, 1)
        ones = np.zeros((draws, cloud.particles))
        for _ in range(horizon):
            now = (rng.made.random(ones.shape) < step(cloud.parameters, now)).astype(np.float32)
            ones += now
        return cloud.weights, horizon * means[0] + ones * (means[1] - means[0])
