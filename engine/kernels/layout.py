"""How a cloud lies in memory: blocks shaped (groups, rows, 16), one member to a lane.

When the number of members is no multiple of 16, the last group is filled up with copies of the
first members. What the kernels compute in those lanes is never read.
"""

import numpy as np
from numpy.typing import DTypeLike

from tempervol.engine.arrays import Array, Indices, Singles
from tempervol.engine.kernels.compiler import kernel
from tempervol.engine.kernels.simd import LANES
from tempervol.engine.kernels.threads import share


def group_count(members: int) -> int:
    return -(-members // LANES)


def to_lanes(rows: Array, dtype: DTypeLike = np.float32) -> Array:
    """(rows, members) as (groups, rows, 16)."""
    count, members = rows.shape
    groups = group_count(members)
    if members % LANES:
        rows = rows.take(np.arange(groups * LANES), axis=1, mode="wrap")
    return np.array(rows.reshape(count, groups, LANES).swapaxes(0, 1), dtype, order="C")


def from_lanes(block: Array, members: int) -> Array:
    """(groups, rows, 16) as (rows, members)."""
    groups, count, _ = block.shape
    return block.swapaxes(0, 1).reshape(count, groups * LANES)[:, :members]


def select_members(block: Singles, ancestors: Indices) -> Singles:
    """A new block whose member i is a copy of member ancestors[i]."""
    sources = to_lanes(ancestors[None], np.intp)[:, 0]
    out = np.empty((len(sources), *block.shape[1:]), np.float32)
    share(lambda part: _select(block, sources[part], out[part]), len(out), out.size)
    return out


@kernel
def _select(block: Singles, sources: Indices, out: Singles) -> None:
    for group in range(len(out)):
        for start in range(0, out.shape[1], 64):  # tiles that stay in the first-level cache
            for lane in range(LANES):
                source = sources[group, lane]
                column = block[source // LANES, start : start + 64, source % LANES]
                target = out[group, start : start + 64, lane]
                for row in range(len(column)):
                    target[row] = column[row]
