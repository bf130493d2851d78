import pytest

from tests.ingest.helpers import codes, read, refusal, values


def timed(*times):
    return "Date;Close\n" + "".join(f"{time};{100 + row}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("25/03/2020", "2020-03-25"),
        ("3/25/2020", "2020-03-25"),
        ("03.04.2020", "2020-04-03"),
        ("25-Mar-99", "1999-03-25"),
        ("25-Mar-20", "2020-03-25"),
        ("25MAR2020", "2020-03-25"),
        ("Wednesday, March 25th, 2020", "2020-03-25"),
        ("25. März 2020", "2020-03-25"),
        ("2020년 3월 25일", "2020-03-25"),
        ("20200325", "2020-03-25"),
        ("2020-03", "2020-03-01"),
        ("Mar 2020", "2020-03-01"),
        ("2020Q2", "2020-04-01"),
        ("43915", "2020-03-25"),
        ("43915.75", "2020-03-25T18:00:00"),
        ("1585094400", "2020-03-25"),
        ("1585098000123", "2020-03-25T01:00:00.123000Z"),
        ("1585098000000000000", "2020-03-25T01:00:00Z"),
        ("20200325 170000", "2020-03-25T17:00:00"),
        ("202003251700", "2020-03-25T17:00:00"),
        ("3/25/2020 12:30 AM", "2020-03-25T00:30:00"),
        ("3/25/2020 4:00:00 PM EDT", "2020-03-25T20:00:00Z"),
        ("2020-03-25T09:15:00+05:30", "2020-03-25T03:45:00Z"),
        ("2020-03-25T09:15:00.5Z", "2020-03-25T09:15:00.500000Z"),
        ("25.03.2020 09:00:00.000 GMT-0400", "2020-03-25T13:00:00Z"),
    ],
)
def test_spellings(text, iso):
    assert read(timed(text)).times == [iso]


def test_an_ambiguous_order_is_refused_until_settled():
    content = timed("03/04/2020", "04/04/2020")
    error = refusal(content)
    assert (error.line, error.option) == (2, "date_order")
    assert "'03/04/2020'" in str(error)
    assert read(content, date_order="dmy").times == ["2020-04-03", "2020-04-04"]
    assert read(content, date_order="mdy").times == ["2020-03-04", "2020-04-04"]


def test_one_date_settles_the_order_of_all():
    assert read(timed("03/04/2020", "13/04/2020")).times == ["2020-04-03", "2020-04-13"]


def test_two_digit_years_are_placed_by_the_sequence_of_rows():
    days = ["2020-01-24", "2020-01-27", "2020-02-03"]
    assert read(timed("24/01/20", "27/01/20", "03/02/20")).times == days
    assert read(timed("20/01/24", "20/01/27", "20/02/03")).times == days


@pytest.mark.parametrize("bad", ["2020-02-30", "01/14/2020", "2020-01-14 25:00"])
def test_a_bad_time_is_refused_with_its_line(bad):
    error = refusal(timed("2020-01-13", bad, "2020-03-02"))
    assert error.line == 3
    assert bad in str(error)


def test_a_clock_column_joins_the_date():
    content = "Date,Time,Close\n20200113,93000,5\n20200113,100000,6\n"
    assert read(content).times == ["2020-01-13T09:30:00", "2020-01-13T10:00:00"]


def test_date_and_clock_may_be_columns_of_a_file_set_out_with_spaces():
    assert read("2020-01-02 09:30:00 5.5\n").times == ["2020-01-02T09:30:00"]


def test_a_zone_tells_the_repeated_hour_apart():
    content = timed("2020-11-01 01:30", "2020-11-01 01:30", "2020-11-01 02:30")
    hours = [time[11:] for time in read(content, timezone="America/New_York").times]
    assert hours == ["05:30:00Z", "06:30:00Z", "07:30:00Z"]
    assert refusal(timed("2020-03-08 02:30"), timezone="America/New_York").line == 2


def test_a_pattern_reads_unusual_times():
    table = read(timed("2020_01_13 09h30"), date_format="%Y_%m_%d %Hh%M")
    assert table.times == ["2020-01-13T09:30:00"]
    assert refusal(timed("2020-01-13"), date_format="%Q").option == "date_format"


def test_the_time_column_can_be_named_or_denied():
    content = "Date,Settled,Close\n2020-01-14,2020-01-16,5\n2020-01-13,2020-01-15,6\n"
    assert read(content, time_column="Settled").times == ["2020-01-15", "2020-01-16"]
    assert values(read(content, time_column="none")) == {"Close": [5, 6]}


def test_shuffled_rows_are_sorted_with_a_warning():
    table = read(timed("2020-01-14", "2020-01-13", "2020-01-15"))
    assert (table.lines.tolist(), codes(table)) == ([3, 2, 4], ["unordered_times"])


def test_repeated_times():
    content = timed("2020-01-13", "2020-01-13")
    assert refusal(content).option == "duplicates"
    assert values(read(content, duplicates="first")) == {"Close": [100]}
    assert values(read(content, duplicates="last")) == {"Close": [101]}
    assert len(read(content.replace("101", "100"))) == 1


def test_since_leaves_out_earlier_rows_and_their_faults():
    table = read("Date,Close\n2020-01-02,-5\n2020-01-03,6\n2020-01-06,7", since="2020-01-03")
    assert table.times == ["2020-01-03", "2020-01-06"]
    assert [each.count for each in table.report.skipped] == [1]
    assert refusal("Close\n5\n6", since="1960-01-01").option == "since"
