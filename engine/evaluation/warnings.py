"""Reasons to doubt a fit: data that is not what the model was told, or a worn-out cloud."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.data.data import Data
from tempervol.engine.data.screening import ZERO, twins
from tempervol.engine.data.units import PERCENT_PER, Unit
from tempervol.engine.distributions.parameter_priors import Beta
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.structures.process import typical_log_variance

ENOUGH_ROWS = 100
RECENT_ROWS = 250  # a warning about particular rows lapses after this many more
_FEWEST_TO_JUDGE, _LATELY = 5, 20
_SMALL_FOR_A_DAY, _LARGE_FOR_A_DAY = 0.04, 12.0  # median absolute returns, in percent
_ABRUPT = 25.0


@dataclass(frozen=True)
class ModelWarning:
    """A warning: `code` is for programs, `detail` for people."""

    code: str
    detail: str


def review(data: Data, unit: Unit, intraday: bool) -> Iterator[ModelWarning]:
    """Warnings about one series."""
    returns, count = data.returns, np.count_nonzero(data.informative)
    if count < ENOUGH_ROWS:
        yield ModelWarning(
            "too_little_data",
            f"{count} informative returns so far. Below about {ENOUGH_ROWS}, forecasts lean on "
            "the prior: load more history before setting limits with them.",
        )
    if count < len(data) and data.stale[-RECENT_ROWS:].any():
        yield _stale(returns, data.stale)
    if data.measures is not None:
        yield from _unmeasured(np.isnan(data.measures[-_LATELY:][data.informative[-_LATELY:]]))
    recent = returns[-RECENT_ROWS:]
    sizes = np.abs(recent)
    moved = sizes >= ZERO
    own_unit = unit == "absolute" or (data.ticks is not None and bool(data.rounded.any()))
    if np.count_nonzero(moved) >= _FEWEST_TO_JUDGE:
        yield from _prices(recent[moved])
        yield from _unit(sizes[moved], unit, intraday, own_unit)
    for place in () if own_unit else (sizes > 100).nonzero()[0][-1:]:  # any size may be right
        yield ModelWarning(
            "implausible_return",
            f"The return at t={len(returns) - len(recent) + place + 1} is {recent[place]:g}%. "
            "Check that it is not a price, or in the wrong unit.",
        )


def review_panel(
    data: Data, names: Sequence[str], active: Flags, unit: Unit, intraday: bool
) -> Iterator[ModelWarning]:
    """One warning of each kind, naming the series that it is about."""
    recent = (
        data.returns if data.ticks is None else np.where(data.ticks > 0, data.values, data.returns)
    )
    partners = twins(recent[-RECENT_ROWS:]).max(axis=0, initial=-1)
    found: dict[str, list[tuple[str, str]]] = {}
    for place, name in enumerate(names):
        own = [*review(data.column(place), unit, intraday)]
        if partners[place] >= 0:
            detail = (
                f"It moves exactly with {names[partners[place]]}, so its copied rows are set aside."
            )
            own = [ModelWarning("duplicate_series", detail)]
        if active.any() and not active[place]:
            detail = "Too few returns, or none lately: left out of the default portfolios."
            own.append(ModelWarning("inactive_series", detail))
        for warning in own:
            found.setdefault(warning.code, []).append((name, warning.detail))
    for code, ((name, detail), *others) in found.items():
        rest = ", ".join(other for other, _ in others[:10]) + (", ..." if len(others) > 10 else "")
        yield ModelWarning(code, f"{name}: {detail}" + (f" Likewise {rest}." if rest else ""))


def review_design(design: Floats, names: Sequence[str]) -> Iterator[ModelWarning]:
    """`design` is shaped (regressors, rows)."""
    recent = design[:, -max(RECENT_ROWS, 3 * len(design)) :]
    if recent.shape[1] <= len(design):
        return
    if not _dependent(recent).any():  # which the whole history then cannot be either
        return
    if involved := [name for name, flag in zip(names, _dependent(design), strict=True) if flag]:
        yield ModelWarning(
            "collinear_covariates",
            f"The data cannot tell apart {', '.join(involved)}: some mix of these regressors is "
            "always about zero. Their coefficients lean on the prior. Forecasts hold only while "
            "the same relation does, so drop one.",
        )


def _dependent(design: Floats) -> Flags:
    """Which regressors take part in a nearly exact linear relation."""
    unit_rows = design / (np.linalg.norm(design, axis=1, keepdims=True) + 1e-300)
    sizes, axes = np.linalg.eigh(unit_rows @ unit_rows.T)
    return np.asarray((np.abs(axes[:, sizes < 1e-9]) > 0.01).any(axis=1))


def review_prior(data: Data, prior: Beta) -> Iterator[ModelWarning]:
    if "level" not in data.memo:  # an ensemble's members all ask
        seen = data.values[-10 * RECENT_ROWS :][data.informative[-10 * RECENT_ROWS :]]
        data.memo["level"] = len(seen), typical_log_variance(np.square(seen)) if len(seen) else 0
    count, level = data.memo["level"]
    if count:
        margin = 7 / math.sqrt(count)  # 3 standard errors
        if not prior.lower - margin < level < prior.upper + margin:
            yield ModelWarning(
                "prior_conflict",
                "Returns of this size need a mu outside the bounds of its prior. "
                "Check the unit, or use the default prior.",
            )


def review_cloud(cloud: Cloud) -> Iterator[ModelWarning]:
    if cloud.has_collapsed:
        yield ModelWarning(
            "collapsed_cloud",
            "The particles have lost their spread, so these figures cannot be relied on. Use "
            "tempering, and check that no covariate or other series copies the returns.",
        )
    if (diversity := 1 if cloud.has_collapsed else cloud.diversity) < 0.1 * cloud.particles:
        yield ModelWarning(
            "low_diversity",
            f"The {cloud.particles} particles are worth only {diversity:.0f} distinct ones, so the "
            "Monte Carlo error is understated. Use tempering, more moves or more particles.",
        )


def _stale(returns: Floats, stale: Flags) -> ModelWarning:
    last = int(np.flatnonzero(stale)[-1])
    first = last
    while first and not abs(returns[first - 1] - returns[last]) >= ZERO:
        first -= 1
    what = "zeros" if abs(returns[last]) < ZERO else "equal values"
    return ModelWarning(
        "stale_prices",
        f"{stale[-RECENT_ROWS:].sum()} of the last {min(len(stale), RECENT_ROWS)} rows look stale "
        f"and were treated as missing. The latest run of {what} is t={first + 1} to t={last + 1}. "
        "Forecasts are for a step in which the price moves.",
    )


def _unmeasured(lacking: Flags) -> Iterator[ModelWarning]:
    if lacking.sum() >= _FEWEST_TO_JUDGE:
        yield ModelWarning(
            "missing_measure",
            f"{lacking.sum()} of the last {len(lacking)} returns came with no usable range or "
            "realized variance, so they counted alone. A bar needs a high above its low, and its "
            "close between them. A realized variance must be above zero.",
        )


def _prices(moves: Floats) -> Iterator[ModelWarning]:
    latest = moves[-20:]
    if min(latest.tolist()) > 0 and 0 < _median(np.abs(np.diff(latest))) < 0.1 * _median(latest):
        yield ModelWarning(
            "prices_as_returns",
            f"The last {len(latest)} values are all positive and close together, as prices are. "
            "If they are prices, they must be turned into returns: a model of prices does that.",
        )


def _unit(sizes: Floats, unit: Unit, intraday: bool, own_unit: bool) -> Iterator[ModelWarning]:
    typical = _median(sizes)
    given = f"A typical value is {typical / PERCENT_PER[unit]:.3g}, which is {typical:.3g}% a step"
    if unit == "percent" and typical < _SMALL_FOR_A_DAY and not (intraday or own_unit):
        yield ModelWarning(
            "unit_looks_wrong",
            f"{given}: very small for daily returns. If 0.01 means 1%, the unit is decimal.",
        )
    elif typical > _LARGE_FOR_A_DAY and not own_unit:
        mend = "If 1 means 1%, the unit is percent" if unit == "decimal" else "Check the unit"
        yield ModelWarning(
            "unit_looks_wrong", f"{given}: very large. {mend}. Make sure that these are returns."
        )
    elif len(sizes) >= 4 * _FEWEST_TO_JUDGE:
        ratio = _median(sizes[-_FEWEST_TO_JUDGE:]) / typical
        if not 1 / _ABRUPT < ratio < _ABRUPT:
            yield ModelWarning(
                "unit_looks_wrong",
                f"The last {_FEWEST_TO_JUDGE} returns are {ratio:.2g} times the usual size. "
                f"Check that they are still in the model's unit, {unit}.",
            )


def _median(values: Floats) -> float:
    """Every update takes several, and numpy's own is slow on few values."""
    ranked = values.copy()
    ranked.sort()
    return float(ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2
