import contextlib
import csv
from datetime import date, timedelta
from io import StringIO

from hypothesis import given, settings
from hypothesis import strategies as st

from tempervol.ingest import ReadError
from tempervol.ingest.export import csv_chunks
from tests.ingest.helpers import candles, read, table_text, values, weekdays
from tests.ingest.test_layouts import BY_FIELD, FRENCH, LONG
from tests.ingest.test_publishers import STYLES

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)
SAMPLES = [FRENCH, LONG, BY_FIELD, *(content for _, content in STYLES.values())]
SAMPLES += [table_text({"id": "0042", "d": weekdays(12), **candles(12)}, h) for h in (True, False)]


@quick
@given(
    cents=st.lists(st.none() | st.integers(1, 10**9).filter(bool), max_size=12),
    start=st.dates(date(1950, 1, 1), date(2040, 1, 1)),
    pattern=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%b %d, %Y", "%Y%m%d"]),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    newest_first=st.booleans(),
)
def test_any_dialect_reads_back(
    cents, start, pattern, delimiter, marks, encoding, ending, newest_first
):
    prices = [1.5, *(amount and amount / 100 for amount in cents)]
    days = [start.replace(day=13) + timedelta(row) for row in range(len(prices))]
    spelt = [f"{p:,.2f}".translate(str.maketrans(",.", marks)) if p else "N/A" for p in prices]
    rows = [(day.strftime(pattern), text) for day, text in zip(days, spelt, strict=True)]
    file = StringIO()
    writer = csv.writer(file, delimiter=delimiter, lineterminator=ending)
    writer.writerows([("Date", "Close"), *(rows[::-1] if newest_first else rows)])

    table = read(file.getvalue().encode(encoding))
    assert table.times == [day.isoformat() for day in days]
    assert values(table) == {"Close": prices}
    again = read("".join(csv_chunks(table)))
    assert (again.times, values(again)) == (table.times, values(table))


@quick
@given(
    count=st.integers(8, 45),
    seed=st.integers(0, 10**6),
    start=st.dates(date(1995, 1, 1), date(2024, 1, 1)).filter(lambda day: day.weekday() < 5),
    pattern=st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%y%m%d", "%d%m%Y", "%d/%m/%y", "%d-%b-%y"]),
    order=st.sampled_from(["dohlcv", "idohlc", "vochld", "dcohlv", "dc", "idcv", "cd"]),
    backwards=st.booleans(),
)
def test_a_table_with_unknown_names_reads_back_or_is_refused(
    count, seed, start, pattern, order, backwards
):
    days, bar = weekdays(count, start), candles(count, seed)
    parts = {**bar, "d": [day.strftime(pattern) for day in days], "i": "600111"}
    content = table_text({f"k{n}": parts[part] for n, part in enumerate(order)}, True, backwards)
    with contextlib.suppress(ReadError):
        table = read(content)
        assert (table.times, [*values(table).values()]) == ([*map(str, days)], [[*bar["c"]]])


@quick
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 30), st.text('019,;."-:/ \n\te%é', max_size=4)),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_file_is_refused_or_gives_a_sound_table(sample, edits):
    for place, length, text in edits:
        start = int(place * len(sample))
        sample = sample[:start] + text + sample[start + length :]
    with contextlib.suppress(ReadError):
        table = read(sample)
        assert {len(column) for column in table.columns.values()} == {len(table)}
        assert table.times is None or table.times == sorted(set(table.times))
