"""The recommended forecaster of several series, as the library presents it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.blas import one_blas_thread
from tempervol.engine.data import frames
from tempervol.engine.data.data import Data
from tempervol.engine.data.observations import Observations
from tempervol.engine.data.screening import ZERO, twins
from tempervol.engine.errors import InvalidInputError, require
from tempervol.engine.evaluation import quantile_summaries
from tempervol.engine.evaluation.scores import BAND, Score, surprise
from tempervol.engine.forecast import min_variance, panel_draws
from tempervol.engine.forecast.panel_forecast import PanelForecast
from tempervol.engine.forecast.panel_law import PanelLaw
from tempervol.engine.forecast.summaries import Summary, summarise
from tempervol.engine.kernels.simd import LANES
from tempervol.engine.lazy import cached_property
from tempervol.engine.models.fit import Health, MismatchError, Snapshot
from tempervol.engine.models.panel import PanelFit, PanelModel
from tempervol.engine.samplers import panel_arrays, panel_past
from tempervol.engine.samplers.panel_filter import SERIES_GRID, Head, PanelFilter, Step
from tempervol.engine.smc.bank import WINDOW
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import OnStage

PANEL_PARTICLES, MOST_PANEL_PARTICLES = 192, 1536
PANEL_RECIPE = 1
_PARTICLES_A_GROUP = LANES * len(SERIES_GRID.phi)
_ROWS_OF_A_TWIN = 5
_JOINING = 2  # the stage whose random stream a joining series takes, less its place


@dataclass(frozen=True, kw_only=True, repr=False)
class AutoPanel(PanelModel["AutoPanelFit"]):
    """The recommended forecaster for 2 to 1000 series: a market, and correlated residuals.

        y[t] = beta[t] m[t] + D[t] R[t]^(1/2) e[t],      e[i, t] ~ t(nu[i])

    The volatilities of the market m and of each residual come from SMC-PG clouds. The betas and
    the correlation R move, and R is shrunk by how it has done on rows that it had not seen. A batch
    fit goes row by row, so it gives what updates give. Returns are shaped (rows, series).

    >>> model = AutoPanel(unit="percent", series=["A", "B"], seed=1)
    >>> fit = model.fit([[0.4, 0.6], [-1.2, -0.7], [0.3, -0.1]])
    >>> fit.with_series("C", [0.1, -0.9, None]).covariance().shape
    (3, 3)

    particles: for each series, rounded up to a multiple of 96.
    recipe: the version of the method and its constants. A stored model keeps its own.
    joined: for each series that `with_series` added, the t at which it did. The series' returns
        up to that row are learned after it, so a replay of the rows gives the same fit.
    """

    particles: int = PANEL_PARTICLES
    recipe: int = PANEL_RECIPE
    joined: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_series()
        super().__post_init__()
        require(
            self.particles in range(1, MOST_PANEL_PARTICLES + 1),
            f"particles must be a whole number from 1 to {MOST_PANEL_PARTICLES} for each series",
        )
        require(self.recipe == PANEL_RECIPE, f"recipe must be {PANEL_RECIPE}, not {self.recipe!r}")
        object.__setattr__(self, "joined", dict(self.joined))
        for name, t in self.joined.items():
            require(name in self.series, f"joined: there is no series {name!r}")
            require(isinstance(t, int) and t >= 0, "joined must give each series a t of 0 or more")

    def start(self) -> "AutoPanelFit":
        state = PanelFilter.start(self._groups, Streams(self.seed, 0))
        return AutoPanelFit(self, state.head, 0, 0.0, state, self._no_data())

    def memory(self, steps: int) -> int:
        count, particles = len(self.series), self._groups * _PARTICLES_A_GROUP
        return count * (160 * count + 120 * steps + 24 * WINDOW * particles + 40_000) + 2**23

    @property
    def _groups(self) -> int:
        return -(-self.particles // _PARTICLES_A_GROUP)

    @cached_property
    def _joins(self) -> Floats:
        """For each series, the last row that passes it over."""
        return np.array([self.joined.get(name, 0) for name in self.series])

    def _fit(self, data: Data, on_stage: OnStage | None) -> "AutoPanelFit":
        fit = self.start()
        for t in range(1, len(data) + 1):
            fit, _ = fit._advance(data.first(t))
            if on_stage:
                on_stage(t, t / len(data))
        return fit

    def _simulate(
        self, parameters: Mapping[str, float], covariates: Floats, rng: np.random.Generator
    ) -> Floats:
        raise InvalidInputError(
            "this model's correlations come from the rows that it has seen, and not from "
            "parameters: fit it, and simulate from the fit"
        )

    def _restore(self, snapshot: Snapshot, data: Data | None) -> "AutoPanelFit":
        head, t = panel_arrays.to_head(snapshot.head), int(snapshot.head["t"])
        state = None if data is None else panel_arrays.to_filter(head, snapshot.blocks)
        if head.members.max(initial=0) >= len(self.series):
            raise MismatchError(f"it has more than the {len(self.series)} series")
        if state and data is not None and (t, len(state.ledger)) != (len(data), head.market.rows):
            raise MismatchError(f"it does not cover the {len(data)} rows")
        return AutoPanelFit(self, head, t, float(snapshot.head["log_evidence"]), state, data)


class AutoPanelFit(PanelFit):
    """The fit of an `AutoPanel`."""

    model: AutoPanel

    def __init__(
        self,
        model: AutoPanel,
        head: Head,
        t: int,
        log_evidence: float,
        state: PanelFilter | None,
        data: Data | None,
    ) -> None:
        super().__init__(model, t, len(head.members) > 0, data)
        self._head, self._log_evidence, self._whole = head, log_evidence, state

    @property
    def log_evidence(self) -> float:
        """The sum of the rows' joint log predictives. A series' first return has none."""
        return self._log_evidence

    def with_series(
        self, name: str, history: ArrayLike | None = None, *, rounded: bool = False
    ) -> Self:
        """The fit with one more series, which is the last. The others are not fitted again.

        `history` has its return in each row so far, with None or NaN for a missing one. If it and
        the fit's rows are dated, it is matched to them by date. `rounded` is as for the model.
        """
        model, data = self.model, self._data
        named = [*model.series] if model.rounded is True else [*(model.rounded or ())]
        model = replace(
            model,
            series=[*model.series, name],
            joined={**model.joined, name: self.t},
            rounded=[*named, *[name] * rounded] or False,
        )
        returns = np.column_stack((data.returns * model._per_percent, self._aligned(history)))
        rows = Observations(returns, times=data.times)
        model = model._scaled_to(rows)
        data = model._checked(rows)
        fit = type(self)(model, self._head, self.t, self._log_evidence, self._state, data)
        return fit._with_those_due()

    @one_blas_thread()
    def min_variance(
        self,
        horizon: int = 1,
        *,
        cumulative: bool = True,
        min_weight: float = -math.inf,
        max_weight: float = math.inf,
    ) -> tuple[dict[str, float], dict[str, Summary]]:
        self._check_forecast(horizon)
        joint = self._joint(horizon, cumulative, self.model._future(None, horizon))
        names, rng = self.active_series, Streams(self.model.seed, self.t).forecast()
        min_variance.check_bounds(len(names), min_weight, max_weight)
        best, draws = min_variance.with_errors(joint, self._active, min_weight, max_weight, rng)
        spread = summarise(draws, np.full(draws.shape[1], 1 / draws.shape[1]))
        return dict(zip(names, best.tolist(), strict=True)), dict(zip(names, spread, strict=True))

    def draws(self) -> tuple[dict[str, Floats], Floats]:
        """Each series' draws are its own: they say nothing of how errors go together."""
        rng, names = Streams(self.model.seed, self.t).forecast(), self.model.series
        market, own = self._head.draws(rng)
        found = {f"market_{key}": values for key, values in market.items()}
        units = {"nu": 1.0, "loading": self.model._per_percent}
        for key, table in own.items():
            for k in np.argsort(self._head.members):
                found[f"{key}[{names[self._head.members[k]]}]"] = table[k] * units[key]
        return found, np.full(count := len(market["nu"]), 1 / count)

    def health(self) -> Health:
        """Of the series whose clouds have the least ESS between them."""
        particles = self.model._groups * _PARTICLES_A_GROUP
        ess = float(self._head.beliefs.ess.sum(axis=1).min(initial=particles))
        return Health(particles, min(ess, particles), min(ess, particles))

    @one_blas_thread()
    def smoothed_volatility(
        self,
        first: int = 1,
        last: int | None = None,
        *,
        weights: Mapping[str, float] | None = None,
    ) -> list[Summary]:
        """A portfolio's volatility at t = first, ..., last. An empty row repeats the one before."""
        require(first >= 1, f"t counts from 1, so first cannot be {first}")
        rows = np.maximum(np.cumsum(self._lively(self._data)) - 1, 0)
        rows = rows[first - 1 : None if last is None else max(last, 0)]
        if not len(rows):
            return []
        self._check_forecast(1)
        holdings = self._holdings(weights)[self._head.members] * self.model._per_percent
        draws = panel_past.smoothed_draws(self._state, holdings, rows)
        return summarise(draws, np.full(draws.shape[1], 1 / draws.shape[1]))

    @cached_property
    def _seen(self) -> Flags:
        return self._spread_out(np.ones(len(self._head.members), bool))

    @cached_property
    def _active(self) -> Flags:
        return self._spread_out(self._head.active)

    @property
    def _state(self) -> PanelFilter:
        assert self._whole is not None, "this fit was restored without its history"
        return self._whole

    @cached_property
    def _next(self) -> PanelForecast:
        with one_blas_thread():
            return self._forecast(self._head.law)

    @one_blas_thread()
    def _joint(self, horizon: int, cumulative: bool, covariates: Floats) -> PanelForecast:
        if horizon == 1:
            return self._next
        return self._forecast(self._head.law_ahead(horizon, cumulative))

    def _forecast(self, law: PanelLaw) -> PanelForecast:
        head, unit = self._head, self.model._per_percent
        law = replace(law, loadings=law.loadings * unit, scales=law.scales * unit)
        return PanelForecast(law, head.members, len(self.model.series), head.doubts)

    @one_blas_thread()
    def _trajectories(self, covariates: Floats, paths: int, rng: np.random.Generator) -> Floats:
        head, steps = self._head, len(covariates)
        market, residuals = head.variances_ahead(steps)
        law = head.law_of(market.sum(), residuals.sum(axis=0), head.common, steps)
        shares = market / market.sum(), residuals / residuals.sum(axis=0)
        returns = np.zeros((paths, steps, len(self.model.series)))
        returns[:, :, head.members] = panel_draws.paths(law, *shares, head.leverage, paths, rng)
        returns *= self.model._per_percent
        return returns

    def _normal_scores(
        self, joint: PanelForecast, holdings: Floats, returns: Floats
    ) -> list[float]:
        return list(joint.scores(holdings, returns)[0].tolist())

    def _correlation_over(self, rows: int, found: Floats) -> Floats:
        members, lively = self._head.members, int(self._lively(self._data)[-rows:].sum())
        expected = np.full(found.shape, np.nan)
        if lively:
            expected[np.ix_(members, members)] = panel_past.forecast_correlation(
                self._state, lively
            )
        return expected

    @one_blas_thread()
    def _advance(self, data: Data) -> tuple[Self, Step]:
        """Learn the last row of `data`, and add its log predictive to the evidence."""
        model, head, gain = self.model, self._head, 0.0
        if (scored := self._scored(data)).any():
            values = np.where(scored, data.returns[-1], np.nan)[head.members]
            gain = head.law.log_density(values) - scored.sum() * math.log(model._per_percent)
        (row,), (copies,) = _learned(data, 1)
        listed = model._joins < len(data)
        row[~listed | ~(data.informative[-1] & listed).any()] = np.nan
        state, step = self._state.after(row, copies, Streams(model.seed, len(data)))
        fit = type(self)(model, state.head, len(data), self._log_evidence + gain, state, data)
        return fit._with_those_due(), step

    @one_blas_thread()
    def _step(self, data: Data, on_stage: OnStage | None) -> tuple[Self, Score]:
        if (whole := self._with_those_due()) is not self:
            return whole._step(data, on_stage)
        following, step = self._advance(data)
        if on_stage:
            on_stage(step.stages, 1.0)
        scored, scores = self._scored(data), dict[str, Any]()
        values = np.where(scored, data.returns[-1] * self.model._per_percent, np.nan)
        bands, table = np.zeros((len(values), 3)), np.empty((4, 0))
        if self._informed:
            joint = self._next
            deviations = np.sqrt(np.diag(joint.law.covariance))
            bands[joint.members] = np.column_stack((deviations, joint.volatility_bands(BAND)))
        if scored.any():
            held = scored & self._active if (scored & self._active).any() else scored
            law, value = joint.predictive(held / held.sum()), float(values[held].mean())
            scores = surprise(law._normal_score(value), following.log_evidence - self.log_evidence)
            assert self.outlook
            scores["_quantile_summary"] = (
                quantile_summaries.of_law(law, self.outlook.var)
                | {"return": value}
                | quantile_summaries.of_panel(joint)
                | self._probes(data, joint, joint, values)
            )
            table = joint.series_scores(values)
        series = self._series_scores(data, bands, scored, table)
        return following, Score(
            t=following.t,
            stale=any(each.stale for each in series.values()),
            stages=max(step.stages, 1),
            ess=step.ess * self.model._groups * _PARTICLES_A_GROUP,
            forecast=self.outlook,
            series=series,
            **scores,
        )

    @one_blas_thread()
    def _with_those_due(self) -> Self:
        """With the histories of the series that join at this row. A restored fit may lack them."""
        model, state, data = self.model, self._state, self._data
        if not (due := (model._joins == self.t) & ~self._seen).any():
            return self
        lively = self._lively(data)
        values, copies = _learned(data, self.t)
        values, copies = values[lively], copies[lively]
        for place in np.flatnonzero(due & ~np.isnan(values).all(axis=0)).tolist():
            rng = Streams(model.seed, self.t).stage(_JOINING + place)
            state = state.with_member(place, values[:, place], copies[:, place], rng)
        if state is self._state:
            return self
        return type(self)(model, state.head, self.t, self._log_evidence, state, data)

    def _lively(self, data: Data) -> Flags:
        """The rows that were not empty when they were learned."""
        listed = np.arange(len(data))[:, None] >= self.model._joins
        return np.asarray((data.informative & listed).any(axis=1))

    def _scored(self, data: Data) -> Flags:
        return np.asarray(data.informative[-1] & self._seen)

    def _spread_out(self, flags: Flags) -> Flags:
        """From the members' order to that of the model's series."""
        whole = np.zeros(len(self.model.series), bool)
        whole[self._head.members] = flags
        return whole

    def _aligned(self, history: Any) -> Floats:
        if history is None:
            return np.full(self.t, np.nan)
        times, dates = self._data.times, frames.dates_of(history)[0]
        values = Observations(history).without_pandas(["history"], ()).returns
        try:
            returns = np.asarray(values, float)
        except (TypeError, ValueError) as error:
            raise InvalidInputError(
                f"history must be numbers, or None if missing: {error}"
            ) from None
        if times is not None and dates is not None and returns.ndim == 1:
            by_date = dict(zip(dates, returns.tolist(), strict=True))
            require(not by_date.keys().isdisjoint(times), "history has none of the fit's dates")
            return np.array([by_date.get(time, np.nan) for time in times])
        require(
            returns.shape == (self.t,),
            f"history needs a return or None for each of the {self.t} rows, "
            f"but it is shaped {returns.shape}",
        )
        return returns

    def _snapshot(self) -> Snapshot:
        own = {"t": np.asarray(self.t), "log_evidence": np.asarray(self._log_evidence)}
        blocks = panel_arrays.of_rest(self._whole) if self._whole else {}
        return Snapshot(own | panel_arrays.of_head(self._head), blocks)


def _learned(data: Data, rows: int) -> tuple[Floats, Flags]:
    """The last rows' values, NaN if missing or stale, and which are copies of another series'.

    A copy has no score, but a portfolio that holds both series must know that they are one.
    """
    last = slice(len(data) - rows, None)
    informative, returns = data.informative[last], data.returns[last]
    copies = ~informative & (np.abs(returns) >= ZERO)
    if copies.any():
        copies &= twins(data.returns[-rows - _ROWS_OF_A_TWIN :])[-rows:] >= 0
    return np.where(informative, data.values[last], np.where(copies, returns, np.nan)), copies
