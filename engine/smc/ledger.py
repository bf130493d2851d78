"""A table that grows by a row at a time, kept in blocks of which only the last ever changes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tempervol.engine.arrays import Singles

_ROWS_A_BLOCK = 32


@dataclass(frozen=True)
class Ledger:
    """Blocks are shaped (rows, fields, columns). Later ones may have more columns."""

    blocks: tuple[Singles, ...] = ()

    def __len__(self) -> int:
        return sum(block.shape[0] for block in self.blocks)

    def plus(self, row: Singles) -> Self:
        """`row` is shaped (fields, columns)."""
        if not self.blocks or self.blocks[-1].shape[0] == _ROWS_A_BLOCK:
            return type(self)((*self.blocks, row[None]))
        last = np.concatenate((widened(self.blocks[-1], row.shape[1]), row[None]))
        return type(self)((*self.blocks[:-1], last))

    def beside(self, other: Self, columns: int) -> Self:
        """With another ledger of as many rows put after its first `columns`."""
        pairs = zip(self.blocks, other.blocks, strict=True)
        return type(self)(tuple(np.concatenate((widened(a, columns), b), 2) for a, b in pairs))

    def last(self, rows: int, columns: int, field: int | slice = slice(None)) -> Singles:
        """The last rows, or all if there are fewer."""
        blocks = self.blocks[-(rows // _ROWS_A_BLOCK + 2) :]
        parts = [widened(block[:, field], columns) for block in blocks]
        return np.concatenate(parts)[-rows:]


def widened(table: Singles, columns: int) -> Singles:
    """With NaN in the columns that it lacks."""
    if table.shape[-1] == columns:
        return table
    extra = np.full((*table.shape[:-1], columns - table.shape[-1]), np.nan, table.dtype)
    return np.concatenate((table, extra), axis=-1)
