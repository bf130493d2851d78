"""Models of one series, as the library presents them."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Literal, Self

import numpy as np

from tempervol.engine.arrays import Array, Floats, Singles
from tempervol.engine.data.data import Data, check_covariates, check_names
from tempervol.engine.data.observations import Observations
from tempervol.engine.data.units import to_percent
from tempervol.engine.errors import require
from tempervol.engine.evaluation import quantile_summaries, warnings
from tempervol.engine.evaluation.scores import Outlook, Score, surprise
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast.joint import SingleSeries
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.forecast.prediction import NO_BASELINE, ProcessHead, predict_step, predict_sum
from tempervol.engine.forecast.summaries import Summary, summarise
from tempervol.engine.kernels.baseline import OPENING_RETURNS, Baseline, Rule, follow
from tempervol.engine.models.fit import Fit, FitType, Model
from tempervol.engine.models.sampled import CloudFit, SampledModel
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.tempering import OnStage
from tempervol.engine.structures.process import Observed
from tempervol.engine.structures.regression import Regression
from tempervol.engine.structures.structure import Likelihood, Plain, Structure

MOST_COVARIATES = 100
_LEAST_CHANCE = 1e-6  # below this the cloud's own estimate is the better one
_RULES = {
    "constant": Rule(),
    "slow": Rule(rate=1 - 0.5 ** (1 / 30), share=1.0, power=0.85),
    "asymmetric": Rule(rate=0.085, asymmetry=0.7, share=0.82, power=1.0),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class OneSeriesModel(Model[FitType], Generic[FitType]):
    """`name` is what a portfolio calls the series."""

    name: str = "returns"

    @property
    def series_names(self) -> tuple[str, ...]:
        return (self.name,)


class OneSeriesFit(Fit):
    """Any fit that forecasts one series."""

    def smoothed_volatility(
        self,
        first: int = 1,
        last: int | None = None,
        *,
        weights: Mapping[str, float] | None = None,
    ) -> list[Summary]:
        return self._smoothed(first, last, abs(float(self._holdings(weights)[0])))

    @abstractmethod
    def _smoothed(self, first: int, last: int | None, size: float) -> list[Summary]:
        """The volatility of a position of this size."""

    def _joint(self, horizon: int, cumulative: bool, covariates: Floats) -> SingleSeries:
        usual = horizon == 1 and not covariates.size
        return SingleSeries(self._next if usual else self._predict(horizon, cumulative, covariates))

    @cached_property
    def _next(self) -> Mixture:
        return self._predict(1, False, np.empty((1, 0)))

    @abstractmethod
    def _predict(self, horizon: int, cumulative: bool, covariates: Floats) -> Mixture: ...

    def _surprise(self, law: Mixture, following: Self) -> tuple[float, float]:
        """v and the log predictive of the last row. A rounded value's is the chance of its tick,
        over the tick's width, and its v is that of its place within the tick."""
        data, unit = following._data, self.model._per_percent
        value, gain = data.returns[-1] * unit, following.log_evidence - self.log_evidence
        if data.ticks is None or not (tick := data.ticks[-1] * unit) > 0:
            return law._normal_score(value), gain
        chance = float(np.diff(law.cdf([value - tick / 2, value + tick / 2]))[0])
        v = law._normal_score(data.values[-1] * unit)
        return v, math.log(chance / tick) if chance > _LEAST_CHANCE else gain

    def _score(self, following: Self, stages: int, ess: float, **more: Any) -> Score:
        """Score the row that led to the following fit."""
        data, law, outlook = following._data, None, self.outlook
        if not self.model.covariate_names:
            law = self._next
        elif data.informative[-1]:
            law = self._predict(1, False, data.covariates[-1:])
            outlook = Outlook.of(law) if self._informed else None
        scores: dict[str, Any] = {"stale": not math.isnan(data.returns[-1])}
        if law and data.informative[-1]:
            scores = surprise(*self._surprise(law, following))
            scores["_quantile_summary"] = outlook and quantile_summaries.of_law(law, outlook.var)
        if not math.isnan(data.returns[-1]):
            scores["value"] = float(data.returns[-1] * self.model._per_percent)
        return Score(t=following.t, stages=stages, ess=ess, forecast=outlook, **scores, **more)


class SeriesFit(CloudFit, OneSeriesFit):
    """The fit of a stochastic volatility model of one series."""

    model: "SeriesModel"

    def _smoothed(self, first: int, last: int | None, size: float) -> list[Summary]:
        roots = size * follow(self.model._rule, self._data.values)[0][:, None]
        volatilities = (
            np.sqrt(self._variances(0, piece)) * roots[slice(*piece)]
            for piece in self._pieces(first, last)
        )
        return [each for draws in volatilities for each in summarise(draws, self._cloud.weights)]

    def warnings(self, *, intraday: bool = False) -> list[ModelWarning]:
        data, model = self._data, self.model
        found = [*warnings.review(data, model.unit, intraday), *warnings.review_cloud(self._cloud)]
        if regression := model._structure.regression:
            design = regression.design(data.covariates[data.informative])
            return [*found, *warnings.review_design(design, regression.prior.names)]
        return [*found, *warnings.review_prior(data, model._priors.mu)]

    def _predict(self, horizon: int, cumulative: bool, covariates: Floats) -> Mixture:
        cloud, rng = self._cloud, self._forecast_rng()
        head = self._head(0, cloud.parameters, cloud.ends[0])
        weights, locations = self._means(horizon, cumulative, covariates, rng)
        law = (predict_sum if cumulative else predict_step)(head, weights, locations, horizon, rng)
        return law._times(self._scale)

    def _head(self, process: int, parameters: Floats, ends: Singles) -> ProcessHead:
        rule, lead = self.model._rule, self._notes["lead"]
        state = self._notes["baseline"][1:].tolist() if rule.power else [0.0]
        return replace(
            super()._head(process, parameters, ends),
            lead=Observed.of(lead[:1], lead[1:]),
            baseline=Baseline(rule, *state) if state[0] >= OPENING_RETURNS else NO_BASELINE,
        )

    @property
    def _scale(self) -> float:
        root = self._notes["baseline"][0] if self.model._rule.power else 1.0
        return self.model._per_percent * float(root)

    def _means(
        self, horizon: int, cumulative: bool, covariates: Floats, rng: np.random.Generator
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
        return following, self._score(
            following, tempered.stages, tempered.ess, **following._extras()
        )

    def _extras(self) -> dict[str, Any]:
        """Further fields of the score of the last row."""
        return {}


@dataclass(frozen=True, kw_only=True, repr=False)
class SeriesModel(SampledModel[SeriesFit], OneSeriesModel[SeriesFit]):
    def _data(self, rows: Observations) -> Data:
        values = to_percent(rows.returns, self.unit)
        require(values.ndim == 1, f"returns must be one series, not of shape {values.shape}")
        covariates = check_covariates(rows.covariates, self.covariate_names, ~np.isnan(values))
        return Data.of(values, covariates, rows.times)

    def _opening(self, mu: Floats) -> Baseline:
        usual = Baseline(self._rule, OPENING_RETURNS, math.exp(mu[0]))
        return usual if self._rule.power else NO_BASELINE

    def _no_data(self) -> Data:
        return Data.of(np.empty(0), np.empty((0, len(self.covariate_names))))

    @property
    def _rule(self) -> Rule:
        return _RULES["constant"]

    def _likelihood(self, data: Data) -> tuple[Likelihood, Floats]:
        likelihood, jacobians = super()._likelihood(data)
        if not self._rule.power:
            return likelihood, jacobians
        roots = follow(self._rule, data.values)[0][:-1]
        standardised = replace(likelihood, values=data.values / roots)
        return standardised, jacobians - np.log(roots) * data.informative

    def _notes(self, data: Data) -> dict[str, Array]:
        lead = np.array([data.informative[-1], data.values[-1]] if len(data) else [0.0, 0.0])
        if not self._rule.power:
            return {"lead": lead}
        roots, state = follow(self._rule, data.values)
        lead[1] /= roots[max(len(data) - 1, 0)]
        return {"lead": lead, "baseline": np.array([roots[-1], *state[1:]])}

    def _new_fit(self, cloud: Cloud, notes: Mapping[str, Array], data: Data | None) -> SeriesFit:
        return SeriesFit(self, cloud, notes, data)


@dataclass(frozen=True, kw_only=True, repr=False)
class SV(SeriesModel):
    """Stochastic volatility for one series, whose log variance x reverts to mu.

        y[t] = b[t] (mean + covariates[t]' beta + exp(x[t] / 2) e[t])
        x[t] = mu + phi (x[t - 1] - mu) + tau n[t],      n[t] ~ N(0, 1),  tau2 = tau^2

    The baseline b is 1 unless it moves. See Taylor (1986), Modelling Financial Time Series; for
    the skew t, Hansen (1994), International Economic Review 35(3); and for the sampler, Gunawan,
    Kohn and Tran, Flexible and Robust Particle Tempering for State Space Models.

    >>> model = SV(unit="percent", seed=1)
    >>> fit = model.fit(model.simulate(500, {"mu": 0.0, "phi": 0.95, "tau2": 0.05}))
    >>> 0.8 < fit.parameters()["phi"].mean < 1
    True

    errors: the law of e, with variance 1. The t laws add the parameters nu, and skew.
    leverage: whether e moves the next x, with the correlation rho.
    covariates: their names.
    baseline: `slow` and `asymmetric` scale each return by a moving average of the earlier ones,
        which leaves x to be the fast part of the volatility.
    """

    mean: Literal["zero", "constant"] = "zero"
    covariates: Sequence[str] = ()
    errors: Literal["normal", "student_t", "skew_t"] = "normal"
    leverage: bool = False
    baseline: Literal["constant", "slow", "asymmetric"] = "constant"

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(self.covariates)

    def memory(self, steps: int) -> int:
        return super().memory(steps) + 40 * self._variant.particles * len(self.covariates) ** 2

    @property
    def _rule(self) -> Rule:
        return _RULES[self.baseline]

    def _check(self) -> None:
        require(self.baseline in _RULES, "baseline must be constant, slow or asymmetric")
        require(
            self.baseline == "constant"
            or (self._is_tuned_pg and self.volatility == "ar1" and not self.covariates),
            "a baseline that moves goes with the tuned pg, ar1 volatility and no covariates",
        )
        require(self.mean in ("zero", "constant"), "mean must be zero or constant")
        require(self.errors in _SHAPES, "errors must be normal, student_t or skew_t")
        object.__setattr__(self, "covariates", check_names(self.covariates, "covariates"))
        require(len(self.covariates) <= MOST_COVARIATES, f"at most {MOST_COVARIATES} covariates")
        if self.errors != "normal" or self.leverage:
            require(
                self._is_tuned_pg and self.volatility == "ar1" and not self.covariates,
                "t errors and leverage go with the move pg, the variant tuned, ar1 volatility and "
                "either mean. Covariates, ou volatility and the other samplers need normal errors "
                "and no leverage",
            )

    @cached_property
    def _structure(self) -> Structure:
        priors, constant = (
            self._priors,
            {"mean": self._priors.mean} if self.mean == "constant" else {},
        )
        if self.covariates or (constant and not self._is_tuned_pg):
            slopes = {f"beta[{name}]": priors.beta for name in self.covariates}
            return Regression(self._process(), constant | slopes)
        names = (*_SHAPES[self.errors], *(("rho",) if self.leverage else ()))
        return Plain(self._process({**constant, **{name: getattr(priors, name) for name in names}}))

    def _named(self, parameters: Floats, weights: Floats) -> dict[str, Floats]:
        structure = self._structure
        named = self._process_in_unit(structure.processes[0], parameters[structure.rows[0]])
        if structure.regression:
            named.update(
                zip(
                    structure.regression.prior.names,
                    parameters[structure.rows[-1]] * self._per_percent,
                    strict=True,
                )
            )
        return named


_SHAPES = {"normal": (), "student_t": ("nu",), "skew_t": ("nu", "skew")}
