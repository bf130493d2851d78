"""Runs kernels on all cores.

The pool is ours rather than numba's, whose layers abort on concurrent calls or die after a fork.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

_STEPS_A_THREAD = 100_000  # with less work than this, waking a thread costs more than it saves
_PIECES_A_THREAD = 4  # so that a thread that is held up does not hold up the call

_threads: int
_pool: ThreadPoolExecutor


def set_threads(count: int | None = None) -> None:
    """Use `count` threads from now on; None is one a core. No result depends on it."""
    global _threads, _pool
    if count is not None and count < 1:
        raise ValueError(f"threads must be at least 1, not {count}")
    _threads = count or numba.config.NUMBA_NUM_THREADS
    _pool = ThreadPoolExecutor(_threads, thread_name_prefix="tempervol-kernel")


def share(work: Callable[[slice], None], groups: int, steps: int) -> None:
    """Call `work` on slices that cover range(groups). `steps` is the size of the whole task."""
    threads = min(_threads, groups, steps // _STEPS_A_THREAD)
    if threads < 2:
        work(slice(0, groups))
        return
    size = -(-groups // (threads * _PIECES_A_THREAD))
    pieces = iter([slice(start, start + size) for start in range(0, groups, size)])

    def drain() -> None:
        for piece in pieces:
            work(piece)

    helpers = [_pool.submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


set_threads()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: set_threads(_threads))
