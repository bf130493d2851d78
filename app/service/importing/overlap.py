"""Lines a file up with the rows that a model already has.

Each function gives, for every row of the file, its place among the stored rows: -1 if it has
none, and their count or more if it comes after them all.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.ingest.table import Integers
from tempervol.service.importing.conversion import typical_size
from tempervol.service.returns import level_changes, log_returns

_PROBES, _CANDIDATES = 16, 20
_FEWEST_AGREEING, _AGREEING_SHARE = 5, 0.7
_NEAR = 0.05  # of a typical return; unrelated returns come this close one time in thirty


def by_time(stored: Integers, file: Integers) -> Integers:
    places = np.searchsorted(stored, file)
    after = places == len(stored)
    return np.where(after | (stored[places - after] == file), places, -1)


def by_values(stored: Floats, file: Floats, inputs: Sequence[str]) -> Integers:
    """Without times, the file lies where its returns repeat the stored ones, or else after them."""
    shift = _best_shift(_moves(stored, inputs), _moves(file, inputs))
    if shift is None:
        shift = len(stored) - _short_overlap(stored, file)
    return np.maximum(np.arange(len(file)) + shift, -1)


def _moves(values: Floats, inputs: Sequence[str]) -> Floats:
    """One number a row, which is 0 where there is nothing to go by."""
    moves: dict[str, Callable[[Floats], Floats]]
    moves = {"prices": log_returns, "levels": level_changes, "returns": np.asarray}
    own = [moves[each](values[:, [column]]) for column, each in enumerate(inputs)]
    return np.asarray(np.nansum(np.hstack(own), axis=1))


def _best_shift(stored: Floats, file: Floats) -> int | None:
    near = _NEAR * typical_size(stored)
    votes = [np.zeros(1, int)]
    for row in np.flatnonzero(file)[:_PROBES]:
        votes.append(np.flatnonzero(np.abs(stored - file[row]) <= near) - row)
    for row in np.flatnonzero(stored)[-_PROBES:]:
        votes.append(row - np.flatnonzero(np.abs(file - stored[row]) <= near))
    shifts, counts = np.unique(np.concatenate(votes), return_counts=True)
    best, most = None, _FEWEST_AGREEING - 1
    for shift in (0, *shifts[np.argsort(-counts, kind="stable")[:_CANDIDATES]].tolist()):
        ours, theirs = stored[max(shift, 0) :], file[max(-shift, 0) :]
        ours, theirs = ours[: len(theirs)], theirs[: len(ours)]
        telling = (ours != 0) | (theirs != 0)
        agreeing = int((telling & (np.abs(ours - theirs) <= near)).sum())
        if agreeing > most and agreeing >= _AGREEING_SHARE * telling.sum():
            best, most = shift, agreeing
    return best


def _short_overlap(stored: Floats, file: Floats) -> int:
    """How many of the last stored rows open the file, exactly. One alone could be chance."""
    for count in range(min(len(stored), len(file), 2 * _FEWEST_AGREEING), 0, -1):
        ours, theirs = stored[-count:], file[:count]
        same = (ours == theirs) | np.isnan(theirs)
        if same.all() and (np.abs(theirs) > 0).any(axis=1).sum() >= min(2, len(stored)):
            return count
    return 0
