"""Telling prices from returns, and percent from decimals."""

import numpy as np

from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.options import Input, ReadOptions, Unit
from tempervol.ingest.report import Report
from tempervol.ingest.series import Series
from tempervol.ingest.table import Floats
from tempervol.ingest.vocabulary import PRICE_ROLES, Role

ENOUGH_ROWS = 30
# Root mean square of daily returns: about 0.003 to 0.06 as decimals, 0.3 to 6 in percent.
PERCENT_ABOVE = 0.15
DOUBTFUL = (0.08, 0.25)
DOUBTFUL_INTRADAY = (0.005, 0.25)


def settle_input(every: list[Series], options: ReadOptions, report: Report) -> Input:
    if options.input:
        report.choose("values", options.input, "as asked", "input")
        return options.input
    votes = {series: _vote(series, report) for series in every}
    prices = [series for series in every if votes[series][0] == "prices"]
    returns = [series for series in every if votes[series][0] == "returns"]
    if prices and returns:
        # A risk-free rate among factor returns is small and never negative; a price is neither.
        rates = all(s.role not in PRICE_ROLES and np.nanmedian(s.values) < 1 for s in prices)
        if not rates or len(prices) > len(returns):
            raise ReadError(
                f"The columns mix prices ({listing(s.name for s in prices)}) and returns "
                f"({listing(s.name for s in returns)}). Choose with `column=NAME`, "
                "or set `input=prices` or `input=returns`.",
                option="column",
            )
    kind, reason = votes[(returns or prices)[0]]
    report.choose("values", kind, reason, "input")
    return kind


def settle_unit(every: list[Series], intraday: bool, asked: Unit | None, report: Report) -> Unit:
    sizes = [float(np.sqrt(np.mean(_known(series) ** 2))) for series in every]
    size = float(np.median(sizes))
    unit: Unit
    if asked:
        unit, reason = asked, "as asked"
    elif any(series.marked_percent for series in every):
        unit, reason = "percent", "marked as percent in the file"
    else:
        unit = "percent" if size > PERCENT_ABOVE else "decimal"
        reason = f"a typical return is {size:.2g}"
        low, high = DOUBTFUL_INTRADAY if intraday else DOUBTFUL
        if low < size < high:
            report.warn(
                "unit_uncertain",
                f"Returns of about {size:.2g} could be in either unit and were read as {unit}. "
                "Set `unit=percent` or `unit=decimal`.",
            )
    if len(sizes) > 1 and max(sizes) > DOUBTFUL[1] and min(sizes) < max(sizes) / 40:
        small, large = every[int(np.argmin(sizes))], every[int(np.argmax(sizes))]
        report.warn(
            "mixed_units",
            f"{quote(small.name)} is far smaller than {quote(large.name)}, yet both were read as "
            f"{unit}. Leave one out with `column=NAME` if their units differ.",
        )
    report.choose("unit", unit, reason, "unit")
    return unit


def _known(series: Series) -> Floats:
    """The values without gaps, clipped so that their squares cannot overflow."""
    return np.clip(series.values[~np.isnan(series.values)], -1e100, 1e100)


def _is_persistent(values: Floats) -> bool:
    """Whether each value is near the last: a lag-one autocorrelation above about 0.6."""
    return bool(np.mean(np.diff(values) ** 2) <= 0.8 * np.var(values))


def _vote(series: Series, report: Report) -> tuple[Input, str]:
    if series.role in PRICE_ROLES and series.role is not Role.OTHER_PRICE:
        return "prices", "from the column's name"
    if series.role is Role.RETURN:
        return "returns", "from the column's name"
    values = _known(series)
    negative = float(np.mean(values < 0))
    long = len(values) >= ENOUGH_ROWS
    persistent = long and _is_persistent(values)
    if persistent and negative >= 0.1:
        raise ReadError(
            f"{quote(series.name)} moves slowly like a price, but is often negative like a "
            "return. Set `input=prices` or `input=returns`.",
            option="input",
        )
    if series.marked_percent and not persistent:
        return "returns", "marked as percent in the file"
    middle = float(np.median(values))
    around_zero = long or middle < 5 or negative > 0.3
    if negative >= 0.1 and around_zero:
        return "returns", f"{negative:.0%} of the values are negative"
    jumpy = len(values) > 1 and np.median(np.abs(np.diff(values))) > 0.25 * abs(middle)
    if series.marked_percent or jumpy or (long and not persistent and abs(middle - 1) < 0.02):
        report.warn(
            "input_uncertain",
            f"{quote(series.name)} was read as prices, being positive, but may be rates, gross "
            "returns or returns. Set `input=prices` or `input=returns`.",
        )
    return "prices", "the values are positive"
