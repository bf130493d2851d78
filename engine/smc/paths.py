"""Every member's latent path, in blocks, so that an ordinary update copies only the last one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from tempervol.engine.arrays import Indices, Singles
from tempervol.engine.kernels.layout import from_lanes, select_members, to_lanes

WINDOW = 32  # the last block holds between this many steps and twice as many
_SETTLED_BYTES = 2**20


@dataclass(frozen=True)
class Paths:
    """Blocks shaped (groups, steps, 16), oldest first. They are shared, and never written to."""

    blocks: tuple[Singles, ...] = ()

    @classmethod
    def from_whole(cls, whole: Singles) -> Self:
        settled = max(whole.shape[1] - WINDOW, 0)
        size = max(_SETTLED_BYTES // whole[:, 0].nbytes, 1)
        older = (whole[:, start : min(start + size, settled)] for start in range(0, settled, size))
        return cls((*older, whole[:, settled:].copy()))

    def __len__(self) -> int:
        return sum(block.shape[1] for block in self.blocks)

    @property
    def recent(self) -> Singles:
        return self.blocks[-1]

    def whole(self) -> Singles:
        """A copy of all the paths as one block."""
        return np.concatenate(self.blocks, axis=1)

    def named(self, prefix: str = "") -> dict[str, Singles]:
        """The blocks, under names that sort by time."""
        return {f"{prefix}{place:06d}": block for place, block in enumerate(self.blocks)}

    @classmethod
    def from_named(cls, blocks: Mapping[str, Singles], prefix: str = "") -> Self:
        return cls(tuple(blocks[name] for name in sorted(blocks) if name.startswith(prefix)))

    def between(self, start: int, stop: int, members: int) -> Singles:
        """The states start <= t < stop, counted from 0, shaped (steps, members)."""
        parts = []
        for block in self.blocks:
            if stop > 0 and start < block.shape[1]:
                parts.append(from_lanes(block[:, max(start, 0) : stop], members))
            start, stop = start - block.shape[1], stop - block.shape[1]
        return np.concatenate(parts)

    def last(self, members: int) -> Singles:
        return self.recent[:, -1].ravel()[:members]

    def before_recent(self, members: int) -> Singles | None:
        """The state that the last block continues from, unless that block is the first."""
        return Paths(self.blocks[:-1]).last(members) if len(self.blocks) > 1 else None

    def with_recent(self, *blocks: Singles) -> "Paths":
        return Paths((*self.blocks[:-1], *blocks))

    def extended(self, states: Singles) -> "Paths":
        """With one more state for each member."""
        recent = np.concatenate((*self.blocks[-1:], to_lanes(states[None])), axis=1)
        if recent.shape[1] < 2 * WINDOW:
            return self.with_recent(recent)
        return self.with_recent(recent[:, :WINDOW].copy(), recent[:, WINDOW:].copy())

    def select(self, ancestors: Indices) -> "Paths":
        return Paths.from_whole(select_members(self.whole(), ancestors))
