"""Models of one series that keep a particle cloud, and their fits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tempervol.engine.arrays import Array, Floats, Singles
from tempervol.engine.data.data import Data, check_covariates, clock_of
from tempervol.engine.data.measures import variances
from tempervol.engine.data.observations import Observations
from tempervol.engine.data.units import to_percent
from tempervol.engine.errors import require
from tempervol.engine.evaluation import warnings
from tempervol.engine.evaluation.scores import Score
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.forecast.prediction import (
    NO_BASELINE,
    ProcessHead,
    predict_next,
    predict_step,
    predict_sum,
)
from tempervol.engine.forecast.summaries import Ranking, Summary, summarise
from tempervol.engine.kernels.baseline import OPENING_RETURNS, Baseline, Rule
from tempervol.engine.kernels.seasonality import Pattern
from tempervol.engine.models.one_series import OneSeriesFit, OneSeriesModel
from tempervol.engine.models.sampled import CloudFit, SampledModel
from tempervol.engine.models.scaling import Scaling
from tempervol.engine.samplers import ordinary_row
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.streams import LazyGenerator
from tempervol.engine.smc.tempering import OnStage, TemperingResult
from tempervol.engine.structures.process import Observed
from tempervol.engine.structures.structure import Likelihood


class SeriesFit(CloudFit, OneSeriesFit):
    """The fit of a stochastic volatility model of one series."""

    model: "SeriesModel"
    _clock: int | None = None  # of the next bar, if it is not the usual one

    @property
    def log_evidence(self) -> float:
        return float(self._notes.get("return_evidence", self._cloud.log_evidence))

    def _estimates(self) -> dict[str, list[float]]:
        """From one full move to the next, only the weights of the draws change."""
        names, ranking = self._cloud.once("ranking", self._ranking)
        return dict(zip(names, ranking.rows(self._cloud.weights), strict=True))

    def _ranking(self, parameters: Floats) -> tuple[list[str], Ranking]:
        draws = self.model._named(parameters, self._cloud.weights)
        return [*draws], Ranking.of(np.array([*draws.values()]))

    def _smoothed(self, first: int, last: int | None, size: float) -> list[Summary]:
        roots = size * self.model._scaling(self._data).roots[:, None]
        volatilities = (
            np.sqrt(self._variances(0, piece)) * roots[slice(*piece)]
            for piece in self._pieces(first, last)
        )
        return [each for draws in volatilities for each in summarise(draws, self._cloud.weights)]

    def _own_warnings(self) -> list[ModelWarning]:
        data, model, found = self._data, self.model, warnings.review_cloud(self._cloud)
        if regression := model._structure.regression:
            design = regression.design(data.covariates[data.informative])
            return [*found, *warnings.review_design(design, regression.prior.names)]
        return [*found, *warnings.review_prior(data, model._priors.mu)]

    def _predict(self, horizon: int, cumulative: bool, covariates: Floats) -> Mixture:
        cloud, structure = self._cloud, self.model._structure
        if horizon == 1 and ordinary_row.is_plain(structure):
            scale = self._scale * (self._pattern(1)[0] if self.model.seasonality else 1.0)
            process, lead = structure.processes[0], self._notes["lead"]
            return predict_next(process, ordinary_row.laws_of(process, cloud), cloud, lead, scale)
        rng = LazyGenerator(self._forecast_rng)
        head, pattern = self._head(0, cloud.parameters, cloud.ends[0]), self._pattern(horizon)
        weights, locations = self._means(horizon, cumulative, covariates, rng)
        if not cumulative:
            law = predict_step(head, weights, locations, horizon, rng)
            return law._times(self._scale * pattern[-1])
        locations = None if locations is None else locations * pattern.mean()
        law = predict_sum(replace(head, pattern=pattern), weights, locations, horizon, rng.made)
        return law._times(self._scale)

    def _trajectories(self, covariates: Floats, paths: int, rng: np.random.Generator) -> Floats:
        return super()._trajectories(covariates, paths, rng) * self._pattern(len(covariates))

    def _pattern(self, horizon: int) -> Floats:
        """The roots of the next bars' times of day."""
        if "pattern_state" not in self._notes:
            return np.ones(horizon)
        pattern = Pattern(self._notes["pattern_minutes"], self._notes["pattern_state"])
        return pattern.ahead(horizon, self._clock)

    def _for_clock(self, clock: int) -> Self:
        fit = type(self)(self.model, self._cloud, self._notes, self._history)
        fit._clock = clock
        return fit

    def _before(self, data: Data) -> Self:
        fit = super()._before(data)
        return self if fit is self or fit._pattern(1) == self._pattern(1) else fit

    def _advance(self, data: Data, on_stage: OnStage | None) -> tuple[Self, TemperingResult]:
        """With a measurement equation the cloud's evidence is joint, so keep the returns'."""
        following, tempered = super()._advance(data, on_stage)
        if self.model._is_measured:
            value, law = data.values[-1] * self.model._per_percent, self._before(data)._next
            gain = law._log_density(value) if data.informative[-1] else 0.0
            following = following._with_evidence(self.log_evidence + gain)
        return following, tempered

    def _with_evidence(self, log_evidence: float) -> Self:
        notes = {**self._notes, "return_evidence": np.asarray(log_evidence)}
        return type(self)(self.model, self._cloud, notes, self._history)

    def _head(self, process: int, parameters: Floats, ends: Singles) -> ProcessHead:
        rule, lead = self.model._rule, self._notes["lead"]
        state = self._notes["baseline"][1:].tolist() if rule.power else [0.0]
        baseline = Baseline(rule, *state) if state[0] >= OPENING_RETURNS else NO_BASELINE
        head = super()._head(process, parameters, ends)
        return ProcessHead(
            head.process, head.parameters, ends, Observed.of(lead[:1], lead[1:]), baseline
        )

    @property
    def _scale(self) -> float:
        root = self._notes["baseline"][0] if self.model._rule.power else 1.0
        return self.model._per_percent * float(root)

    def _means(
        self, horizon: int, cumulative: bool, covariates: Floats, rng: LazyGenerator
    ) -> tuple[Floats, Floats | None]:
        """The weights of the particles, and their means of what is forecast, unless those are 0."""
        cloud, structure = self._cloud, self.model._structure
        if regression := structure.regression:
            design = regression.design(covariates if cumulative else covariates[-1:]).sum(axis=1)
            return cloud.weights, np.einsum("p,pm->m", design, cloud.parameters[structure.rows[-1]])
        mean = structure.processes[0].named(cloud.parameters[structure.rows[0]]).get("mean")
        return cloud.weights, None if mean is None else mean * (horizon if cumulative else 1)

    def _step(self, data: Data, on_stage: OnStage | None) -> tuple[Self, Score]:
        following, tempered = self._advance(data, on_stage)
        score = self._before(data)._score(
            following, tempered.stages, tempered.ess, **following._extras()
        )
        return following, score

    def _extras(self) -> dict[str, Any]:
        """Further fields of the score of the last row."""
        return {}


@dataclass(frozen=True, kw_only=True, repr=False)
class SeriesModel(SampledModel[SeriesFit], OneSeriesModel[SeriesFit]):
    def _data(self, rows: Observations) -> Data:
        values = to_percent(rows.returns, self.unit)
        require(values.ndim == 1, f"returns must be one series, not of shape {values.shape}")
        covariates = check_covariates(rows.covariates, self.covariate_names, ~np.isnan(values))
        data = Data.of(values, covariates, rows.times)
        if not (self.measure or self.seasonality):
            return data
        return replace(
            data,
            measures=variances(self.measure, rows.measurements, values, self._per_percent),
            clock=clock_of(data.times, len(data)) if self.seasonality else None,
        )

    def _fit(self, data: Data, on_stage: OnStage | None) -> SeriesFit:
        """The evidence of a batch's returns alone is that of the model with no measurement."""
        fit = super()._fit(data, on_stage)
        if self._is_measured:
            return fit._with_evidence(replace(self, measure=None)._fit(data, on_stage).log_evidence)
        return fit

    @property
    def _is_measured(self) -> bool:
        """Whether the measurement has an equation of its own, and does not drive the baseline."""
        return bool(self.measure and not self._rule.measure_weight)

    def _opening(self, mu: Floats) -> Baseline:
        usual = Baseline(self._rule, OPENING_RETURNS, math.exp(mu[0] * self._rule.exponent / 2))
        return usual if self._rule.power else NO_BASELINE

    def _no_data(self) -> Data:
        covariates = np.empty((0, len(self.covariate_names))) if self.covariate_names else None
        return self._data(Observations(np.empty(0), covariates))

    @property
    def _rule(self) -> Rule:
        return Rule()

    def _scaling(self, data: Data) -> Scaling:
        return Scaling.of(data, self._rule)

    def _likelihood(self, data: Data) -> tuple[Likelihood, Floats]:
        """It is worked out once for all the rows of an update."""
        whole, key = data.whole or data, (self._rule, self._log_unit, self._is_measured)
        if key not in whole.memo:
            whole.memo[key] = self._standardised(whole)
        likelihood, jacobians = whole.memo[key]
        return likelihood[: len(data)], jacobians[: len(data)]

    def _standardised(self, data: Data) -> tuple[Likelihood, Floats]:
        likelihood, jacobians = super()._likelihood(data)
        roots = self._scaling(data).roots
        if self._is_measured and data.measures is not None:
            likelihood = replace(likelihood, measurements=np.log(data.measures / roots**2))
        if not (self._rule.power or self.seasonality):
            return likelihood, jacobians
        standardised = replace(likelihood, values=data.values / roots)
        return standardised, jacobians - np.log(roots) * data.informative

    def _notes(self, data: Data) -> dict[str, Array]:
        scaling, last = self._scaling(data), len(data) - 1
        lead = [0, 0] if last < 0 else [data.informative[-1], data.values[-1] / scaling.roots[last]]
        return {"lead": np.array(lead, float), **scaling.notes(data)}

    def _new_fit(self, cloud: Cloud, notes: Mapping[str, Array], data: Data | None) -> SeriesFit:
        return SeriesFit(self, cloud, notes, data)
