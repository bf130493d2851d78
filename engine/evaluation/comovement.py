"""How a panel's series have lately moved together, measured without any model."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy  # which loads a part when it is first used
from scipy import special

from tempervol.engine.arrays import Flags, Floats, Indices
from tempervol.engine.data.data import Data
from tempervol.engine.evaluation.warnings import ModelWarning

_LOCAL_ROWS = 21  # over which a return's size is judged
_WINDOWS, _ROWS_FOR_LAGS, _ROWS_FOR_PAIRS = (250, 60), 750, 120
_FEWEST_ROWS = 40
_FALSE_ALARMS = 0.01  # over all the pairs
_CLUSTERING = 1.5  # how much more a correlation's estimate varies than with independent rows
_LEAST_MISS, _LEAST_LEAD = 0.2, 0.15
_NAMED = 5

# From a number of rows and their correlation, the correlation that the model had over them.
Expectation = Callable[[int, Floats], Floats]


def closest_pairs(data: Data, chosen: Flags, most: int) -> list[tuple[int, int]]:
    """Of the chosen series, pairs in which each has moved most closely with the other."""
    shocks, seen = _shocks(data, _ROWS_FOR_PAIRS)
    correlation, rows = _correlation(shocks, seen, shocks, seen)
    closeness = np.abs(correlation) * (np.outer(chosen, chosen) & (rows >= _FEWEST_ROWS))
    partners = mutual_partners(closeness)
    firsts = np.flatnonzero(partners > np.arange(len(partners)))
    firsts = firsts[np.argsort(-closeness[firsts, partners[firsts]], kind="stable")[:most]]
    return list(zip(firsts.tolist(), partners[firsts].tolist(), strict=True))


def mutual_partners(closeness: Floats) -> Indices:
    """For each series, the closest one if that is mutual, or else the series itself."""
    places = np.arange(len(closeness))
    others = np.where(places[:, None] == places, 0, closeness)
    nearest = others.argmax(axis=1)
    return np.where((nearest[nearest] == places) & (others[places, nearest] > 0), nearest, places)


def review_correlations(
    data: Data, names: Sequence[str], active: Flags, expectation: Expectation
) -> Iterator[ModelWarning]:
    """By Fisher's test of each pair, with Bonferroni's allowance for their number."""
    pairs = np.triu(np.outer(active, active), 1)
    for window in _WINDOWS:
        shocks, seen = _shocks(data, window)
        if len(shocks) < _FEWEST_ROWS or not pairs.any():
            return
        found, rows = _correlation(shocks, seen, shocks, seen)
        expected = expectation(len(shocks), np.where(rows >= _FEWEST_ROWS, found, np.nan))
        far = np.nonzero(pairs & (rows >= _FEWEST_ROWS) & (np.abs(found - expected) > _LEAST_MISS))
        first, second = (np.arctanh(0.999 * each[far]) for each in (found, expected))
        scores = np.abs(first - second) * np.sqrt((rows[far] - 3) / _CLUSTERING)
        if missed := _beyond_chance(far, scores, 2 * len(_WINDOWS) * pairs.sum()):
            listed = "; ".join(
                f"{names[a]} and {names[b]}, {found[a, b]:.2f} against {expected[a, b]:.2f}"
                for a, b in missed[:_NAMED]
            )
            more = f"; and {len(missed) - _NAMED} more pairs" if len(missed) > _NAMED else ""
            yield ModelWarning(
                "missed_correlation",
                f"Over the last {len(shocks)} rows these correlations were far from the model's: "
                f"{listed}{more}. The risk of a portfolio that holds or hedges such a pair is in "
                "doubt.",
            )
            return


def review_closes(data: Data, names: Sequence[str], active: Flags) -> Iterator[ModelWarning]:
    """A market that closes early gets the others' news in its next row."""
    shocks, seen = _shocks(data, _ROWS_FOR_LAGS)
    if len(shocks) <= _FEWEST_ROWS or active.sum() < 2:
        return
    lagged, rows = _correlation(shocks[1:], seen[1:], shocks[:-1], seen[:-1])
    leads = np.abs(lagged) - np.abs(lagged.T)
    far = np.nonzero(np.outer(active, active) & (rows >= _FEWEST_ROWS) & (leads > _LEAST_LEAD))
    scores = np.abs(lagged[far]) * np.sqrt(rows[far] / _CLUSTERING)
    if late := _beyond_chance(far, scores, 2 * active.sum() * (active.sum() - 1)):
        (follower, leader), *_ = late
        others = [*dict.fromkeys(names[place] for place, _ in late)][1:]
        rest = ", ".join(others[:_NAMED]) + (", ..." if len(others) > _NAMED else "")
        yield ModelWarning(
            "asynchronous_closes",
            f"{names[follower]} follows the row before of {names[leader]}, with a correlation of "
            f"{lagged[follower, leader]:.2f}, as when markets close at different hours."
            + (f" Likewise {rest}." if rest else "")
            + " Correlations within a row are then too weak, and the risk over several rows is "
            "misstated. Use prices taken at the same hour, or weekly rows.",
        )


def _beyond_chance(pairs: tuple[Indices, ...], scores: Floats, tests: int) -> list[tuple[int, int]]:
    """The pairs with such normal scores, the highest first."""
    order = np.argsort(-scores, kind="stable")
    order = order[scores[order] > -special.ndtri(_FALSE_ALARMS / tests)]
    return list(zip(pairs[0][order].tolist(), pairs[1][order].tolist(), strict=True))


def _shocks(data: Data, rows: int) -> tuple[Floats, Flags]:
    """The last returns over their local size, so that no crisis or jump outweighs the rest."""
    values, seen = data.values[-rows:], data.informative[-rows:]
    sizes, shares = (
        scipy.ndimage.uniform_filter1d(each, _LOCAL_ROWS, axis=0, output=float)
        for each in (np.abs(values), seen.astype(float))
    )
    return np.clip(values * shares / (np.abs(sizes) + 1e-30), -3, 3), seen


def _correlation(
    first: Floats, first_seen: Flags, second: Floats, second_seen: Flags
) -> tuple[Floats, Floats]:
    """Between the columns of two tables, over the rows that have both; and the counts of those."""
    one, other = first.astype(np.float32), second.astype(np.float32)
    if first_seen.all() and second_seen.all():
        sizes = np.outer(np.square(one).sum(axis=0), np.square(other).sum(axis=0))
        rows = np.full(sizes.shape, len(one), np.float32)
    else:
        here, there = first_seen.astype(np.float32), second_seen.astype(np.float32)
        sizes, rows = (np.square(one).T @ there) * (here.T @ np.square(other)), here.T @ there
    return (one.T @ other / (np.sqrt(sizes) + 1e-20)).astype(float), rows.astype(float)
