import numpy as np
import pytest

from tests.ingest.helpers import codes, daily, read, refusal, values


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,23,456.5", 123456.5),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
        ("-$5.25", -5.25),
        ("($5.25)", -5.25),
        ("R$ 5,25", 5.25),
        ("5.25 USD", 5.25),
        ("5.25-", -5.25),
        ("\u22125.25%", -5.25),
        ("1,5E-3", 0.0015),
        ("1.25M", 1_250_000),
        ("\uff11\uff12.5", 12.5),
    ],
)
def test_spellings(text, number):
    assert values(read(daily([text], delimiter=";"), input="returns")) == {"Close": [number]}


@pytest.mark.parametrize("gap", ["", "null", ".", "N/A", "NaN", "-", "#N/A", "ND", "-99.99"])
@pytest.mark.parametrize("price", ["5.5", "$5.5"])
def test_gaps(gap, price):
    assert values(read(daily([price, gap, price]))) == {"Close": [5.5, None, 5.5]}


def test_further_gaps_can_be_named():
    table = read(daily([5, "closed", "-1.0"]), missing=["closed", "-1"])
    assert values(table) == {"Close": [5, None, None]}


@pytest.mark.parametrize("text", ["1,234", "1.234"])
def test_an_ambiguous_mark_is_refused_until_settled(text):
    content = daily([text], delimiter=";")
    error = refusal(content)
    assert (error.line, error.option) == (2, "decimal")
    readings = {read(content, decimal=mark).columns["Close"][0] for mark in ("point", "comma")}
    assert readings == {1.234, 1234}


def test_another_column_can_settle_the_mark():
    assert values(read(daily(["1.234;0,5"], "Close;Change", ";"))) == {"Close": [1234]}


@pytest.mark.parametrize("bad", ["about 6", "inf", "1e999", "6,5", "1.2.3", "$"])
def test_an_unreadable_value_is_refused_or_becomes_a_gap(bad):
    content = daily([5.5, bad, 7.5], delimiter=";")
    error = refusal(content)
    assert (error.line, error.option) == (3, "unreadable")
    table = read(content, unreadable="missing")
    assert (values(table), codes(table)) == ({"Close": [5.5, None, 7.5]}, ["unreadable_values"])


@pytest.mark.parametrize("name", ["Close", "WTI"])
@pytest.mark.parametrize("price", [0, -37.63])
def test_a_non_positive_price_is_refused_or_becomes_a_gap(name, price):
    content = daily([19.9, 18.3, price, 17.0], name)
    error = refusal(content)
    assert (error.line, error.option) == (4, "non_positive")
    assert "2020-01-03" in str(error)
    assert values(read(content, non_positive="missing")) == {name: [19.9, 18.3, None, 17.0]}


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ([500, 503, 499, 129, 130, 131], ["possible_split"]),
        ([1.01, 1.02, 1.0, 10.1, 10.2], ["possible_split"]),
        ([100, 101, 80, 81, 80], []),
        ([100, 101, 100, 50, 100, 101, 100], []),
    ],
)
def test_splits(prices, expected):
    assert codes(read(daily(prices))) == expected


@pytest.mark.parametrize(
    ("scale", "unit", "expected"),
    [(1, "percent", []), (0.01, "decimal", []), (0.12, "decimal", ["unit_uncertain"])],
)
def test_the_unit_follows_from_the_size_of_returns(scale, unit, expected):
    returns = np.random.default_rng(1).normal(0, scale, 500)
    table = read("\n".join(map(str, returns)))
    assert (table.input, table.unit, codes(table)) == ("returns", unit, expected)


def test_a_percent_sign_or_an_option_settles_the_unit():
    content = daily(["0.01%", "-0.02%"], "EURCHF")
    assert read(content).unit == "percent"
    assert read(content, unit="decimal").unit == "decimal"


def test_prices_and_returns_are_not_mixed():
    content = daily(["100,0.5", "101,-1"], "Close,Change %")
    assert refusal(content, column=["Close", "Change %"]).option == "column"


def test_a_risk_free_rate_among_factors_is_a_return():
    assert read(daily(["0.5,0.01", "-1,0.01"], "Mkt-RF,RF")).input == "returns"


def test_a_spread_is_neither_price_nor_return():
    content = "\n".join(map(str, np.sin(np.arange(200) / 10)))
    assert refusal(content).option == "input"
    assert read(content, input="returns").input == "returns"
