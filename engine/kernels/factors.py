"""Integrates out, or draws, the K factors of each row, in time linear in the number of series.

With V the idiosyncratic variances and B their loadings, a row is summed up by B'V^-1 B, B'V^-1 y
and the log likelihood at f = 0. Those sums are a block shaped (groups, time, entries, 16): the
lower triangle by rows, then the vector, then the number.
"""

import numpy as np

from tempervol.engine.arrays import Floats, Singles, Words
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import exp, floored, log, maximum
from tempervol.engine.kernels.generator import fill_normal, seed_streams
from tempervol.engine.kernels.process import LOG_TWO_PI
from tempervol.engine.kernels.simd import LANES, Lanes, doubles, load, narrow, sqrt, store, widen
from tempervol.engine.kernels.threads import each, launch


def row_sums(states: list[Singles], loadings: Floats, values: Floats, exponents: Floats) -> Floats:
    """From each series' log variances, `loadings` (groups, series, K, 16) and (time, series)."""
    (groups, steps, _), count = states[0].shape, loadings.shape[2]
    sums = np.empty((groups, steps, count * (count + 3) // 2 + 1, LANES))
    values, exponents = np.ascontiguousarray(values.T), np.ascontiguousarray(exponents.T)
    size = max(4096 // steps, 1)  # groups whose sums stay in the cache from series to series

    def add_all(piece: int) -> None:
        first, stop = piece * size, min((piece + 1) * size, groups)
        sums[first:stop] = 0
        for series, own in enumerate(states):
            _add(first, stop, own, loadings, series, values[series], exponents[series], sums)

    each(add_all, -(-groups // size), states[0].size * len(states))
    return sums


@kernel
def _add(
    first: int,
    stop: int,
    states: Singles,
    loadings: Floats,
    series: int,
    values: Floats,
    exponents: Floats,
    sums: Floats,
) -> None:
    for group in range(first, stop):
        own = loadings[group, series]
        triangle = len(own) * (len(own) + 1) // 2
        for t in range(len(values)):
            if not exponents[t]:
                continue
            x, y, out = floored(load(states[group], t)), values[t], sums[group, t]
            weight, entry = exponents[t] * widen(exp(0 - x)), 0
            for row in range(len(own)):
                weighted = weight * load(own, row)
                store(out, triangle + row, load(out, triangle + row) + weighted * y)
                for column in range(row + 1):
                    store(out, entry, load(out, entry) + weighted * load(own, column))
                    entry += 1
            energy = exponents[t] * (LOG_TWO_PI + widen(x)) + weight * (y * y)
            store(out, len(out) - 1, load(out, len(out) - 1) - 0.5 * energy)


def integrate_factors(sums: Floats, log_variances: Singles, exponent: float) -> Floats:
    """Each lane's log of the integral of likelihood^exponent over the factors.

    `log_variances` are the factors', shaped (groups, K, time, 16).
    """
    streams = np.empty((len(sums), 4, LANES), np.uint32)
    return _run(sums, log_variances, exponent, streams, log_variances[:, :0].copy())


def draw_factors(sums: Floats, log_variances: Singles, rng: np.random.Generator) -> Singles:
    """Factors from their full conditional, shaped as their log variances."""
    factors = np.empty_like(log_variances)
    _run(sums, log_variances, 1.0, seed_streams(rng, len(sums)), factors)
    return factors


def _run(
    sums: Floats, log_variances: Singles, exponent: float, streams: Words, factors: Singles
) -> Floats:
    totals = np.empty((len(sums), LANES))
    inputs = sums, log_variances, float(exponent), streams, factors, totals
    shapes = [(sums.shape[2],)]
    launch(_solve, len(sums), sums.size, *inputs, scratch=shapes, scratch_type=np.float64)
    return totals.ravel()


@kernel
def _solve(
    first: int,
    stop: int,
    sums: Floats,
    log_variances: Singles,
    exponent: float,
    streams: Words,
    factors: Singles,
    totals: Floats,
    work: Floats,
) -> None:
    count = factors.shape[1]
    triangle = count * (count + 1) // 2
    for group in range(first, stop):
        total = doubles(0)
        for row in range(count):
            fill_normal(streams[group], factors[group, row])
        for t in range(sums.shape[1]):
            total += _factorise(sums[group, t], log_variances[group], t, exponent, work)
            for row in range(count - 1, -1, -1):
                value = load(work, triangle + row) + widen(load(factors[group, row], t))
                for later in range(row + 1, count):
                    value -= load(work, _place(later, row)) * load(work, triangle + later)
                value /= load(work, _place(row, row))
                store(work, triangle + row, value)
                store(factors[group, row], t, narrow(value))
        store(totals, group, total)


@inline
def _place(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@inline
def _factorise(
    sums: Floats, log_variances: Singles, t: int, exponent: float, work: Floats
) -> Lanes:
    """Put the Cholesky factor L of the factors' precision in `work`, and after it L^-1 B'V^-1 y.

    Returns the log of the row's integral.
    """
    count = len(log_variances)
    triangle, total = _place(count, 0), exponent * load(sums, len(sums) - 1)
    for row in range(count):
        prior = widen(exp(0 - load(log_variances[row], t)))
        pivot = exponent * load(sums, _place(row, row)) + prior
        solved = exponent * load(sums, triangle + row)
        for column in range(row):
            entry = exponent * load(sums, _place(row, column))
            for inner in range(column):
                entry -= load(work, _place(row, inner)) * load(work, _place(column, inner))
            entry /= load(work, _place(column, column))
            store(work, _place(row, column), entry)
            pivot -= entry * entry
            solved -= entry * load(work, triangle + column)
        root = sqrt(maximum(pivot, prior))  # rounding cannot take it below the prior's part
        solved /= root
        store(work, _place(row, row), root)
        store(work, triangle + row, solved)
        total += 0.5 * solved * solved - widen(log(narrow(root / sqrt(prior))))
    return total
