"""Calendar dates, whose order of day, month and year is settled for the column as a whole."""

from datetime import date
from functools import cache

import polars as pl

from tempervol.ingest import shapes
from tempervol.ingest.errors import ReadError, quote
from tempervol.ingest.grid import first_true
from tempervol.ingest.report import Report
from tempervol.ingest.vocabulary import fold

_LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl", "sv", "pl", "tr", "ru")
_ORDER_NAMES = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
_PART = r"(\d{1,4}|\p{L}{3,})"
_REWRITES = (
    (r"^(\d{4})(\d\d)(\d\d)$", "${1}-${2}-${3}"),
    (r"(?i)^(\d{4})[-/M年]?(\d{1,2})月?$", "${1}-${2}-1"),
    *((rf"(?i)^(\d{{4}})[-\s]?Q{n + 1}$", f"${{1}}-{3 * n + 1}-1") for n in range(4)),
    (r"^(\d{4})$", "${1}-1-1"),
    (r"^(\p{L}{3,})[-\s](\d{4})$", "1 ${1} ${2}"),
    (rf"(?i)^{shapes.WEEKDAY}", ""),
    (r"(?i)(\d)(?:st|nd|rd|th|er)\b|\sde\b|\s?\u0433\.$", "${1}"),
    (r"[年月日년월일]", " "),
    (r"^(\d+)(\p{L}{3,})(\d+)$", "${1} ${2} ${3}"),
)


def parse_dates(texts: pl.Series, lines: pl.Series, order: str | None, report: Report) -> pl.Series:
    """Dates, null where a text is not one. A month, quarter or year is its first day."""
    first = texts.arg_unique()
    distinct, lines = texts.gather(first), lines.gather(first)
    parts = _parts(distinct)
    readings = {name: _reading(parts, name) for name in _ORDER_NAMES}
    if parts["1"].str.contains(r"^\d{4}$").sum() * 2 > len(parts):
        order, reason = "ymd", "the year has four digits"
    elif order:
        reason = "as asked"
    else:
        order, reason = _settle_order(readings, distinct, lines)
    report.choose("date order", _ORDER_NAMES[order], reason, "date_order")
    if parts[str(order.index("y") + 1)].str.contains(r"^\d\d$").any():
        years = f"{_latest_year() - 99} to {_latest_year()}"
        report.choose("century", years, "years have two digits", "date_format")
    return texts.replace_strict(distinct, readings[order], return_dtype=pl.Date)


def _parts(texts: pl.Series) -> pl.DataFrame:
    for pattern, plain in _REWRITES:
        if texts.str.contains(pattern).any():
            texts = texts.str.replace_all(pattern, plain)
    pattern = rf"^{_PART}[-/.,\s]+{_PART}[-/.,\s]+(\d{{1,4}})[.,\s]*$"
    return texts.str.extract_groups(pattern).struct.unnest()


def _latest_year() -> int:
    return date.today().year + 1


def _reading(parts: pl.DataFrame, order: str) -> pl.Series:
    year, month, day = (parts[str(order.index(letter) + 1)] for letter in "ymd")
    words = month.filter(month.str.contains(r"^\D")).unique().to_list()
    if words:
        month = month.replace({word: _months().get(fold(word), "") for word in words})
    full, latest = pl.col("year").cast(pl.Int32, strict=False), _latest_year()
    digits = pl.col("year").str.len_chars()
    years = pl.when(digits == 4).then(full).when(digits == 2).then(latest - (latest - full) % 100)
    iso = pl.concat_str(years.cast(pl.String), "month", "day", separator="-")
    frame = pl.DataFrame({"year": year, "month": month, "day": day})
    return frame.select(iso.str.to_date("%Y-%m-%d", strict=False, cache=False)).to_series()


@cache
def _months() -> dict[str, str]:
    from babel.dates import get_month_names

    months = {"sept": "9", "mrz": "3"}
    for language in reversed(_LANGUAGES):
        for names in (
            get_month_names("wide", "format", language),
            get_month_names("wide", "stand-alone", language),
            get_month_names("abbreviated", "format", language),
            get_month_names("abbreviated", "stand-alone", language),
        ):
            months.update({fold(name): str(number) for number, name in names.items()})
    return months


def _settle_order(
    readings: dict[str, pl.Series], texts: pl.Series, lines: pl.Series
) -> tuple[str, str]:
    failures = {order: dates.null_count() for order, dates in readings.items()}
    fewest = min(failures.values())
    orders = [order for order in readings if failures[order] == fewest]
    if len(orders) == 1 or fewest == len(texts):
        return orders[0], "no other order fits the dates"
    if "ymd" in orders:
        # With two-digit years, mistaking the day for the year scrambles the rows.
        ordered = [order for order in orders if _is_monotonic(readings[order])]
        if ordered == ["ymd"]:
            return "ymd", "no other order keeps the rows in sequence"
        if (ordered and "ymd" not in ordered) or texts.str.contains(r"\p{L}").any():
            orders.remove("ymd")
    if len(orders) == 1:
        return orders[0], "no other order suits the dates"
    if orders == ["dmy", "mdy"] and texts.str.contains(".", literal=True).all():
        return "dmy", "the custom for dates with dots"
    one, other = (readings[order] for order in orders[:2])
    row = first_true(one != other)
    if row is None:
        return orders[0], "either order gives the same dates"
    settings = " or ".join(f"`date_order={order}`" for order in orders)
    raise ReadError(
        f"the date {quote(texts[row])} is ambiguous: it may be {one[row]} or {other[row]}, "
        f"and no other date tells which. Set {settings}.",
        line=lines[row],
        option="date_order",
    )


def _is_monotonic(dates: pl.Series) -> bool:
    known = dates.drop_nulls()
    return known.is_sorted() or known.is_sorted(descending=True)
