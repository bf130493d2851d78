"""Particle Gibbs: theta given the path, then conditional SMC with backward simulation."""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.generator import seed_streams
from tempervol.engine.kernels.particle_filter import Filter
from tempervol.engine.moves import gibbs
from tempervol.engine.moves.guided import Guided
from tempervol.engine.moves.target import Target


def bootstrap_filter(target: Target, particles: int) -> Filter:
    return Filter(target.sites, target.process.cuts(len(target.sites.exponent)), particles)


@dataclass(frozen=True)
class ParticleGibbs:
    """As the paper prints it, with the bootstrap filter, unless `guided`."""

    filter_particles: int
    guided: bool

    def __call__(
        self, target: Target, parameters: Floats, path: Singles, rng: np.random.Generator
    ) -> tuple[Floats, Singles]:
        if self.guided:
            return Guided.fitted(target, parameters).sweep(
                parameters, path, self.filter_particles, rng
            )
        parameters = gibbs.update_parameters(target, parameters, path, rng)
        laws, streams = target.process.laws(parameters), seed_streams(rng, len(path))
        return parameters, bootstrap_filter(target, self.filter_particles).renew(
            laws, streams, path
        )
