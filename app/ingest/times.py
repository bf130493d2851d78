"""From text to instants: dates, clock times, zones, and epoch or spreadsheet numbers."""

import re
from dataclasses import dataclass

import polars as pl

from tempervol.ingest.dates import is_packed, parse_dates
from tempervol.ingest.errors import ReadError, quote
from tempervol.ingest.grid import first_true
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Report
from tempervol.ingest.table import DAY, SECOND

SPREADSHEET_EPOCH = 25_569

# Abbreviations with several meanings, such as CST and IST, are left to the timezone option.
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
_CLOCK = (
    r"(?i)^(?<h>\d{1,2}):(?<m>\d\d)(?::(?<s>\d\d)(?:[.,:](?<fraction>\d+))?)?"
    r"\s?(?<half>[AP]M)?(?:\sUhr)?\s?(?<zone>[A-Z]{1,4})?"
    r"\s?(?:(?<sign>[-+])(?<zh>\d\d?):?(?<zm>\d\d)?)?(?:\s[A-Z]{3,4})?$"
)
_ISO_CLOCKS = ("", " %H:%M", " %H:%M:%S", "T%H:%M:%S", " %H:%M:%S%.f", "T%H:%M:%S%.f")
_ISO_FORMATS = [f"%Y-%m-%d{clock}" for clock in _ISO_CLOCKS]  # a fraction is slow to look for
# yyyy, yyyymm or yyyymmdd, the last perhaps with hhmm or hhmmss.
COMPACT = (
    r"^(?:1[6-9]|2[01])\d\d(?:(?:0[1-9]|1[0-2])"
    r"(?:(?:[0-2]\d|3[01])(?:[0-2]\d(?:[0-5]\d){1,2})?)?)?$"
)
MONTH_DOT_YEAR = r"^(?:0[1-9]|1[0-2])\.(?:19|20)\d\d$"


@dataclass(frozen=True)
class Times:
    """Microseconds since 1970, in UTC if `zoned` and otherwise on the file's own clock."""

    stamps: pl.Series
    zoned: bool
    offsets: pl.Series | None = None  # of the market's clock from UTC


def parse_times(texts: pl.Series, lines: pl.Series, options: ReadOptions, report: Report) -> Times:
    local, offsets = _local_times(texts, lines, options, report)
    row = first_true(local.is_null())
    if row is not None:
        raise ReadError(
            f"{quote(texts[row])} is not a valid time written like the others. Correct it, or "
            "describe the times with `date_order=ORDER` or `date_format=PATTERN`. If the column "
            "holds no times, set `time_column=NAME` or `time_column=none`.",
            line=lines[row],
            option="date_format",
        )
    if (local % DAY == 0).all():
        return Times(local, zoned=False)  # Midnight in any zone stands for that trading day.
    if offsets is not None and not offsets.has_nulls():
        report.choose("time zone", "UTC", "converted from the zones in the file")
        stamps = local - offsets
        if options.timezone and (offsets == 0).all():
            offsets = _on_the_clock_of(options.timezone, stamps) - stamps
        return Times(stamps, True, offsets)
    if options.timezone:
        report.choose("time zone", "UTC", f"converted from {options.timezone}", "timezone")
        in_zone = _from_zone(local, options.timezone, texts, lines)
        stamps = in_zone if offsets is None else (local - offsets).fill_null(in_zone)
        return Times(stamps, True, local - stamps)
    if offsets is not None and offsets.count():
        row = first_true(offsets.is_null()) or 0
        raise ReadError(
            f"{quote(texts[row])} has no known zone, but other times have. Set `timezone=ZONE`.",
            line=lines[row],
            option="timezone",
        )
    report.choose("time zone", "none", "no offset is given; times are as written", "timezone")
    return Times(local, zoned=False)


def to_iso(times: Times) -> list[str]:
    pattern = "%Y-%m-%d"
    if times.zoned or (times.stamps % DAY != 0).any():
        pattern += "T%H:%M:%S" + ("%.6f" if (times.stamps % SECOND != 0).any() else "")
        pattern += "Z" if times.zoned else ""
    return times.stamps.cast(pl.Datetime("us")).dt.to_string(pattern).to_list()


def parse_with_format(texts: pl.Series, pattern: str) -> pl.Series:
    if re.fullmatch(r"[^%]*(?:%[bBmyY][^%]*){2}", pattern):  # a month stands for its first day
        texts, pattern = texts + "|1", pattern + "|%d"
    try:
        return texts.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ReadError(
            f"{quote(pattern)} is not a usable pattern ({quote(error)}). "
            "Give one such as `date_format=%d/%m/%Y`.",
            option="date_format",
        ) from error


def _local_times(
    texts: pl.Series, lines: pl.Series, options: ReadOptions, report: Report
) -> tuple[pl.Series, pl.Series | None]:
    """Times on the file's clock, null where unreadable, and their offsets from UTC if given."""
    utc = pl.zeros(len(texts), pl.Int64, eager=True)
    if options.date_format:
        report.choose("time format", options.date_format, "as asked", "date_format")
        parsed = parse_with_format(texts, options.date_format)
        zoned = getattr(parsed.dtype, "time_zone", None) is not None
        return parsed.cast(pl.Int64), utc if zoned else None
    if texts.str.contains(r"^\d{4}-").all() and (stamps := _from_iso(texts)) is not None:
        report.choose("time format", "ISO 8601", "from the times", "date_format")
        return stamps, None

    numbers = texts.cast(pl.Float64, strict=False)
    if (
        2 * numbers.count() > len(texts)
        and 2 * texts.str.contains(f"{COMPACT}|{MONTH_DOT_YEAR}").sum() <= len(texts)
        and not is_packed(texts)
    ):
        serial = numbers.is_between(1, 100_000).sum() * 2 > len(texts)
        kind = "spreadsheet days since 1899-12-30" if serial else "time since 1970 (epoch)"
        report.choose("time format", kind, "from the size of the numbers", "date_format")
        return (_from_serial(numbers), None) if serial else (_from_epoch(texts, numbers), utc)
    return _from_words(texts, lines, options, report)


def _from_iso(texts: pl.Series) -> pl.Series | None:
    """If all are plain ISO times. They may differ in form, as where midnight is a date alone."""
    stamps = pl.repeat(None, len(texts), dtype=pl.Int64, eager=True)
    for _ in _ISO_FORMATS:
        rows = stamps.is_null().arg_true()
        left = texts.gather(rows)
        pattern = next((p for p in _ISO_FORMATS if parse_with_format(left[:1], p).count()), None)
        if pattern is None:
            break
        stamps.scatter(rows, parse_with_format(left, pattern).cast(pl.Int64))
    return None if stamps.has_nulls() else stamps


def _from_serial(days: pl.Series) -> pl.Series:
    days = days.set(~days.is_between(1, 100_000).fill_null(False), None)
    return ((days - SPREADSHEET_EPOCH) * 86_400).round().cast(pl.Int64) * SECOND


def _from_epoch(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """Seconds, milli-, micro- or nanoseconds, row by row: some sources change part-way."""
    size, exact = pl.col("number").abs(), pl.col("text").cast(pl.Int64, strict=False)
    if numbers.abs().is_between(1e10, 1e11).any():
        # The column passes near 1970, where a row's own size says nothing of its unit.
        size = size.max()
    stamps = (
        pl.when(size < 1e10).then(pl.col("number") * SECOND)
        .when(size < 1e13).then(pl.col("number") * 1000)
        .when(size < 1e16).then(pl.col("number"))
        .otherwise((exact // 1000).fill_null(pl.col("number") / 1000))
    )  # fmt: skip
    valid = pl.when(stamps.abs() < 1e16).then(stamps.round().cast(pl.Int64, strict=False))
    return pl.DataFrame({"number": numbers, "text": texts}).select(valid).to_series()


def _from_words(
    texts: pl.Series, lines: pl.Series, options: ReadOptions, report: Report
) -> tuple[pl.Series, pl.Series | None]:
    for pattern, plain in (
        (r"^(\d{8})[T\s\-]?(\d\d)(\d\d)(\d\d)(Z?)$", "${1} ${2}:${3}:${4}${5}"),
        (r"^(\d{8})[T\s\-]?(\d\d)(\d\d)$", "${1} ${2}:${3}"),
        (r"\s(\d\d)(\d\d)(\d\d)$", " ${1}:${2}:${3}"),
    ):
        if texts.str.contains(pattern).any():
            texts = texts.str.replace(pattern, plain)
    clock = r"[T\s,_\-]+\d{1,2}:\d\d.*$"
    days = parse_dates(texts.str.replace(clock, ""), lines, options.date_order, report)
    clocks = texts.str.extract(clock, 0).str.strip_chars_start("T ,_-").fill_null("0:00")
    distinct = clocks.unique()
    elapsed, offsets = (clocks.replace_strict(distinct, part) for part in _read_clocks(distinct))
    return days.cast(pl.Int64) * DAY + elapsed, offsets


def _read_clocks(clocks: pl.Series) -> pl.DataFrame:
    """Two columns: microseconds since midnight, and the zone's offset where it is known."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    half = pl.col("half").str.to_uppercase()
    hour = (
        pl.when(half.is_null()).then(number("h")).otherwise(number("h") % 12 + 12 * (half == "PM"))
    )
    minute, second = number("m"), number("s").fill_null(0)
    fraction = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64, strict=False)
    elapsed = (hour * 3600 + minute * 60 + second) * SECOND + fraction.fill_null(0)
    valid = (minute < 60) & (second < 60) & (elapsed <= DAY)
    valid &= (number("zh").fill_null(0) < 24) & (number("zm").fill_null(0) < 60)

    written = (number("zh") * 60 + number("zm").fill_null(0)) * (1 - 2 * (pl.col("sign") == "-"))
    hours = pl.col("zone").replace_strict(_ZONE_HOURS, default=None, return_dtype=pl.Int64)
    parts = clocks.str.extract_groups(_CLOCK).struct.unnest()
    return parts.select(
        elapsed=pl.when(valid).then(elapsed), offset=written.fill_null(hours * 60) * 60 * SECOND
    )


def _on_the_clock_of(zone: str, stamps: pl.Series) -> pl.Series:
    try:
        zoned = stamps.cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(zone)
    except pl.exceptions.PolarsError:
        return stamps
    return zoned.dt.replace_time_zone(None).cast(pl.Int64)


def _from_zone(local: pl.Series, zone: str, texts: pl.Series, lines: pl.Series) -> pl.Series:
    """In the hour that autumn repeats, the row nearer the file's old end is the earlier."""
    first_seen = local.is_first_distinct() if local[0] <= local[-1] else local.is_last_distinct()
    which = first_seen.replace_strict({True: "earliest", False: "latest"})
    try:
        zoned = local.cast(pl.Datetime("us")).dt.replace_time_zone(
            zone, ambiguous=which, non_existent="null"
        )
    except pl.exceptions.PolarsError as error:
        raise ReadError(
            f"{quote(zone)} is not usable as `timezone=ZONE`.", option="timezone"
        ) from error
    row = first_true(zoned.is_null())
    if row is not None:
        raise ReadError(
            f"{quote(texts[row])} does not exist in {zone}, whose clocks went forward then. "
            "Check `timezone=ZONE`.",
            line=lines[row],
            option="timezone",
        )
    return zoned.cast(pl.Int64)
