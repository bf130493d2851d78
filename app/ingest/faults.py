"""Faults in data that would pass for risk, found alike in files and in posted rows.

Each is judged on the rows around it, so the last `REACH` rows are enough to screen a new one.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tempervol.ingest.errors import quote
from tempervol.ingest.table import DAY, Floats, Integers

REACH = 64
BEARS_FOR = 500  # rows; the verdict rests on about as many
SETTLED = "This no longer bears on the forecast."

_BEFORE, _NEAR, _FEWEST_AROUND = 30, 5, 8
_TICK_SIZE, _TICK_LEFT = 10.0, 0.2  # in mean absolute moves; the share that may stay undone
_LEVEL_TICK_SIZE, _RUN_SIZE, _SMALLEST_RUN = 20.0, 20.0, 0.1  # news of rates is often taken back
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 1000])
_HUNDRED, _SWITCH_TOLERANCE = np.log(100), 0.25
_NO_CRASH = np.log(25)
_BLOCK, _OTHER_UNIT = 20, np.log(40)
LONGEST_HOLIDAY, _STEPS_IN_A_HOLE, STEPS_COMPARED = 14 * DAY, 4, 9
_STALE = 20  # rows, in which the forecast still leans on those before a hole
_FEWEST_APART = 5
_MOST_EXAMINED = 1000


@dataclass(frozen=True, eq=False)
class Track:
    """One series' values without gaps, and the rows that hold them.

    `form` is prices, levels, or the unit of returns.
    """

    name: str
    form: str
    rows: Integers
    values: Floats

    @classmethod
    def of(cls, name: str, form: str, values: Floats) -> "Track":
        rows = np.flatnonzero(values > 0 if form == "prices" else ~np.isnan(values))
        return cls(name, form, rows, np.clip(values[rows], -1e100, 1e100))

    @property
    def cumulative(self) -> bool:
        return self.form in ("prices", "levels")


@dataclass(frozen=True)
class Fault:
    """`rows` are those to mend. It rests on the rows up to `seen`, and matters up to `until`."""

    kind: str
    series: str
    what: str
    rows: tuple[int, ...]
    seen: int
    until: int | None
    factor: float = 1.0  # of a change of scale: the new unit's values over the old one's


CODES = {
    "tick": "bad_tick",
    "switch": "unit_uncertain",
    "unit": "unit_uncertain",
    "split": "possible_split",
    "hole": "long_gap",
    "leap": "long_gap",  # a hole that a stored return spans
    "apart": "unaligned_series",
    "size": "unit_uncertain",
}

# Spells a row for a message, as "2020-04-20" or "line 7".
Label = Callable[[int], str]


def find_faults(track: Track, stamps: Integers | None, label: Label) -> list[Fault]:
    found = [] if stamps is None else [*_holes(track, stamps, label)]
    if track.form == "absolute":  # a position can well lose one day what it made the day before
        return found
    moves = _moves(track)
    if track.cumulative and stamps is not None:
        moves[hole_ends(stamps[track.rows]) - 1] = 0
    ticks = [*_ticks(track, moves, label)]
    for place, _ in ticks:
        moves[place : place + 2] = 0
    found += [fault for _, fault in ticks]
    if track.cumulative:
        found += _runs_of_ticks(track, moves, label)
    if track.form == "prices":
        found += _rescalings(track, moves, label)
    elif not track.cumulative:
        found += [*_hundredfold_returns(track, moves, label), *_changes_of_unit(track, label)]
    return found


def hole_ends(stamps: Integers) -> Integers:
    """The places of the times that follow a hole: far longer than a holiday and a usual step."""
    steps = np.diff(stamps)
    long = np.flatnonzero(steps > LONGEST_HOLIDAY)
    if len(steps) < 4 or not len(long):
        return long[:0]
    # The first few steps have too few before them, and are compared with one another.
    width = min(STEPS_COMPARED, len(steps))
    earlier = np.lib.stride_tricks.sliding_window_view(steps, width)[np.maximum(long - width, 0)]
    return np.asarray(long[steps[long] > _STEPS_IN_A_HOLE * np.median(earlier, axis=1)] + 1)


def find_unaligned(columns: Mapping[str, Floats], label: Label) -> list[Fault]:
    """The first two series that run over the same span, and hardly ever share a row."""
    known = ~np.isnan(np.array(list(columns.values())))
    if len(known) < 2 or known.mean(axis=1).min() > 0.55:
        return []
    counts = np.cumsum(known, axis=1, dtype=np.int32)
    first, last = known.argmax(axis=1), known.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    within = counts[:, last] - counts[:, first]  # of one series, during another's span
    both = np.minimum(within, within.T)
    flags = known.astype(np.float32)
    apart = (both >= _FEWEST_APART) & (flags @ flags.T <= 0.1 * both)
    if not apart.any():
        return []
    (one, other), names = np.argwhere(apart)[0], list(columns)
    start = max(first[one], first[other])
    rows = [int(start + known[each, start:].argmax()) for each in (one, other)]
    what = (
        f"{quote(names[one])} and {quote(names[other])} hardly ever share a row: one has a value "
        f"at {label(rows[0])}, and the other at {label(rows[1])}. Their correlation cannot be "
        "seen, so the risk of holding both is wrong."
    )
    return [Fault("apart", names[one], what, tuple(rows), 0, None)]


def in_words(faults: list[Fault], last: int, mend: Callable[[Fault], str]) -> list[tuple[str, str]]:
    """A code and a message for each kind of fault, naming the latest few. `last` is a row."""
    messages = []
    for kind, code in CODES.items():
        own = sorted((f for f in faults if f.kind == kind), key=lambda f: f.rows, reverse=True)
        if own:
            more = [f"There are {len(own) - _NEAR:,} more like these."] * (len(own) > _NEAR)
            told = [*(fault.what for fault in own[:_NEAR]), *more, mend(own[0])]
            settled = all(fault.until is not None and fault.until < last for fault in own)
            messages.append((code, " ".join(told + [SETTLED] * settled)))
    return messages


def _moves(track: Track) -> Floats:
    if track.cumulative:
        return np.diff(np.log(track.values) if track.form == "prices" else track.values)
    return track.values / (100 if track.form == "percent" else 1)


def _usual(sizes: Floats, start: int, stop: int) -> tuple[float, int]:
    """The mean size of the moves before `start`, or of the last few if they were larger.

    Early rows borrow from those after `stop`. Also gives how many moves it rests on.
    """
    around = sizes[max(start - _BEFORE, 0) : start]
    near = around[-_NEAR:]
    if start < _BEFORE:
        around = np.concatenate((around, sizes[stop : stop + _BEFORE - start]))
    moved = np.sort(around[around > 0])
    if not len(moved):
        return 0.0, 0
    # The largest may be an earlier fault, which must not hide this one.
    calm = moved[: len(moved) - len(moved) // 10].mean() * 1.2
    return float(max(calm, np.median(near) if len(near) else 0)), len(moved)


def _standing_out(sizes: Floats, places: Integers, limits: Floats) -> Integers:
    """The places whose usual move may be below its limit. This spares most a closer look."""
    if len(sizes) <= _BEFORE or not len(places):
        return places
    windows = np.lib.stride_tricks.sliding_window_view(sizes, _BEFORE)
    # Without the seven largest, as `_usual` may leave out three and the four of a run.
    floors = np.sort(windows[np.maximum(places - _BEFORE, 0)])[:, : _BEFORE - 7].mean(axis=1)
    return np.asarray(places[floors <= limits])


def _ticks(track: Track, moves: Floats, label: Label) -> Iterator[tuple[int, Fault]]:
    sizes = np.abs(moves)
    pair, left = np.minimum(sizes[:-1], sizes[1:]), np.abs(moves[:-1] + moves[1:])
    if not track.cumulative:  # simple returns compound
        left = np.minimum(left, np.abs(moves[:-1] + moves[1:] + moves[:-1] * moves[1:]))
    places = np.flatnonzero(left < _TICK_LEFT * pair)
    least = _LEVEL_TICK_SIZE if track.form == "levels" else _TICK_SIZE
    places = _standing_out(sizes, places, pair[places] / least)
    if len(places) > _MOST_EXAMINED:
        places = np.sort(places[np.argsort(pair[places])[-_MOST_EXAMINED:]])
    done = -1
    for place in places[pair[places] > 0].tolist():
        usual, count = _usual(sizes, place, place + 2)
        if place <= done or count < _FEWEST_AROUND or pair[place] < least * usual:
            continue
        done = place + 1
        row, following = track.rows[place + track.cumulative :][:2].tolist()
        shown = track.values[place : place + 3]
        if track.cumulative:
            what = (
                f"{quote(track.name)} goes from {shown[0]:g} to {shown[1]:g} at {label(row)}, and "
                f"back to {shown[2]:g} at {label(following)}, like a bad tick."
            )
        else:
            what = (
                f"{quote(track.name)} is {shown[0]:g} at {label(row)}, which {shown[1]:g} undoes "
                f"at {label(following)}, like the returns around a bad tick."
            )
        rows = (row,) if track.cumulative else (row, following)
        yield place, Fault("tick", track.name, what, rows, following, row + BEARS_FOR)


def _runs_of_ticks(track: Track, moves: Floats, label: Label) -> Iterator[Fault]:
    """A bad value that stands for two or three rows. This takes its jumps out of `moves`."""
    sizes = np.abs(moves)
    for length in (2, 3) if len(moves) > _FEWEST_AROUND + 3 else ():
        pair = np.minimum(sizes[:-length], sizes[length:])
        between = np.maximum(sizes[1 : 1 - length], sizes[length - 1 : -1])
        undone = np.abs(moves[:-length] + moves[length:]) < _TICK_LEFT * pair
        if track.form == "prices":  # a hundred is a switch of unit
            undone &= (pair > _SMALLEST_RUN) & (np.abs(pair - _HUNDRED) > _SWITCH_TOLERANCE)
        places = np.flatnonzero(undone & (5 * between < pair))
        places = _standing_out(sizes, places, pair[places] / _RUN_SIZE)
        for place in places[-_MOST_EXAMINED:].tolist():
            usual, count = _usual(sizes, place, place + length + 1)
            if count >= _FEWEST_AROUND and pair[place] >= _RUN_SIZE * usual and moves[place]:
                *rows, following = track.rows[place + 1 : place + length + 2].tolist()
                before, wrong, after = track.values[[place, place + 1, place + length + 1]]
                what = (
                    f"{quote(track.name)} goes from {before:g} to {wrong:g} at {label(rows[0])}, "
                    f"and back to {after:g} at {label(following)}, like {length} bad ticks."
                )
                moves[[place, place + length]] = 0
                yield Fault("tick", track.name, what, tuple(rows), following, rows[0] + BEARS_FOR)


def _rescalings(track: Track, moves: Floats, label: Label) -> Iterator[Fault]:
    """Lasting jumps of a price: by a hundred, or by a round ratio between calm days."""
    sizes = np.abs(moves)
    for place in np.flatnonzero(sizes > np.log(1.45))[-_MOST_EXAMINED:].tolist():
        size, row = sizes[place], int(track.rows[place + 1])
        jump = (
            f"{quote(track.name)} goes from {track.values[place]:g} to "
            f"{track.values[place + 1]:g} at {label(row)}"
        )
        if abs(size - _HUNDRED) < _SWITCH_TOLERANCE:
            what = f"{jump}, like a switch between pence and pounds."
            factor = 100.0 if moves[place] > 0 else 0.01
            yield Fault("switch", track.name, what, (row,), row, row + BEARS_FOR, factor)
            continue
        ratio = _SPLITS[np.abs(np.log(_SPLITS) - size).argmin()]
        usual, moving = _usual(sizes, place, place + 1)
        if size > _NO_CRASH and size > 50 * usual > 0 and abs(size - np.log(ratio)) > 0.12:
            what, factor = f"{jump}, like a change of currency or unit.", np.exp(moves[place])
            yield Fault("switch", track.name, what, (row,), row, row + BEARS_FOR, float(factor))
            continue
        # A rate stands still between its steps, and nobody splits a share that is so cheap.
        if 2 * moving < min(len(sizes) - 1, _BEFORE) or (
            moves[place] < 0 and track.values[place] < 5
        ):
            continue
        # On the day of a split the price also makes a usual move, and no more. A crash lands
        # anywhere, comes in a wild market, and has wild days beside it.
        tolerance = min(max(5 * usual, 0.01), 0.025 if ratio < 2 else 0.06 if ratio < 4 else 0.12)
        beside = np.delete(sizes[max(place - 1, 0) : place + 2], min(place, 1))
        if (
            abs(size - np.log(ratio)) <= tolerance
            and size >= (20 if ratio < 2 else 10) * usual
            and (beside < size / 5).all()
        ):
            new, old = (3, 2) if ratio < 2 else (int(ratio), 1)
            kind = f"{new}-for-{old}" if moves[place] < 0 else f"{old}-for-{new} reverse"
            what = f"{jump}, like an unadjusted {kind} split."
            seen = int(track.rows[place + 2]) if place + 2 < len(track.rows) else row + REACH
            factor = float(1 / ratio if moves[place] < 0 else ratio)
            yield Fault("split", track.name, what, (row,), seen, row + BEARS_FOR, factor)


def _hundredfold_returns(track: Track, moves: Floats, label: Label) -> Iterator[Fault]:
    for place in np.flatnonzero(np.abs(moves) > 0.98)[-_MOST_EXAMINED:].tolist():
        move, row = moves[place], int(track.rows[place])
        sizes = np.abs([move, np.log1p(move) if move > -1 else 0])  # as a log or a simple return
        if (np.abs(sizes - _HUNDRED) < _SWITCH_TOLERANCE / 3).any():
            what = (
                f"{quote(track.name)} is {track.values[place]:g} at {label(row)}, like the return "
                "of a price that switches between pence and pounds."
            )
            yield Fault("switch", track.name, what, (row,), row, row + BEARS_FOR)


def _changes_of_unit(track: Track, label: Label) -> Iterator[Fault]:
    """Returns that become about a hundred times larger or smaller, and stay so."""
    moved = np.flatnonzero(np.abs(track.values) > 1e-9)
    if len(moved) < 2 * _BLOCK:
        return
    sums = np.concatenate(([0], np.cumsum(np.log(np.abs(track.values[moved])))))
    means = (sums[_BLOCK:] - sums[:-_BLOCK]) / _BLOCK
    shifts = means[_BLOCK:] - means[:-_BLOCK]
    places = np.flatnonzero(np.abs(shifts) > _OTHER_UNIT)
    runs = np.split(places, np.flatnonzero(np.diff(places) > _BLOCK) + 1) if len(places) else []
    for run in runs[-_MOST_EXAMINED:]:
        place = run[np.abs(shifts[run]).argmax()]
        row, seen = track.rows[moved[[place + _BLOCK, run[-1] + 2 * _BLOCK - 1]]].tolist()
        larger = shifts[place] > 0
        what = (
            f"From about {label(row)}, the returns of {quote(track.name)} are some 100 times "
            f"{'larger' if larger else 'smaller'}, like a switch between decimals and percent."
        )
        yield Fault("unit", track.name, what, (row,), seen, row + BEARS_FOR)


def _holes(track: Track, stamps: Integers, label: Label) -> Iterator[Fault]:
    for place in hole_ends(stamps[track.rows])[-_MOST_EXAMINED:].tolist():
        before, row = track.rows[place - 1 : place + 1].tolist()
        what = (
            f"{quote(track.name)} has no value for the {(stamps[row] - stamps[before]) // DAY:,} "
            f"days between {label(before)} and {label(row)}."
        )
        sizes = np.abs(track.values[max(place - _BEFORE, 0) : place + 1])
        spans = not track.cumulative and sizes[-1] > 6 * np.median(sizes)
        yield Fault("hole", track.name, what, (row,), row, row + (BEARS_FOR if spans else _STALE))
