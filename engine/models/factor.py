"""The factor model of several series, as the library presents it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import optimize

from tempervol.engine.arrays import Array, Flags, Floats, Indices
from tempervol.engine.data.data import Data
from tempervol.engine.data.listing import active_in
from tempervol.engine.errors import require
from tempervol.engine.evaluation import quantile_summaries, warnings
from tempervol.engine.evaluation.scores import BAND, Score, surprise
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast import min_variance
from tempervol.engine.forecast.portfolios import Scenarios, series_scores
from tempervol.engine.forecast.summaries import Summary, summarise
from tempervol.engine.kernels.elementary import EXP_LIMIT
from tempervol.engine.kernels.threads import each
from tempervol.engine.models.panel import PanelFit, PanelModel
from tempervol.engine.models.sampled import CloudFit, SampledModel
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.tempering import OnStage
from tempervol.engine.structures.alignment import align
from tempervol.engine.structures.factor import Factor

MOST_FACTORS = 12
_SCENARIOS, _SCENARIOS_FOR_SCORES = 2**14, 2**11


@dataclass(frozen=True, kw_only=True, repr=False)
class FactorSV(PanelModel["FactorFit"], SampledModel["FactorFit"]):
    """A row of returns is loadings times K factors, plus each series' idiosyncratic term.

        y[t] = B f[t] + exp(h[t] / 2) e[t],      f[t] ~ N(0, diag exp(lambda[t]))

    Each h and lambda is a log variance as in `SV`, and `volatility` is the form of the h. Returns
    are shaped (rows, series). See Chib, Nardari and Shephard (2006), Journal of Econometrics
    134(2), and Gunawan, Kohn and Tran, Flexible and Robust Particle Tempering for State Space
    Models.

    >>> model = FactorSV(unit="percent", series=["A", "B"], seed=1)
    >>> model.fit([[0.4, 0.6], [-1.2, -0.7], [0.3, -0.1]]).covariance().shape
    (2, 2)
    """

    factors: int = 1

    def memory(self, steps: int) -> int:
        sums = 8 * (self.factors + 2) ** 2 * steps * self._variant.particles
        return super().memory(steps) + sums + 40 * _SCENARIOS * len(self.series)

    def _check(self) -> None:
        self._check_series()
        count = len(self.series)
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

    def _notes(self, data: Data) -> dict[str, Array]:
        return {"seen": data.informative.sum(axis=0) > 0, "active": active_in(data.informative)}

    def _new_fit(self, cloud: Cloud, notes: Mapping[str, Array], data: Data | None) -> "FactorFit":
        return FactorFit(self, cloud, notes, data)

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


class FactorFit(CloudFit, PanelFit):
    """The fit of a factor model."""

    model: FactorSV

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
        return [*super().warnings(intraday=intraday), *warnings.review_cloud(self._cloud)]

    @property
    def _seen(self) -> Flags:
        return self._notes["seen"]

    @property
    def _active(self) -> Flags:
        return self._notes["active"]

    def _joint(self, horizon: int, cumulative: bool, covariates: Floats) -> Scenarios:
        return self._next if horizon == 1 else self._simulate(horizon, cumulative)

    def _weight_spread(self, joint: Scenarios, lower: float, upper: float) -> list[Summary]:
        return summarise(*min_variance.for_each_draw(joint, self._active, lower, upper))

    def _correlation_over(self, rows: int, found: Floats) -> Floats:
        """With the factors' variances that fit those rows best, so that only a miss in the
        loadings, or a factor too few, counts."""
        cloud, data = self._cloud, self._data
        order, signs = self.model._align(cloud.parameters, cloud.weights)
        loadings = self.model._structure.loadings(cloud.parameters)
        loadings = (loadings[:, order, np.arange(cloud.particles)] * signs) @ cloud.weights
        sizes = np.abs(data.values[-rows:]).sum(0) / np.maximum(data.informative[-rows:].sum(0), 1)
        loadings = loadings / np.where(sizes > 0, sizes, np.inf)[:, None]
        first, second = np.nonzero(np.triu(~np.isnan(found), 1))
        if not len(first):
            return found
        variances = optimize.nnls(loadings[first] * loadings[second], found[first, second])[0]
        return np.asarray(np.clip((loadings * variances) @ loadings.T, -1, 1))

    @cached_property
    def _next(self) -> Scenarios:
        return self._simulate(1, False)

    def _simulate(self, horizon: int, cumulative: bool) -> Scenarios:
        cloud, structure, unit = self._cloud, self.model._structure, self.model._per_percent
        count, generators = structure.series, self._forecast_rng().spawn(len(structure.processes))

        def variances(k: int) -> Floats:
            head = self._head(k, cloud.parameters, cloud.ends[k])
            paths = head.simulate(horizon, _SCENARIOS, generators[k])
            last = np.exp(np.clip(paths.last_state, -EXP_LIMIT, EXP_LIMIT))
            scale = unit**2 if k < count else 1.0
            return scale * np.asarray(paths.total_variance if cumulative else last, float)

        drawn = np.array(each(variances, len(generators), _SCENARIOS * horizon * count // 4), float)
        loadings = structure.loadings(cloud.parameters) * unit
        return Scenarios(loadings, drawn[:count], drawn[count:], cloud.weights)

    def _step(self, data: Data, on_stage: OnStage | None) -> tuple[Self, Score]:
        following, tempered = self._advance(data, on_stage)
        seen, table = data.informative[-1], np.empty((4, 0))
        values = np.where(seen, data.returns[-1] * self.model._per_percent, np.nan)
        few = self._next.first_draws(max(_SCENARIOS_FOR_SCORES // self._cloud.particles, 1))
        scores: dict[str, Any] = {"stages": tempered.stages, "ess": tempered.ess}
        bands = np.column_stack(
            (np.sqrt(np.diag(self._next.covariance)), few.volatility_bands(BAND))
        )
        if seen.any():
            held = seen & self._active if (seen & self._active).any() else seen
            law, value = self._next.predictive(held / held.sum()), float(values[held].mean())
            scores |= surprise(law._normal_score(value), following.log_evidence - self.log_evidence)
            if self.outlook:
                scores["_quantile_summary"] = (
                    quantile_summaries.of_law(law, self.outlook.var)
                    | {"return": value}
                    | quantile_summaries.of_scenarios(self._next, few)
                    | self._probes(data, self._next, few, values)
                )
            table = series_scores(few, values)
        series = self._series_scores(data, bands, seen, table)
        stale = any(each.stale for each in series.values())
        return following, Score(
            t=following.t, stale=stale, forecast=self.outlook, series=series, **scores
        )
