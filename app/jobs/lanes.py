"""Long fits have threads of their own, so that they never hold up the day's updates."""

from tempervol.store.queue import Lane

THREADS: dict[Lane, int] = {"updates": 3, "fits": 2}
