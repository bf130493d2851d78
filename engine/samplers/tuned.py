"""The default sampler: the paper's targets, reached with far less work.

Where it can, a batch fit starts from an approximation to the posterior, not from the prior. A new
row carries the recent states along with it, so the weights hardly vary except through theta. The
cloud is resampled and moved as a whole only when those weights have worn down. It is never
resampled without that move, so the ESS does not hide duplicates of theta.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tempervol.engine.arrays import Singles
from tempervol.engine.blas import one_blas_thread
from tempervol.engine.kernels.generator import seed_streams
from tempervol.engine.kernels.threads import each
from tempervol.engine.samplers import ordinary_row, windows
from tempervol.engine.samplers.base import NewestRow, Variant
from tempervol.engine.samplers.factor_bridge import FactorBridge
from tempervol.engine.samplers.series_bridge import SeriesBridge
from tempervol.engine.samplers.transport import TransportedRow, recent_guide
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.resampling import systematic
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import OnStage, Schedule, TemperingResult, temper
from tempervol.engine.structures.structure import Likelihood

_BRIDGES: dict[str, type[SeriesBridge | FactorBridge]] = {
    "series": SeriesBridge,
    "factors": FactorBridge,
}


class TunedVariant(Variant):
    @cached_property
    def schedule(self) -> Schedule:
        target = self.sampler.ess_target or 0
        return Schedule(target, systematic, lazy=True)

    def fit(
        self, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> TemperingResult:
        traits = self.structure.traits
        kind = _BRIDGES[traits.approximation] if traits.approximation else None
        if kind and kind.suits(self, likelihood):
            bridge, schedule = (
                kind(self, likelihood),
                Schedule(self.schedule.ess_target, systematic),
            )
            tempered = temper(bridge.draw(streams.start()), bridge, schedule, streams, on_stage)
        elif not traits.tempers_all_rows:
            return self._fit_row_by_row(likelihood, streams, on_stage)
        else:
            tempered = super().fit(likelihood, streams, on_stage)
        return replace(tempered, cloud=self.renew(tempered.cloud, likelihood, streams.finish()))

    def update(
        self, cloud: Cloud, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> TemperingResult:
        if ordinary_row.suits(self, cloud, likelihood) and (
            quick := ordinary_row.absorb(self, cloud, likelihood, streams)
        ):
            if on_stage:
                on_stage(1, 1.0)
            return quick
        return self._update(cloud, likelihood, streams, on_stage, self.sampler.tempering)

    @one_blas_thread()
    def _update(
        self,
        cloud: Cloud,
        likelihood: Likelihood,
        streams: Streams,
        on_stage: OnStage | None,
        tempering: bool,
    ) -> TemperingResult:
        cloud = windows.extended(self.structure, cloud, likelihood, streams.start())
        tempered = TemperingResult(cloud, 0, cloud.ess)
        if likelihood.exponents[-1].any():
            bridge = (TransportedRow if tempering else NewestRow)(self, likelihood)
            schedule = replace(self.schedule, adaptive=tempering)
            tempered = temper(cloud, bridge, schedule, streams, on_stage)
        return replace(tempered, cloud=self.renew(tempered.cloud, likelihood, streams.finish()))

    def renew(self, cloud: Cloud, likelihood: Likelihood, rng: np.random.Generator) -> Cloud:
        """Conditional SMC on the recent states alone."""
        structure, window = self.structure, windows.recent(cloud, likelihood)
        structure.condition(window, rng, learn=False)
        streams = [seed_streams(rng, len(window.paths[0])) for _ in structure.processes]

        def renew_process(k: int) -> Singles:
            laws, observed = structure.laws(window, k), structure.observed(window, k)
            guide = recent_guide(structure, k, laws, observed, cloud.weights)
            return guide.filter(self.window_particles).renew(laws, streams[k], window.paths[k])

        ends = each(renew_process, len(streams), sum(path.size for path in window.paths))
        return windows.with_ends(windows.with_recent(cloud, window), window, ends)

    def _fit_row_by_row(
        self, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> TemperingResult:
        """For models that a power of the whole likelihood distorts. It switches factors and
        regimes off, and with leverage the returns drive the states at any power."""
        tempered = TemperingResult(self.begin(replace(streams, t=0)), 0, self.particles)
        for t in range(1, len(likelihood) + 1):
            tempered = self._update(
                tempered.cloud, likelihood[:t], replace(streams, t=t), None, True
            )
            if on_stage:
                on_stage(t, t / len(likelihood))
        return tempered
