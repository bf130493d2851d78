import numpy as np
import pytest

from tests.ingest.helpers import codes, read, refusal, table_text, values, walk, weekdays
from tests.ingest.test_formats import zipped

DAYS, A, B = weekdays(12), walk(12), walk(12, 1)


def files(**contents):
    return zipped({f"{name}.csv": table_text(columns) for name, columns in contents.items()})


def test_files_are_joined_by_date_and_named_after_themselves():
    tokyo = [f"{day}T15:00:00+09:00" for day in DAYS[2:]]
    data = files(
        KO={"Date": DAYS, "Open": B, "Close": A}, **{"7203.T": {"Time": tokyo, "Last": B[2:]}}
    )
    table = read(data, member="*")
    assert (table.times, codes(table)) == ([*map(str, DAYS)], [])
    assert values(table) == {"KO": [*A], "7203.T": [None, None, *B[2:]]}
    assert list(read(data, member="*", column=["7203.T"]).columns) == ["7203.T"]
    assert values(read(data, member="*", column=["Open"]))["KO"] == [*B]
    assert refusal(data, member="*", column=["PEP"]).option == "column"


def test_prices_beside_returns_become_returns_and_beside_levels_stay():
    returns = np.diff(np.log(B))
    table = read(
        files(a={"Date": DAYS, "Close": A}, b={"Date": DAYS[1:], "Return": returns}), member="*"
    )
    assert (table.input, table.unit) == ("returns", "percent")
    assert table.columns["a"][1:] == pytest.approx(100 * np.diff(np.log(A)))
    assert table.columns["b"][1:] == pytest.approx(100 * returns)
    table = read(files(a={"Date": DAYS, "DGS10": A / 10}, b={"Date": DAYS, "Close": B}), member="*")
    assert (table.input, table.levels) == ("prices", ("DGS10",))


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"Close": B}, "'b' has none"),
        ({"Date": weekdays(12, "2024-01-01"), "Close": B}, "ends before"),
        ({"Date": weekdays(250)[::21], "Close": B}, "further apart"),
        ({"Date": DAYS, "Close": 0 * B}, "'b': Line 2"),
    ],
)
def test_files_that_make_no_panel_are_refused(other, words):
    assert words in str(refusal(files(a={"Date": DAYS, "Close": A}, b=other), member="*"))


@pytest.mark.parametrize("clock", ["", " 08:00"])
def test_a_market_that_never_closes_keeps_its_dates(clock):
    days = [str(day) for day in np.arange("2020-01-01", "2020-02-10", dtype="datetime64[D]")]
    columns = {"Date": [day + clock for day in days], "Close": walk(40)}
    assert read(files(a=columns, b=columns), member="*").times == days
