"""A file's highs and lows, realized variances and clock reach the model as posted ones would."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.helpers import codes, ok, register
from tests.ingest.helpers import candles, table_text, walk, weekdays
from tests.service.importing.test_import import said, send

pytestmark = pytest.mark.one_database

DAYS, BAR = weekdays(40), candles(40, 2)
FIELDS = ("open", "high", "low", "value")
DIVIDEND = np.where(np.arange(40) < 20, 0.9, 1)
ADJUSTED = np.column_stack([BAR[part] * DIVIDEND for part in "ohlc"])


def bars(count=40, factor=1.0, **changed):
    named = {"Open": BAR["o"], "High": BAR["h"], "Low": BAR["l"], "Close": BAR["c"]}
    columns = {"Date": DAYS, **named, "Adj Close": ADJUSTED[:, 3] * factor, **changed}
    return table_text({name: each[:count] for name, each in columns.items()})


def suggested(client, content, **options):
    preview = ok(client.post("/v1/files/preview", content=content, params=options))
    return preview["suggestion"]["settings"]


def stored(client, path, *fields):
    rows = ok(client.get(f"{path}/observations?after=0"))["items"]
    return np.array([[row.get(name) for name in fields] for row in rows], float)


def test_an_import_of_bars_equals_posting_them_adjusted(client):
    settings = suggested(client, bars()) | {"kind": "sv"}
    assert (settings["measure"], "seasonality" in settings) == ("range", False)
    answer = ok(send(client, register(client, **settings), bars()))
    assert said(answer)["measure"] == "range"
    rows = [
        {"time": str(day), **dict(zip(FIELDS, bar, strict=True))}
        for day, bar in zip(DAYS, ADJUSTED, strict=True)
    ]
    path = register(client, "posted", **settings)
    posted = ok(client.post(f"{path}/observations?wait=120", json={"observations": rows}))
    assert answer["forecast"]["var"] == pytest.approx(posted["forecast"]["var"])

    plain = ok(send(client, register(client, "plain", input="prices"), bars()))
    assert plain["forecast"]["var"] != pytest.approx(posted["forecast"]["var"])
    assert "highs and lows" in plain["file"]["skipped"][-1]["what"]


def test_later_bars_are_put_on_the_stored_scale_and_a_provisional_one_is_completed(client):
    path = register(client, input="prices", measure="range")
    ok(send(client, path, bars(30, High=BAR["h"] + (np.arange(40) == 29))))
    assert ok(send(client, path, bars(factor=0.5), revisions="accept"))["replaced"] == 1
    assert stored(client, path, *FIELDS[:3]) == pytest.approx(ADJUSTED[1:, :3])


def test_a_close_counts_without_its_bar(client):
    lows = [*BAR["l"][:5], "null", 0, 999, *BAR["l"][8:]]
    path = register(client, input="prices", measure="range")
    ok(send(client, path, bars(30, Low=lows)))
    closes = table_text({"Date": DAYS, "Close": ADJUSTED[:, 3]})
    assert "missing_measure" in codes(ok(send(client, path, closes)))
    assert stored(client, path, "return")[:, 0] == pytest.approx(
        100 * np.diff(np.log(ADJUSTED[:, 3]))
    )
    assert "measure" not in suggested(client, bars(High=BAR["c"], Low=BAR["c"]))


@pytest.mark.parametrize(("written", "unit"), [(1, "percent"), (1e-4, "percent"), (1, "decimal")])
def test_a_realized_variance_is_put_in_the_models_unit(client, written, unit):
    rng = np.random.default_rng(1)
    variances = rng.lognormal(0, 0.4, 40)
    returns = np.sqrt(variances) * rng.normal(size=40)
    content = table_text({"date": DAYS, "return": returns, "rv5": variances * written})
    assert suggested(client, content)["measure"] == "realized_variance"
    path = register(client, unit=unit, measure="realized_variance")
    ok(send(client, path, content))
    expected = variances / (1e4 if unit == "decimal" else 1)
    assert stored(client, path, "realized_variance")[:, 0] == pytest.approx(expected)
    annual = table_text({"date": DAYS, "return": returns, "rv5": variances * 252})
    assert "measure" not in suggested(client, annual)


@pytest.mark.parametrize("written", ["offset", "local", "epoch"])
def test_bars_keep_their_own_clock_across_a_change_to_summer_time(client, written):
    zone = "America/New_York"
    opens = [datetime(2023, 3, day, 9, 30, tzinfo=ZoneInfo(zone)) for day in (9, 10, 13, 14)]
    times = [start + timedelta(hours=hour) for start in opens for hour in range(6)]
    texts = {
        "offset": times,
        "local": [time.replace(tzinfo=None) for time in times],
        "epoch": [int(time.timestamp()) for time in times],
    }
    content = table_text({"Datetime": texts[written], "Close": walk(24)}, backwards=True)
    options = {} if written == "offset" else {"timezone": zone}
    settings = suggested(client, content, **options) | {"kind": "sv"}
    assert settings["seasonality"] == "time_of_day"
    path = register(client, **settings)
    ok(send(client, path, content, **options))
    rows = ok(client.get(f"{path}/observations?after=0"))["items"]
    assert [row["time"] for row in rows] == [time.isoformat() for time in times[1:]]
    assert ok(send(client, path, content, **options))["known"] == 24
