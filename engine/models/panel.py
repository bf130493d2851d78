"""The factor model of several series, as the library presents it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Array, Flags, Floats, Indices
from tempervol.engine.data.data import Data, check_names
from tempervol.engine.data.units import to_percent
from tempervol.engine.errors import TooLittleDataError, require
from tempervol.engine.evaluation import quantile_summaries, warnings
from tempervol.engine.evaluation.scores import BAND, Outlook, Score, SeriesScore, Surprise, surprise
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast import min_variance
from tempervol.engine.forecast.mixture import Mixture, Risk
from tempervol.engine.forecast.portfolios import Contribution, Scenarios, series_scores
from tempervol.engine.forecast.prediction import ProcessHead
from tempervol.engine.forecast.summaries import Summary, summarise
from tempervol.engine.kernels.threads import each
from tempervol.engine.models.sampled import CloudFit, SampledModel
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.tempering import OnStage
from tempervol.engine.structures.alignment import align
from tempervol.engine.structures.factor import Factor

MOST_SERIES, MOST_FACTORS = 1000, 12
_SCENARIOS, _SCENARIOS_FOR_SCORES = 2**14, 2**11
_ROWS_TO_JOIN, _ROWS_TO_LEAVE = 10, 20


@dataclass(frozen=True)
class Portfolio:
    weights: dict[str, float]
    predictive: Mixture
    risk: Risk
    contributions: dict[str, Contribution]


@dataclass(frozen=True, kw_only=True)
class FactorSV(SampledModel["PanelFit"]):
    """A row of returns is loadings times K factors, plus each series' idiosyncratic term.

    Each has its own stochastic volatility. `volatility` is the idiosyncratic terms'.
    Returns are shaped (rows, series).
    """

    series: Sequence[str]
    factors: int = 1

    def memory(self, steps: int) -> int:
        sums = 8 * (self.factors + 2) ** 2 * steps * self._variant.particles
        return super().memory(steps) + sums + 40 * _SCENARIOS * len(self.series)

    def _check(self) -> None:
        object.__setattr__(self, "series", check_names(self.series, "series"))
        count = len(self.series)
        require(2 <= count <= MOST_SERIES, f"series must name from 2 to {MOST_SERIES} series")
        require(
            self.factors in range(1, min(count, MOST_FACTORS + 1)),
            f"factors must be from 1 to {MOST_FACTORS}, and fewer than the {count} series",
        )
        require(
            self.sampler.move != "pmmh",
            "the factor model goes with the moves pg, hmc and phs. pmmh would get stuck: with a "
            "state for each series, the variance of its log likelihood estimate is far above 1 "
            "(346 for 26 series, even with 5000 filter particles), and a random walk cannot "
            "explore so many parameters",
        )

    def _preferences(self) -> dict[str, Any]:
        tuned = {"ess_target": 0.5, "moves": 2} if self.sampler.variant == "tuned" else {}
        return {"particles": 288, **tuned, **({"filter_particles": 3} if self._is_tuned_pg else {})}

    @cached_property
    def _structure(self) -> Factor:
        tuned = self.sampler.variant == "tuned"
        return Factor(self._process(), len(self.series), self.factors, self._priors, tuned)

    def _data(self, returns: ArrayLike, covariates: ArrayLike | None) -> Data:
        require(covariates is None, "a factor model has no covariates")
        if set(map(str, getattr(returns, "columns", ()))) == set(self.series):
            returns = returns[list(self.series)]  # type: ignore[index, call-overload]  # a data frame
        values = np.atleast_2d(to_percent(returns, self.unit))
        require(
            values.shape[1:] == (len(self.series),),
            f"each row needs {len(self.series)} returns, but they are shaped {values.shape}",
        )
        return Data.of(values)

    def _no_data(self) -> Data:
        return Data.of(np.empty((0, len(self.series))))

    def _notes(self, data: Data) -> dict[str, Array]:
        counts = data.informative.sum(axis=0)
        lively = np.flatnonzero(data.informative.any(axis=1))[-_ROWS_TO_LEAVE:]
        current = data.informative[lively].any(axis=0)
        enough = min(_ROWS_TO_JOIN, counts[current].max(initial=0) // 2)
        return {"seen": counts > 0, "active": current & (counts >= enough)}

    def _new_fit(self, cloud: Cloud, notes: Mapping[str, Array], data: Data | None) -> "PanelFit":
        return PanelFit(self, cloud, notes, data)

    def _align(self, parameters: Floats, weights: Floats) -> tuple[Indices, Floats]:
        structure = self._structure
        loadings = structure.loadings(parameters)
        own = parameters[[rows.start for rows in structure.rows[: structure.series]]] @ weights
        return align(loadings, np.sqrt(np.exp(own) + np.square(loadings).sum(1) @ weights), weights)

    def _named(self, parameters: Floats, weights: Floats) -> dict[str, Floats]:
        structure, everyone = self._structure, np.arange(len(weights))
        order, signs = self._align(parameters, weights)
        processes = [parameters[rows] for rows in structure.rows[:-1]]
        common = np.array(processes[structure.series :])[order, :, everyone].swapaxes(1, 2)
        named: dict[str, Floats] = {}
        for name, process, rows in zip(self.series, structure.processes, processes, strict=False):
            named |= {
                f"{key}[{name}]": row for key, row in self._process_in_unit(process, rows).items()
            }
        for k, (phi, tau2) in enumerate(common, 1):
            named |= {f"factor_phi[{k}]": phi, f"factor_tau2[{k}]": tau2}
        loadings = structure.loadings(parameters)[:, order, everyone] * signs * self._per_percent
        for name, rows in zip(self.series, loadings, strict=True):
            named |= {f"loading[{name},{k}]": row for k, row in enumerate(rows, 1)}
        return named


class PanelFit(CloudFit):
    """The fit of a factor model. `horizon` and `cumulative` are as for one series."""

    model: FactorSV

    @property
    def active_series(self) -> list[str]:
        """Those in the default portfolios: with 10 returns or more, one in the last 20 rows."""
        return [name for name, on in zip(self.model.series, self._active, strict=True) if on]

    def covariance(self, horizon: int = 1, *, cumulative: bool = True) -> Floats:
        """The predictive covariance. It is NaN for a series that has had no return."""
        covariance = self._scenarios(horizon, cumulative).covariance
        return np.where(np.outer(self._notes["seen"], self._notes["seen"]), covariance, np.nan)

    def predictive(
        self,
        horizon: int = 1,
        *,
        cumulative: bool = True,
        weights: Mapping[str, float] | None = None,
    ) -> Mixture:
        """The law of a portfolio's return: by default, equal weights on the active series."""
        return self._scenarios(horizon, cumulative).predictive(self._holdings(weights))

    def portfolio(
        self,
        weights: Mapping[str, float] | None = None,
        *,
        level: float = 0.99,
        horizon: int = 1,
        cumulative: bool = True,
    ) -> Portfolio:
        """The risk of any weights, and each position's part in it. Series left out have none."""
        scenarios, holdings = self._scenarios(horizon, cumulative), self._holdings(weights)
        law, names = scenarios.predictive(holdings), self.model.series
        risk = law.risk(level)
        parts = dict(zip(names, scenarios.contributions(holdings, law, risk), strict=True))
        return Portfolio(dict(zip(names, holdings.tolist(), strict=True)), law, risk, parts)

    def min_variance(
        self,
        horizon: int = 1,
        *,
        cumulative: bool = True,
        min_weight: float = -math.inf,
        max_weight: float = math.inf,
    ) -> tuple[dict[str, float], dict[str, Summary]]:
        """The weights on the active series, adding up to 1, with the least predictive variance;
        and how each would vary if the covariance were known, over its draws."""
        scenarios, active, names = (
            self._scenarios(horizon, cumulative),
            self._active,
            self.active_series,
        )
        min_variance.check_bounds(len(names), min_weight, max_weight)
        best = min_variance.solve(
            scenarios.covariance[np.ix_(active, active)], min_weight, max_weight
        )
        spread = summarise(*min_variance.for_each_draw(scenarios, active, min_weight, max_weight))
        return dict(zip(names, best.tolist(), strict=True)), dict(zip(names, spread, strict=True))

    def smoothed_volatility(
        self,
        first: int = 1,
        last: int | None = None,
        *,
        weights: Mapping[str, float] | None = None,
        factor: int | None = None,
    ) -> list[Summary]:
        """A portfolio's volatility at t = first, ..., last, or else that of a factor, counted
        from 1 as in `parameters`. A factor's is relative to its usual level."""
        cloud, structure, summaries = self._cloud, self.model._structure, []
        sizes = np.zeros((len(structure.processes), cloud.particles))
        if factor is not None:
            require(
                factor in range(1, structure.factors + 1),
                f"factor must be from 1 to {structure.factors}",
            )
            order, _ = self.model._align(cloud.parameters, cloud.weights)
            sizes[structure.series + order[factor - 1], np.arange(cloud.particles)] = (
                self.model._per_percent**-2
            )
        elif self._informed:
            holdings = self._holdings(weights)
            sizes[: structure.series] = np.square(holdings)[:, None]
            sizes[structure.series :] = (
                np.einsum("s,skm->km", holdings, structure.loadings(cloud.parameters)) ** 2
            )
        for piece in self._pieces(first, last):
            total = np.zeros((piece[1] - piece[0], cloud.particles))
            for process in np.flatnonzero(sizes.any(axis=1)):
                total += sizes[process] * self._variances(int(process), piece)
            summaries += summarise(np.sqrt(total), cloud.weights)
        return summaries

    def warnings(self, *, intraday: bool = False) -> list[ModelWarning]:
        model = self.model
        return [
            *warnings.review_panel(self._data, model.series, self._active, model.unit, intraday),
            *warnings.review_cloud(self._cloud),
        ]

    @cached_property
    def outlook(self) -> Outlook | None:
        return Outlook.of(self.predictive()) if self._informed else None

    @property
    def _active(self) -> Flags:
        return self._notes["active"]

    def _holdings(self, weights: Mapping[str, float] | None) -> Floats:
        if weights is None:
            return np.asarray(self._active / self._active.sum())
        holdings = holdings_of(weights, self.model.series)
        for place in np.flatnonzero((holdings != 0) & ~self._notes["seen"])[:1]:
            raise TooLittleDataError(
                f"the series {self.model.series[place]!r} has had no return yet"
            )
        return holdings

    def _scenarios(self, horizon: int, cumulative: bool) -> Scenarios:
        self._check_forecast(horizon)
        return self._next if horizon == 1 else self._simulate(horizon, cumulative)

    @cached_property
    def _next(self) -> Scenarios:
        return self._simulate(1, False)

    def _simulate(self, horizon: int, cumulative: bool) -> Scenarios:
        cloud, structure, unit = self._cloud, self.model._structure, self.model._per_percent
        count, generators = structure.series, self._forecast_rng().spawn(len(structure.processes))

        def variances(k: int) -> Floats:
            head = ProcessHead(
                structure.processes[k], cloud.parameters[structure.rows[k]], cloud.ends[k]
            )
            paths = head.simulate(horizon, _SCENARIOS, generators[k])
            last = np.exp(np.clip(paths.last_state, -60, 60))
            scale = unit**2 if k < count else 1.0
            return scale * np.asarray(paths.total_variance if cumulative else last, float)

        drawn = np.array(each(variances, len(generators), _SCENARIOS * horizon * count // 4), float)
        loadings = structure.loadings(cloud.parameters) * unit
        return Scenarios(loadings, drawn[:count], drawn[count:], cloud.weights)

    def _step(self, data: Data, on_stage: OnStage | None) -> tuple[Self, Score]:
        following, tempered = self._advance(data, on_stage)
        seen, stale = data.informative[-1], data.stale[-1]
        values = np.where(seen, data.returns[-1] * self.model._per_percent, np.nan)
        few = self._next.first_draws(max(_SCENARIOS_FOR_SCORES // self._cloud.particles, 1))
        scores: dict[str, Any] = {"stale": bool(stale.any())}
        own: list[dict[str, Any]] = [{"stale": flag} for flag in stale.tolist()]
        bands = np.column_stack(
            (np.sqrt(np.diag(self._next.covariance)), few.volatility_bands(BAND))
        )
        for place in np.flatnonzero(self._notes["seen"]):
            names = "volatility", "volatility_lower", "volatility_upper"
            own[place].update(zip(names, bands[place].tolist(), strict=True))
        if seen.any():
            held = seen & self._active if (seen & self._active).any() else seen
            law, value = self._next.predictive(held / held.sum()), float(values[held].mean())
            scores |= surprise(law._normal_score(value), following.log_evidence - self.log_evidence)
            if self.outlook:
                own_law = {**quantile_summaries.of_law(law, self.outlook.var), "return": value}
                scores["_quantile_summary"] = own_law | quantile_summaries.of_scenarios(
                    self._next, few
                )
            for place, row in zip(
                np.flatnonzero(seen), series_scores(few, values).T.tolist(), strict=True
            ):
                own[place].update(surprise(*row[:2]), given_others=Surprise(**surprise(*row[2:])))
        series = {
            name: SeriesScore(**each) for name, each in zip(self.model.series, own, strict=True)
        }
        scores |= {"stages": tempered.stages, "ess": tempered.ess}
        return following, Score(t=following.t, forecast=self.outlook, series=series, **scores)


def holdings_of(weights: Mapping[str, float], series: Sequence[str]) -> Floats:
    for name in weights:
        require(
            name in series, f"there is no series {name!r}. The model has {', '.join(series)[:300]}"
        )
    holdings = np.array([weights.get(name, 0.0) for name in series], float)
    require((np.abs(holdings) <= 1e12).all(), "each weight must be a number within 1e12 of zero")
    require(np.abs(holdings).max() >= 1e-9, "at least one weight must differ from zero")
    return holdings
