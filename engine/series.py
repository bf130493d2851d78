"""The stochastic volatility model of one series, as the library presents it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Floats
from tempervol.engine.errors import require
from tempervol.engine.fit import Fit, Health, Model, Snapshot
from tempervol.engine.models import notices, sv
from tempervol.engine.models.data import Data
from tempervol.engine.models.notices import Notice
from tempervol.engine.models.prior import PARAMETER_NAMES, Prior, in_percent
from tempervol.engine.models.units import PERCENT_PER, to_percent
from tempervol.engine.risk.mixture import ScaleMixture
from tempervol.engine.risk.scores import Outlook, Score, surprise
from tempervol.engine.risk.summaries import Summary, summarise
from tempervol.engine.smc.cloud import Cloud, effective_size
from tempervol.engine.smc.paths import Paths
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import OnStage
from tempervol.engine.variants.base import Variant
from tempervol.engine.variants.paper import PaperVariant
from tempervol.engine.variants.settings import Sampler
from tempervol.engine.variants.tuned import TunedVariant


@dataclass(frozen=True, kw_only=True)
class SV(Model["SeriesFit"]):
    """Returns exp(x / 2) e, whose log variance x is an AR(1) process with mu, phi and tau2."""

    prior: Prior | Literal["paper"] = field(default_factory=Prior)
    sampler: Sampler = field(default_factory=Sampler)

    def __post_init__(self) -> None:
        super().__post_init__()
        in_percent(self.prior, self.unit)

    def start(self) -> "SeriesFit":
        cloud = self._variant.begin(Streams(self.seed, 0))
        return SeriesFit(self, 0, False, Data.of(np.empty(0)), cloud)

    def memory(self, steps: int) -> int:
        return 4 * steps * (4 * self._variant.members + 32 * self._variant.filter_particles)

    @cached_property
    def _variant(self) -> Variant:
        kind = TunedVariant if self.sampler.variant == "tuned" else PaperVariant
        return kind(in_percent(self.prior, self.unit), self.sampler.with_defaults())

    def _data(self, returns: ArrayLike, covariates: ArrayLike | None) -> Data:
        values = to_percent(returns, self.unit)
        require(values.ndim == 1, f"returns must be one series, not of shape {values.shape}")
        require(covariates is None, "this model has no covariates")
        return Data.of(values)

    def _fit(self, data: Data, on_stage: OnStage | None) -> "SeriesFit":
        crossing = self._variant.fit(_likelihood(data), Streams(self.seed, len(data)), on_stage)
        cloud = crossing.cloud.plus_evidence(self._log_unit * int(data.informative.sum()))
        return SeriesFit(self, len(data), bool(data.informative.any()), data, cloud)

    def _restore(self, snapshot: Snapshot, data: Data | None) -> "SeriesFit":
        head = snapshot.head
        cloud = Cloud.from_head(head, Paths.from_named(snapshot.blocks))
        return SeriesFit(self, int(head["t"]), bool(head["informed"]), data, cloud)

    @property
    def _log_unit(self) -> float:
        return math.log(PERCENT_PER[self.unit])


class SeriesFit(Fit):
    """The fit of a model of one series."""

    model: SV

    def __init__(self, model: SV, t: int, informed: bool, data: Data | None, cloud: Cloud) -> None:
        super().__init__(model, t, informed, data)
        self._cloud = cloud

    @property
    def log_evidence(self) -> float:
        return self._cloud.log_evidence

    def draws(self) -> tuple[dict[str, Floats], Floats]:
        draws = dict(zip(PARAMETER_NAMES, self._cloud.parameters.copy(), strict=True))
        draws["mu"] -= 2 * self.model._log_unit
        return draws, self._cloud.weights

    def health(self) -> Health:
        return Health(
            self._cloud.members, effective_size(self._cloud.weights), self._cloud.diversity
        )

    def predictive(self, horizon: int = 1, *, cumulative: bool = True) -> ScaleMixture:
        """The law of the sum of the next `horizon` returns, or of the last of them alone."""
        self._check_forecast(horizon)
        return self._next if horizon == 1 else self._predict(horizon, cumulative)

    def smoothed_volatility(self, first: int = 1, last: int | None = None) -> list[Summary]:
        """The volatility exp(x / 2) at t = first, ..., last, given all the data."""
        require(first >= 1, f"t counts from 1, so first cannot be {first}")
        cloud, summaries = self._cloud, []
        stop = self.t if last is None else min(last, self.t)
        for start in range(first - 1, stop, 256):
            states = cloud.paths.between(start, min(start + 256, stop), cloud.members)
            log_volatility = np.minimum(states.astype(float) / 2, 100) - self.model._log_unit
            summaries += summarise(np.exp(log_volatility), cloud.weights)
        return summaries

    def warnings(self, *, intraday: bool = False) -> list[Notice]:
        return [
            *notices.review(self._data, self.model.unit, intraday),
            *notices.review_prior(self._data, self.model._variant.prior),
            *notices.review_cloud(self._cloud),
        ]

    @cached_property
    def _next(self) -> ScaleMixture:
        return self._predict(1, cumulative=False)

    @cached_property
    def outlook(self) -> Outlook | None:
        return Outlook.of(self._next) if self._informed else None

    def _predict(self, horizon: int, cumulative: bool) -> ScaleMixture:
        head = self._cloud.parameters, self._cloud.weights, self._cloud.ends, horizon
        if cumulative:
            law = sv.predict_sum(*head, Streams(self.model.seed, self.t).forecast())
        else:
            law = sv.predict_step(*head)
        return law.scaled(1 / PERCENT_PER[self.model.unit])

    def _step(self, data: Data, on_stage: OnStage | None) -> tuple[Self, Score]:
        model, t, informative = self.model, len(data), bool(data.informative[-1])
        streams = Streams(model.seed, t)
        crossing = model._variant.update(self._cloud, _likelihood(data), streams, on_stage)
        cloud, scores = crossing.cloud, {"stale": not math.isnan(data.returns[-1])}
        if informative:
            cloud = cloud.plus_evidence(model._log_unit)
            v = self._next.normal_score(data.returns[-1] / PERCENT_PER[model.unit])
            scores = surprise(v, cloud.log_evidence - self.log_evidence)
        score = Score(
            t=t, stages=crossing.stages, ess=crossing.ess, forecast=self.outlook, **scores
        )
        return type(self)(model, t, self._informed or informative, data, cloud), score

    def _snapshot(self) -> Snapshot:
        return Snapshot(self._cloud.head(), self._cloud.paths.named())


def _likelihood(data: Data) -> sv.Likelihood:
    return sv.Likelihood(data.informative.astype(float), np.square(data.values))
