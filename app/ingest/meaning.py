"""Telling prices from levels and returns, and percent from decimals and money."""

import re
from dataclasses import replace

import numpy as np

from tempervol.ingest import sizes
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.options import Input, ReadOptions, Unit
from tempervol.ingest.report import Report
from tempervol.ingest.series import Series
from tempervol.ingest.table import Floats
from tempervol.ingest.vocabulary import PRICE_ROLES, Role, names_a_level, names_money

ENOUGH_ROWS = 30
_FEWEST_TO_TELL = 10
_BASIS_POINTS = re.compile(r"(?i)ret.*(?:(?<![a-z])bps?(?![a-z])|basis.?point)")
_RETURN_CODES = (-66.0, -77.0, -88.0, -99.0)  # gaps, in research databases


def settle_inputs(
    every: list[Series], timed: bool, options: ReadOptions, report: Report
) -> dict[str, Input]:
    """What each series' values are. Levels can stand beside prices, and returns beside neither."""
    names = [series.name for series in every]
    if unknown := [name for name in options.levels if name not in names]:
        raise ReadError(
            f"{quote(unknown[0])} was not read. Set `levels=NAME` to one of {listing(names)}.",
            option="levels",
        )
    asked = options.input or ("prices" if options.levels else None)
    votes: dict[str, tuple[Input, str]] = {
        series.name: ("levels", "as asked")
        if series.name in options.levels and asked != "returns"
        else (asked, "as asked") if asked
        else _vote(series, timed, report)
        for series in every
    }  # fmt: skip
    returns = [series for series in every if votes[series.name][0] == "returns"]
    others = [series for series in every if series not in returns]
    if returns and others:
        # A risk-free rate among factor returns is small and never negative; a price is neither.
        rates = all(s.role not in PRICE_ROLES and np.nanmedian(s.values) < 1 for s in others)
        if not rates or len(others) > len(returns):
            raise ReadError(
                f"The columns mix prices ({listing(s.name for s in others)}) and returns "
                f"({listing(s.name for s in returns)}). Choose with `column=NAME`, "
                "or set `input=prices` or `input=returns`.",
                option="column",
            )
        votes = dict.fromkeys(names, votes[returns[0].name])
    kinds: dict[Input, list[str]] = {}
    for name, (kind, _) in votes.items():
        kinds.setdefault(kind, []).append(name)
    for kind, own in kinds.items():
        subject = "values" if len(kinds) == 1 else f"values of {listing(own)}"
        report.choose(subject, kind, votes[own[0]][1], "input")
    return {name: kind for name, (kind, _) in votes.items()}


def as_net_returns(every: list[Series], options: ReadOptions, report: Report) -> list[Series]:
    """Gross returns, such as 1.0136 for +1.36%, less their 1. Codes for a gap become gaps."""
    net = []
    for series in every:
        values = series.values
        base = _gross_base(_known(series)) if options.returns_are != "net" else None
        if base := base or (options.returns_are == "gross"):
            reason = "as asked" if options.returns_are else f"they scatter about {base:g}"
            report.choose("returns", f"gross, so {base:g} was taken off", reason, "returns_are")
            unit: Unit = "decimal" if base == 1 else "percent"
            series = replace(series, values=np.round(values - base, 14), unit=unit)
        elif _BASIS_POINTS.search(series.field) and not options.unit:
            report.choose("basis points", "divided by 100", "from the column's name", "unit")
            series = replace(series, values=np.round(values / 100, 14), unit="percent")
        elif (values <= max(_RETURN_CODES)).any() and sizes.robust_size(
            values
        ) < sizes.PERCENT_ABOVE:
            series = replace(
                series, values=np.where(np.isin(values, _RETURN_CODES), np.nan, values)
            )
        net.append(series)
    return net


def settle_unit(
    every: list[Series], timed: bool, asked: Unit | None, report: Report
) -> tuple[Unit, bool]:
    """The unit of returns, and whether only their size told it."""
    each = [sizes.robust_size(series.values) for series in every]
    size = float(np.median(each))
    daily = size / np.sqrt(sizes.trading_days(every[0].stamps if timed else None))
    stated = next((series.unit for series in every if series.unit), None)
    unit: Unit
    guessed = False
    if asked:
        unit, reason = asked, "as asked"
    elif stated:
        unit, reason = (
            stated,
            "marked as percent in the file" if stated == "percent" else "from the file",
        )
    elif all(names_money(series.field) for series in every):
        unit, reason, guessed = "absolute", "named as profit and loss", True
    else:
        large = min(size, daily) > sizes.MONEY_ABOVE
        unit = "absolute" if large else "percent" if daily > sizes.PERCENT_ABOVE else "decimal"
        reason, guessed = f"a typical value is {float(f'{size:.2g}'):,g}", True
        if sizes.DOUBTFUL[0] < daily < sizes.DOUBTFUL[1] or (
            unit == "decimal" and _in_hundredths(every)
        ):
            report.warn(
                "unit_uncertain",
                f"{sizes.either_unit(size)} They were read as {unit}. "
                "Set `unit=percent` or `unit=decimal`.",
            )
        elif unit == "percent" and daily > sizes.LARGE_FOR_PERCENT:
            report.warn(
                "unit_uncertain",
                f"A typical value is {size:.2g}. It was read as {size:.2g}% a step, which few "
                "assets move, and may be money or basis points. Set `unit=percent`, or "
                "`unit=absolute` for figures in the values' own unit.",
            )
    moving = {series.name: own for series, own in zip(every, each, strict=True) if own}
    small, big = (pick(moving, key=moving.__getitem__, default="") for pick in (min, max))
    if moving and unit != "absolute" and moving[big] > max(sizes.DOUBTFUL[1], 40 * moving[small]):
        report.warn(
            "mixed_units",
            f"{quote(small)} is far smaller than {quote(big)}, yet both were read as "
            f"{unit}. Leave one out with `column=NAME` if their units differ.",
        )
    report.choose("unit", unit, reason, "unit")
    return unit, guessed


def return_type(every: list[Series], report: Report) -> str | None:
    """Whether the file says that its returns are log or simple."""
    if all(re.search(r"(?i)log|\bln\b", series.field) for series in every):
        return "log"
    told = any(choice.subject in ("returns", "preferred") for choice in report.choices)
    simple = all(re.search(r"(?i)simple|pct|ch(an)?g", series.field) for series in every)
    return "simple" if told or simple else None


def is_an_index(values: Floats) -> bool:
    """Whether values that are named as returns are a level of wealth."""
    values = values[~np.isnan(values)]
    if len(values) < 2 or values.min() <= 0 or np.median(values) < 20 or _gross_base(values):
        return False
    return bool(np.median(np.abs(np.diff(values))) < 0.1 * np.median(values))


def _known(series: Series) -> Floats:
    """The values without gaps, clipped so that their squares cannot overflow."""
    return np.clip(series.values[~np.isnan(series.values)], -1e100, 1e100)


def _in_hundredths(every: list[Series]) -> bool:
    """Nobody rounds decimal returns to whole percents."""
    values = np.concatenate([_known(series)[:1000] for series in every[:10]])
    rounded = np.allclose(np.round(values, 2), values, atol=1e-9)
    return bool(rounded and np.count_nonzero(values) >= 20)


def _is_persistent(values: Floats) -> bool:
    """Whether each value is near the last: a lag-one autocorrelation above about 0.6."""
    if len(values) < _FEWEST_TO_TELL:
        return False
    most = 0.8 if len(values) >= ENOUGH_ROWS else 0.4
    return bool(np.mean(np.diff(values) ** 2) <= most * np.var(values))


def _gross_base(values: Floats) -> float | None:
    if len(values) < 4 or values.min() < 0 or _is_persistent(values):
        return None
    for base in (1.0, 100.0):
        if abs(np.median(values) / base - 1) < 0.05 and values.min() < base < values.max():
            return base
    return None


def _vote(series: Series, timed: bool, report: Report) -> tuple[Input, str]:
    values = _known(series)
    negative, middle = float(np.mean(values < 0)), float(np.median(values))
    long, persistent = len(values) >= ENOUGH_ROWS, _is_persistent(values)
    if series.role in PRICE_ROLES and series.role is not Role.OTHER_PRICE:
        if persistent and negative >= 0.1:
            return "levels", "the price is often below zero"
        return "prices", "from the column's name"
    if series.role is Role.RETURN:
        if is_an_index(values):
            return "prices", "an index of returns, as each value is near the last"
        if long and np.mean(np.diff(values) ** 2) < 0.1 * np.var(values):
            doubt = _doubt(series, "returns, by its name", "a running total or a yield")
            report.warn("input_uncertain", doubt)
        return "returns", "from the column's name"
    if persistent and negative >= 0.1 and not timed and not series.field:
        raise ReadError(
            f"{quote(series.name)} moves slowly like a level, but is often negative like a "
            "return, and has no name or times. Set `input=levels` or `input=returns`.",
            option="input",
        )
    if persistent and negative >= 0.02:
        return "levels", "each value is near the last, and some are below zero"
    if names_money(series.field) and re.search("(?i)cum|running|[ym]td", series.field):
        return "levels", "named as a running total of profit and loss"
    steady = len(values) > 1 and np.mean(np.diff(values) ** 2) < 0.7 * np.mean(values**2)
    if names_a_level(series.field, middle) and (persistent or steady or negative < 0.1):
        return "levels", "named as a yield or a spread"
    if series.unit == "percent":
        if persistent:
            return "levels", "marked as percent, and each value is near the last"
        return "returns", "marked as percent in the file"
    around_zero = long or middle < 5 or negative > 0.3
    if (negative >= 0.1 and around_zero) or (names_money(series.field) and not persistent):
        return "returns", f"{negative:.0%} of the values are negative"
    jumpy = len(values) > 1 and np.median(np.abs(np.diff(values))) > 0.25 * abs(middle)
    if jumpy or (long and _gross_base(values)):
        report.warn(
            "input_uncertain", _doubt(series, "prices, being positive", "rates or gross returns")
        )
    elif long and _moves_like_a_yield(values[values > 0]):
        report.warn(
            "input_uncertain", _doubt(series, "prices, being positive", "a yield near zero")
        )
    return "prices", "the values are positive"


def _moves_like_a_yield(values: Floats) -> bool:
    """A price's moves shrink with it. Near zero a yield's do not, and so look huge in logs."""
    if len(values) < ENOUGH_ROWS or values.max() > 25 or values.min() > 0.5:
        return False
    moves = np.abs(np.diff(np.log(values)))
    ranked = moves[np.argsort(values[:-1])]
    low, high = (float(part.mean()) for part in np.array_split(ranked, 4)[::3])
    return low > max(0.08, 2.5 * high)


def _doubt(series: Series, read_as: str, otherwise: str) -> str:
    return (
        f"{quote(series.name)} was read as {read_as}, but may be {otherwise}. "
        "Set `input=prices`, `input=levels` or `input=returns`."
    )
