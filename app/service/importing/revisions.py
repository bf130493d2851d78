"""Tells a revised value from a series that was only rescaled, as after a dividend or a split.

The functions take one series, at the rows that the file and the model share.
"""

from itertools import pairwise

import numpy as np

from tempervol.engine.arrays import Flags, Floats
from tempervol.service.importing.conversion import typical_size

_NOISE = 2e-6  # in a log price: publishers compute their adjustments in single precision
_STEADY_ROWS = 3
_FEWEST_TO_TELL_APART = 10


def changed(stored: Floats, file: Floats, tolerance: Floats | float) -> Flags:
    return np.asarray((np.isnan(stored) != np.isnan(file)) | (np.abs(stored - file) > tolerance))


def changed_returns(stored: Floats, file: Floats, prices: Floats, before: Floats) -> Flags:
    """Of decimal returns that the file gives as the move from `before` to `prices`.

    Rescaled prices are rounded anew, which moves most returns a little. A revision moves a few.
    """
    differences = np.abs(stored - file)
    rescaled = (differences > 1e-12).sum() > (differences >= 0).sum() / 3
    rounding = _tick(prices) * (1 / prices + 1 / before) * 1.5 if rescaled else 0.0
    return changed(stored, file, _NOISE + rounding) & ~np.isnan(before)


def changed_prices(stored: Floats, file: Floats) -> tuple[Flags, float]:
    """The revised rows, and the factor that puts later prices on the stored scale.

    The ratio of the two is cut into stretches where it is constant. A long stretch was rescaled,
    which revises only the return at which the scale changes. A short one was revised.
    """
    revised = np.isnan(stored) != np.isnan(file)
    rows = np.flatnonzero(~np.isnan(stored + file))
    if not rows.size:
        return revised, 1.0
    stored, file = stored[rows], file[rows]
    offsets = np.log(stored) - np.log(file)
    same = np.abs(offsets) <= _NOISE
    slack = _NOISE + (_tick(stored) / stored + _tick(file) / file) / 2
    apart = np.abs(np.diff(offsets)) > slack[1:] + slack[:-1]
    if same.mean() > 0.5:
        apart |= same[1:] != same[:-1]
    stretches = list(pairwise([0, *(np.flatnonzero(apart) + 1).tolist(), len(rows)]))
    long = min(_STEADY_ROWS, max(stop - start for start, stop in stretches))
    steady: int | None = None  # the last row of the latest stretch that was not revised
    for start, stop in stretches:
        if stop - start < long and not same[start]:
            revised[rows[start:stop]] = True
            continue
        if steady is not None:
            step = abs(offsets[start] - offsets[steady])
            revised[rows[start]] = step > slack[start] + slack[steady]
        steady = stop - 1
    unscaled = same[-1] or (steady is not None and same[steady])
    return revised, 1.0 if unscaled else float(stored[-1]) / float(file[-1])


def accepted_prices(stored: Floats, file: Floats, revised: Flags) -> tuple[Flags, float]:
    """The prices to replace, and the factor for the file's, so that every return becomes its own.

    The scale is that of the rows before the first revision.
    """
    first, offsets = int(revised.argmax()), np.log(stored) - np.log(file)
    steady = np.flatnonzero(~revised & ~np.isnan(offsets))
    near = steady[steady < first][-_FEWEST_TO_TELL_APART:] if (steady < first).any() else steady
    offset = float(np.median(offsets[near])) if len(near) else 0.0
    if abs(offset) <= _NOISE:
        offset, slack = 0.0, np.full(len(file), _NOISE)
    else:
        slack = _NOISE + _tick(stored) / stored + _tick(file) / file
    moved = (np.abs(offsets - offset) > slack) & (np.arange(len(file)) > first)
    return revised | moved, float(np.exp(offset))


def is_another_series(stored: Floats, file: Floats, posted: str) -> bool:
    """Whether most of the returns are far apart."""
    pairs = np.column_stack((stored, file))
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    if posted != "returns":
        pairs = np.diff(np.log(pairs) if posted == "prices" else pairs, axis=0)
    pairs = pairs[pairs.any(axis=1)]
    if len(pairs) < _FEWEST_TO_TELL_APART:
        return False
    return bool(np.median(np.abs(pairs[:, 0] - pairs[:, 1])) > 0.4 * typical_size(pairs[:, 0]))


def _tick(prices: Floats) -> float:
    """The step to which the prices were rounded, if they were; at most a cent."""
    known = prices[~np.isnan(prices)]
    for decimals in range(2, 9):
        if np.allclose(np.round(known, decimals), known, rtol=1e-12, atol=0):
            return float(10.0**-decimals)
    return 0.0
