"""Several models of one series, pooled by how well each has been forecasting."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.constants import FORGETTING, MOST_MEMBERS
from tempervol.engine.data.data import Data, check_names
from tempervol.engine.data.observations import Observations
from tempervol.engine.errors import require
from tempervol.engine.evaluation.scores import Score
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.forecast.summaries import Summary
from tempervol.engine.lazy import cached_property
from tempervol.engine.models.fit import Health, Snapshot
from tempervol.engine.models.one_series import OneSeriesFit, OneSeriesModel
from tempervol.engine.models.series import SeriesFit, SeriesModel
from tempervol.engine.smc.resampling import evenly_spaced
from tempervol.engine.smc.tempering import OnStage

Value = TypeVar("Value")

_SHARED = "scale", "rounded", "measure", "seasonality"  # the members take these from the ensemble


@dataclass(frozen=True, kw_only=True, repr=False)
class Ensemble(OneSeriesModel["EnsembleFit"]):
    """Models of one series, whose forecasts are pooled by dynamic model averaging.

        p(y[t]) = sum over k of w[k, t] p_k(y[t])
        log w[k, t] = constant + sum over s < t of forgetting^(t - 1 - s) log p_k(y[s])

    See Raftery, Karny and Ettler (2010), Technometrics 52(1).

    >>> from tempervol.engine import SV
    >>> members = {"normal": SV(unit="percent"), "t": SV(unit="percent", errors="student_t")}
    >>> fit = Ensemble(unit="percent", members=members).fit([0.4, -1.2, 0.3, 0.9])
    >>> list(fit.weights)
    ['normal', 't']

    members: models of one series, by name. They take their seeds from the ensemble's.
    forgetting: a member's weight follows the sum of its past log scores, each multiplied by this
        for every row since. 1 is Bayesian model averaging.
    """

    members: Mapping[str, SeriesModel]
    forgetting: float = FORGETTING

    def __post_init__(self) -> None:
        super().__post_init__()
        require(isinstance(self.members, Mapping), "members must give each model by its name")
        check_names(list(self.members), "members")
        require(1 <= len(self.members) <= MOST_MEMBERS, f"give from 1 to {MOST_MEMBERS} members")
        require(0.5 <= self.forgetting <= 1, "forgetting must be from 0.5 to 1")
        for name, member in self.members.items():
            require(
                isinstance(member, SeriesModel) and not member.covariate_names,
                f"the member {name!r} must be a model of one series, with no covariates",
            )
            require(member.unit == self.unit, f"the member {name!r} must have the unit {self.unit}")
            for setting in _SHARED:
                own = getattr(member, setting)
                require(
                    not own or own == getattr(self, setting),
                    f"give {setting} to the ensemble, not to {name!r}",
                )

    def start(self) -> "EnsembleFit":
        return EnsembleFit(
            self, [each.start() for each in self._seeded], np.zeros(len(self._seeded)), 0.0
        )

    def memory(self, steps: int) -> int:
        return sum(member.memory(steps) for member in self._seeded)

    @cached_property
    def _seeded(self) -> list[SeriesModel]:
        seeds = np.random.SeedSequence(self.seed).generate_state(len(self.members)).tolist()
        shared: dict[str, Any] = {name: getattr(self, name) for name in _SHARED}
        pairs = zip(self.members.values(), seeds, strict=True)
        return [replace(member, seed=seed, **shared) for member, seed in pairs]

    @property
    def _least_record(self) -> float:
        """How far a member's discounted log score may fall behind the best."""
        return -math.inf

    def _data(self, rows: Observations) -> Data:
        return self._seeded[0]._data(rows)

    def _simulate(
        self, parameters: Mapping[str, float], covariates: Floats, rng: np.random.Generator
    ) -> Floats:
        """From one member, drawn from those whose parameters are given."""
        given = {name: _under(parameters, f"{name}.") for name in self.members}
        names = [name for name, own in given.items() if own]
        require(names, f"name the parameters as MEMBER.NAME. The members are {', '.join(given)}")
        name = names[rng.integers(len(names))]
        return self._seeded[list(given).index(name)]._simulate(given[name], covariates, rng)

    def _fit(self, data: Data, on_stage: OnStage | None) -> "EnsembleFit":
        """A batch has no scores, so each member is credited with its evidence, spread evenly."""
        count, stages = len(self._seeded), iter(range(1, 2**31))

        def report(place: int, _: int, exponent: float) -> None:
            if on_stage:
                on_stage(next(stages), (place + exponent) / count)

        fits = [member._fit(data, partial(report, k)) for k, member in enumerate(self._seeded)]
        evidence = np.array([fit.log_evidence for fit in fits])
        remembered = np.mean(self.forgetting ** np.arange(max(data.informative.sum(), 1)))
        average = special.logsumexp(evidence) - math.log(count)
        return EnsembleFit(self, fits, remembered * evidence, float(average))

    def _restore(self, snapshot: Snapshot, data: Data | None) -> "EnsembleFit":
        head, blocks = snapshot.head, snapshot.blocks
        fits = [
            member._restore(Snapshot(_under(head, f"{k}:"), _under(blocks, f"{k}:")), data)
            for k, member in enumerate(self._seeded)
        ]
        return EnsembleFit(self, fits, head["records"], float(head["log_evidence"]))


class EnsembleFit(OneSeriesFit):
    model: Ensemble

    def __init__(
        self, model: Ensemble, fits: Sequence[SeriesFit], records: Floats, log_evidence: float
    ) -> None:
        super().__init__(model, fits[0].t, fits[0]._informed, fits[0]._history)
        self.members = dict(zip(model.members, fits, strict=True))
        self._fits, self._log_evidence = fits, log_evidence
        held = np.maximum(records, records.max() + model._least_record)
        self._records, self._log_weights = held, held - np.logaddexp.reduce(held)

    @property
    def weights(self) -> dict[str, float]:
        """Each member's, in the next forecast."""
        return dict(zip(self.members, np.exp(self._log_weights).tolist(), strict=True))

    @property
    def log_evidence(self) -> float:
        """The sum of the pooled log predictives. A batch counts as its members' mean evidence."""
        return self._log_evidence

    def _estimates(self) -> dict[str, list[float]]:
        named = ((name, fit._estimates()) for name, fit in self.members.items())
        return {f"{name}.{key}": each for name, own in named for key, each in own.items()}

    def draws(self) -> tuple[dict[str, Floats], Floats]:
        """Resampled to equal weights, since the members have different ones."""
        count, found = min(fit._cloud.particles for fit in self._fits), dict[str, Floats]()
        for name, fit in self.members.items():
            values, weights = fit.draws()
            chosen = evenly_spaced(weights, count)
            found |= {f"{name}.{key}": each[chosen] for key, each in values.items()}
        return found, np.full(count, 1 / count)

    @property
    def recoveries(self) -> int:
        return sum(fit.recoveries for fit in self._fits)

    def health(self) -> Health:
        """That of the member in the worst state, with the recoveries of all."""
        states = (fit.health() for fit in self._fits)
        worst = min(states, key=lambda each: (not each.collapsed, each.diversity / each.particles))
        return replace(worst, recoveries=self.recoveries)

    def _own_warnings(self) -> list[ModelWarning]:
        found = (warning for fit in self._fits for warning in fit._own_warnings())
        return [*{warning.code: warning for warning in found}.values()]

    def _smoothed(self, first: int, last: int | None, size: float) -> list[Summary]:
        """The members' means and quantiles, averaged with their present weights."""
        weights = np.exp(self._log_weights)

        def average(rows: Sequence[Summary]) -> Summary:
            mean, *quantiles = (weights @ [[r.mean, *r.quantiles.values()] for r in rows]).tolist()
            variance = weights @ [row.sd**2 + (row.mean - mean) ** 2 for row in rows]
            return Summary(
                mean, math.sqrt(variance), dict(zip(rows[0].quantiles, quantiles, strict=True))
            )

        paths = (fit._smoothed(first, last, size) for fit in self._fits)
        return [*map(average, zip(*paths, strict=True))]

    def _predict(self, horizon: int, cumulative: bool, covariates: Floats) -> Mixture:
        laws = [fit._joint(horizon, cumulative, covariates).law for fit in self._fits]
        return Mixture._pooled(laws, np.exp(self._log_weights))

    def _for_clock(self, clock: int) -> Self:
        fits = [fit._for_clock(clock) for fit in self._fits]
        return type(self)(self.model, fits, self._records, self._log_evidence)

    def _before(self, data: Data) -> Self:
        return self if self._fits[0]._before(data) is self._fits[0] else super()._before(data)

    def _trajectories(self, covariates: Floats, paths: int, rng: np.random.Generator) -> Floats:
        counts = np.bincount(evenly_spaced(np.exp(self._log_weights), paths, rng.random()))
        pairs = zip(self._fits, counts.tolist(), strict=False)
        parts = [fit._trajectories(covariates, count, rng) for fit, count in pairs if count]
        return rng.permutation(np.concatenate(parts))

    def _step(self, data: Data, on_stage: OnStage | None) -> tuple[Self, Score]:
        fits, results = zip(*(fit._advance(data, on_stage) for fit in self._fits), strict=True)
        records, gain = self._records, 0.0
        if data.informative[-1]:
            pairs = zip(fits, self._fits, strict=True)
            scores = np.array([new.log_evidence - old.log_evidence for new, old in pairs])
            gain = float(np.logaddexp.reduce(self._log_weights + scores))
            records = self.model.forgetting * records + scores
        following = type(self)(self.model, fits, records - records.max(), self.log_evidence + gain)
        stages, ess = max(each.stages for each in results), min(each.ess for each in results)
        return following, self._before(data)._score(following, stages, ess, weights=self.weights)

    def _snapshot(self) -> Snapshot:
        parts = [fit._snapshot() for fit in self._fits]
        head = {f"{k}:{name}": a for k, part in enumerate(parts) for name, a in part.head.items()}
        blocks = {f"{k}:{name}": a for k, p in enumerate(parts) for name, a in p.blocks.items()}
        own = {"records": self._records, "log_evidence": np.asarray(self._log_evidence)}
        return Snapshot(head | own, blocks)


def _under(named: Mapping[str, Value], prefix: str) -> dict[str, Value]:
    return {name.removeprefix(prefix): a for name, a in named.items() if name.startswith(prefix)}
