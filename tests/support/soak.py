"""Seeded runs of every kind of model from its first rows, on real returns made awkward."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from tempervol.engine import (
    SV,
    Auto,
    Ensemble,
    FactorSV,
    Fit,
    Model,
    Sampler,
    SwitchingSV,
    snapshots,
)
from tempervol.engine.arrays import Floats
from tempervol.engine.data.observations import Observations

MOST_STAGES = 50
BATCHES = (0, 1, 0, 5, 0, 20, 0, 100)  # 0 starts from the first row
CHECKED_AT = (10, 30, 100, 400)
_PANEL = ["A", "B", "C"]
_SV = partial(SV, sampler=Sampler(particles=512))


def _pool(unit: str, seed: int) -> Ensemble:
    members = {"t": _SV(unit=unit, errors="student_t"), "regimes": SwitchingSV(unit=unit)}
    return Ensemble(unit=unit, seed=seed, members=members)


MODELS: dict[str, Callable[..., Model[Fit]]] = {
    "auto": Auto,
    "auto, range": partial(Auto, measure="range"),
    "auto, time of day": partial(Auto, seasonality="time_of_day"),
    "auto, levels": partial(Auto, rounded=True),
    "auto, panel": partial(Auto, series=_PANEL),
    "realized variance": partial(_SV, measure="realized_variance"),
    "mean": partial(_SV, mean="constant"),
    "skew t": partial(_SV, errors="skew_t"),
    "leverage": partial(_SV, leverage=True),
    "slow": partial(_SV, baseline="slow"),
    "asymmetric": partial(_SV, baseline="asymmetric"),
    "mean, skew t, leverage": partial(SV, mean="constant", errors="skew_t", leverage=True),
    "basic": SV,
    "t": partial(_SV, errors="student_t"),
    "covariate": partial(_SV, mean="constant", covariates=["z"]),
    "ou": partial(_SV, volatility="ou", euler_steps=3),
    "switching": SwitchingSV,
    "ensemble": _pool,
    "factor": partial(FactorSV, series=_PANEL),
}


@dataclass
class Outcome:
    label: str
    error: str | None = None
    stages: int = 0  # the most of any row
    seconds: float = 0.0  # of the slowest row, on the processor
    recoveries: int = 0
    collapsed: bool = False
    # By row checked: each posterior mean less a batch fit's, in posterior sds, and the log ratio
    # of the VaRs about the mean. Then the same for a second batch fit: the Monte Carlo error.
    gaps: dict[int, Floats] = field(default_factory=dict)

    @property
    def faulty(self) -> bool:
        return bool(self.error or self.collapsed or self.stages > MOST_STAGES)


def run(
    name: str, number: int, series: Mapping[str, Floats], rows: int, checked: Sequence[int] = ()
) -> Outcome:
    """Run `number` of a model: a batch, and then rows one by one, with a restart among them.

    It takes `rows` after the batch, or as many as reach the last of the rows to be `checked`.
    """
    rng = np.random.default_rng([number, *name.encode()])
    batch, unit = BATCHES[number % len(BATCHES)], str(rng.choice(["percent", "decimal"]))
    if checked and batch >= max(checked):
        batch = 0
    model = MODELS[name](unit=unit, seed=number)
    source, data = _awkward_rows(model, series, max(checked, default=batch + rows), rng)
    outcome = Outcome(f"{name}, run {number}: {source}, {unit}, after a batch of {batch}")
    try:
        fit = model.fit(_part(data, 0, batch)) if batch else model.start()
        last = len(np.asarray(data.returns))
        restart = rng.integers(batch + 1, last + 1)
        for t in range(batch + 1, last + 1):
            started = time.process_time()
            fit, (score,) = fit.update(_part(data, t - 1, t))
            outcome.seconds = max(outcome.seconds, time.process_time() - started)
            outcome.stages = max(outcome.stages, score.stages)
            if score.forecast and not 0 < score.forecast.es - score.forecast.var < np.inf:
                raise ValueError(f"the forecast for row {t} was {score.forecast}")
            if t == restart:
                fit = snapshots.restore(model, snapshots.take(fit), _part(data, 0, t))
            if t in checked and fit._informed:
                outcome.gaps[t] = _gaps(fit, _part(data, 0, t))
        health = fit.health()
        outcome.recoveries, outcome.collapsed = health.recoveries, health.collapsed
    except Exception as error:
        outcome.error = repr(error)
    return outcome


def _awkward_rows(
    model: Model[Fit], series: Mapping[str, Floats], rows: int, rng: np.random.Generator
) -> tuple[str, Observations]:
    """Consecutive real returns. A third of the runs get gaps, and a quarter a crash."""
    source = str(rng.choice([name for name, each in series.items() if len(each) > rows + 4]))
    first = rng.integers(len(series[source]) - rows - 3)
    own, *later = (series[source][first + lag : first + lag + rows].copy() for lag in range(4))
    if rng.random() < 1 / 4:
        own[rng.integers(rows)] = -min(rng.uniform(8, 25) * own.std(), 90)
    if len(model.series_names) > 1:  # the series' later days stand in for idiosyncratic terms
        own = own[:, None] + np.transpose(later)
    if rng.random() < 1 / 3:
        own[rng.random(own.shape) < 0.15] = np.nan
    covariates = later[0][:, None] if model.covariate_names else None
    scale = 100 if model.unit == "decimal" else 1
    times = measurements = None
    if model.rounded:
        tick = np.nanstd(later[0]) * rng.uniform(0.1, 2) + 1e-3
        own = np.rint(own / tick) * tick
    if getattr(model, "seasonality", None):  # days of 13 half-hour bars
        minutes = 1440 * (np.arange(rows) // 13) + 30 * (np.arange(rows) % 13)
        times = np.datetime64("2024-01-02T09:30") + minutes
    if measure := getattr(model, "measure", None):  # later days stand in for the moves within one
        up, down = (
            np.abs(each) / 2 + np.maximum(side * own, 0)
            for each, side in ((later[0], -1), (later[1], 1))
        )
        bars = np.exp(np.column_stack((-own, up, -down, 0 * own)) / 100)
        measurements = bars if measure == "range" else np.square((up + down) / scale) / 2
    return f"{source} from day {first}", Observations(own / scale, covariates, times, measurements)


def _part(data: Observations, first: int, stop: int) -> Observations:
    parts = vars(data).items()
    return replace(data, **{name: part[first:stop] for name, part in parts if part is not None})


def _gaps(fit: Fit, data: Observations) -> Floats:
    first, second = (replace(fit.model, seed=fit.model.seed + k * 10**6).fit(data) for k in (1, 2))
    future = np.zeros((1, 1)) if fit.model.covariate_names else None
    known, usual = first.parameters(), _log_var(first, future)

    def gaps(other: Fit) -> list[float]:
        means = [(v.mean - known[k].mean) / known[k].sd for k, v in other.parameters().items()]
        return [*means, _log_var(other, future) - usual]

    return np.array([gaps(fit), gaps(second)])


def _log_var(fit: Fit, future: Floats | None) -> float:
    """About the mean. An ensemble's is its members' average, since a batch has no scores by row
    and so gives them other weights."""
    laws = [
        each.predictive(covariates=future) for each in getattr(fit, "members", {0: fit}).values()
    ]
    return float(np.mean([np.log(law.mean + law.risk().var) for law in laws]))
