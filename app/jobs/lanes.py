"""Long fits have threads of their own, so that they never hold up the day's updates."""

from tempervol.store.queue import Lane

_MOST: dict[Lane, int] = {"updates": 3, "fits": 2}


def widths(threads: int | None) -> dict[Lane, int]:
    """How many jobs each lane runs at once, given the setting `threads`."""
    return {lane: min(most, threads or most) for lane, most in _MOST.items()}
