"""Every particle's path of one process, in blocks: an ordinary update copies only the last."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from tempervol.engine.arrays import Indices, Singles
from tempervol.engine.kernels.layout import from_lanes, select_particles

WINDOW, SPILL = 32, 8  # rows of data in the last block, and how many more make it split
_SETTLED_BYTES = 2**20


@dataclass(frozen=True)
class Paths:
    """Blocks shaped (groups, steps, 16), oldest first. Clouds share them, so only those fresh
    from `select` may be written to.

    All but the last two may be anything with a shape that numpy can make an array of.
    """

    stride: int  # steps for each row of data
    blocks: tuple[Singles, ...] = ()
    _joined: Singles | None = None  # all the blocks as one, where that exists already

    @classmethod
    def from_whole(cls, stride: int, whole: Singles) -> Self:
        settled = max(whole.shape[1] - WINDOW * stride, 0)
        size = max(_SETTLED_BYTES // whole[:, 0].nbytes, 1)
        cuts = [*range(0, settled - 1, size), settled - 1, settled] if settled else []
        older = (whole[:, start:stop] for start, stop in pairwise(cuts))
        return cls(stride, (*older, whole[:, settled:].copy()), whole)

    @classmethod
    def from_named(cls, stride: int, blocks: Mapping[str, Singles], prefix: str) -> Self:
        own = [blocks[name] for name in sorted(blocks) if name.startswith(prefix)]
        return cls(stride, (*own[:-2], *map(np.asarray, own[-2:])))

    def named(self, prefix: str) -> dict[str, Singles]:
        """The blocks, under names that sort by time."""
        return {f"{prefix}{place:06d}": block for place, block in enumerate(self.blocks)}

    @property
    def recent(self) -> Singles:
        return self.blocks[-1]

    def whole(self) -> Singles:
        """All the blocks as one, which may share their memory."""
        if self._joined is None:
            return np.concatenate([*map(np.asarray, self.blocks)], axis=1)
        return self._joined

    def between(self, first: int, stop: int, particles: int) -> Singles:
        """The states at rows first <= t < stop, counted from 0, shaped (rows, particles)."""
        start, stop, parts = first * self.stride, stop * self.stride, []
        for block in self.blocks:
            if stop > 0 and start < block.shape[1]:
                parts.append(from_lanes(block[:, max(start, 0) : stop], particles))
            start, stop = start - block.shape[1], stop - block.shape[1]
        return np.concatenate(parts)[self.stride - 1 :: self.stride]

    def last(self, particles: int, block: int = -1) -> Singles:
        return self.blocks[block][:, -1].ravel()[:particles]

    def with_recent(self, *blocks: Singles) -> "Paths":
        return Paths(self.stride, (*self.blocks[:-1], *blocks))

    def extended(self, row: Singles) -> "Paths":
        """With the steps of one more row."""
        recent, kept = np.concatenate((*self.blocks[-1:], row), axis=1), WINDOW * self.stride
        if recent.shape[1] < kept + SPILL * self.stride:
            return self.with_recent(recent)
        return self.with_recent(recent[:, :-kept].copy(), recent[:, -kept:].copy())

    def select(self, ancestors: Indices) -> "Paths":
        blocks = self.blocks if self._joined is None else [self._joined]
        return Paths.from_whole(self.stride, select_particles(blocks, ancestors))
