"""The sampler as printed: from the prior, with multinomial resampling and R full moves a stage."""

from functools import cached_property

from tempervol.engine.blas import one_blas_thread
from tempervol.engine.samplers import windows
from tempervol.engine.samplers.base import NewestRow, Variant
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.resampling import multinomial
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import OnStage, Schedule, TemperingResult, temper
from tempervol.engine.structures.structure import Likelihood


class PaperVariant(Variant):
    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.sampler.ess_target or 0, multinomial, adaptive=self.sampler.tempering)

    @one_blas_thread()
    def update(
        self, cloud: Cloud, likelihood: Likelihood, streams: Streams, on_stage: OnStage | None
    ) -> TemperingResult:
        cloud = windows.extended(self.structure, cloud, likelihood, streams.start())
        if likelihood.exponents[-1].any():
            return temper(cloud, NewestRow(self, likelihood), self.schedule, streams, on_stage)
        window = windows.recent(cloud, likelihood)
        self.structure.condition(window, streams.finish(), learn=False)
        cloud = windows.with_ends(windows.with_recent(cloud, window), window, [])
        return TemperingResult(cloud, 0, cloud.ess)
