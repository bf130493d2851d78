"""What a cell looks like: a gap, a number or a time.

The patterns are valid both for `re`, used on samples, and for Polars, used on whole columns.
They are lenient: they find the table, and `numbers` and `times` then parse it strictly.
"""

import re
from collections.abc import Sequence

GAP = (
    r"(?i)^(?:[.?*\-\u2013\u2014\u2212]{1,3}|n[./]?[acdv]\.?|nan|nat|null|none|nil|missing"
    r"|<na>|\\n|k\.\s?a\.|н/д|#n/a.*|#n/?[vd]|#[a-z/0]+[!?]|#na)$"
)
CURRENCY = (
    r"(?:[A-Z]{0,2}[$¢£¥\u20a0-\u20bf\uffe5]|[A-Z]{3}|GB[pX]|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?"
    r"|руб\.?|[円元원])"  # noqa: RUF001
)
_SIGN = r"[-+\u2212\u2013\uff0d]"
NUMBER = (
    rf"^\(?{_SIGN}?\s?(?:{CURRENCY}|%)?\s?\(?{_SIGN}?[.,]?\d[\d.,'\u2019\uff0e\s]*"
    rf"(?:[eE][-+]?\d+)?[kKMBT]?\)?\s?(?:{CURRENCY}|[%\uff05])?[)\-]?$"
)

WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|[^\W\d]{2,10}\.?,\s+)"
_WORD = r"[^\W\d]{3,12}"
_DAY = r"\d{1,2}(?:st|nd|rd|th|er)?"
_DATES = (
    r"\d{4}\s?[-/.年년]\s?\d{1,2}\s?[-/.月월]\s?\d{1,2}",
    r"\d{1,2}[-/.]\s?\d{1,2}[-/.]\s?(?:\d{4}|\d{2})(?:$|[^\d.])",
    rf"{_DAY}[-/.\s]*(?:de\s)?{_WORD}[-/.,\s]*(?:de\s)?\d{{2}}",
    rf"{_WORD}[-/.\s]+{_DAY}[-/,\s]+\d{{2}}",
    rf"\d{{4}}[-/\s]{_WORD}[-/\s]\d",
    r"\d{8}[T\s\-]+\d{1,2}:?\d{2}",
    r"\d{4}(?:[-/M年]\d{1,2}月?|[-\s]?Q[1-4])$",
    r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?[-/\s']{0,2}(?:\d\d){1,2}$",
    r"(?:\d\d){1,2}[-/\s](?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}$",
    r"(?:\d\d?[-/]|Q[1-4][-/\s]?)(?:19|20)\d\d$",
)
DATE = rf"(?i)^{WEEKDAY}?(?:{'|'.join(_DATES)})"
CLOCK = r"^\d{1,2}:\d{2}"

is_gap = re.compile(GAP).match
is_number = re.compile(NUMBER).match
is_date = re.compile(DATE).match
is_clock = re.compile(CLOCK).match


def mostly(pattern: str, cells: Sequence[str]) -> bool:
    """Whether at least half of the cells that are not gaps match, and at least one."""
    matches = re.compile(pattern).match
    others = [cell for cell in cells if not matches(cell)]
    return len(cells) - len(others) >= max(1, sum(1 for cell in others if not is_gap(cell)))


def is_text(cell: str | None) -> bool:
    return bool(cell and not (is_number(cell) or is_gap(cell) or is_date(cell)))
