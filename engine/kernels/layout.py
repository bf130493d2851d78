"""How a cloud lies in memory: blocks shaped (groups, rows, 16), one particle to a lane.

When the number of particles is no multiple of 16, the last group is filled up with copies of the
first particles. What the kernels compute in those lanes is never read.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from tempervol.engine.arrays import Array, Indices, Singles
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.simd import LANES
from tempervol.engine.kernels.threads import launch


def group_count(particles: int) -> int:
    return -(-particles // LANES)


def to_lanes(rows: Array, dtype: DTypeLike = np.float32) -> Array:
    """(rows, particles) as (groups, rows, 16)."""
    count, particles = rows.shape
    groups = group_count(particles)
    if particles % LANES:
        rows = rows.take(np.arange(groups * LANES), axis=1, mode="wrap")
    return np.array(rows.reshape(count, groups, LANES).swapaxes(0, 1), dtype, order="C")


def from_lanes(block: Array, particles: int) -> Array:
    """(groups, rows, 16) as (rows, particles)."""
    groups, count, _ = block.shape
    return block.swapaxes(0, 1).reshape(count, groups * LANES)[:, :particles]


def flat(values: Array, dtype: DTypeLike = np.float32) -> Array:
    """(particles,) as (groups, 16)."""
    if len(values) % LANES:
        return to_lanes(values[None], dtype)[:, 0]
    return np.array(values, dtype).reshape(-1, LANES)


def shared(values: Array) -> Singles:
    """(rows,) as a block of one group, which stands for every particle."""
    return values.astype(np.float32).repeat(LANES).reshape(1, -1, LANES)


@inline
def own(block: Array, group: int) -> int:
    """Where this group's part of a block is. A shared block has one part for all."""
    return group if len(block) > 1 else 0


def select_particles(blocks: Sequence[Singles], ancestors: Indices) -> Singles:
    """The blocks joined into one, whose particle i is a copy of particle ancestors[i]."""
    sources = flat(ancestors, np.intp)
    out = np.empty((len(sources), sum(block.shape[1] for block in blocks), LANES), np.float32)
    start = 0
    for block in blocks:
        launch(_select, len(out), block.size, np.ascontiguousarray(block), sources, out, start)
        start += block.shape[1]
    return out


@kernel
def _select(
    first: int, stop: int, block: Singles, sources: Indices, out: Singles, offset: int
) -> None:
    for group in range(first, stop):
        for start in range(0, block.shape[1], 64):  # tiles that stay in the first-level cache
            for lane in range(LANES):
                source = sources[group, lane]
                column = block[source // LANES, start : start + 64, source % LANES]
                target = out[group, offset + start :, lane]
                for row in range(len(column)):
                    target[row] = column[row]
