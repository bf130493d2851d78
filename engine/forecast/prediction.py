"""Predictive laws from a cloud, in percent."""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.forecast import mixing
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.kernels.baseline import Baseline
from tempervol.engine.kernels.forecasting import Simulated, next_states, simulate_ahead
from tempervol.engine.kernels.layout import from_lanes, to_lanes
from tempervol.engine.kernels.process import following
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.streams import LazyGenerator
from tempervol.engine.structures.process import NOTHING, ROW, Observed, VolatilityProcess

VARIANCE_PATHS = 2**16  # enough where the return is normal given the path of x
_RETURN_STEPS, _MOST_RETURN_PATHS = 2**24, 2**19
NO_BASELINE = Baseline()


@dataclass(frozen=True)
class ProcessHead:
    """All that a process's future depends on."""

    process: VolatilityProcess
    parameters: Floats
    ends: Singles  # (draws, particles)
    lead: Observed = NOTHING  # what was observed at the ends
    baseline: Baseline = NO_BASELINE
    pattern: Floats | None = None  # of the volatility by time of day, over the steps ahead

    @property
    def feeds_back(self) -> bool:
        """Whether a return changes the variance of the next."""
        return self.process.form.leverage or bool(self.baseline.rule.power)

    def simulate(
        self, horizon: int, paths: int, rng: np.random.Generator, record: bool = False
    ) -> Simulated:
        """About this many paths in all. The results are shaped (draws, particles)."""
        laws, means = self._first_step()
        starts = np.tile(means, (1, max(paths // self.ends.size, 1), 1))
        form, stride = self.process.form, self.process.stride
        pattern = np.ones(horizon) if self.pattern is None else self.pattern
        blocks = simulate_ahead(laws, form, starts, stride, self.baseline, pattern, rng, record)
        return Simulated(*(from_lanes(block, self.ends.shape[1]) for block in blocks))

    def trajectories(self, horizon: int, rng: np.random.Generator) -> Floats:
        """One path of returns for each particle, shaped (horizon, particles). It needs one end."""
        return self.simulate(horizon, 0, rng, record=True).returns.astype(float)

    def normal_state(self, horizon: int) -> tuple[Floats, Floats] | None:
        """The mean (draws, particles) and variance (particles,) of x at a horizon, if normal."""
        (mu, phi, tau2), steps = self.process.step(self.parameters), horizon * self.process.stride
        if self.process.is_linear and not self.feeds_back:
            return mu + phi**steps * (self.ends - mu), tau2 * (1 - phi ** (2 * steps)) / (
                1 - phi**2
            )
        if steps > 1:
            return None
        laws, means = self._first_step()
        variances = laws[:, ROW["first_variance"]].ravel()[: len(mu)]
        return mu + from_lanes(means, len(mu)), variances.astype(float)

    def _first_step(self) -> tuple[Singles, Singles]:
        laws, sites = self.process.laws(self.parameters), self.process.sites(self.lead)
        return following(laws, sites, to_lanes(self.ends))


def predict_next(
    process: VolatilityProcess, laws: Singles, cloud: Cloud, lead: Floats, scale: float
) -> Mixture:
    """As `predict_step` for the very next return, times a scale, where the cloud is of one process
    with a step for each return. `lead` is whether the last row had a return, and its value."""
    ends = np.ascontiguousarray(cloud.ends[0])
    rows = np.empty((len(ends) + 4, cloud.particles))
    next_states(laws, process.form, lead, ends, rows)
    locations = rows[1 : 1 + ("mean" in process.prior.names)]
    shapes = rows[2 : 2 + 2 * process.form.heavy_tails]
    return mixing.from_normal_states(
        rows[4:], rows[0], cloud.weights[None], locations, shapes, scale
    )


def predict_step(
    head: ProcessHead,
    weights: Floats,
    locations: Floats | None,
    horizon: int,
    rng: LazyGenerator,
) -> Mixture:
    """The law of the one return `horizon` steps ahead, with its state integrated by quadrature.

    `weights` and any `locations` are shaped (particles,), or (regimes, particles).
    """
    shape, normal = head.process.shape(head.parameters), head.normal_state(horizon)
    if normal:
        rows, none = weights.reshape(-1, weights.shape[-1]).copy(), np.empty((0, 0))
        centres = none if locations is None else locations + np.zeros_like(rows)
        shapes = none if shape is None else np.array((1 / shape[0], shape[1]))
        means, variances = map(np.ascontiguousarray, normal)
        return mixing.from_normal_states(means, variances, rows, centres, shapes)
    states = head.simulate(horizon, VARIANCE_PATHS, rng.made).last_state.astype(float)
    where = 0.0 if locations is None else locations[..., None, :]
    return mixing.from_draws(states, weights[..., None, :], where, shape)


def predict_sum(
    head: ProcessHead,
    weights: Floats,
    locations: Floats | None,
    horizon: int,
    rng: np.random.Generator,
) -> Mixture:
    """The law of the sum of the next returns, from simulated paths.

    Any `locations` are the sums of the means, shaped (particles,), (1, particles) or as the paths.
    """
    where = 0.0 if locations is None else locations
    if head.process.form.heavy_tails or head.feeds_back:
        paths = min(max(_RETURN_STEPS // horizon, VARIANCE_PATHS), _MOST_RETURN_PATHS)
        totals = head.simulate(horizon, paths, rng).total_return.astype(float)
        return mixing.from_returns(totals + where, weights)
    variances = head.simulate(horizon, VARIANCE_PATHS, rng).total_variance
    return mixing.from_draws(np.log(variances, dtype=float), weights, where)
