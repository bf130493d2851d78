"""Columns whose names tell nothing, and so are known by their values or refused."""

from datetime import date

import numpy as np
import pytest

from tests.ingest.helpers import candles, read, refusal, table_text, values, walk, weekdays

DAYS = weekdays(14)
ISO = [day.isoformat() for day in DAYS]
CLOSE = walk(14)
either_way = pytest.mark.parametrize("backwards", [False, True])


def only(table):
    (column,) = table.columns.values()
    return column.tolist()


def spelt(pattern):
    epoch = date(1970, 1, 1)
    numbers = {
        "serial": lambda day: (day - epoch).days + 25569,
        "seconds": lambda day: (day - epoch).days * 86400,
        "milliseconds": lambda day: (day - epoch).days * 86_400_000,
        "unpadded": lambda day: int(f"{day:%d%m%Y}"),
    }
    return [numbers[pattern](day) if pattern in numbers else f"{day:{pattern}}" for day in DAYS]


@either_way
@pytest.mark.parametrize("name", ["Date", "xq"])
@pytest.mark.parametrize(
    "pattern",
    ["%y%m%d", "%d%m%y", "%Y%m%d", "%d%m%Y", "%m%d%Y", "unpadded", "serial", "milliseconds"],
)
def test_dates_written_as_numbers_are_found_in_any_place(pattern, name, backwards):
    table = read(table_text({"id": "4711", "px": CLOSE, name: spelt(pattern)}, backwards=backwards))
    assert (table.times, only(table)) == (ISO, CLOSE.tolist())


@pytest.mark.parametrize("header", [True, False])
def test_a_clock_written_as_digits_is_no_price(header):
    bar = candles(14)
    columns = {"a": "ABCD", "b": "D", "d": spelt("%y%m%d"), "t": "000000", **bar}
    table = read(table_text(columns, header))
    assert (table.times, only(table)) == (ISO, bar["c"].tolist())
    clocks = [93000 + 100 * minute for minute in range(14)]
    table = read(table_text({**columns, "d": "20230306", "t": clocks}, header))
    assert (table.times[1], only(table)) == ("2023-03-06T09:31:00", bar["c"].tolist())


def test_the_parts_of_a_date_may_be_in_any_language():
    parts = {
        name: [getattr(d, part) for d in DAYS]
        for name, part in zip("TMJ", ("day", "month", "year"), strict=True)
    }
    assert read(table_text({**parts, "x": CLOSE})).times == ISO


@pytest.mark.parametrize("pattern", ["%b-%y", "%b %y", "%y-%b", "%m/%Y", "%m.%Y", "%Y %b", "%b%Y"])
def test_months_are_read_and_put_in_order(pattern):
    months = [date(2021 + number // 12, number % 12 + 1, 1) for number in range(14)]
    content = table_text(
        {"Date": [f"{m:{pattern}}" for m in months], "Close": CLOSE}, backwards=True
    )
    assert (read(content).times, only(read(content))) == ([*map(str, months)], CLOSE.tolist())


def test_a_month_and_two_digits_may_be_a_day():
    content = table_text({"Date": spelt("%b-%d"), "Close": CLOSE})
    assert "no year" in str(refusal(content))
    assert read(content, date_format="%b-%y").times[0] == "2006-03-01"


@either_way
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Date", [f"{2023 + number / 12:.3f}" for number in range(14)]),
        ("xq", [f"{2023 + number / 12:.3f}" for number in range(14)]),
        ("Date", spelt("%Y%j")),
        ("TradeDate", [738951 + number for number in range(14)]),
        ("xq", [f"112/03/{day.day:02}" for day in DAYS]),
        ("xq", [f"2023W{week:02}" for week in range(1, 15)]),
        ("xq", [f"{day.day} maaliskuuta" for day in DAYS]),
        ("Date", spelt("%d.%m")),
    ],
)
def test_times_that_cannot_be_read_are_refused_and_never_a_series(name, cells, backwards):
    content = table_text({name: cells, "Close": CLOSE}, backwards=backwards)
    assert refusal(content).option in ("date_format", "row_order")
    order = "newest_first" if backwards else "oldest_first"
    assert only(read(content, time_column="none", row_order=order)) == CLOSE.tolist()


def test_a_counter_is_no_series_and_asks_when_it_runs_down():
    columns = {"n": range(1, 15), "x": CLOSE}
    assert values(read(table_text(columns))) == {"x": CLOSE.tolist()}
    assert refusal(table_text(columns, backwards=True)).option == "row_order"


@either_way
@pytest.mark.parametrize("count", [14, 400])
@pytest.mark.parametrize("order", ["ohlcv", "vochl", "cohlv", "lhocv", "olhcv"])
def test_the_close_of_a_bar_is_found_whatever_the_names_and_order(order, count, backwards):
    bar = candles(count, seed=len(order) + count)
    columns = {f"k{place}": bar[part] for place, part in enumerate(order)}
    table = read(
        table_text({"code": "000777", "d": weekdays(count), **columns}, backwards=backwards)
    )
    assert only(table) == bar["c"].tolist()
    assert next(iter(table.bars.values()))[:, 1:].T.tolist() == [bar[p].tolist() for p in "hl"]


def test_three_prices_are_a_bar_only_over_many_rows():
    def content(count):
        parts = {f"k{place}": candles(count)[part] for place, part in enumerate("hlc")}
        return table_text({"d": weekdays(count), **parts})

    assert list(read(content(100)).columns) == ["k2"]
    assert refusal(content(14)).option == "column"


def test_an_adjusted_close_is_found_beside_a_bar_and_scales_it():
    bar, factors = candles(60), np.repeat([0.97, 1], 30)
    adjusted = np.round(bar["c"] * factors, 6)
    for names in (["k0", "k1", "k2", "k3", "k4"], ["Open", "High", "Low", "Close", "Adj Close"]):
        prices = dict(zip(names, [*(bar[part] for part in "ohlc"), adjusted], strict=True))
        table = read(table_text({"Date": weekdays(60), **prices, "k5": bar["v"]}))
        assert only(table) == adjusted.tolist()
        expected = np.column_stack([bar[part] * factors for part in "ohl"])
        assert table.bars[names[4]] == pytest.approx(expected)


def test_a_high_and_low_that_do_not_fit_the_close_are_dropped():
    bar = candles(30)
    columns = {"Date": weekdays(30), "High": bar["h"], "Low": bar["l"], "Adj Close": bar["c"] / 2}
    assert read(table_text(columns)).bars == {}


@pytest.mark.parametrize("count", [14, 250])
@pytest.mark.parametrize("seed", range(8))
def test_a_panel_of_like_prices_is_no_bar(seed, count):
    rng = np.random.default_rng(seed)
    moves = rng.normal(0, 0.01, (count, 1)) + rng.normal(0, 0.008, (count, 12))
    columns = {f"S{place}": each for place, each in enumerate(100 * np.exp(moves.cumsum(0)).T)}
    assert list(read(table_text({"Date": weekdays(count), **columns})).columns) == list(columns)


def test_codes_volumes_and_dividends_are_no_part_of_a_portfolio():
    extras = {"id": "600111", "n": candles(14)["v"], "wd": [day.weekday() for day in DAYS]}
    dividends = [0.0] * 13 + [0.25]
    content = table_text({"d": DAYS, "A": CLOSE, "B": walk(14, 1), **extras, "div": dividends})
    assert list(read(content).columns) == ["A", "B"]


@pytest.mark.parametrize("names", [("Bid", "Ask"), ("Geld", "Brief")])
def test_two_prices_of_one_asset_are_refused_until_one_is_chosen(names):
    content = table_text({"Date": DAYS, names[0]: CLOSE, names[1]: np.round(CLOSE + 0.02, 2)})
    assert refusal(content).option == "column"
    assert only(read(content, column=names[:1])) == CLOSE.tolist()


@pytest.mark.parametrize("label", ["ticker", "xq"])
@pytest.mark.parametrize("names", [("AAA", "BBB"), ("10107", "14593")])
@pytest.mark.parametrize("layout", ["no times", "in turn", "same days", "other days"])
def test_repeated_labels_split_the_rows(layout, names, label):
    other = walk(14, 1, start=80)
    columns = {label: np.repeat(names, 14), "px": np.r_[CLOSE, other]}
    if layout == "in turn":
        columns = {name: cells.reshape(2, 14).T.ravel() for name, cells in columns.items()}
    elif layout != "no times":
        columns["Date"] = DAYS * 2 if layout == "same days" else weekdays(28)
    found = {name: [v for v in own if v] for name, own in values(read(table_text(columns))).items()}
    assert found == {names[0]: CLOSE.tolist(), names[1]: other.tolist()}


def test_a_renamed_ticker_or_a_recurring_note_splits_nothing():
    notes = {"ticker": np.repeat(["OLD", "NEW"], 7), "state": ["final", "draft"] * 7}
    assert only(read(table_text({"Date": DAYS, **notes, "Close": CLOSE}))) == CLOSE.tolist()


def test_labels_that_may_or_may_not_be_series_are_asked_about():
    returns = np.random.default_rng(0).normal(size=30).round(2)
    content = table_text({"xq": ["ma", "ti", "ke", "to", "pe"] * 6, "r": returns})
    assert refusal(content).option == "series_column"
    assert only(read(content, series_column="none")) == returns.tolist()


@either_way
@pytest.mark.parametrize("names", [("PRC", "RET"), ("Close", "Return")])
def test_total_returns_are_preferred_to_a_price_with_a_split(names, backwards):
    returns = np.round(CLOSE[1:] / CLOSE[:-1] - 1, 6).tolist()
    prices = CLOSE / np.repeat([1, 2], 7)
    columns = {"PERMNO": "12345", "date": DAYS, names[0]: prices, names[1]: ["C", *returns]}
    table = read(table_text(columns, backwards=backwards))
    assert values(table) == {names[1]: [None, *returns]}
    assert (table.unit, table.unit_guessed, table.return_type) == ("decimal", False, "simple")


def test_returns_that_only_repeat_the_price_leave_it_chosen():
    returns = ["", *np.round(100 * np.diff(np.log(CLOSE)), 2)]
    assert (
        only(read(table_text({"Date": DAYS, "Close": CLOSE, "Return": returns}))) == CLOSE.tolist()
    )


def test_a_total_return_index_is_a_price():
    table = read(table_text({"Date": DAYS, "Close": CLOSE, "Total Return": CLOSE * 20}))
    assert (list(table.columns), table.input) == (["Total Return"], "prices")


def test_a_tab_that_became_spaces_is_still_a_tab():
    content = "Date\ta\tb\n20230306\t0.1\t-0.2\n20230307      -0.3\t\t0.4\n20230308\t\t0.5\n"
    assert values(read(content)) == {"a": [0.1, -0.3, None], "b": [-0.2, 0.4, 0.5]}


def test_the_hour_that_autumn_repeats_asks_for_the_zone():
    hours = [f"2023-11-05 {hour:02}:00" for hour in (0, 1, 1, 2)]
    content = table_text({"Time": hours, "Close": CLOSE[:4]})
    assert refusal(content).option == "timezone"
    assert len(read(content, timezone="America/New_York")) == 4
