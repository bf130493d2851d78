"""Data tempering with particle Gibbs moves, for many small clouds in one call.

Each cloud follows x[t] = phi x[t - 1] + tau n[t] through returns exp(x[t] / 2) e[t], where e is
Student's t with variance 1. A particle holds the last few states. Moves renew all of them but the
oldest, on which they condition, so they leave the posterior of the whole path as it is.
"""

import math

from tempervol.engine.arrays import Floats, Singles, Words
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import exp, floored, log, maximum
from tempervol.engine.kernels.generator import fill_normal, uniform
from tempervol.engine.kernels.simd import LANES, Lanes, load, singles, store, where

FILTER_PARTICLES = 4
MISSING = -1.0  # in place of a squared return
_ESS_TARGET = 0.7
_MOST_STAGES = 40  # the last of them goes all the way


@inline
def _log_likelihood(x: Lanes, square: float, nu: float) -> Lanes:
    """Up to a term in nu alone."""
    x = floored(x)
    return -0.5 * x - 0.5 * (nu + 1) * log(1 + exp(-1 * x) * (square / (nu - 2)))


@inline
def _choose(states: Singles, log_weights: Singles, sums: Singles, stream: Words) -> Lanes:
    """One of the filter particles. `sums` gets the running sums of their weights."""
    peak, total = load(log_weights, 0), singles(0)
    for j in range(1, FILTER_PARTICLES):
        peak = maximum(peak, load(log_weights, j))
    for j in range(FILTER_PARTICLES):
        total += exp(load(log_weights, j) - peak)
        store(sums, j, total)
    return _choose_again(states, sums, stream)


@inline
def _choose_again(states: Singles, sums: Singles, stream: Words) -> Lanes:
    level, chosen = uniform(stream) * load(sums, FILTER_PARTICLES - 1), load(states, 0)
    for j in range(1, FILTER_PARTICLES):
        chosen = where(level > load(sums, j - 1), load(states, j), chosen)
    return chosen


@kernel
def move(
    path: Singles, squares: Floats, exponent: float, theta: Floats, stream: Words, work: Singles
) -> None:
    """Conditional SMC with backward simulation, on 16 paths shaped (window, 16).

    The newest return's likelihood has this `exponent`. `theta` is phi, tau and nu.
    `work` is shaped (2 * window + 1, FILTER_PARTICLES, 16).
    """
    window, phi, tau, nu = len(path), theta[0], theta[1], theta[2]
    sums = work[2 * window]
    for t in range(1, window):
        states, log_weights = work[t], work[window + t]
        fill_normal(stream, states)
        store(states, 0, load(path, t))
        for j in range(1, FILTER_PARTICLES):
            if t == 1:
                ancestor = load(path, 0)
            elif j == 1:
                ancestor = _choose(work[t - 1], work[window + t - 1], sums, stream)
            else:
                ancestor = _choose_again(work[t - 1], sums, stream)
            store(states, j, phi * ancestor + tau * load(states, j))
        power = (exponent if t == window - 1 else 1.0) * (squares[t] >= 0)
        for j in range(FILTER_PARTICLES):
            own = _log_likelihood(load(states, j), max(squares[t], 0.0), nu)
            store(log_weights, j, power * own)
    for t in range(window - 1, 0, -1):
        states, log_weights = work[t], work[window + t]
        if t < window - 1:
            for j in range(FILTER_PARTICLES):
                shock = (load(path, t + 1) - phi * load(states, j)) / tau
                store(log_weights, j, load(log_weights, j) - 0.5 * shock * shock)
        store(path, t, _choose(states, log_weights, sums, stream))


@inline
def _reweight(weights: Singles, logs: Singles, step: float, out: Singles) -> tuple[float, float]:
    """Into `out`, normalised. Returns the log of the mean increment, and the ESS."""
    peak, total, squares = logs[0, 0], 0.0, 0.0
    for value in logs.flat:
        peak = max(peak, value)
    for group in range(len(logs)):
        store(out, group, load(weights, group) * exp(step * (load(logs, group) - peak)))
    for value in out.flat:
        total += float(value)
        squares += float(value) ** 2
    for group in range(len(logs)):
        store(out, group, load(out, group) / total)
    return step * peak + math.log(total), total * total / squares


@inline
def _resample(paths: Singles, weights: Singles, offset: float, copies: Singles) -> None:
    """Systematically, in place."""
    groups, window, _ = paths.shape
    for group in range(groups):
        for t in range(window):
            store(copies[group], t, load(paths[group], t))
    count, ancestor, reached = groups * LANES, 0, float(weights[0, 0])
    for child in range(count):
        while reached * count < child + offset and ancestor < count - 1:
            ancestor += 1
            reached += weights[ancestor // LANES, ancestor % LANES]
        for t in range(window):
            paths[child // LANES, t, child % LANES] = copies[ancestor // LANES, t, ancestor % LANES]


@inline
def _moments(paths: Singles, weights: Singles) -> tuple[float, float]:
    """Of the newest state."""
    mean, square = 0.0, 0.0
    for group in range(len(paths)):
        for lane in range(LANES):
            x = float(paths[group, -1, lane])
            mean += weights[group, lane] * x
            square += weights[group, lane] * x * x
    return mean, max(square - mean * mean, 0.0)


@kernel
def advance(
    first: int,
    stop: int,
    paths: Singles,
    weights: Singles,
    squares: Floats,
    thetas: Floats,
    streams: Words,
    results: Floats,
    work: Singles,
    copies: Singles,
    spare: Singles,
) -> None:
    """Move each cloud's window on by a row, and temper in the last of its `squares`.

    `paths` is shaped (clouds, groups, window, 16), and `weights` (clouds, groups, 16). A cloud's
    `results` are the rise in its log evidence but for a term in nu, its stages, its lowest ESS,
    and the newest state's mean and variance. `spare` is shaped (2, groups, 16).
    """
    _, groups, window, _ = paths.shape
    count, logs, trial = groups * LANES, spare[0], spare[1]
    for cloud in range(first, stop):
        own, mass, stream = paths[cloud], weights[cloud], streams[cloud]
        theta, square = thetas[cloud % len(thetas)], squares[cloud, -1]
        fill_normal(stream, trial)
        for group in range(groups):
            path = own[group]
            for t in range(window - 1):
                store(path, t, load(path, t + 1))
            store(
                path, window - 1, theta[0] * load(path, window - 1) + theta[1] * load(trial, group)
            )
        left, gain, stages, lowest = 1.0 if square >= 0 else 0.0, 0.0, 0, float(count)
        while left > 0:
            stages, step = stages + 1, left
            for group in range(groups):
                store(logs, group, _log_likelihood(load(own[group], window - 1), square, theta[2]))
            rise, ess = _reweight(mass, logs, step, trial)
            while ess < 0.5 * count and step > 1e-3 and stages < _MOST_STAGES:
                step *= 0.6
                rise, ess = _reweight(mass, logs, step, trial)
            left, gain, lowest = left - step, gain + rise, min(lowest, ess)
            if left > 0 or ess < _ESS_TARGET * count:
                store(logs, 0, uniform(stream))
                _resample(own, trial, logs[0, 0], copies)
                for group in range(groups):
                    move(own[group], squares[cloud], 1 - left, theta, stream, work)
                    store(trial, group, singles(1 / count))
            for group in range(groups):
                store(mass, group, load(trial, group))
        results[cloud, 0], results[cloud, 1], results[cloud, 2] = gain, stages, lowest
        results[cloud, 3], results[cloud, 4] = _moments(own, mass)
