"""From text to numbers: decimal marks, signs, currencies and gaps."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tempervol.ingest import shapes
from tempervol.ingest.errors import ReadError, quote
from tempervol.ingest.grid import Grid, first_true
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Report
from tempervol.ingest.table import Floats

GAP_NUMBERS = (-99.99, -999.0, -999.99, -9999.0)
_MULTIPLIERS = {"k": "e3", "K": "e3", "M": "e6", "B": "e9", "T": "e12"}
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _spelling(decimal: str) -> str:
    """The pattern of a number with this decimal mark. Groups of two digits are Indian lakhs."""
    mark, group = map(re.escape, _MARKS[decimal])
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"^[-+]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?$"


@dataclass(frozen=True)
class Numbers:
    values: Floats
    has_percent_sign: bool


@dataclass
class NumberReader:
    """Reads the columns of one table, which share their evidence on the decimal mark."""

    body: Grid
    options: ReadOptions
    report: Report
    gap_numbers: tuple[float, ...] = GAP_NUMBERS

    def read(
        self, name: str, cells: pl.Series, lines: pl.Series, *, codes: bool = False
    ) -> Numbers:
        """With `codes`, a lone capital letter is a gap, as among a research database's returns."""
        if codes:
            cells = cells.set(cells.str.contains(r"^\.?[A-Z]$").fill_null(False), None)
        if self.options.missing:
            cells = cells.set(cells.is_in(self.options.missing).fill_null(False), None)
        values = cells.cast(pl.Float64, strict=False)
        odd = cells.filter(values.is_null()).drop_nulls() if values.has_nulls() else cells.clear()
        plain = odd.is_empty() or odd.str.contains(shapes.GAP).all()
        if not odd.is_empty():
            cells = cells.set(cells.str.contains(shapes.GAP).fill_null(False), None)
        bare = cells if plain else _undecorated(cells)

        decimal, reason = self._decimal_mark(bare, lines, plain)
        if decimal:
            self.report.choose("decimal mark", decimal, reason, "decimal")
        if not plain or decimal == "comma":
            values = _to_floats(bare, decimal or "point")
        array = values.to_numpy(writable=True)
        if values.null_count() > bare.null_count() or np.isinf(array).any():
            unreadable = values.is_infinite().fill_null(True) & bare.is_not_null()
            self._settle_unreadable(name, cells, lines, unreadable)

        array[np.isinf(array) | np.isin(array, self._gap_numbers)] = np.nan
        return Numbers(array, not plain and bool(cells.str.contains("[%\uff05]").any()))

    @cached_property
    def _gap_numbers(self) -> list[float]:
        asked = pl.Series(self.options.missing, dtype=pl.String).cast(pl.Float64, strict=False)
        return [*self.gap_numbers, *asked.drop_nulls()]

    @cached_property
    def _mark_of_table(self) -> str | None:
        if self.body.delimiter is None:
            return None
        cells = [cell for cells in self.body.sample() for cell in cells if not shapes.is_date(cell)]
        return _evident_mark(_undecorated(pl.Series(cells, dtype=pl.String)))

    def _decimal_mark(
        self, bare: pl.Series, lines: pl.Series, plain: bool
    ) -> tuple[str | None, str]:
        """The mark and the reason for it; no mark if the numbers are whole."""
        if self.options.decimal:
            return self.options.decimal, "as asked"
        if plain and any(_shows_point(cell) for cell in bare.head(20).to_list()):
            return "point", "from the numbers"
        if mark := _evident_mark(bare):
            return mark, "from the numbers"
        row = first_true(bare.str.contains(_EITHER_WAY))
        if row is None:
            return None, ""
        if self._mark_of_table:
            return self._mark_of_table, "from the other columns"
        if not bare.str.contains(",", literal=True).any() and self.body.delimiter != ";":
            return "point", "no number has a comma"
        raise ReadError(
            f"{quote(bare[row])} may have a decimal mark or a thousands separator, and no other "
            "number tells which. Set `decimal=point` or `decimal=comma`.",
            line=lines[row],
            option="decimal",
        )

    def _settle_unreadable(
        self, name: str, cells: pl.Series, lines: pl.Series, unreadable: pl.Series
    ) -> None:
        row = int(unreadable.arg_true()[0])
        problem = f"{quote(cells[row])} in {quote(name)} is not a finite number"
        if self.options.unreadable == "refuse":
            raise ReadError(
                f"{problem} written like the others. Correct it, name the mark with "
                "`decimal=MARK`, or set `unreadable=missing` to treat such values as gaps.",
                line=lines[row],
                option="unreadable",
            )
        self.report.warn(
            "unreadable_values",
            f"Line {lines[row]}: {problem}. Such values became gaps: {unreadable.sum()} in all.",
        )


def roughly(cells: pl.Series) -> Floats:
    """Numbers to judge a column by, with NaN for whatever is not one. It refuses nothing."""
    values = cells.cast(pl.Float64, strict=False)
    if values.null_count() - cells.null_count() > len(cells) / 50:
        bare = _undecorated(cells)
        values = _to_floats(bare, _evident_mark(bare) or "point")
    array = values.to_numpy(writable=True)
    array[(np.abs(array) > 1e100) | (np.abs(array) < 1e-100) & (array != 0)] = np.nan
    array[np.isin(array, GAP_NUMBERS)] = np.nan
    return array


def _shows_point(cell: str | None) -> bool:
    return cell is not None and "." in cell and not re.match(_EITHER_WAY, cell)


def _undecorated(cells: pl.Series) -> pl.Series:
    """Leave only a leading sign, digits, marks and an exponent."""
    if cells.str.contains(r"[^\x00-\x7f]").any():
        cells = cells.str.normalize("NFKC").str.replace_all("[\u2212\u2013]", "-")
    if not cells.str.contains(r"[^-\d.,]|\d-").any():
        return cells
    for pattern, plain in (
        (rf"^([-+(]?)\s?(?:{shapes.CURRENCY}|%)\s?", "${1}"),
        (rf"\s?(?:{shapes.CURRENCY}|%)(\)?)$", "${1}"),
        (r"[\s'\u2019](\d{3})", "${1}"),
        (r"^\((.*)\)$|^(.*\d)-$", "-${1}${2}"),
        *((rf"(\d){letter}$", "${1}" + power) for letter, power in _MULTIPLIERS.items()),
    ):
        if cells.str.contains(pattern).any():
            cells = cells.str.replace_all(pattern, plain)
    return cells


def _evident_mark(bare: pl.Series) -> str | None:
    """The mark that more numbers insist on, if any does."""
    point, comma = (bare.str.contains(_spelling(mark)) for mark in ("point", "comma"))
    for_point, for_comma = (point & ~comma).sum(), (comma & ~point).sum()
    if not (for_point or for_comma):
        return None
    return "point" if for_point >= for_comma else "comma"


def _to_floats(bare: pl.Series, decimal: str) -> pl.Series:
    mark, group = _MARKS[decimal]
    digits = bare.str.replace_all(group, "", literal=True).str.replace(mark, ".", literal=True)
    misspelt = ~bare.str.contains(_spelling(decimal)).fill_null(False)
    return digits.cast(pl.Float64, strict=False).set(misspelt, None)
