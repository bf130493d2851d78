"""Particle Gibbs as the paper prints it: theta given the path, then the bootstrap filter."""

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.conditional_smc import renew_paths
from tempervol.engine.kernels.layout import to_lanes
from tempervol.engine.models.prior import ChainPrior
from tempervol.engine.models.sv import Likelihood, chain_law
from tempervol.engine.moves import gibbs


def sweep(
    parameters: Floats,
    paths: Singles,
    prior: ChainPrior,
    likelihood: Likelihood,
    filter_particles: int,
    rng: np.random.Generator,
) -> Floats:
    """Update `paths` (groups, time, 16) in place, and return the new parameters."""
    parameters = gibbs.update_parameters(parameters, paths, prior, rng)
    law, every_step = to_lanes(chain_law(parameters)), np.arange(len(likelihood) + 1)
    renew_paths(law, likelihood.bare_sites(), every_step, paths, filter_particles, rng)
    return parameters
