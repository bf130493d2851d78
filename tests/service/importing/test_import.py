import csv
import gzip
import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.helpers import codes, day, ok, refused, register, simulate
from tests.ingest.test_isolation import streamed_xlsx

RETURNS = simulate(60, seed=3)
PRICES = np.round(80 * np.exp(np.cumsum(RETURNS) / 100), 2)
TRUE = 100 * np.diff(np.log(PRICES))
either_input = pytest.mark.parametrize("takes", ["prices", "returns"])


def file(first=0, timed=True, **columns):
    """Column names have underscores for spaces."""
    lines = [",".join(["Date"] * timed + [name.replace("_", " ") for name in columns])]
    for number, row in enumerate(zip(*columns.values(), strict=True), first):
        cells = ["null" if np.isnan(value) else repr(float(value)) for value in row]
        lines.append(",".join([day(number)] * timed + cells))
    return "\n".join(lines)


def send(client, path, content, **options):
    return client.post(f"{path}/import", content=content, params={"mode": "auto", **options})


def tally(answer):
    return answer["appended"], answer["known"], answer["revised"]


def modelled(client, path, field="return"):
    return [row[field] for row in ok(client.get(f"{path}/observations?after=0"))["items"]]


def said(answer):
    return {choice["subject"]: choice["value"] for choice in answer["file"]["choices"]}


def changed(values, place, value):
    return np.where(np.arange(len(values)) == place, value, values)


@pytest.fixture
def database_url(sqlite_url):
    """Importing adds no SQL of its own."""
    return sqlite_url


def test_a_preview_shows_both_ends_and_stores_nothing(client):
    content = gzip.compress(file(Close=PRICES, Adj_Close=changed(PRICES, 1, np.nan)).encode())
    preview = ok(client.post("/v1/files/preview", content=content))
    assert (preview["columns"], preview["available"]) == (["Adj Close"], ["Close", "Adj Close"])
    assert preview["head"][1] == {"line": 3, "time": day(1), "values": [None]}
    assert preview["tail"][-1] == {"line": 61, "time": day(59), "values": [PRICES[-1]]}
    assert ok(client.get("/v1/models"))["items"] == []
    ok(client.post("/v1/models", json={"id": "m", **preview["suggestion"]["settings"]}), 201)


@pytest.mark.parametrize(("unit", "size"), [("percent", 1), ("decimal", 0.01)])
def test_prices_become_returns_in_the_models_unit(client, unit, size):
    path = register(client, unit=unit)
    answer = ok(send(client, path, file(Close=PRICES)))
    assert tally(answer) == (59, 0, 0)
    assert said(answer)["conversion"] == f"prices to log returns in {unit}"
    assert [row["return"] for row in answer["results"]] == pytest.approx(TRUE * size)
    assert answer["forecast"]["as_of"] == {"t": 59, "time": day(59)}


def test_percent_becomes_decimal_and_calm_days_keep_their_unit(client):
    path = register(client, unit="decimal")
    assert said(ok(send(client, path, file(r=RETURNS))))["conversion"] == "percent to decimal"
    calm = np.array([0.1, -0.1, 0.12, -0.09, 0.11, -0.1])  # alone, these would pass for decimals
    assert ok(send(client, path, file(60, r=calm)))["file"]["unit"] == "percent"
    assert modelled(client, path) == pytest.approx(np.r_[RETURNS, calm] / 100)
    assert "`unit=percent`" in refused(send(client, path, file(66, r=[-0.1])), 422)


@either_input
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("first", [0, 25])
def test_a_later_download_adds_only_its_new_rows(client, takes, timed, first):
    path = register(client, input=takes)
    ok(send(client, path, file(0, timed, Close=PRICES[:50])))
    later = file(first, timed, Close=PRICES[first:])
    answer = ok(send(client, path, later))
    assert (answer["appended"], answer["revised"]) == (10, 0)
    assert codes(answer) == {"too_little_data"}
    again = ok(send(client, path, later))
    assert tally(again) == (0, answer["known"] + 10, 0)
    assert (again["results"], again["forecast"]) == ([], answer["forecast"])
    assert modelled(client, path) == pytest.approx(TRUE)


@either_input
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("factor", [0.9917, 0.25])
def test_a_rescaled_history_is_no_revision_and_leaves_no_seam(client, takes, timed, factor):
    path = register(client, input=takes)
    ok(send(client, path, file(0, timed, Adj_Close=PRICES[:50])))
    adjusted = np.round(PRICES * factor, 2)
    for rows in (55, 60):
        answer = ok(send(client, path, file(0, timed, Adj_Close=adjusted[:rows])))
        assert (answer["appended"], answer["revised"]) == (5, 0)
        assert ("rescaled_prices" in codes(answer)) == (takes == "prices")
    assert modelled(client, path)[49:] == pytest.approx(100 * np.diff(np.log(adjusted))[49:])


@pytest.mark.parametrize("factor", [1, 0.98])
@pytest.mark.parametrize(("takes", "days"), [("prices", [20]), ("returns", [20, 21])])
def test_a_revised_price_is_reported_and_not_stored(client, takes, days, factor):
    path = register(client, input=takes)
    ok(send(client, path, file(Close=PRICES[:50])))
    revised = changed(PRICES, 20, PRICES[20] + (0.01 if factor == 1 else 0.5)) * factor
    answer = ok(send(client, path, file(Close=revised)))
    assert [(each["t"], each["time"]) for each in answer["revisions"]] == [
        (t, day(t)) for t in days
    ]
    assert (answer["appended"], answer["revised"]) == (10, len(days))
    assert "revised_rows" in codes(answer)
    assert modelled(client, path) == pytest.approx(TRUE)


def test_a_revised_last_price_does_not_rescale_the_new_ones(client):
    path = register(client, input="prices")
    ok(send(client, path, file(Close=changed(PRICES[:50], 49, 70.0))))
    answer = ok(send(client, path, file(Close=PRICES)))
    expected = {"t": 49, "time": day(49), "column": "Close", "stored": 70.0, "file": PRICES[49]}
    assert answer["revisions"] == [expected]
    assert modelled(client, path, "value")[49:] == PRICES[50:].tolist()


def test_withdrawing_from_a_revised_row_lets_the_file_replace_it(client):
    path = register(client)
    ok(send(client, path, file(r=changed(RETURNS[:30], 20, 9.0))))
    (revision,) = ok(send(client, path, file(r=RETURNS[:30])))["revisions"]
    ok(client.delete(f"{path}/observations", params={"after": revision["t"] - 1}))
    assert tally(ok(send(client, path, file(r=RETURNS[:30])))) == (10, 20, 0)
    assert modelled(client, path) == pytest.approx(RETURNS[:30])


def test_a_dividend_that_was_adjusted_late_revises_one_return(client):
    path = register(client, input="prices")
    ok(send(client, path, file(Close=PRICES[:50])))
    answer = ok(send(client, path, file(Close=np.r_[PRICES[:49] * 0.99, PRICES[49:]])))
    assert [each["t"] for each in answer["revisions"]] == [49]
    assert modelled(client, path) == pytest.approx(TRUE)


@either_input
def test_a_last_row_without_a_value_waits_for_it(client, takes):
    path = register(client, input=takes)
    ok(send(client, path, file(Close=changed(PRICES[:50], 49, np.nan))))
    assert ok(send(client, path, file(Close=PRICES)))["revised"] == 0
    assert modelled(client, path) == pytest.approx(TRUE)


def test_older_and_late_rows_are_reported(client):
    path = register(client)
    lines = file(r=RETURNS).splitlines()
    ok(send(client, path, "\n".join([lines[0], *lines[11:31], *lines[32:]])))
    answer = ok(send(client, path, file(r=RETURNS)))
    assert tally(answer) == (0, 49, 1)
    assert (answer["revisions"][0]["t"], answer["revisions"][0]["time"]) == (None, day(30))
    assert "earlier_rows" in codes(answer)


def test_without_overlap_a_model_of_returns_misses_one(client):
    path = register(client)
    ok(send(client, path, file(Close=PRICES[:30])))
    assert "no_overlap" in codes(ok(send(client, path, file(45, Close=PRICES[45:]))))
    assert modelled(client, path) == pytest.approx([*TRUE[:29], None, *TRUE[45:]])


def test_without_overlap_a_model_of_prices_takes_only_the_next_days(client):
    path = register(client, input="prices")
    ok(send(client, path, file(Close=PRICES[:30])))
    assert day(29) in refused(send(client, path, file(45, Close=PRICES[45:])), 409)
    assert "no_overlap" in codes(ok(send(client, path, file(30, Close=PRICES[30:]))))
    assert modelled(client, path) == pytest.approx(TRUE)


def test_files_without_times_follow_one_another(client):
    path = register(client)
    ok(send(client, path, file(timed=False, r=RETURNS[:30])))
    assert "no_overlap" in codes(ok(send(client, path, file(timed=False, r=RETURNS[30:45]))))
    assert tally(ok(send(client, path, file(timed=False, r=RETURNS[43:])))) == (15, 2, 0)
    assert modelled(client, path) == pytest.approx(RETURNS)


def test_a_panel_is_matched_by_name_and_each_series_keeps_its_scale(client):
    path = register(client, kind="factor_sv", series=["B", "A"], input="prices")
    other = PRICES[::-1]
    ok(send(client, path, file(A=PRICES[:12], B=other[:12], C=-PRICES[:12])))
    answer = ok(send(client, path, file(A=PRICES[:14] / 2, B=other[:14])))
    assert tally(answer) == (2, 12, 0)
    assert answer["results"][0]["returns"] == pytest.approx({"A": TRUE[11], "B": -TRUE[-12]})
    delisted = ok(send(client, path, file(14, A=[np.nan], B=other[14:15])))
    assert delisted["results"][0]["values"] == {"A": None, "B": other[14]}
    assert "'B'" in refused(send(client, path, file(A=PRICES, C=other)), 422)
    renamed = send(client, path, file(X=PRICES[:14], Y=other[:14]), column=["Y", "X"])
    assert tally(ok(renamed)) == (0, 14, 0)


def test_covariates_are_taken_as_written(client):
    path = register(client, covariates=["market"], unit="decimal")
    market = RETURNS[::-1]
    holed = file(Close=PRICES, market=changed(market, 7, np.nan))
    assert "Line 9 lacks the covariate 'market'" in refused(send(client, path, holed), 422)
    ok(send(client, path, file(Close=PRICES[:20], market=market[:20])))
    answer = ok(send(client, path, file(Close=PRICES[:21], market=changed(market[:21], 5, 9))))
    assert answer["results"][0]["covariates"] == {"market": market[20]}
    assert [(each["t"], each["column"]) for each in answer["revisions"]] == [(5, "market")]


def test_score_last_fits_the_rest_in_a_batch_and_a_202_has_the_tally(client):
    path = register(client)
    response = send(client, path, file(r=RETURNS), score_last=25, wait=0)
    assert tally(ok(response, 202)) == (60, 0, 0)
    assert ok(client.get(response.headers["location"], params={"wait": 60}))["observations"] == 60
    assert [u is not None for u in modelled(client, path, "u")] == [False] * 35 + [True] * 25


@pytest.mark.parametrize(
    ("content", "options", "status", "words"),
    [
        (file(Close=changed(PRICES, 55, -37.6)), {}, 422, "`non_positive=missing`"),
        (file(Close=changed(PRICES, 55, 1e30)), {}, 422, "Line 57"),
        (file(Close=PRICES[::-1]), {}, 409, "another series"),
        (file(A=PRICES, B=PRICES), {}, 422, "`column=NAME`"),
        (file(r=RETURNS), {}, 422, "takes prices"),
        (file(timed=False, Close=PRICES), {}, 422, "`time_column=NAME`"),
        (file(Close=PRICES), {"mode": "batch"}, 409, "empty model"),
        (file(Close=PRICES), {"colum": "Close"}, 422, "colum"),
        (file(Close=PRICES), {"since": "2030-01-01"}, 422, "`since=DATE`"),
        (file(Close=PRICES), {"header_line": 10**30}, 422, "header_line"),
        ("", {}, 422, "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_refusal_names_its_cause_and_stores_nothing(client, content, options, status, words):
    path = register(client, input="prices")
    ok(send(client, path, file(Close=PRICES[:20])))
    assert words in refused(send(client, path, content, **options), status)
    model = ok(client.get(path))
    assert (model["observations"], model["pending"]) == (19, 0)


def test_imports_that_race_count_once(client):
    path = register(client)
    content = file(timed=False, r=RETURNS[:20])
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: ok(send(client, path, content)), range(4)))
    assert sorted(map(tally, answers)) == [(0, 20, 0)] * 3 + [(20, 0, 0)]
    assert {answer["observations"] for answer in answers} == {20}


def test_a_form_is_refused_with_the_way_to_send_a_file(client):
    response = client.post("/v1/files/preview", files={"file": file(Close=PRICES)})
    assert "--data-binary" in refused(response, 422)


CELLS = st.sampled_from(["1", "2.5", "-3", "0", "null", "1e308", "1e-320", "5%", "x", "inf"])


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    files=st.lists(st.lists(CELLS, min_size=1, max_size=4), min_size=2, max_size=2),
    takes=st.sampled_from(["prices", "returns"]),
    holds=st.sampled_from(["prices", "returns"]),
    timed=st.booleans(),
)
def test_no_file_breaks_the_service(client, files, takes, holds, timed):
    path = register(client, input=takes, sampler={"particles": 32})
    for cells in files:
        lines = [f"{day(number)}," * timed + cell for number, cell in enumerate(cells)]
        options = {"input": holds, "unreadable": "missing", "non_positive": "missing"}
        assert send(client, path, "\n".join(lines), **options).status_code in (200, 409, 422)
    client.delete(path)


def test_the_results_download_with_no_name_as_a_formula(client):
    names = ["=1+1", "x;@SUM(A1)"]
    path = register(client, kind="factor_sv", series=names)
    ok(send(client, path, file(A=RETURNS[:8], B=RETURNS[8:16]), column=["A", "B"]))
    text = client.get(f"{path}/observations.csv").text
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [float(row["return[=1+1]"]) for row in rows] == pytest.approx(RETURNS[:8])
    assert float(rows[-1]["var"]) == modelled(client, path, "forecast")[-1]["var"]
    for delimiter in ",;":
        header = next(csv.reader(io.StringIO(text), delimiter=delimiter))
        assert all(cell[0] not in "=+-@" for cell in header)


@either_input
@pytest.mark.parametrize("factor", [1, 0.5])
def test_a_final_close_can_replace_a_provisional_one(client, takes, factor):
    path = register(client, input=takes, sampler={"particles": 32})
    ok(send(client, path, file(Close=changed(PRICES[:30], 29, PRICES[29] + 1))))
    for replaced in (1, 0):
        answer = ok(send(client, path, file(Close=PRICES[:33] * factor), revisions="accept"))
        assert (answer["revised"], answer["replaced"]) == (replaced, replaced)
        assert modelled(client, path) == pytest.approx(TRUE[:32])
    assert ok(client.get(f"{path}/audit"))["items"][0]["reason"] == "replaced"


def test_an_accepted_late_dividend_gives_the_files_returns_and_a_gap_erases_nothing(client):
    path = register(client, input="prices", sampler={"particles": 32})
    ok(send(client, path, file(Close=PRICES[:30])))
    adjusted = np.r_[PRICES[:24] * 0.98, PRICES[24:33]]
    ok(send(client, path, file(Close=changed(adjusted, 5, np.nan)), revisions="accept"))
    assert modelled(client, path) == pytest.approx(100 * np.diff(np.log(adjusted)))


def test_the_suggestion_for_yields_is_a_model_of_levels(client):
    yields = np.round(np.cumsum(RETURNS) / 20, 2)
    settings = ok(client.post("/v1/files/preview", content=file(DE10Y=yields)))["suggestion"][
        "settings"
    ]
    assert (settings["input"], settings["unit"]) == ("levels", "absolute")
    path = register(client, **{**settings, "kind": "sv"})
    ok(send(client, path, file(DE10Y=yields[:50])))
    assert tally(ok(send(client, path, file(DE10Y=yields)))) == (10, 50, 0)
    assert modelled(client, path) == pytest.approx(np.diff(yields))


def test_a_model_of_prices_goes_on_taking_a_yield_as_one(client):
    path = register(client, input="prices", sampler={"particles": 32})
    assert "levels_as_prices" in codes(ok(send(client, path, file(Yield=PRICES[:20] / 20))))
    assert modelled(client, path) == pytest.approx(TRUE[:19])


def test_money_needs_a_model_in_its_own_unit(client):
    content = file(PnL=RETURNS[:20] * 30_000)
    assert '"unit": "absolute"' in refused(send(client, register(client, "a"), content), 422)
    path = register(client, unit="absolute", sampler={"particles": 32})
    ok(send(client, path, content))
    assert modelled(client, path) == pytest.approx(RETURNS[:20] * 30_000)


def test_a_far_cell_is_a_413_and_the_service_goes_on(client):
    assert "stray cell" in refused(client.post("/v1/files/preview", content=streamed_xlsx()), 413)
    assert ok(client.post("/v1/files/preview", content=file(Close=PRICES)))["rows"] == 60


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            'Ticker,Shares,Market Value\na,"1,000",5\nTotal,,5',
            {"a": {"quantity": 1000, "series": "A"}},
        ),
        (
            "series;value;fx\nA;-999;\nB;2,5;A",
            {"A": {"value": -999}, "B": {"value": 2.5, "fx": "A"}},
        ),
        ("Name,Side,Qty\nA,Short,5", {"A": {"quantity": -5}}),
        ('{"A": {"quantity": 2, "multiplier": 50}}', {"A": {"quantity": 2, "multiplier": 50}}),
        ("A,1000", "need a header"),
        ("series,quantity\nA,some", "Line 2: 'some'"),
        ("series,value\nA,60%", "percentages"),
        ("series,quantity\nZ,1", "no series 'Z'"),
        ("series,value,currency\nA,1,USD\nB,1,EUR", "fx"),
    ],
)
def test_positions_are_read_from_a_table_or_refused(client, content, expected):
    path = register(client, kind="factor_sv", series=["A", "B"], input="prices")
    response = client.post(f"{path}/books/desk/import", content=content)
    if isinstance(expected, str):
        assert expected in refused(response, 422)
    else:
        assert ok(response)["positions"] == expected
