"""The tuned variant's particle Gibbs, with theta updated in two parameterisations.

Given the path, tau2 is all but fixed, which is what slows plain particle Gibbs. Given the path's
white noise under q, theta is almost as free as if the path were integrated out. Where q is poor
(heavy outliers) it is the other way round, so a sweep makes both updates.
"""

from dataclasses import dataclass, replace

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.generator import seed_streams
from tempervol.engine.kernels.guiding import typical_law
from tempervol.engine.kernels.layout import flat
from tempervol.engine.kernels.whitening import draw_paths, transport_paths, weigh_paths
from tempervol.engine.moves import gibbs
from tempervol.engine.moves.target import Target
from tempervol.engine.structures.process import Observed, VolatilityProcess
from tempervol.engine.variational.guide import Guide, own_guides, shared_guide
from tempervol.engine.variational.student import Student

_FEW_RETURNS = 50
_MEMORY = 0.4  # the correlation between the start and the end of a step of `wander`


@dataclass(frozen=True)
class Guided:
    """Updates for the target posterior^exponent (start(theta) q(x | theta))^(1 - exponent).

    Without a `start` that is the posterior itself. Paths are updated in place.
    """

    target: Target
    guide: Guide
    start: Student | None = None
    exponent: float = 1.0

    @classmethod
    def fitted(cls, target: Target, parameters: Floats) -> "Guided":
        """With a guide that suits the cloud. It must not depend on a particle's own theta."""
        law = typical_law(target.process.laws(parameters))
        if len(target.sites.residual) == 1 and np.ptp(target.sites.residual, axis=2).max() == 0:
            return cls(target, shared_guide(target.process, law, target.sites))
        return cls(target, own_guides(law, target.sites))

    def log_ratio(self, parameters: Floats, path: Singles) -> Floats:
        """The log of the unnormalised posterior over start(theta) q(x | theta)."""
        assert self.start is not None
        process = self.target.process
        free, weights = (
            process.prior.free(parameters),
            weigh_paths(process.laws(parameters), self.guide.sites, path),
        )
        return weights[: free.shape[1]] + self.target.log_prior(free) - self.start.log_density(free)

    def sweep(
        self, parameters: Floats, path: Singles, filter_particles: int, rng: np.random.Generator
    ) -> tuple[Floats, Singles]:
        parameters = self.update_parameters(parameters, path, rng)
        return parameters, self.update_path(parameters, path, filter_particles, rng)

    def update_parameters(
        self, parameters: Floats, path: Singles, rng: np.random.Generator
    ) -> Floats:
        parameters = self.redraw(parameters, path, rng)
        if len(self.guide.sites.residual) == 1:  # otherwise the residuals limit the mixing
            parameters = self.wander(parameters, path, rng)
        if "mean" in self.target.process.prior.names and self._returns < _FEW_RETURNS:
            parameters = self.shift_mean(parameters, path, rng)
        if self.target.process.is_linear:
            parameters = self.update_centred(parameters, path, rng)
        return parameters

    def update_path(
        self, parameters: Floats, path: Singles, filter_particles: int, rng: np.random.Generator
    ) -> Singles:
        laws, streams = self.target.process.laws(parameters), seed_streams(rng, len(path))
        return self.guide.filter(filter_particles).renew(laws, streams, path, self.exponent)

    def update_centred(self, parameters: Floats, path: Singles, rng: np.random.Generator) -> Floats:
        """The paper's updates, as a proposal that is corrected for what `start` adds."""
        bridging = self.exponent < 1
        proposal = gibbs.update_parameters(self.target, parameters, path, rng, reversible=bridging)
        if not bridging:
            return proposal
        change = self.log_ratio(proposal, path) - self.log_ratio(parameters, path)
        accepted = rng.standard_exponential(len(change)) > (1 - self.exponent) * change
        return np.where(accepted, proposal, parameters)

    def redraw(self, parameters: Floats, path: Singles, rng: np.random.Generator) -> Floats:
        """With the noise fixed, propose theta afresh from the cloud's shape."""
        shape, free = self.target.shape, self.target.process.prior.free(parameters)
        candidate = shape.draw(free.shape[1], rng)
        correction = shape.log_density(free) - shape.log_density(candidate)
        return self._whitened(parameters, path, candidate, correction, rng)

    def wander(self, parameters: Floats, path: Singles, rng: np.random.Generator) -> Floats:
        """With the noise fixed, take a long step from where theta is."""
        shape, free = self.target.shape, self.target.process.prior.free(parameters)
        candidate = shape.near(free, _MEMORY, rng)
        correction = shape.log_density(free) - shape.log_density(candidate)
        return self._whitened(parameters, path, candidate, correction, rng)

    def shift_mean(self, parameters: Floats, path: Singles, rng: np.random.Generator) -> Floats:
        """Step the mean on each particle's own scale. With few returns, those differ vastly."""
        prior, scale = self.target.process.prior, np.exp(parameters[0] / 2)
        candidate, noise = prior.free(parameters), rng.standard_normal(len(scale))
        candidate[prior.names.index("mean")] += 2 * scale * noise / np.sqrt(max(self._returns, 1))
        return self._whitened(parameters, path, candidate, 0.0, rng)

    @property
    def _returns(self) -> int:
        return int(np.count_nonzero(self.target.sites.exponent))

    def _whitened(
        self,
        parameters: Floats,
        path: Singles,
        candidate: Floats,
        correction: Floats | float,
        rng: np.random.Generator,
    ) -> Floats:
        process, particles, sites = self.target.process, parameters.shape[1], self.guide.sites
        log_ratio = self._log_density(candidate) - self._log_density(process.prior.free(parameters))
        thresholds = (-rng.standard_exponential(particles) - log_ratio - correction) / self.exponent
        proposal = process.prior.natural(candidate)
        old, new = (process.laws(parameters), sites), (process.laws(proposal), sites)
        gains = transport_paths(old, new, path, flat(thresholds, np.float64))
        return np.where(gains[:particles] > thresholds, proposal, parameters)

    def _log_density(self, free: Floats) -> Floats:
        """The part of the log target that depends on theta alone."""
        density = self.exponent * self.target.log_prior(free)
        if self.start is None:
            return density
        return density + (1 - self.exponent) * self.start.log_density(free)


@dataclass(frozen=True)
class Bridging:
    """A process's move, part of the way from start(theta) q(x | theta) to its posterior."""

    process: VolatilityProcess
    guide: Guide
    start: Student
    filter_particles: int
    exponent: float = 0.0

    def __call__(
        self, target: Target, parameters: Floats, path: Singles, rng: np.random.Generator
    ) -> tuple[Floats, Singles]:
        guide = replace(self.guide, sites=self.guide.sites._replace(residual=target.sites.residual))
        guided = Guided(target, guide, self.start, self.exponent)
        return guided.sweep(parameters, path, self.filter_particles, rng)

    def draw(self, particles: int, rng: np.random.Generator) -> tuple[Floats, Singles]:
        """Parameters and paths from the start."""
        parameters = self.process.prior.natural(self.start.draw(particles, rng))
        return parameters, draw_paths(self.process.laws(parameters), self.guide.sites, rng)

    def log_ratio(self, parameters: Floats, path: Singles, observed: Observed | None) -> Floats:
        """The log of the posterior over the start. With nothing `observed`, the prior's."""
        sites = self.guide.sites._replace(exponent=0 * self.guide.sites.exponent)
        if observed:
            sites = self.guide.sites._replace(residual=self.process.sites(observed).residual)
        guided = Guided(
            Target(self.process, sites, self.start), replace(self.guide, sites=sites), self.start
        )
        return guided.log_ratio(parameters, path)
