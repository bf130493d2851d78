import pytest

from tests.ingest.helpers import codes, daily, read, refusal, values

FRENCH = """This file was made, with care, from a database.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,Food ,Beer
192607,   0.56, -99.99
192608,  -2.59,  -7.03

  Annual Factors: January-December
,Food ,Beer
  1927,  29.47,  -2.46
  1928, -35.39,   4.20

Copyright 2020 The Authors
"""
LONG = """date,ticker,close,volume
2020-01-02,KO,50,1
2020-01-02,PEP,130,2
2020-01-03,PEP,131,3
2020-01-06,KO,51,4
"""
BY_FIELD = """Price,Adj Close,Adj Close,Close,Close
Ticker,KO,PEP,KO,PEP
Date,,,,
2020-01-02,50,130,55,135
2020-01-03,51,131,56,136
"""
BY_TICKER = """,KO,,PEP,
Dates,Adj Close,Close,Adj Close,Close
2020-01-02,50,55,130,135
2020-01-03,51,56,131,136
"""
FLATTENED = """Date,KO_Adj Close,KO_Close,PEP_Adj Close,PEP_Close
2020-01-02,50,55,130,135
2020-01-03,51,56,131,136
"""


def test_the_first_of_several_tables_is_read_with_a_warning():
    table = read(FRENCH)
    assert table.times == ["1926-07-01", "1926-08-01"]
    assert values(table) == {"Food": [0.56, -2.59], "Beer": [None, -7.03]}
    assert (table.input, table.unit, codes(table)) == ("returns", "percent", ["several_tables"])


def test_another_table_can_be_chosen():
    table = read(FRENCH, table=2, column=["food"])
    assert (table.times, values(table)) == (["1927-01-01", "1928-01-01"], {"Food": [29.47, -35.39]})
    assert refusal(FRENCH, table=3).option == "table"


def test_a_long_layout_becomes_a_panel():
    table = read(LONG)
    assert values(table) == {"KO": [50, None, 51], "PEP": [130, 131, None]}
    assert table.lines.tolist() == [2, 4, 5]
    assert table.available == ["KO close", "KO volume", "PEP close", "PEP volume"]
    assert values(read(LONG, column=["KO"])) == {"KO": [50, 51]}


def test_a_long_layout_is_found_whatever_its_key_is_called():
    assert list(read(LONG.replace("ticker", "fund")).columns) == ["KO", "PEP"]


@pytest.mark.parametrize("content", [BY_FIELD, BY_TICKER, FLATTENED])
def test_several_tickers(content):
    assert values(read(content)) == {"KO": [50, 51], "PEP": [130, 131]}
    assert values(read(content, column=["PEP"])) == {"PEP": [130, 131]}
    assert values(read(content, column=["Close"])) == {"KO": [55, 56], "PEP": [135, 136]}
    assert values(read(content, column=["KO Close"])) == {"KO Close": [55, 56]}


def test_tables_side_by_side_keep_their_own_dates():
    content = """KO,,,PEP,
Date,PX_LAST,,Date,PX_LAST
2020-01-02,50,,2020-01-03,130
2020-01-03,51,,2020-01-06,131
,,,2020-01-07,132
"""
    assert values(read(content)) == {"KO": [50, 51, None, None], "PEP": [None, 130, 131, 132]}


def test_tickers_that_are_also_words_stay_in_a_panel():
    assert list(read(daily(["1,2,3", "2,3,4"], "LOW,OPEN,7203")).columns) == ["LOW", "OPEN", "7203"]


def test_a_panel_with_a_column_named_value_is_read_whole():
    content = daily(["0.5,-0.2,0.3", "-0.4,0.6,-0.7"], "Value,Growth,Momentum")
    assert list(read(content).columns) == ["Value", "Growth", "Momentum"]


def test_every_skipped_line_is_reported():
    content = "Export\n\nDate,Close\n2020-01-02,5\n\n2020-01-03\nDate,Close\n2020-01-06,6\nTotal,11"
    table = read(content)
    assert values(table) == {"Close": [5, None, 6]}
    assert table.lines.tolist() == [4, 6, 8]
    assert {line for skip in table.report.skipped for line in skip.lines} == {1, 2, 5, 6, 7, 9}


def test_a_note_among_the_rows_does_not_end_the_table():
    content = "Date,Close\n2020-01-02,5\nholiday,closed\n2020-01-06,6\n"
    assert values(read(content)) == {"Close": [5, 6]}


def test_the_close_is_preferred_to_the_last_trade():
    assert values(read(daily(["5,6,7"], "Prev Close,Last Price,Close Price"))) == {
        "Close Price": [7]
    }


def test_lines_are_counted_across_a_quoted_line_break():
    table = read('Date,"Adj\nClose"\n2020-01-02, "1,234.5"\n')
    assert (values(table), table.lines.tolist()) == ({"Adj Close": [1234.5]}, [3])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0.5\nNA\n-1.5\n", {"column 1": [0.5, None, -1.5]}),
        ("r\n0,5\n-1,5\n", {"r": [0.5, -1.5]}),
        (",0\n0,0.5\n1,-1.5\n", {"0": [0.5, -1.5]}),
        ("t,y,flag\n1,0.5,0\n2,-1.5,1\n", {"y": [0.5, -1.5]}),
        ("a,b\n,0.5\n-1.5,-2\n0.5,\n", {"a": [None, -1.5, 0.5], "b": [0.5, -2, None]}),
    ],
)
def test_files_without_times(content, expected):
    table = read(content)
    assert (table.times, values(table)) == (None, expected)


def test_without_times_a_footer_may_be_data_and_gets_a_warning():
    assert codes(read("r\n0.5\n-0.2\nabout 0.3\n")) == ["footer_skipped"]


def test_the_header_can_be_named_or_denied():
    content = "Date,KO\nISO,USD\n2020-01-02,5\n"
    assert list(read(content).columns) == ["KO"]
    assert list(read(content, header_line=2).columns) == ["USD"]
    assert list(read(content, header_line=0).columns) == ["column 2"]


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("", None, "empty"),
        ("Name,2020-01-02,2020-01-03,2020-01-06\nKO,5,6,7\nPEP,8,9,9\n", None, "Transpose"),
        ("Date,Close\n", None, "No rows"),
        ("<!DOCTYPE html><p>429</p>", None, "web page"),
        ('{"close": [1, 2]}', None, "JSON"),
        ("0,53\n1,25\n", None, "delimiter=none"),
        (daily(["999.5", "1,002.5", "998.5"]), 3, "more values"),
        (daily(["5", '"6', "7", "8"]), 3, "quotation mark"),
        ("Date,Close\n2020-01-02,5\n,6\n2020-01-06,7\n", 3, "not a valid time"),
        ("Date,Close\n2020-01-02,5\n2020-01-03,6\n2020-0106,7\n", 4, "'2020-0106'"),
        ("r\n0.5\n-0.2\noops\n0.1\n0.3\n", 4, "'oops'"),
        ("a,b\nabout 0.5,1.5\n-0.2,-1\n0.1,2\n", 2, "'about 0.5'"),
        ("r\ninf\n-0.2\n0.1\n", 2, "'inf'"),
    ],
)
def test_refusals(content, line, words):
    error = refusal(content)
    assert error.line == line
    assert words in str(error)


def test_an_unknown_column_is_answered_with_those_on_offer():
    assert "'Open', 'Close'" in str(refusal(daily(["1,2"], "Open,Close"), column=["Last"]))
