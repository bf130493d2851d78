"""What the variants of the sampler have in common."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from tempervol.engine.models.prior import ChainPrior
from tempervol.engine.models.sv import Likelihood, draw_state
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import Paths
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import Crossing, OnStage, Reweighting
from tempervol.engine.variants.settings import Sampler


class Variant(ABC):
    def __init__(self, prior: ChainPrior, sampler: Sampler) -> None:
        assert sampler.particles is not None
        assert sampler.filter_particles is not None
        assert sampler.ess_target is not None
        self.prior = prior
        self.members = sampler.particles
        self.filter_particles = sampler.filter_particles
        self.ess_target = sampler.ess_target
        self.moves = sampler.moves
        self.tempering = sampler.tempering

    def begin(self, streams: Streams) -> Cloud:
        """The cloud before any observation."""
        rng = streams.start()
        parameters = self.prior.draw(self.members, rng)
        cloud = Cloud.equally_weighted(parameters, Paths())
        return replace(cloud, ends=draw_state(parameters, None, rng)[None])

    @abstractmethod
    def fit(self, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None) -> Crossing:
        """Density tempering: the posterior given all the observations, from nothing."""

    @abstractmethod
    def update(
        self, cloud: Cloud, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> Crossing:
        """Data tempering: add the likelihood's newest observation to a cloud that has the rest."""


def extend(cloud: Cloud, rng: np.random.Generator) -> Cloud:
    """Give each path one more state, drawn from its own transition."""
    previous = cloud.paths.last(cloud.members) if cloud.paths.blocks else None
    states = draw_state(cloud.parameters, previous, rng)
    return replace(cloud, paths=cloud.paths.extended(states), ends=states[None])


def reweight_by_newest(cloud: Cloud, likelihood: Likelihood, start: float) -> Reweighting:
    """The paper's reweighting: by a power of the newest likelihood, with the paths held still."""
    newest = likelihood.log_newest(cloud.paths.last(cloud.members))
    return lambda exponent: cloud.reweighted((exponent - start) * newest)
