"""The particle hybrid sampler (PHS): correlated PMMH for some parameters, Gibbs for the rest.

The filter's weights are tempered, so its estimate enters the ratio with no further power.
"""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.layout import flat
from tempervol.engine.kernels.sorted_filter import correlated_step
from tempervol.engine.moves import gibbs
from tempervol.engine.moves.particle_gibbs import bootstrap_filter
from tempervol.engine.moves.target import Target


@dataclass(frozen=True)
class Hybrid:
    filter_particles: int
    pmmh_parameters: tuple[str, ...] | None  # by default tau2, or all of a diffusion's

    def __call__(
        self, target: Target, parameters: Floats, path: Singles, rng: np.random.Generator
    ) -> tuple[Floats, Singles]:
        process, prior, particles = target.process, target.process.prior, parameters.shape[1]
        chosen = self.pmmh_parameters or (prior.names if "alpha" in prior.names else ("tau2",))
        rows = [row for row, name in enumerate(prior.names) if name in chosen]
        free = prior.free(parameters)
        candidate = free.copy()
        if rows:
            candidate[rows] += (
                2.4 / np.sqrt(len(rows)) * target.shape.only(rows).steps(particles, rng)
            )
        log_ratio = target.log_prior(candidate) - target.log_prior(free)
        thresholds, proposal = (
            -rng.standard_exponential(particles) - log_ratio,
            prior.natural(candidate),
        )

        laws = process.laws(parameters), process.laws(proposal)
        bootstrap = bootstrap_filter(target, self.filter_particles)
        gains = correlated_step(bootstrap, *laws, path, flat(thresholds, np.float64), rng)
        parameters = np.where(gains[:particles] > thresholds, proposal, parameters)
        return gibbs.update_parameters(target, parameters, path, rng, skip=chosen), path[:, -1:]
