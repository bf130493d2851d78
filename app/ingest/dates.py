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
_YEAR_AND_MONTH = r"^(?:1[6-9]|2[01])\d\d(?:0[1-9]|1[0-2])$"
_REWRITES = (
    (r"^(\d{4})(\d\d)(\d\d)$", "${1}-${2}-${3}"),
    (r"(?i)^(\d{4})[-/M年]?(\d{1,2})月?$", "${1}-${2}-1"),
    *((rf"(?i)^(\d{{4}})[-\s]?Q{n + 1}$", f"${{1}}-{3 * n + 1}-1") for n in range(4)),
    (r"^(\d{4})$", "${1}-1-1"),
    *((rf"(?i)^Q{n + 1}[-/\s]?(\d{{4}})$", f"${{1}}-{3 * n + 1}-1") for n in range(4)),
    (r"^(\d\d?|\p{L}{3,})[-/.\s]+(\d{4})$|^(\p{L}{3,})(\d{4})$", "${2}${4}-${1}${3}-1"),
    (r"^(\d{4})[-/\s](\p{L}{3,})$", "${1}-${2}-1"),
    (rf"(?i)^{shapes.WEEKDAY}", ""),
    (r"(?i)(\d)(?:st|nd|rd|th|er)\b|\sde\b|\s?\u0433\.$", "${1}"),
    (r"[年月日년월일]", " "),
    (r"^(\d+)(\p{L}{3,})(\d+)$", "${1} ${2} ${3}"),
)


def parse_dates(texts: pl.Series, lines: pl.Series, order: str | None, report: Report) -> pl.Series:
    """Dates, null where a text is not one. A month, quarter or year is its first day."""
    first = texts.arg_unique()
    distinct, lines = texts.gather(first), lines.gather(first)
    parts = _parts(_with_century(_unpacked(distinct), lines, report))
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


def is_packed(texts: pl.Series) -> bool:
    """Whether dates are digits alone, and not year first in full: 230306, or 06032023."""
    some = texts.head(5000).drop_nulls()
    if not len(some) or not some.str.contains(r"^[0-9]{5,8}$").all():
        return False
    if some.str.contains(r"^.{5,6}$").all():
        months = some.str.contains(_YEAR_AND_MONTH).sum()
        return bool(some.str.contains(r"^.{6}$").any() and months < 0.9 * len(some))
    ends_in_year = some.str.contains(r"^[0-3]?\d[0-3]\d(?:19|20)\d\d$").all()
    return bool(ends_in_year and some.str.to_date("%Y%m%d", strict=False).has_nulls())


def _unpacked(texts: pl.Series) -> pl.Series:
    if not is_packed(texts):
        return texts
    width = 8 if len(texts.drop_nulls()[0]) > 6 else 6
    return texts.str.zfill(width).str.replace(r"^(\d\d)(\d\d)(\d+)$", "${1}/${2}/${3}")


def _with_century(texts: pl.Series, lines: pl.Series, report: Report) -> pl.Series:
    """Feb-22 is a month and a year if the month changes from row to row. Else it may be a day."""
    short = texts.str.contains(r"^\p{L}{3,}\.?[-/\s']{0,2}\d\d$|^\d\d[-/\s]\p{L}{3,}$")
    if 2 * short.sum() <= len(texts):
        return texts
    months, years = (
        texts.str.extract(r"(\p{L}+)"),
        texts.str.extract(r"(\d+)").cast(pl.Int64, strict=False),
    )
    if 2 * (months != months.shift()).sum() < len(texts) - 1 or len(texts) < 3:
        raise ReadError(
            f"{quote(texts[0])} may be a month and a year, or a day with no year. Write the years "
            "in full, or describe the times, as in `date_format=%b-%y`.",
            line=lines[0],
            option="date_format",
        )
    latest = _latest_year()
    report.choose("century", f"{latest - 99} to {latest}", "years have two digits", "date_format")
    full = (latest - (latest - years) % 100).cast(pl.String) + "-" + months + "-1"
    return full.zip_with(short.fill_null(False), texts)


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
    if len(trading := [order for order in orders if _skips_weekends(readings[order])]) == 1:
        return trading[0], "no other order gives a run of weekdays"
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


def _skips_weekends(dates: pl.Series) -> bool:
    known = dates.drop_nulls()
    steps = known.cast(pl.Int32).diff().abs().drop_nulls()
    daily = len(known) > 5 and 2 * (steps == 1).sum() > len(steps) and _is_monotonic(known)
    return daily and bool((known.dt.weekday() <= 5).all())


def _is_monotonic(dates: pl.Series) -> bool:
    known = dates.drop_nulls()
    return known.is_sorted() or known.is_sorted(descending=True)
