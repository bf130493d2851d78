"""The default sampler: the paper's targets, reached with far less work.

Where it can, a batch fit starts from an approximation to the posterior, not from the prior. A new
row carries the recent states along with it, so the weights hardly vary except through theta. The
cloud is resampled and moved as a whole only when those weights have worn down. It is never
resampled without that move, so the ESS does not hide duplicates of theta.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.generator import seed_streams
from tempervol.engine.kernels.threads import each
from tempervol.engine.kernels.whitening import draw_paths
from tempervol.engine.models.chain import Observed
from tempervol.engine.models.structure import Likelihood, Plain
from tempervol.engine.moves.guide import approximate_posterior, shared_guide
from tempervol.engine.moves.guided import Guided
from tempervol.engine.moves.target import Target
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import Paths
from tempervol.engine.smc.resampling import systematic
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import Crossing, OnStage, Reweighting, Schedule, temper
from tempervol.engine.variants import stretches
from tempervol.engine.variants.base import NewestRow, Variant
from tempervol.engine.variants.carrying import CarriedRow, recent_guide

_WINDOW_PARTICLES = 4
_FEWEST_TO_APPROXIMATE = 20


class TunedVariant(Variant):
    @cached_property
    def schedule(self) -> Schedule:
        target = self.sampler.ess_target or 0
        return Schedule(target, systematic, adaptive=self.sampler.tempering, lazy=True)

    def fit(self, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None) -> Crossing:
        plain = isinstance(self.structure, Plain) and self.sampler.move == "pg"
        if plain and likelihood.exponents.sum() >= _FEWEST_TO_APPROXIMATE:
            crossing = self._fit_from_approximation(likelihood, streams, on_stage)
        elif self.structure.chains[0].form.leverage:
            crossing = self._fit_row_by_row(likelihood, streams)
        else:
            crossing = super().fit(likelihood, streams, on_stage)
        return replace(crossing, cloud=self.renew(crossing.cloud, likelihood, streams.finish()))

    def update(
        self, cloud: Cloud, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> Crossing:
        cloud = stretches.extended(self.structure, cloud, likelihood, streams.start())
        crossing = Crossing(cloud, 0, cloud.ess)
        if likelihood.exponents[-1].any():
            bridge = (CarriedRow if self.sampler.tempering else NewestRow)(self, likelihood)
            crossing = temper(cloud, bridge, self.schedule, streams, on_stage)
        return replace(crossing, cloud=self.renew(crossing.cloud, likelihood, streams.finish()))

    def renew(self, cloud: Cloud, likelihood: Likelihood, rng: np.random.Generator) -> Cloud:
        """The ordinary move: conditional SMC on the recent states alone."""
        structure, stretch = self.structure, stretches.recent(cloud, likelihood)
        structure.condition(stretch, rng, learn=False)
        streams = [seed_streams(rng, len(stretch.paths[0])) for _ in structure.chains]

        def renew_chain(k: int) -> Singles:
            laws, observed = structure.laws(stretch, k), structure.observed(stretch, k)
            guide = recent_guide(structure, k, laws, observed, cloud.weights)
            return guide.filter(_WINDOW_PARTICLES).renew(laws, streams[k], stretch.paths[k])

        ends = each(renew_chain, len(streams), sum(path.size for path in stretch.paths))
        return stretches.with_ends(stretches.with_recent(cloud, stretch), stretch, ends)

    def _fit_from_approximation(
        self, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> Crossing:
        chain, rng = self.structure.chains[0], streams.start()
        sites = chain.sites(Observed.of(likelihood.exponents, likelihood.values))
        start = approximate_posterior(chain, sites)
        guide = shared_guide(chain, chain.laws(chain.prior.natural(start.centre)), sites)
        parameters = chain.prior.natural(start.draw(self.members, rng))
        path = draw_paths(chain.laws(parameters), guide.sites, rng)
        cloud = Cloud.equally_weighted(parameters, [Paths.from_whole(chain.stride, path)])
        bridge = _FromApproximation(
            self, likelihood, Guided(Target(chain, sites, start), guide, start)
        )
        return temper(
            cloud, bridge, Schedule(self.schedule.ess_target, systematic), streams, on_stage
        )

    def _fit_row_by_row(self, likelihood: Likelihood, streams: Streams) -> Crossing:
        """With leverage the returns drive the states, so paths cannot start from the prior."""
        crossing = Crossing(self.begin(replace(streams, t=0)), 0, self.members)
        for t in range(1, len(likelihood) + 1):
            crossing = self.update(crossing.cloud, likelihood[:t], replace(streams, t=t), None)
        return crossing


@dataclass(frozen=True)
class _FromApproximation:
    """The geometric path from start(theta) q(x | theta) to the posterior."""

    variant: TunedVariant
    likelihood: Likelihood
    guided: Guided

    def reweighting(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Reweighting:
        log_ratio = self.guided.log_ratio(cloud.parameters, cloud.paths[0].whole(copy=False))
        return lambda higher: cloud.reweighted((higher - exponent) * log_ratio)

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        def sweep(
            target: Target, parameters: Floats, path: Singles, rng: np.random.Generator
        ) -> tuple[Floats, Singles]:
            guided = replace(self.guided, target=target, exponent=exponent)
            return guided.sweep(parameters, path, self.variant.filter_particles, rng)

        return self.variant.move(cloud, self.likelihood, rng, [sweep])
