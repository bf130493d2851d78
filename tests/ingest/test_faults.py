"""Units, levels, and faults in the data."""

import numpy as np
import pytest

from tempervol.ingest.faults import SETTLED
from tests.ingest.helpers import codes, read, table_text, values, walk, weekdays

DAYS = weekdays(200)
PRICES = walk(200)
NOISE = np.random.default_rng(2).normal(size=200)


def file(cells, name="Close", days=None):
    return table_text({"Date": days or weekdays(len(cells)), name: cells})


def times(cells, rows, factor):
    changed = np.array(cells, float)
    changed[rows] *= factor
    return changed


@pytest.mark.parametrize("spike", [0, 4.0])
@pytest.mark.parametrize(
    ("size", "unit", "doubted"),
    [
        (0.015, "decimal", False),
        (0.05, "decimal", True),
        (0.4, "percent", False),
        (2e4, "absolute", False),
    ],
)
def test_one_spike_does_not_move_the_unit(size, unit, doubted, spike):
    table = read(file(np.r_[NOISE[:-1] * size, spike], "Return"))
    assert (table.unit, "unit_uncertain" in codes(table)) == (unit, doubted)


def test_a_doubt_says_what_each_unit_would_mean():
    (warning,) = read(file(np.sign(NOISE) * 0.05 / 1.48, "Return")).warnings
    assert "In decimals that is 5% a step, and in percent it is 0.05%" in warning.detail


def test_the_spacing_of_the_rows_tells_the_unit():
    months = np.arange("2000-01", "2016-09", dtype="datetime64[M]").tolist()
    minutes = (np.datetime64("2023-03-06T09:30") + 5 * np.arange(200)).tolist()
    for days, unit in ((months, "decimal"), (minutes, "percent")):
        table = read(file(NOISE * 0.06, "Return", days))
        assert (table.unit, codes(table)) == (unit, [])


def test_returns_in_whole_hundredths_may_be_percent():
    assert codes(read(file(np.round(NOISE * 0.02, 2), "Return"))) == ["unit_uncertain"]


@pytest.mark.parametrize(("base", "unit"), [(1, "decimal"), (100, "percent")])
def test_gross_returns_lose_their_base(base, unit):
    content = file(base * (1 + NOISE / 100), "Return")
    table = read(content)
    assert table.columns["Return"] == pytest.approx(base * NOISE / 100)
    assert (table.unit, table.return_type, codes(table)) == (unit, "simple", [])
    assert read(content, returns_are="net").columns["Return"].min() > 0.9 * base


@pytest.mark.parametrize(
    ("name", "start"),
    [("xq", 0.0), ("Price", 0.0), ("Yield", 3.0), ("JGB 10Y", 3.0), ("Spread", 90)],
)
def test_yields_and_spreads_are_levels(name, start):
    levels = 0.045 * NOISE.cumsum()
    table = read(file(np.round(start + levels - np.median(levels), 3), name))
    assert (table.input, table.unit, codes(table)) == ("levels", "absolute", [])


def test_an_unnamed_yield_near_zero_is_doubted():
    levels = np.round(0.045 * NOISE.cumsum(), 3)
    assert "input_uncertain" in codes(read(file(levels - levels.min() + 0.01, "xq")))


def test_levels_can_stand_beside_prices():
    content = table_text({"Date": DAYS, "KO": PRICES, "DGS10": walk(200, 1, 3), "xq": walk(200, 2)})
    assert (read(content).input, read(content).levels) == ("prices", ("DGS10",))
    assert read(content, levels=["xq"]).levels == ("xq",)


def test_profit_and_loss_keeps_its_own_unit():
    assert read(file(NOISE * 3, "P&L")).unit == "absolute"


@pytest.mark.parametrize("row", [1, 120, 198])
@pytest.mark.parametrize("factor", [2, 0.8, 100])
def test_a_bad_tick_is_named_and_can_be_set_aside_or_accepted(row, factor):
    content = file(times(PRICES, row, factor))
    (warning,) = read(content).warnings
    assert (warning.code, f"at {DAYS[row]}, and back" in warning.detail) == ("bad_tick", True)
    mended = read(content, faults="mend")
    assert values(mended)["Close"] == [*PRICES[:row], None, *PRICES[row + 1 :]]
    accepted = read(content, faults="accept")
    assert (codes(mended), codes(accepted), accepted.accepted) == ([], [], (row,))


@pytest.mark.parametrize("simple", [True, False])
def test_a_bad_tick_shows_in_returns_too(simple):
    moves = np.diff(np.log(times(PRICES, 120, 2)))
    content = file(np.expm1(moves) if simple else moves, "Return")
    assert codes(read(content)) == ["bad_tick"]
    assert np.isnan(read(content, faults="mend").columns["Return"]).nonzero()[0].tolist() == [
        119,
        120,
    ]


def test_a_switch_between_pence_and_pounds_is_named_and_can_be_taken_out():
    content = file(times(PRICES, slice(80, 140), 100))
    (warning,) = read(content).warnings
    assert warning.code == "unit_uncertain"
    assert all(str(DAYS[row]) in warning.detail for row in (80, 140))
    assert read(content, faults="mend").columns["Close"] == pytest.approx(PRICES)


def test_returns_that_switch_to_percent_are_doubted():
    warnings = read(file(times(NOISE / 100, slice(150, None), 100), "Return")).warnings
    assert "100 times larger" in warnings[-1].detail


def test_a_hole_is_named_and_a_holiday_or_a_month_is_none():
    days = [*weekdays(100), *weekdays(100, "2024-07-01")]
    (warning,) = read(file(PRICES, days=days)).warnings
    assert (warning.code, "2023-07-21 and 2024-07-01" in warning.detail) == ("long_gap", True)
    months = np.arange("2000-01", "2016-09", dtype="datetime64[M]").tolist()
    for days in (months, [*weekdays(100), *weekdays(100, "2023-08-01")]):
        assert codes(read(file(PRICES, days=days))) == []


@pytest.mark.parametrize("stamp", ["{} 21:00:00", "{}T00:00:00+09:00"])
def test_daily_series_stamped_at_different_hours_are_aligned_by_day(stamp):
    other, zone = walk(200, 1), "Z" * ("+" in stamp)
    rows = [f"{day} 05:00:00{zone},{price}," for day, price in zip(DAYS, PRICES, strict=True)]
    rows += [f"{stamp.format(day)},,{price}" for day, price in zip(DAYS, other, strict=True)]
    content = "\n".join(["Date,A,B", *rows])
    table = read(content)
    assert (table.times, values(table)) == ([*map(str, DAYS)], {"A": [*PRICES], "B": [*other]})
    assert "unaligned_series" in codes(read(content, align="none"))


def test_a_crash_in_a_wild_market_is_no_split_and_a_rate_cut_is_none():
    oil = walk(200, size=0.04)
    oil[100:] *= oil[99] / oil[100] / 1.5
    assert codes(read(file(oil))) == []
    assert codes(read(file(np.repeat([0.5, 0.25], 100), "Rate"))) == []


@pytest.mark.parametrize(("name", "expected"), [("Close", [True]), ("Adj Close", [])])
def test_an_old_jump_no_longer_bears_on_the_forecast(name, expected):
    warnings = read(file(times(walk(700), slice(100), 2), name)).warnings
    assert [warning.detail.endswith(SETTLED) for warning in warnings] == expected
