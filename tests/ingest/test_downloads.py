"""Real downloads, which belong to their publishers and so live outside the repository."""

from pathlib import Path

import pytest

from tempervol.ingest.faults import SETTLED
from tests.ingest.helpers import read, refusal, values

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")


def download(name):
    return (DATA / "downloads" / name).read_bytes()


@pytest.mark.parametrize(
    ("name", "column", "time", "value", "unit"),
    [
        ("ariva_dax_german.csv", "Schlusskurs", "2020-12-21", 13246.3, None),
        ("binance_klines_btcusdt.csv", "Close", "2022-02-01", 38694.59, None),
        ("ecb_eurofxref-hist.zip", "CHF", "2015-01-15", 1.028, None),
        ("fred_wti.xlsx", "DCOILWTICO", "1986-01-02", 25.56, None),
        ("fred_wti_dots.csv", "DCOILWTICO", "2024-11-25", 69.41, None),
        ("french_momentum_daily_CSV.zip", "Mom", "1926-11-04", -0.61, "percent"),
        ("headerless_tab_eurchf.csv", "close", "2015-01-15", 0.99357, None),
        ("illiquid_sieb.csv", "Close", "2026-07-13", 1.649999976158142, None),
        ("investing_dax.csv", "Price", "2010-01-04", 6048.3, None),
        ("nasdaq_com_aapl_dollars.csv", "Close/Last", "2020-06-02", 323.34, None),
        ("yahoo_nikkei_nulls.csv", "Adj Close", "2010-01-04", 10654.790039, None),
        ("yahoo_wti_futures_nulls_negative.csv", "Adj Close", "2020-04-20", None, None),
        ("yfinance_multiheader_aapl.csv", "Close", "2024-01-02", 183.73130798339844, None),
        ("../industries.csv", "Food", "2013-11-11", -0.47, "percent"),
    ],
)
def test_downloads(name, column, time, value, unit):
    table = read(download(name), non_positive="missing")
    assert values(table)[column][table.times.index(time)] == value
    assert (table.input, table.unit) == ("returns" if unit else "prices", unit)


@pytest.mark.parametrize(
    "name", ["fred_wti.xlsx", "fred_wti_dots.csv", "yahoo_wti_futures_nulls_negative.csv"]
)
def test_negative_oil_is_refused(name):
    assert "2020-04-20" in str(refusal(download(name)))


@pytest.mark.parametrize(
    ("name", "gaps"), [("fred_wti_dots.csv", 351), ("yahoo_nikkei_nulls.csv", 19)]
)
def test_gaps_are_kept(name, gaps):
    (column,) = values(read(download(name), input="returns")).values()
    assert column.count(None) == gaps


def test_simulated_returns_have_no_times():
    table = read(download("../simulated_outliers.csv"))
    assert (table.times, list(table.columns), table.unit) == (None, ["value"], "percent")


def test_real_data_raises_no_doubt_that_bears_on_today():
    for file in sorted(file for file in DATA.rglob("*.*") if file.suffix != ".md"):
        table = read(file.read_bytes(), non_positive="missing")
        doubts = {each.code for each in table.warnings if not each.detail.endswith(SETTLED)}
        assert doubts <= {"non_positive_prices"}, file.name
