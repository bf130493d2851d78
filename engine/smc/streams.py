"""Random streams keyed by their place in the run, so that no generator's state is ever stored."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tempervol.engine.lazy import cached_property


@dataclass(frozen=True)
class Streams:
    """The streams of the update that ends at observation t."""

    seed: int
    t: int
    attempt: int = 0  # rises when a fit that went wrong is tried again

    def start(self) -> np.random.Generator:
        return self._keyed(0, 0)

    def stage(self, number: int) -> np.random.Generator:
        return self._keyed(1, number)

    def finish(self) -> np.random.Generator:
        return self._keyed(2, 0)

    def forecast(self) -> np.random.Generator:
        return self._keyed(3, 0)

    def simulation(self, number: int = 0) -> np.random.Generator:
        return self._keyed(4, number)

    def _keyed(self, purpose: int, number: int) -> np.random.Generator:
        again = (self.attempt,) if self.attempt else ()
        key = np.random.SeedSequence(self.seed, spawn_key=(self.t, purpose, number, *again))
        return np.random.Generator(np.random.PCG64(key))


@dataclass(frozen=True)
class LazyGenerator:
    """For work that seldom draws: keying a stream takes as long as a one-step forecast's sums."""

    make: Callable[[], np.random.Generator]

    @cached_property
    def made(self) -> np.random.Generator:
        return self.make()
