"""Runs kernels on all cores.

The pool is ours rather than numba's, whose layers abort on concurrent calls or die after a fork.
"""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import DTypeLike

from tempervol.engine.arrays import Array
from tempervol.engine.kernels.compiler import kernel
from tempervol.engine.kernels.interruption import interruptible, look_up
from tempervol.engine.kernels.simd import LANES

Result = TypeVar("Result")

_STEPS_A_THREAD = 100_000  # with less work than this, waking a thread costs more than it saves
_PIECES_A_THREAD = 8  # so that a thread that is held up does not hold up the call
_STEPS_A_PIECE = 2_000_000  # at most, so that an interruption is soon noticed
_SECONDS_BETWEEN_LOOKS = 0.1
_CACHE_LINE = 64  # bytes

_threads: int
_pool: ThreadPoolExecutor
_sharing = ContextVar("sharing", default=False)  # work that is already shared is not split again


def set_threads(count: int | None = None) -> None:
    """Use `count` threads from now on; None is one a core. No result depends on it."""
    global _threads, _pool
    if count is not None and count < 1:
        raise ValueError(f"threads must be at least 1, not {count}")
    _threads = count or numba.config.NUMBA_NUM_THREADS
    _pool = ThreadPoolExecutor(_threads, thread_name_prefix="tempervol-kernel")


def launch(
    function: Callable[..., None],
    groups: int,
    steps: int,
    *inputs: Any,
    scratch: Sequence[tuple[int, ...]] = (),
    scratch_type: DTypeLike = np.float32,
) -> None:
    """Call a kernel `function(first, stop, *inputs, *scratch)` on ranges that cover the groups.

    `steps` is the size of the whole task. Each thread gets its own scratch arrays, of the given
    shapes with 16 lanes as a last axis.
    """
    threads = _affordable(groups, steps)
    if threads == 1 and steps < _STEPS_A_PIECE:
        look_up()
        function(0, groups, *inputs, *[_aligned(shape, scratch_type) for shape in scratch])
        return
    pieces = min(steps // _STEPS_A_THREAD, threads * _PIECES_A_THREAD) if threads > 1 else 1
    size = -(-groups // max(pieces, steps // _STEPS_A_PIECE))
    share = -(-groups // threads)  # threads that start far apart do not wait on the same new pages
    starts = iter(sorted(range(0, groups, size), key=lambda first: first % share))

    def drain() -> None:
        work = [_aligned(shape, scratch_type) for shape in scratch]
        for first in starts:
            look_up()
            function(first, min(first + size, groups), *inputs, *work)

    _together(drain, threads)


def _aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Empty lanes that start on a cache line. A row that straddles two is slower to read back."""
    room = np.empty((math.prod(shape) + 1) * LANES, dtype)
    first = to_next_line(room)
    return room[first : first + len(room) - LANES].reshape(*shape, LANES)


@kernel
def to_next_line(room: Array) -> int:
    """The index of the first item that starts a cache line."""
    return int((_CACHE_LINE - 1 - np.intp(room.ctypes.data - 1) % _CACHE_LINE) // room.itemsize)


def each(function: Callable[[int], Result], count: int, steps: int) -> list[Result]:
    """[function(0), ..., function(count - 1)], with the calls shared between threads."""
    results: dict[int, Result] = {}
    places = iter(range(count))

    def drain() -> None:
        for place in places:
            look_up()
            results[place] = function(place)

    _together(drain, _affordable(count, steps) if count >= 2 * _threads else 1)
    return [results[place] for place in range(count)]


def _affordable(pieces: int, steps: int) -> int:
    return 1 if _sharing.get() else max(min(_threads, pieces, steps // _STEPS_A_THREAD), 1)


def _together(drain: Callable[[], None], threads: int) -> None:
    if threads == 1:
        drain()
        return

    abandoned = threading.Event()

    def leave_if_abandoned() -> None:
        if abandoned.is_set():
            raise CancelledError

    def run() -> None:
        token = _sharing.set(True)
        try:
            drain()
        finally:
            _sharing.reset(token)

    def help_out() -> None:
        with interruptible(leave_if_abandoned):
            run()

    helpers = [_pool.submit(help_out) for _ in range(threads - 1)]
    try:
        run()
        for helper in helpers:
            if not helper.cancel():
                while not wait([helper], _SECONDS_BETWEEN_LOOKS).done:
                    look_up()
                helper.result()
    except BaseException:
        abandoned.set()
        wait([helper for helper in helpers if not helper.cancel()])
        raise


set_threads()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: set_threads(_threads))
