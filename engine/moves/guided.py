"""The tuned variant's full move: particle Gibbs, with theta updated in two parameterisations.

Given the path, tau2 is all but fixed, which is what slows plain particle Gibbs. Given the path's
white noise under q, theta is almost as free as if the path were integrated out. Where q is poor
(heavy outliers) it is the other way round, so a sweep makes both updates.
"""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.conditional_smc import renew_paths
from tempervol.engine.kernels.layout import from_lanes, to_lanes
from tempervol.engine.kernels.whitening import carry_paths, weigh_paths
from tempervol.engine.models.prior import ChainPrior
from tempervol.engine.models.sv import chain_law
from tempervol.engine.moves import gibbs
from tempervol.engine.moves.guide import Guide
from tempervol.engine.moves.student import Student


@dataclass(frozen=True)
class GuidedMoves:
    """Moves for the target posterior^exponent (start(theta) q(x | theta))^(1 - exponent).

    Without a `start` the target is the posterior itself, under the likelihood in the guide's
    sites. Paths are blocks shaped (groups, time, 16), and are updated in place.
    """

    prior: ChainPrior
    guide: Guide
    filter_particles: int
    start: Student | None = None
    exponent: float = 1.0

    def log_ratio(self, parameters: Floats, paths: Singles) -> Floats:
        """The log of the unnormalised posterior over start(theta) q(x | theta)."""
        assert self.start is not None
        free = self.prior.free(parameters)
        weights = weigh_paths(to_lanes(chain_law(parameters)), self.guide.sites, paths)
        return (
            weights[: free.shape[1]] + self.prior.log_density(free) - self.start.log_density(free)
        )

    def update_paths(self, parameters: Floats, paths: Singles, rng: np.random.Generator) -> Singles:
        """Conditional SMC. Returns draws of the last state, shaped (draws, members)."""
        law, guide = to_lanes(chain_law(parameters)), self.guide
        ends = renew_paths(
            law, guide.sites, guide.cuts, paths, self.filter_particles, rng, self.exponent
        )
        return from_lanes(ends, parameters.shape[1])

    def update_centred(
        self, parameters: Floats, paths: Singles, rng: np.random.Generator
    ) -> Floats:
        """The paper's updates, as a proposal that is corrected for what `start` adds."""
        proposal = gibbs.update_parameters(
            parameters, paths, self.prior, rng, gibbs.REVERSIBLE_SWEEP
        )
        if self.exponent == 1:
            return proposal
        change = self.log_ratio(proposal, paths) - self.log_ratio(parameters, paths)
        accepted = rng.standard_exponential(len(change)) > (1 - self.exponent) * change
        return np.where(accepted, proposal, parameters)

    def update_whitened(
        self,
        parameters: Floats,
        paths: Singles,
        shape: Student,
        rng: np.random.Generator,
        *,
        independent: bool,
    ) -> Floats:
        """Metropolis-Hastings with the noise fixed: a fresh draw from `shape`, or a random walk."""
        free, members = self.prior.free(parameters), parameters.shape[1]
        if independent:
            candidate = shape.draw(members, rng)
            log_ratio = shape.log_density(free) - shape.log_density(candidate)
        else:
            candidate, log_ratio = free + 0.8 * shape.steps(members, rng), np.zeros(members)
        log_ratio += self._log_density(candidate) - self._log_density(free)
        hurdles = (-rng.standard_exponential(members) - log_ratio) / self.exponent

        proposal, sites = self.prior.natural(candidate), self.guide.sites
        old, new = (to_lanes(chain_law(parameters)), sites), (to_lanes(chain_law(proposal)), sites)
        gains = carry_paths(old, new, paths, to_lanes(hurdles[None], np.float64)[:, 0])
        return np.where(gains[:members] > hurdles, proposal, parameters)

    def sweep(
        self, parameters: Floats, paths: Singles, shape: Student, rng: np.random.Generator
    ) -> tuple[Floats, Singles]:
        """One of each move. Returns the new parameters and draws of the last state."""
        parameters = self.update_whitened(parameters, paths, shape, rng, independent=True)
        parameters = self.update_whitened(parameters, paths, shape, rng, independent=False)
        parameters = self.update_centred(parameters, paths, rng)
        return parameters, self.update_paths(parameters, paths, rng)

    def _log_density(self, free: Floats) -> Floats:
        """The part of the log target that depends on theta alone."""
        density = self.exponent * self.prior.log_density(free)
        if self.start is None:
            return density
        return density + (1 - self.exponent) * self.start.log_density(free)
