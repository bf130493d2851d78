"""SMC-PMMH-DF (Duan and Fulop): tempers an estimate of p(y | theta), with the path integrated out.

The filter is not tempered; its estimate is. Each particle carries its estimate and the seed of its
filter as further parameters. At the end that very filter runs again, and backward simulation
recovers a path.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.distributions.parameter_priors import Independent
from tempervol.engine.kernels.layout import group_count, to_lanes
from tempervol.engine.kernels.simd import LANES
from tempervol.engine.moves.pmmh import PMMH
from tempervol.engine.samplers import windows
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import Paths
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import OnStage, Reweighting, Schedule, TemperingResult, temper
from tempervol.engine.structures.structure import Likelihood, Structure, Window
from tempervol.engine.variational.student import Student

_SEED, _ESTIMATE = slice(-5, -1), -1


@dataclass(frozen=True)
class Bridge:
    structure: Structure
    likelihood: Likelihood
    pmmh: PMMH
    moves: int | None

    @cached_property
    def prior(self) -> Independent:
        own = regression.prior.priors if (regression := self.structure.regression) else {}
        return Independent(self.structure.processes[0].prior.priors | own)

    def cross(
        self, particles: int, schedule: Schedule, streams: Streams, on_stage: OnStage | None
    ) -> TemperingResult:
        rng = streams.start()
        cloud = Cloud.equally_weighted(self.estimated(self.prior.draw(particles, rng), rng), [])
        tempered = temper(cloud, self, schedule, streams, on_stage)
        rows, stride = tempered.cloud.parameters, self.structure.strides[0]
        path = np.empty((group_count(particles), len(self.likelihood) * stride, LANES), np.float32)
        window = Window(rows[: len(self.prior)].copy(), [path], self.likelihood)
        self._filter(window.parameters, rows[_SEED], path)
        cloud = windows.with_whole(replace(tempered.cloud, paths=(Paths(stride),)), window)
        return replace(tempered, cloud=windows.with_ends(cloud, window, []))

    def reweighting(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Reweighting:
        return lambda higher: cloud.reweighted((higher - exponent) * cloud.parameters[_ESTIMATE])

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        rows, prior = cloud.parameters, self.prior
        for _ in range(self.moves or len(prior) + 1):
            free = prior.free(rows[: len(prior)])
            candidate, correction = self.pmmh.propose(free, Student.like(free), rng)
            proposal = self.estimated(prior.natural(candidate), rng)
            gain = exponent * (proposal[_ESTIMATE] - rows[_ESTIMATE]) + correction
            gain += prior.log_density(candidate) - prior.log_density(free)
            rows = np.where(rng.standard_exponential(len(gain)) > -gain, proposal, rows)
        return replace(cloud, parameters=rows)

    def estimated(self, parameters: Floats, rng: np.random.Generator) -> Floats:
        """The parameters, followed by a fresh seed and the estimate that it gives."""
        seeds = rng.integers(2**32, size=(4, parameters.shape[1])).astype(float)
        return np.vstack((parameters, seeds, self._filter(parameters, seeds, None)))

    def _filter(self, parameters: Floats, seeds: Floats, path: Singles | None) -> Floats:
        window, process = Window(parameters, [], self.likelihood), self.structure.processes[0]
        laws, observed = self.structure.laws(window, 0), self.structure.observed(window, 0)
        estimator = self.pmmh.filter(process, laws, process.sites(observed))
        return estimator.log_likelihood(laws, to_lanes(seeds, np.uint32), path)[: window.particles]
