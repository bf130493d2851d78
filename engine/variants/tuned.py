"""The default sampler: the paper's targets, reached with far less work.

A batch fit starts from an approximation to the posterior, not from the prior. A new observation
carries the recent states along with it, so the weights hardly vary except through theta. The
cloud is resampled and moved as a whole only when those weights have worn down. It is never
resampled without that move, so the ESS does not hide duplicates of theta.
"""

from dataclasses import dataclass, replace

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.conditional_smc import renew_paths
from tempervol.engine.kernels.layout import from_lanes, to_lanes
from tempervol.engine.kernels.whitening import carry_paths, draw_paths
from tempervol.engine.models.sv import Likelihood, chain_law
from tempervol.engine.moves.guide import approximate_posterior, fit_guide, typical_law
from tempervol.engine.moves.guided import GuidedMoves
from tempervol.engine.moves.student import Student
from tempervol.engine.smc.cloud import Cloud, effective_size
from tempervol.engine.smc.paths import Paths
from tempervol.engine.smc.resampling import systematic
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import Crossing, OnStage, Reweighting, Schedule, temper
from tempervol.engine.variants.base import Variant, extend, reweight_by_newest

_FEWEST_SWEEPS, _MOST_SWEEPS = 2, 8
_FORGOTTEN = 0.3  # the correlation with its start at which a parameter has moved enough


class TunedVariant(Variant):
    def fit(self, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None) -> Crossing:
        start, rng = approximate_posterior(self.prior, likelihood), streams.start()
        guide = fit_guide(chain_law(self.prior.natural(start.centre))[:, 0].copy(), likelihood)
        parameters = self.prior.natural(start.draw(self.members, rng))
        paths = draw_paths(to_lanes(chain_law(parameters)), guide.sites, rng)
        cloud = Cloud.equally_weighted(parameters, Paths.from_whole(paths))
        bridge = _FromApproximation(
            self, GuidedMoves(self.prior, guide, self.filter_particles, start)
        )
        return temper(cloud, bridge, Schedule(self.ess_target, systematic), streams, on_stage)

    def update(
        self, cloud: Cloud, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> Crossing:
        cloud = extend(cloud, streams.start())
        crossing = Crossing(cloud, 0, effective_size(cloud.weights))
        if likelihood.exponents[-1]:
            schedule = Schedule(self.ess_target, systematic, adaptive=self.tempering, lazy=True)
            bridge = _NewestObservation(self, likelihood)
            crossing = temper(cloud, bridge, schedule, streams, on_stage)
        return replace(crossing, cloud=self._renew(crossing.cloud, likelihood, streams.finish()))

    def move(self, cloud: Cloud, moves: GuidedMoves, rng: np.random.Generator) -> Cloud:
        """The full move: theta and the whole path."""
        parameters, paths, ends = cloud.parameters, cloud.paths.whole(), cloud.ends
        before = now = self.prior.free(parameters)
        for done in range(1, (self.moves or _MOST_SWEEPS) + 1):
            parameters, ends = moves.sweep(parameters, paths, Student.like(now), rng)
            now = self.prior.free(parameters)
            if not self.moves and done >= _FEWEST_SWEEPS and _memory(before, now) < _FORGOTTEN:
                break
        return replace(cloud, parameters=parameters, paths=Paths.from_whole(paths), ends=ends)

    def _renew(self, cloud: Cloud, likelihood: Likelihood, rng: np.random.Generator) -> Cloud:
        """The ordinary move: conditional SMC on the recent states alone."""
        laws, recent = _recent_laws(cloud), cloud.paths.recent.copy()
        guide = fit_guide(typical_law(laws, cloud.weights), likelihood[-recent.shape[1] :])
        ends = renew_paths(
            to_lanes(laws), guide.sites, guide.cuts, recent, self.filter_particles, rng
        )
        paths = cloud.paths.with_recent(recent)
        return replace(cloud, paths=paths, ends=from_lanes(ends, cloud.members))


@dataclass(frozen=True)
class _FromApproximation:
    variant: TunedVariant
    moves: GuidedMoves

    def reweighting(self, cloud: Cloud, exponent: float) -> Reweighting:
        log_ratio = self.moves.log_ratio(cloud.parameters, cloud.paths.whole())
        return lambda higher: cloud.reweighted((higher - exponent) * log_ratio)

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        return self.variant.move(cloud, replace(self.moves, exponent=exponent), rng)


@dataclass(frozen=True)
class _NewestObservation:
    variant: TunedVariant
    likelihood: Likelihood

    def reweighting(self, cloud: Cloud, exponent: float) -> Reweighting:
        if not self.variant.tempering:
            return reweight_by_newest(cloud, self.likelihood, exponent)
        laws, window = _recent_laws(cloud), self.likelihood[-cloud.paths.recent.shape[1] :]
        law, typical = to_lanes(laws), typical_law(laws, cloud.weights)
        old = law, fit_guide(typical, window.tempered(exponent, first=-1)).sites
        no_hurdles = np.full(law[:, 0].shape, -np.inf)

        def carry(higher: float) -> Cloud:
            new = law, fit_guide(typical, window.tempered(higher, first=-1)).sites
            recent = cloud.paths.recent.copy()
            gains = carry_paths(old, new, recent, no_hurdles)[: cloud.members]
            return replace(cloud, paths=cloud.paths.with_recent(recent)).reweighted(gains)

        return carry

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        typical = typical_law(chain_law(cloud.parameters), cloud.weights)
        guide = fit_guide(typical, self.likelihood.tempered(exponent, first=-1))
        moves = GuidedMoves(self.variant.prior, guide, self.variant.filter_particles)
        return self.variant.move(cloud, moves, rng)


def _recent_laws(cloud: Cloud) -> Floats:
    return chain_law(cloud.parameters, cloud.paths.before_recent(cloud.members))


def _memory(before: Floats, after: Floats) -> float:
    """The highest correlation that any parameter has kept with its earlier value."""
    before, after = (draws - draws.mean(axis=1, keepdims=True) for draws in (before, after))
    scale = np.sqrt(np.square(before).sum(axis=1) * np.square(after).sum(axis=1))
    kept = np.divide(
        (before * after).sum(axis=1), scale, out=np.ones(len(scale)), where=scale > 1e-12
    )
    return float(kept.max())
