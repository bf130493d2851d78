"""Files that would give a confident wrong number if the reader went on as if it knew them."""

import numpy as np
import pytest

from tests.ingest.helpers import candles, codes, read, refusal, table_text, values, walk, weekdays

COUNT = 80
DAYS, BAR, ROWS = weekdays(COUNT), candles(COUNT, 3), np.arange(COUNT)
CLOSE, OTHER = BAR["c"], walk(COUNT, 4, start=51)
RETURNS = np.round(np.r_[0, np.diff(CLOSE) / CLOSE[:-1]], 6)


def dated(**columns):
    return table_text({"Date": DAYS, **columns})


def in_turn(*columns):
    return np.column_stack(columns).ravel()


@pytest.mark.parametrize(
    "column",
    [
        "1.05",
        1000 + 4 * ROWS,
        np.where(ROWS < 40, 1_234_567, 1_239_000),
        np.round(BAR["v"] / 1e5, 2),
        np.random.default_rng(1).poisson(40, COUNT),
        BAR["o"],
    ],
    ids=["factor", "counter", "shares", "millions", "trades", "open"],
)
def test_a_column_that_is_no_second_asset_is_asked_about(column):
    content = dated(Hinta=CLOSE, Muu=column)
    assert refusal(content).option == "column"
    assert values(read(content, column=["Hinta"])) == {"Hinta": [*CLOSE]}


def test_two_like_assets_are_a_panel():
    assert [*read(dated(Nokia=CLOSE, Kone=OTHER, Yen=np.round(OTHER[::-1] * 90))).columns] == [
        "Nokia",
        "Kone",
        "Yen",
    ]


@pytest.mark.parametrize(
    "columns",
    [
        {"firma": ["Nokia", "Kone"] * COUNT, "close": in_turn(CLOSE, OTHER)},
        {"firma": ["Nokia"] * COUNT + ["Kone"] * 70, "close": [*CLOSE, *CLOSE[:9:-1]]},
        {"id": [1] * COUNT + [2] * COUNT, "ret": [*RETURNS, *RETURNS[::-1]]},
    ],
)
def test_labels_without_times_are_never_glued_into_one_series(columns):
    assert refusal(table_text(columns)).option == "series_column"
    key = next(iter(columns))
    assert len(read(table_text(columns), series_column=key, column=[str(columns[key][0])])) == COUNT


def test_days_of_the_week_are_no_labels():
    table = read(table_text({"wd": [f"{day:%a}" for day in DAYS], "close": CLOSE}))
    assert values(table) == {"close": [*CLOSE]}


def test_labels_that_are_fields_give_the_close():
    fields = {"open": BAR["o"], "high": BAR["h"], "low": BAR["l"], "close": CLOSE, "vol": BAR["v"]}
    columns = {"variable": [*fields] * COUNT, "value": in_turn(*fields.values())}
    table = read(table_text({"Date": np.repeat(DAYS, 5), **columns}))
    assert (values(table), table.bars) == ({"close": [*CLOSE]}, {})


def test_returns_with_dividends_win_under_any_name():
    total, split = RETURNS + 0.02 * (ROWS == 5), np.where(ROWS < 40, 2, 1)
    prices = {f"k{n}": BAR[part] * split for n, part in enumerate("ohlc")}
    assert values(read(dated(**prices, ohne=RETURNS, mit=total))) == {"mit": [*total]}
    assert values(read(dated(RETX=RETURNS, RET=total))) == {"RET": [*total]}


def test_the_move_from_the_open_is_no_total_return():
    by_day = RETURNS + np.where(ROWS % 10 == 0, 0.01, 0) * (-1) ** (ROWS // 10)
    assert [*read(dated(Close=CLOSE, Tag_Bewegung=by_day)).columns] == ["Close"]


def test_dates_that_a_spreadsheet_showed_as_hashes_are_refused():
    assert "'########'" in str(refusal(table_text({"Date": "########", "Close": CLOSE})))


def test_basis_points_and_small_money_are_not_taken_for_percent():
    table = read(dated(**{"Return (bps)": np.round(RETURNS * 1e4, 2)}))
    assert (table.unit, values(table)["Return (bps)"]) == ("percent", pytest.approx(RETURNS * 100))
    assert codes(read(dated(Desk=np.round(RETURNS * 2000, 2)))) == ["unit_uncertain"]


@pytest.mark.parametrize(
    ("factors", "code"),
    [
        (np.where(np.isin(ROWS, (70, 71)), 1.7, 1), "bad_tick"),
        (np.where(np.isin(ROWS, (70, 71, 72)), 0.5, 1), "bad_tick"),
        (np.where(ROWS >= 70, 1 / 1936.27, 1), "unit_uncertain"),
    ],
)
def test_a_run_of_bad_ticks_or_a_new_currency_is_found_and_mended(factors, code):
    content = dated(Close=CLOSE * factors)
    (warning,) = read(content).warnings
    assert (warning.code, str(DAYS[70]) in warning.detail) == (code, True)
    mended = read(content, faults="mend").columns["Close"]
    assert np.abs(np.diff(np.log(mended[~np.isnan(mended)]))).max() < 0.06


def test_a_few_days_of_a_negative_yield_are_levels():
    yields = -0.12 + np.round(np.random.default_rng(0).normal(0, 0.004, 12), 3)
    assert read(table_text({"Date": DAYS[:12], "2Y": yields})).input == "levels"


@pytest.mark.parametrize("part", "ohlc")
def test_a_gap_in_a_short_bar_never_makes_its_open_the_close(part):
    close = CLOSE[:14]
    bar = {"o": close - 0.1, "h": close + 0.4, "l": close - 0.5, "c": close}
    cells = {f"{name}x": [*np.round(each, 2)] for name, each in bar.items()}
    cells[f"{part}x"][3] = "NaN"
    assert [*read(table_text({"Date": DAYS[:14], **cells})).columns] == ["cx"]


def test_dates_that_were_floats_are_dates():
    content = table_text({"d": [f"{day:%Y%m%d}.0" for day in DAYS], "p": CLOSE}, backwards=True)
    assert (read(content).times, values(read(content))) == ([*map(str, DAYS)], {"p": [*CLOSE]})
