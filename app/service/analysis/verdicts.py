"""Says in plain words whether a model's record supports its forecasts.

With so many tests, a sound model would fail one at 5% a third of the time. So a test fails
below 1%, and between the two it is only borderline.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from tempervol.engine import TooLittleDataError
from tempervol.engine.evaluation.diagnostics import check_normal
from tempervol.engine.evaluation.probes import FEWEST_ROWS, Probe, Probes
from tempervol.ingest.faults import SETTLED

Outcome = Literal["pass", "borderline", "fail", "untested"]

_FAILS_BELOW, _BORDERLINE_BELOW = 0.01, 0.05
_FEWEST_SCORED = 100
_NAMED = 3
_STALE_BY_CHANCE = 0.05  # among many series, one always has a few rows that look stale
_DOUBTFUL_WARNINGS = {
    "asynchronous_closes",
    "bad_tick",
    "implausible_return",
    "input_uncertain",
    "levels_as_prices",
    "long_gap",
    "low_diversity",
    "missed_correlation",
    "mixed_units",
    "possible_split",
    "prior_conflict",
    "stale_prices",
    "unit_looks_wrong",
    "unit_uncertain",
}
_FATAL_WARNINGS = {
    "prices_as_returns": "The values look like prices, and were modelled as returns",
    "unaligned_series": "Some series never share a row, so their correlation is unknown",
    "collapsed_cloud": "The model's particles have collapsed",
}


@dataclass(frozen=True)
class Check:
    test: str
    question: str
    outcome: Outcome
    finding: str
    p_value: float | None


@dataclass(frozen=True)
class Verdict:
    grade: Literal["sound", "caution", "unreliable", "untested"]
    headline: str
    reason: str
    checks: list[Check]


def judge(
    backtest: Mapping[str, Any],
    diagnostics: Mapping[str, Any],
    warnings: Sequence[str | Mapping[str, str]],
    probes: Probes | None = None,
) -> Verdict:
    """Takes the answers of `/backtest` and `/diagnostics`, the warnings or their codes, and for a
    panel its `probes`."""
    codes = {
        each if isinstance(each, str) else each["code"]
        for each in warnings
        if isinstance(each, str) or not each["detail"].endswith(SETTLED)
    }
    checks = [*_tail_checks(backtest), *_density_checks(diagnostics["v"])]
    checks += _panel_checks(probes) if probes else ()
    for code, cause in _FATAL_WARNINGS.items():
        if code in codes:
            return Verdict("unreliable", "Do not rely on it", f"{cause}: see the warnings.", checks)
    if backtest["scored"] < _FEWEST_SCORED:
        reason = f"It takes {_FEWEST_SCORED} scored forecasts, and there are {backtest['scored']}."
        return Verdict("untested", "Too early to judge", reason, checks)

    losses = "With equal weights, losses" if probes else "Losses"
    record = (
        f"{losses} went beyond the {backtest['level'] * 100:g}% VaR in {backtest['breaches']:,} of "
        f"{backtest['scored']:,} one-step forecasts, against {backtest['expected']:.1f} expected."
    )
    zone = (backtest["traffic_light"] or {}).get("zone")
    count, too_many = checks[0], backtest["breaches"] > backtest["expected"]
    if too_many and count.outcome == "fail":
        return Verdict("unreliable", "Do not rely on it", f"{record} That is too many.", checks)
    if zone == "red":
        reason = f"{record} The latest breaches put it in the red zone."
        return Verdict("unreliable", "Do not rely on it", reason, checks)
    doubts = [check.finding for check in checks if check.outcome == "fail"]
    least = probes.min_variance() if probes else []
    if any(each.understated and each.p_value < _FAILS_BELOW for each in least):
        return Verdict("unreliable", "Do not rely on it", " ".join([record, *doubts]), checks)
    if too_many and count.outcome == "borderline":
        doubts.insert(0, "That is on the high side.")
    elif zone == "yellow":
        doubts.insert(0, "The latest breaches put it in the yellow zone.")
    if probes and probes.stale_share < _STALE_BY_CHANCE:
        codes.discard("stale_prices")
    if _DOUBTFUL_WARNINGS & codes:
        doubts.append("A doubt that could change the figures is open: see the warnings.")
    if doubts:
        return Verdict("caution", "Use with care", " ".join([record, *doubts]), checks)
    return Verdict("sound", "It has held up", f"{record} No test rejects the model.", checks)


def diagnostics_of(scores: Sequence[float | None]) -> dict[str, Any]:
    """As much of the answer of `/diagnostics` as `judge` needs, from the rows' v."""
    try:
        return {"v": asdict(check_normal(np.array(scores, float)))}
    except TooLittleDataError:
        return {"v": None}


def _tail_checks(backtest: Mapping[str, Any]) -> Iterator[Check]:
    too_many = backtest["breaches"] > backtest["expected"]
    yield _check(
        backtest["kupiec"],
        "Kupiec",
        "Is the VaR breached as often as it should be?",
        "The count of breaches is in line with the level.",
        f"The VaR is too {'low' if too_many else 'high'} for its level.",
    )
    yield _check(
        backtest["christoffersen"],
        "Christoffersen",
        "Do breaches come one at a time?",
        "A breach does not make the next more likely.",
        "Breaches come in clusters.",
    )
    yield _check(
        backtest["acerbi_szekely"],
        "Acerbi-Szekely",
        "Does the expected shortfall cover the worst losses?",
        "Losses beyond the VaR are in line with it.",
        "The expected shortfall is too low.",
    )
    yield _check(
        backtest["berkowitz"],
        "Berkowitz",
        "Are the forecasts right on average?",
        "They are neither biased, nor too wide or narrow.",
        "The forecasts are biased, or too wide or narrow.",
    )


def _density_checks(v: Mapping[str, Any] | None) -> Iterator[Check]:
    tests = v or {}
    yield _check(
        tests.get("anderson_darling"),
        "Anderson-Darling on v",
        "Do the forecasts have the right shape?",
        "Returns fall where the forecasts put them.",
        "The forecasts have the wrong shape.",
    )
    yield _check(
        tests.get("ljung_box"),
        "Ljung-Box on v",
        "Is the direction of the surprises random?",
        "One surprise says nothing of the next.",
        "Returns have a trend or reversal that the model misses.",
    )
    yield _check(
        tests.get("ljung_box_squares"),
        "Ljung-Box on v²",
        "Does the model keep up with volatility?",
        "Large surprises do not cluster.",
        "Large surprises cluster, so the model is slow to follow volatility.",
    )


def _panel_checks(probes: Probes) -> Iterator[Check]:
    yield _probe_check(probes.series(), "Single series", "Is each series' own risk right?")
    yield _probe_check(
        probes.min_variance(), "Minimum variance", "Is the risk of the calmest portfolio right?"
    )
    yield _probe_check(
        probes.pairs(), "Hedged pairs", "Is the risk right where close series hedge each other?"
    )


def _probe_check(tested: Sequence[Probe], test: str, question: str) -> Check:
    if not tested:
        return Check(test, question, "untested", f"It takes {FEWEST_ROWS} scored rows.", None)
    worst, *others = tested
    failed = [each.name for each in others if each.p_value < _FAILS_BELOW]
    more = f" and {len(failed) - _NAMED} more" if len(failed) > _NAMED else ""
    no = (
        f"The risk of {worst.name} is {'under' if worst.understated else 'over'}stated: its "
        f"surprises were {worst.size:.2f} times as large as forecast, with {worst.breaches:,} "
        f"breaches of the 99% VaR against {worst.expected:.1f} expected."
    ) + (f" It is wrong for {', '.join(failed[:_NAMED])}{more} too." if failed else "")
    yes = "Its returns are" if not others else f"The returns of all {len(tested)} are"
    return _check(
        {"p_value": worst.p_value}, test, question, f"{yes} in line with the forecasts.", no
    )


def _check(result: Mapping[str, Any] | None, test: str, question: str, yes: str, no: str) -> Check:
    if result is None or result["p_value"] is None:
        note = str((result or {}).get("note") or "too few forecasts have been scored").rstrip(".")
        return Check(test, question, "untested", f"{note[0].upper()}{note[1:]}.", None)
    p_value = result["p_value"]
    if p_value < _FAILS_BELOW:
        return Check(test, question, "fail", no, p_value)
    if p_value < _BORDERLINE_BELOW:
        return Check(
            test, question, "borderline", f"Weak signs that {no[0].lower()}{no[1:]}", p_value
        )
    return Check(test, question, "pass", yes, p_value)
