"""The forecasters that a risk manager would set beside ours. Each sees only earlier returns."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from arch import arch_model
from arch.univariate import SkewStudent
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, signal, stats

from tempervol.engine.arrays import Floats

REFIT_EVERY, TAIL = 20, 0.01


@dataclass(frozen=True)
class Record:
    """For each day scored. Historical simulation has no density."""

    log_scores: Floats | None
    var: Floats


def _refits(returns: Floats, days: int, **settings: Any) -> Iterator[tuple[Any, Floats, Floats]]:
    """A GARCH fit on all earlier days, with the next block's returns and their variances."""
    last = None
    for first in range(len(returns) - days, len(returns), REFIT_EVERY):
        block = returns[first : first + REFIT_EVERY]
        model = arch_model(returns[: first + len(block)], rescale=False, **settings)
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(last_obs=first, disp="off", show_warning=False, starting_values=last)
            if fit.convergence_flag:
                fit = model.fit(last_obs=first, disp="off", show_warning=False)
        last = fit.params.to_numpy()
        ahead = fit.forecast(start=first - 1, reindex=False).variance.to_numpy()[: len(block), 0]
        yield fit.params, block, ahead


def garch(returns: Floats, days: int) -> Record:
    """GJR-GARCH(1, 1) with a mean and skew t errors."""
    scale = returns[:-days].std()  # its optimiser likes returns near 1
    parts = [
        _skew_t_record(block, found["mu"], ahead, found.to_numpy()[-2:])
        for found, block, ahead in _refits(returns / scale, days, o=1, dist="skewt")
    ]
    return _joined(parts, scale)


def garch_variances(returns: Floats, days: int, horizons: tuple[int, ...]) -> Floats:
    """GJR-GARCH's variance of the sum of the next returns, shaped (days, horizons)."""
    scale, sums = returns[:-days].std(), []
    for found, _, ahead in _refits(returns / scale, days, o=1, dist="skewt"):
        persistence = found["alpha[1]"] + found["gamma[1]"] / 2 + found["beta[1]"]
        steps = [ahead]
        for _ in range(max(horizons) - 1):
            steps.append(found["omega"] + persistence * steps[-1])
        sums.append(np.cumsum(steps, axis=0)[np.array(horizons) - 1].T)
    return np.concatenate(sums) * scale**2


def rounded_garch(changes: Floats, days: int, tick: float) -> Record:
    """GARCH(1, 1) with a mean and t errors. A change scores the chance of its tick, per unit."""
    scale, parts = changes[:-days].std(), []
    for found, block, ahead in _refits(changes / scale, days, dist="t"):
        nu, half = found["nu"], tick / scale / 2
        law = stats.t(nu, found["mu"], np.sqrt(ahead * (nu - 2) / nu))
        near = found["mu"] - np.abs(block - found["mu"])  # in the lower tail, where digits last
        chances = law.cdf(near + half) - law.cdf(near - half)
        parts.append(Record(np.log(chances / (2 * half)), -law.ppf(TAIL)))
    return _joined(parts, scale)


# Each is (start, lowest, highest), in the order that `_egarch` takes them.
_EGARCH = np.array(
    [
        *[(0.03, -1, 1), (0.15, 0.01, 0.45), (0, -0.6, 0.6)],
        *[(0, -1, 1), (0.97, 0.5, 0.9995), (-0.06, -0.5, 0.3), (0.13, -0.2, 0.8), (0.2, 0, 1)],
        *[(-0.3, -4, 3), (-0.1, -1, 1), (0.4, -1, 3)],
    ]
)


def realized_egarch(returns: Floats, measures: Floats, days: int) -> Record:
    """Hansen and Huang's (2016), with skew t errors, by maximum likelihood on all earlier days.
    Its shocks enter through their size, where the paper has their square."""
    scale = returns[:-days].std()
    scaled, logs = returns / scale, np.log(np.where(measures > 0, measures, np.nan) / scale**2)
    found, parts, states = _EGARCH[:, 0], [], np.empty(len(returns))
    for first in range(len(returns) - days, len(returns), REFIT_EVERY):
        known, block = (scaled[:first], logs[:first], states), slice(first, first + REFIT_EVERY)
        found = optimize.minimize(_egarch, found, known, "SLSQP", bounds=_EGARCH[:, 1:], tol=1e-8).x
        _egarch(found, scaled, logs, states)
        shape = np.array([1 / found[1], found[2]])
        parts.append(_skew_t_record(scaled[block], found[0], np.exp(states[block]), shape))
    return _joined(parts, scale)


@numba.njit
def _egarch(parameters: Floats, returns: Floats, logs: Floats, states: Floats) -> float:
    """Minus the mean joint log likelihood. It fills in each day's log variance."""
    mean, heaviness, skew, omega, beta, by_sign, by_size, gamma, xi, with_sign, with_size = (
        parameters
    )
    nu = 1 / heaviness
    peak = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(math.pi * (nu - 2))
    shift = 4 * skew * peak * (nu - 2) / (nu - 1)
    stretch = math.sqrt(1 + 3 * skew**2 - shift**2)
    state = total = squares = measured = 0.0
    for t in range(len(returns)):
        states[t], z = state, (returns[t] - mean) * math.exp(-state / 2)
        w = (stretch * z + shift) / (1 - skew if stretch * z + shift < 0 else 1 + skew)
        total += state / 2 + (nu + 1) / 2 * math.log(1 + w * w / (nu - 2))
        size, miss = abs(z) - 0.8, 0.0
        if not math.isnan(logs[t]):
            miss = logs[t] - xi - state - with_sign * z - with_size * size
            squares, measured = squares + miss * miss, measured + 1
        state = omega + beta * state + by_sign * z + by_size * size + gamma * miss
        state = min(max(state, -8.0), 8.0)
    total += measured / 2 * math.log(squares / measured)
    return total / len(returns) - math.log(stretch * peak)


def _skew_t_record(returns: Floats, mean: float, variances: Floats, shape: Floats) -> Record:
    law = SkewStudent()
    scores = law.loglikelihood(shape, returns - mean, variances, individual=True)
    return Record(scores, -mean - np.sqrt(variances) * law.ppf(TAIL, shape))


def _joined(parts: list[Record], scale: float) -> Record:
    scores = np.concatenate([part.log_scores for part in parts])
    return Record(scores - np.log(scale), np.concatenate([part.var for part in parts]) * scale)


def ewma(returns: Floats, days: int, decay: float = 0.94) -> Record:
    """RiskMetrics: normal about zero."""
    start = [decay * returns[:50].var()]
    variances, _ = signal.lfilter([1 - decay], [1, -decay], returns[:-1] ** 2, zi=start)
    law = stats.norm(scale=np.sqrt(variances[-days:]))
    return Record(law.logpdf(returns[-days:]), -law.ppf(TAIL))


def historical(returns: Floats, days: int, window: int = 250) -> Record:
    earlier = sliding_window_view(returns[:-1], min(window, len(returns) - days))[-days:]
    return Record(None, -np.quantile(earlier, TAIL, axis=1))
