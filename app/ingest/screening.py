"""A file's faults: warned of, mended, or accepted."""

from dataclasses import replace

import numpy as np

from tempervol.ingest import faults
from tempervol.ingest.errors import ReadError, quote
from tempervol.ingest.faults import Fault, Label, Track
from tempervol.ingest.report import Report
from tempervol.ingest.series import Series
from tempervol.ingest.table import Integers
from tempervol.ingest.vocabulary import Role

_EITHER = "`faults=mend` to {}, or `faults=accept` if the values are right."
_MENDS = {
    "tick": "Set " + _EITHER.format("set such values aside"),
    "switch": "Set " + _EITHER.format("take the jump out"),
    "split": "If it was one, use adjusted prices. Or set " + _EITHER.format("take the jump out"),
    "unit": "Put the column in one unit, or start later with `since=DATE`.",
    "hole": "The move of a price across it is set aside, and is no step's return. Download the "
    "missing rows, or start after them with `since=DATE`.",
    "apart": "Give the series the same times, or read one with `column=NAME`.",
}


def require_positive(series: Series, policy: str, label: Label, report: Report) -> Series:
    """`label` spells a row's time, as " on 2020-04-20", or nothing if the file has no times."""
    bad = series.values <= 0
    if not bad.any():
        return series
    row = int(bad.argmax())
    line = int(series.lines[row])
    problem = f"{quote(series.name)} is {series.values[row]}{label(int(series.stamps[row]))}"
    if policy == "refuse":
        raise ReadError(
            f"{problem}, and a zero or negative price has no log return. Set "
            "`non_positive=missing` to treat such prices as gaps, `input=levels` to model its "
            "changes, or `input=returns` if these are returns.",
            line=line,
            option="non_positive",
        )
    report.warn(
        "non_positive_prices",
        f"Line {line}: {problem}. Zero and negative prices became gaps: {bad.sum()} in all.",
    )
    return replace(series, values=np.where(bad, np.nan, series.values))


def screen(
    every: list[Series],
    forms: dict[str, str],
    stamps: Integers | None,
    label: Label,
    policy: str,
    report: Report,
) -> tuple[list[Series], list[int]]:
    """The series, which share their rows, and the rows whose faults were accepted."""
    last, screened, accepted = len(every[0].values) - 1, [], list[int]()
    standing = faults.find_unaligned({series.name: series.values for series in every}, label)
    for series in every:
        for fault in faults.find_faults(
            Track.of(series.name, forms[series.name], series.values), stamps, label
        ):
            old = fault.until is not None and fault.until < last
            if fault.kind == "split" and series.role is Role.ADJUSTED and old:
                continue
            if policy == "accept" and fault.kind != "hole":
                accepted += fault.rows
            elif policy == "mend" and fault.kind in ("tick", "switch", "split"):
                series = _mended(series, fault)
                how = "set aside" if fault.factor == 1 else f"earlier prices times {fault.factor:g}"
                report.choose("mended", how, fault.what.rstrip("."), "faults")
            else:
                standing.append(fault)
        screened.append(series)
    warn_of(standing, last, report)
    return screened, accepted


def warn_of(found: list[Fault], last: int, report: Report) -> None:
    for code, detail in faults.in_words(found, last, lambda fault: _MENDS[fault.kind]):
        report.warn(code, detail)


def _mended(series: Series, fault: Fault) -> Series:
    factors = np.ones(len(series.values))
    if fault.factor == 1:
        factors[list(fault.rows)] = np.nan
    else:
        factors[: fault.rows[0]] = fault.factor
    with np.errstate(over="ignore"):
        bars = None if series.bars is None else series.bars * factors[:, None]
        return replace(series, values=np.clip(series.values * factors, -1e300, 1e300), bars=bars)
