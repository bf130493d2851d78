"""What a whole cloud shares in a guided filter: one typical law, and where to resample."""

import math

import numpy as np

from tempervol.engine.arrays import Floats, Indices, Singles
from tempervol.engine.kernels.compiler import kernel
from tempervol.engine.kernels.layout import flat
from tempervol.engine.kernels.process import Law
from tempervol.engine.kernels.simd import LANES, doubles, load, singles, store, widen

_MU, _FIRST_MEAN, _FIRST_VARIANCE = map(Law._fields.index, ("mu", "first_mean", "first_variance"))
_MISFIT_A_SPAN = 0.1  # the variance of the log weights that the filter lets build up
_LONGEST_SPAN = 100


def typical_law(laws: Singles, weights: Floats | None = None) -> Singles:
    """One law to stand for the cloud's. Its first state has their whole spread."""
    size = len(laws) * LANES
    shares = np.full(size, 1 / size) if weights is None else weights
    law = np.empty((1, *laws.shape[1:]), np.float32)
    average_laws(laws, flat(shares, float), law[0], np.empty(laws.shape[1:]))
    return law


@kernel
def average_laws(laws: Singles, shares: Floats, law: Singles, sums: Floats) -> None:
    for row in range(len(law)):
        total = doubles(0)
        for group in range(len(laws)):
            total += widen(load(laws[group], row)) * load(shares, group)
        store(sums, row, total)
    whole = shares.sum()
    start, between = (sums[_MU].sum() + sums[_FIRST_MEAN].sum()) / whole, doubles(0)
    for group in range(len(laws)):
        gap = widen(load(laws[group], _MU) + load(laws[group], _FIRST_MEAN)) - start
        between += gap * gap * load(shares, group)
    store(sums, _FIRST_VARIANCE, load(sums, _FIRST_VARIANCE) + whole * between)
    for row in range(len(law)):
        mean = sums[row].sum() / whole
        store(law, row, singles(min(mean, 100.0) if row == _FIRST_VARIANCE else mean))


def span_cuts(precisions: Singles, variances: Singles) -> Indices:
    """The bounds of spans, in each of which about as much misfit builds up."""
    cuts = np.empty(variances.shape[1] + 1, np.intp)
    return cuts[: _cut(precisions, variances, cuts)]


@kernel
def _cut(precisions: Singles, variances: Singles, cuts: Indices) -> int:
    steps, count, built, cuts[0] = variances.shape[1], 1, 0.0, 0
    for t in range(steps - 1):
        # The first term that a site approximation misses is cubic, with this variance.
        misfit = np.float64(precisions[0, t, 0]) ** 2 * np.float64(variances[0, t, 0]) ** 3 / 6
        before, share = math.floor(built), misfit / _MISFIT_A_SPAN
        built += (share if share < 1 else 1.0) + 1 / _LONGEST_SPAN
        if math.floor(built) > before:
            cuts[count], count = t + 1, count + 1
    cuts[count] = steps
    return count + 1
