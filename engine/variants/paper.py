"""SMC-PG as printed: from the prior, with multinomial resampling and R full moves a stage."""

from dataclasses import dataclass, replace

import numpy as np

from tempervol.engine.kernels.layout import to_lanes
from tempervol.engine.kernels.whitening import draw_paths, weigh_paths
from tempervol.engine.models.sv import Likelihood, chain_law
from tempervol.engine.moves import particle_gibbs
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import Paths
from tempervol.engine.smc.resampling import multinomial
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import Crossing, OnStage, Reweighting, Schedule, temper
from tempervol.engine.variants.base import Variant, extend, reweight_by_newest


class PaperVariant(Variant):
    def fit(self, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None) -> Crossing:
        rng = streams.start()
        parameters = self.prior.draw(self.members, rng)
        paths = draw_paths(to_lanes(chain_law(parameters)), likelihood.bare_sites(), rng)
        cloud = Cloud.equally_weighted(parameters, Paths.from_whole(paths))
        schedule = Schedule(self.ess_target, multinomial)
        return temper(cloud, _AllObservations(self, likelihood), schedule, streams, on_stage)

    def update(
        self, cloud: Cloud, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> Crossing:
        cloud = extend(cloud, streams.start())
        if not likelihood.exponents[-1]:
            return Crossing(cloud, 0, cloud.members)
        schedule = Schedule(self.ess_target, multinomial, adaptive=self.tempering)
        return temper(cloud, _NewestObservation(self, likelihood), schedule, streams, on_stage)

    def move(self, cloud: Cloud, likelihood: Likelihood, rng: np.random.Generator) -> Cloud:
        assert self.moves is not None
        parameters, whole = cloud.parameters, cloud.paths.whole()
        for _ in range(self.moves):
            parameters = particle_gibbs.sweep(
                parameters, whole, self.prior, likelihood, self.filter_particles, rng
            )
        paths = Paths.from_whole(whole)
        return replace(
            cloud, parameters=parameters, paths=paths, ends=paths.last(cloud.members)[None]
        )


@dataclass(frozen=True)
class _AllObservations:
    variant: PaperVariant
    likelihood: Likelihood

    def reweighting(self, cloud: Cloud, exponent: float) -> Reweighting:
        law, sites = to_lanes(chain_law(cloud.parameters)), self.likelihood.bare_sites()
        log_likelihood = weigh_paths(law, sites, cloud.paths.whole())[: cloud.members]
        return lambda higher: cloud.reweighted((higher - exponent) * log_likelihood)

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        return self.variant.move(cloud, self.likelihood.tempered(exponent), rng)


@dataclass(frozen=True)
class _NewestObservation:
    variant: PaperVariant
    likelihood: Likelihood

    def reweighting(self, cloud: Cloud, exponent: float) -> Reweighting:
        return reweight_by_newest(cloud, self.likelihood, exponent)

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        return self.variant.move(cloud, self.likelihood.tempered(exponent, first=-1), rng)
