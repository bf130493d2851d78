"""Cells as text: the common form of every file format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import polars as pl

from tempervol.ingest.limits import check_shape

Row = tuple[str | None, ...]
BATCH_ROWS = 5_000


@dataclass(frozen=True)
class Grid:
    """Trimmed text cells, null where empty, and the line that each row came from.

    `delimiter` is None for workbooks and Parquet, whose numbers always have a decimal point.
    """

    cells: pl.DataFrame
    lines: pl.Series
    delimiter: str | None = None

    def __len__(self) -> int:
        return self.cells.height

    def take(self, rows: pl.Series | slice) -> "Grid":
        return Grid(self.cells[rows], self.lines[rows], self.delimiter)

    def filter(self, keep: pl.Series) -> "Grid":
        return Grid(self.cells.filter(keep), self.lines.filter(keep), self.delimiter)

    def column(self, index: int) -> pl.Series:
        return self.cells.to_series(index)

    def sample(self) -> list[list[str]]:
        """For each column, the filled cells of rows spread over the grid."""
        rows = max(16, min(400, 40_000 // max(1, self.cells.width)))
        # An odd stride does not fall in step with a long layout of two or four series.
        spread = self.cells[list(range(0, len(self), len(self) // rows | 1))]
        return [[cell for cell in column.to_list() if cell] for column in spread]


def make_grid(cells: pl.DataFrame, lines: Sequence[int], delimiter: str | None = None) -> Grid:
    """Trim the cells, and drop the columns that are empty throughout."""
    trimmed = pl.all().str.strip_chars()
    cells = cells.select(pl.when(trimmed != "").then(trimmed))
    filled = [column for column in cells if column.null_count() < len(column)]
    return Grid(pl.DataFrame(filled).rechunk(), pl.Series(lines, dtype=pl.Int64), delimiter)


def frame_of(rows: Iterable[Sequence[str]]) -> pl.DataFrame:
    """Gather rows of any lengths, in batches so that few Python strings are alive at once."""
    remaining = iter(rows)
    batches = []
    height = width = 0
    while batch := list(islice(remaining, BATCH_ROWS)):
        height += len(batch)
        width = max(width, *map(len, batch))
        check_shape(height, width)
        columns = list(zip_longest(*batch)) or [(None,) * len(batch)]
        batches.append(
            pl.DataFrame([pl.Series(str(i), c, pl.String) for i, c in enumerate(columns)])
        )
    return pl.concat(batches, how="diagonal", rechunk=True) if batches else pl.DataFrame()


def first_true(mask: pl.Series) -> int | None:
    return int(mask.arg_true()[0]) if mask.any() else None
