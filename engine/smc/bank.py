"""The volatilities of many series: for each, a small SMC-PG cloud at every point of a grid.

    y[t] = sqrt(baseline[t]) exp(x[t] / 2 - spread^2 / 4) e[t],      e[t] ~ t(nu)

x is an AR(1) process with coefficient phi and standard deviation `spread`. A series' clouds are
pooled by their evidence, which is slowly forgotten.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tempervol.engine.arrays import Floats, Indices, Singles
from tempervol.engine.kernels import windowed_clouds
from tempervol.engine.kernels.generator import seed_streams
from tempervol.engine.kernels.simd import LANES
from tempervol.engine.kernels.threads import launch
from tempervol.engine.kernels.windowed_clouds import FILTER_PARTICLES, MISSING
from tempervol.engine.lazy import cached_property

WINDOW = 8
_FORGETTING = 0.996
_LARGEST_SQUARE = 1e8  # of a return over its baseline


@dataclass(frozen=True)
class Grid:
    """Each point's parameters. The last two follow from nu: see `distributions.scale_mixing`."""

    phi: Floats
    spread: Floats
    nu: Floats
    log_prior: Floats
    log_peak: Floats
    flatness: Floats

    @cached_property
    def tau2(self) -> Floats:
        return self.spread**2 * (1 - self.phi**2)

    @cached_property
    def thetas(self) -> Floats:
        return np.column_stack((self.phi, np.sqrt(self.tau2), self.nu))


class Pooled(NamedTuple):
    """What a series' clouds say of one row's variance."""

    variance: Floats
    log_mean: Floats
    log_variance: Floats
    flatness: Floats  # of the return's law


@dataclass(frozen=True)
class Beliefs:
    """The clouds in brief, which is enough to forecast from. Each part is (series, grid)."""

    records: Floats  # the log evidence, as it is remembered
    means: Floats  # of the newest state
    variances: Floats
    ess: Floats

    def chances(self, grid: Grid) -> Floats:
        """Each series borrows from the others' records, which matters while its own is short."""
        shared = self.records.mean(axis=0) * 0.5 * (len(self.records) > 1)
        logs = self.records + shared + grid.log_prior
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def now(self, grid: Grid, log_baselines: Floats | float = 0.0) -> Pooled:
        return self._pooled(grid, self.means + log_baselines, self.variances)

    def ahead(self, grid: Grid, log_baselines: Floats | float = 0.0) -> Pooled:
        means, variances = grid.phi * self.means, grid.phi**2 * self.variances + grid.tau2
        return self._pooled(grid, means + log_baselines, variances)

    def points(self, grid: Grid, count: int, rng: np.random.Generator) -> Indices:
        """Equally likely points of the grid, shaped (series, count)."""
        below = self.chances(grid).cumsum(axis=1)[:, :-1]
        levels = (rng.permutation(count) + 0.5) / count
        return np.asarray((below[:, :, None] < levels).sum(axis=1))

    def noise(self, grid: Grid) -> Floats:
        """The Monte Carlo variance of the next log variance's mean."""
        parts = np.square(self.chances(grid) * grid.phi) * self.variances / self.ess
        return np.asarray(parts.sum(axis=1))

    def _pooled(self, grid: Grid, means: Floats, variances: Floats) -> Pooled:
        chances, means = self.chances(grid), means - grid.spread**2 / 2
        variance = (chances * np.exp(means + variances / 2)).sum(axis=1)
        deviation = (chances * np.exp(means / 2 + variances / 8)) @ grid.flatness
        mean = (chances * means).sum(axis=1)
        spread = (chances * (variances + np.square(means - mean[:, None]))).sum(axis=1)
        return Pooled(variance, mean, spread, deviation / np.sqrt(variance))


@dataclass(frozen=True)
class Bank:
    """The particles. Clouds run along the first axis, series by series."""

    paths: Singles  # (clouds, groups * WINDOW, 16)
    weights: Singles  # (clouds, groups, 16)
    squares: Floats  # (clouds, 1, WINDOW): the returns in the window, over their baselines

    @classmethod
    def start(
        cls, grid: Grid, series: int, groups: int, rng: np.random.Generator
    ) -> tuple[Self, Beliefs]:
        """At the stationary law, with 16 particles to a group."""
        points = len(grid.phi)
        paths = rng.standard_normal((series, points, groups, WINDOW, LANES))
        paths[..., 0, :] *= grid.spread[:, None, None]
        for t in range(1, WINDOW):
            paths[..., t, :] *= np.sqrt(grid.tau2)[:, None, None]
            paths[..., t, :] += grid.phi[:, None, None] * paths[..., t - 1, :]
        clouds, count, zeros = series * points, groups * LANES, np.zeros((series, points))
        bank = cls(
            paths.reshape(clouds, groups * WINDOW, LANES).astype(np.float32),
            np.full((clouds, groups, LANES), 1 / count, np.float32),
            np.full((clouds, 1, WINDOW), MISSING),
        )
        return bank, Beliefs(zeros, zeros, zeros + grid.spread**2, zeros + count)

    def advance(
        self,
        grid: Grid,
        beliefs: Beliefs,
        squares: Floats,
        baselines: Floats,
        rng: np.random.Generator,
    ) -> tuple[Self, Beliefs, int, float]:
        """Temper in a row of squared returns, NaN where missing. `baselines` broadcast to (series,
        grid). Also returns the most stages that a cloud took, and the lowest ESS as a share."""
        scales = baselines * np.exp(-(grid.spread**2) / 2)
        newest = np.minimum(squares[:, None] / scales, _LARGEST_SQUARE)
        seen, (clouds, groups, _) = ~np.isnan(newest), self.weights.shape
        window = np.empty((clouds, WINDOW))
        window[:, :-1] = self.squares[:, 0, 1:]
        window[:, -1] = np.where(seen, newest, MISSING).ravel()
        paths, weights, results = (
            np.array(self.paths),
            np.array(self.weights),
            np.empty((clouds, 5)),
        )
        launch(
            windowed_clouds.advance,
            clouds,
            paths.size // 2,
            paths.reshape(clouds, groups, WINDOW, LANES),
            weights,
            window,
            grid.thetas,
            seed_streams(rng, clouds),
            results,
            scratch=[(2 * WINDOW + 1, FILTER_PARTICLES), (groups, WINDOW), (2, groups)],
        )
        gains, stages, lowest, means, variances = results.T.copy().reshape(5, *newest.shape)
        records = _FORGETTING * beliefs.records + gains + grid.log_peak - 0.5 * np.log(scales)
        records = np.where(seen, records - records.max(axis=1, keepdims=True), beliefs.records)
        ess = 1 / np.square(weights, dtype=float).reshape(*newest.shape, -1).sum(axis=2)
        return (
            type(self)(paths, weights, window[:, None]),
            Beliefs(records, means, variances, ess),
            int(stages.max()),
            float(lowest.min()) / (groups * LANES),
        )
