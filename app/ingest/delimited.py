"""CSV and its relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from io import StringIO

import polars as pl

from tempervol.ingest import shapes
from tempervol.ingest.errors import ReadError, quote
from tempervol.ingest.grid import Grid, frame_of, make_grid
from tempervol.ingest.limits import check_shape
from tempervol.ingest.options import DELIMITERS, ReadOptions
from tempervol.ingest.report import Report

_NO_DELIMITER = "\x1f"
_SPACED_NUMBERS = r"[0-9]  +[-+]?[0-9.]"
_OTHER_FORMATS = (
    (r"\s*(?i:<!doctype|<html|<\?xml|<table)", "a web page or XML, perhaps a failed download"),
    (r'\s*(?:\{\s*"|\[\s*[\[{])', "JSON"),
    (r"%PDF", "a PDF"),
    (r"[^\0]{0,4096}\0", "binary data of an unknown kind"),
)


def read_delimited(text: str, options: ReadOptions, report: Report) -> Grid:
    for pattern, kind in _OTHER_FORMATS:
        if re.match(pattern, text[:8192]):
            raise ReadError(f"The file is {kind}. Send CSV, TSV, a workbook or Parquet.")
    if options.delimiter:
        delimiter, reason = DELIMITERS.get(options.delimiter, options.delimiter), "as asked"
    elif declared := re.match(r'"?sep=([,;|\t])"?[,;\t]*(?=\n)', text):
        delimiter, reason = declared[1], "declared on the first line"
        text = text[declared.end() :]
    else:
        delimiter, reason = _detect(text, options), "from the rows"
    names = {character: name for name, character in DELIMITERS.items()}
    report.choose("delimiter", names.get(delimiter, delimiter), reason, "delimiter")

    delimiter = delimiter or _NO_DELIMITER
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    elif delimiter == "\t" and pl.Series([text]).str.contains(_SPACED_NUMBERS).any():
        text = _with_tabs_for_spaces(text)
    return _split_regular(text, delimiter) or _split_irregular(text, delimiter)


def _with_tabs_for_spaces(text: str) -> str:
    """Mend the lines in which an editor turned a tab into spaces."""
    lines, spaced = text.split("\n"), re.compile(_SPACED_NUMBERS).search
    widths = Counter(line.count("\t") + 1 for line in lines[:1000] if line and not spaced(line))
    width = max(widths, key=widths.__getitem__, default=0)
    for place, line in enumerate(lines):
        if spaced(line) and len(cells := re.split(r"\s*\t\s*|  +", line.strip())) == width:
            lines[place] = "\t".join(cells)
    return "\n".join(lines)


def _detect(text: str, options: ReadOptions) -> str:
    """Commas also occur inside numbers and dates, so any other steady delimiter wins."""
    lines = [line[:2000] for line in text[:500_000].split("\n", 1000)[:1000] if line.strip()]
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    rows = [row for row in bare if re.search(r"(?:^|[,;|\t])\s*[-+($]?\.?\d", row)] or bare
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in row for row in rows) > len(rows):
            return "" if delimiter == "," and _is_one_column(lines, options) else delimiter
    spaced = r'\s*\S*\d"?\s+(?:\d\d?:[\d:.]+"?\s+)?[-+]?[\d.]+(?:\s|$)'
    if shapes.mostly(spaced, rows):
        return " "
    return "," if any("," in row for row in rows) and not _is_one_column(lines, options) else ""


def _is_one_column(lines: list[str], options: ReadOptions) -> bool:
    """Tell a column of numbers such as 0,53 or 1,234.5 from two columns."""
    single = re.compile(r"\s*-?(?:[\d.]+(?:,\d+)?|\d{1,3}(?:,\d{3})+(?:\.\d+)?)%?\s*$").match
    header = "" if single(lines[0]) else lines[0]
    rows = [line for line in lines[bool(header) :] if not shapes.is_gap(line)]
    if "," in header or not all(map(single, rows)):
        return False
    if any(re.match(r"\d{6,},|\d+\.\d+\.\d{4},|\d*\.(?!\d{3}[.,])", row) for row in rows):
        return False
    if header or options.decimal:
        return True
    raise ReadError(
        f"Rows such as {quote(rows[0])} may be one number or two columns. "
        "Set `delimiter=none` or `delimiter=comma`.",
        option="delimiter",
    )


def _split_regular(text: str, delimiter: str) -> Grid | None:
    """Split with Polars, if each record is one line and its quotes are by the book."""
    if delimiter == " " or f'{delimiter} "' in text:
        return None
    height = text.count("\n") + (not text.endswith("\n"))
    check_shape(height, 1)
    lines = pl.Series([text]).str.split("\n").explode()
    if '"' in text:
        if (lines.str.count_matches('"', literal=True) % 2 == 1).any():
            return None
        lines = lines.str.replace_all('"[^"]*"', "")
    width = 1 + int(lines.str.count_matches(delimiter, literal=True).to_numpy().max())
    check_shape(height, width)
    try:
        # A made-up header of full width lets preambles and short rows through.
        cells = pl.read_csv(
            (delimiter.join(map(str, range(width))) + "\n" + text).encode(),
            separator=delimiter,
            infer_schema=False,
        )
    except pl.exceptions.PolarsError:
        return None
    return make_grid(cells, range(1, height + 1), delimiter) if cells.height == height else None


def _split_irregular(text: str, delimiter: str) -> Grid:
    """Split with the standard library, which is slower but takes stray quotes and padding."""
    reader = csv.reader(StringIO(text), delimiter=delimiter, skipinitialspace=True)
    starts = [1]

    def rows() -> Iterator[list[str]]:
        for row in reader:
            if reader.line_num > starts[-1] and _swallows_rows(row, delimiter):
                raise csv.Error
            starts.append(reader.line_num + 1)
            yield row

    try:
        cells = frame_of(rows())
    except csv.Error as error:
        raise ReadError(
            "a quotation mark is never closed, or a cell is far too long. Mend the line.",
            line=starts[-1],
        ) from error
    return make_grid(cells, starts[:-1], delimiter)


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    data_line = rf"\n[-\d][\d\-/.: ]*(?:{re.escape(delimiter)}\s*-?\d|\n)"
    return any(re.search(data_line, cell) for cell in row)
