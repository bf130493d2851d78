"""Particle marginal Metropolis-Hastings (PMMH) on the joint target of theta and the path."""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.generator import seed_streams
from tempervol.engine.kernels.layout import flat
from tempervol.engine.kernels.particle_filter import Filter
from tempervol.engine.kernels.process import Sites
from tempervol.engine.moves.target import Target
from tempervol.engine.structures.process import VolatilityProcess
from tempervol.engine.variational.guide import own_guides
from tempervol.engine.variational.student import Student

_GUIDED_SPAN, _GUIDE_ROUNDS = 10, 3


@dataclass(frozen=True)
class PMMH:
    """It uses the bootstrap filter, or if `guided` site approximations fitted to each theta."""

    filter_particles: int
    guided: bool

    def filter(self, process: VolatilityProcess, laws: Singles, sites: Sites) -> Filter:
        """A particle's filter depends on nothing but its own law and residuals."""
        cuts = process.cuts(len(sites.exponent))
        if self.guided:
            sites = own_guides(laws, sites, _GUIDE_ROUNDS).sites
            cuts = np.append(cuts[:-1:_GUIDED_SPAN], cuts[-1])
        return Filter(sites, cuts, self.filter_particles)

    def propose(
        self, free: Floats, shape: Student, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Candidates and their Hastings corrections: a random walk, as in the paper, or if guided
        a fresh draw from the cloud's shape for about half of the particles."""
        particles = free.shape[1]
        walked = free + 2.4 / np.sqrt(len(free)) * shape.steps(particles, rng)
        drawn, fresh = shape.draw(particles, rng), (rng.random(particles) < 0.6) & self.guided
        correction = shape.log_density(free) - shape.log_density(drawn)
        return np.where(fresh, drawn, walked), np.where(fresh, correction, 0.0)

    def __call__(
        self, target: Target, parameters: Floats, path: Singles, rng: np.random.Generator
    ) -> tuple[Floats, Singles]:
        """The current estimate is not stored: a conditional filter draws it afresh."""
        process, particles, proposed_path = target.process, parameters.shape[1], np.empty_like(path)
        free = process.prior.free(parameters)
        candidate, correction = self.propose(free, target.shape, rng)
        proposal = process.prior.natural(candidate)

        def estimate(values: Floats, block: Singles, conditional: bool) -> Floats:
            laws, streams = process.laws(values), seed_streams(rng, len(block))
            estimator = self.filter(process, laws, target.sites)
            return estimator.log_likelihood(laws, streams, block, conditional)[:particles]

        gain = estimate(proposal, proposed_path, False) - estimate(parameters, path, True)
        gain += target.log_prior(candidate) - target.log_prior(free) + correction
        accepted = rng.standard_exponential(particles) > -gain
        np.copyto(path, proposed_path, where=flat(accepted, bool)[:, None])
        return np.where(accepted, proposal, parameters), path[:, -1:]
