"""Changes in a level that is quoted to a tick, such as a yield to a basis point.

A change of zero is then an ordinary small move. Each change is spread evenly over the tick about
it by a fixed pseudo-random number, so the model learns from values that have a density.

The tick is the least of the last 50 moves, if the others are all multiples of it. A run of zeros
is stale once it would have a chance below 1 in 10,000 at the share of zeros before it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tempervol.engine.arrays import Flags, Floats, Indices
from tempervol.engine.data.screening import LOOKBACK, ZERO, screen

_FEWEST_MOVES = 3  # to tell a tick from
_STALE_CHANCE = 1e-4


def spread(changes: Floats, keys: Indices) -> tuple[Floats, Floats]:
    """The changes as the model takes them, and their ticks: 0 where none is known.

    `keys` tell the values apart, and settle where in its tick each is put.
    """
    values, ticks, present = screen(changes), np.zeros(len(changes)), ~np.isnan(changes)
    if not present.any():
        return values, ticks
    sizes = np.where(np.abs(changes[present]) < ZERO, 0.0, np.abs(changes[present]))
    ticks[present] = _ticks(sizes)
    within = changes + ticks * (_uniform(keys) - 0.5)
    within[np.flatnonzero(present)[_is_stale(sizes == 0)]] = np.nan
    return np.where(ticks > 0, within, values), ticks


def _ticks(sizes: Floats) -> Floats:
    recent = sliding_window_view(np.append(np.full(LOOKBACK - 1, np.nan), sizes), LOOKBACK)
    moved = recent > 0
    least = np.where(moved, recent, np.inf).min(axis=1)
    multiples = np.where(moved, recent, 0) / least[:, None]
    whole = (np.abs(multiples - np.rint(multiples)) < 0.01).all(axis=1)
    known = (moved.sum(axis=1) >= _FEWEST_MOVES) | (moved.any(axis=1) & (recent == 0).any(axis=1))
    return np.asarray(np.where(whole & known, least, 0.0))


def _is_stale(zero: Flags) -> Flags:
    places = np.arange(len(zero))
    start = np.maximum.accumulate(np.where(zero, 0, places + 1))  # of each run of zeros
    counts, earlier = np.append(0, np.cumsum(zero)), np.maximum(start - LOOKBACK, 0)
    share = (counts[start] - counts[earlier] + 1) / (start - earlier + 2)
    return np.asarray(zero & (share ** (places + 1 - start) < _STALE_CHANCE))


def _uniform(keys: Indices) -> Floats:
    """A hash of each key, between 0 and 1 (the finaliser of SplitMix64)."""
    bits = (keys.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(((bits >> np.uint64(40)) + 0.5) / 2**24)
