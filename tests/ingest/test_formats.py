import bz2
import gzip
import lzma
import subprocess
import sys
import zipfile
from datetime import UTC, date, datetime
from io import BytesIO

import polars as pl
import pytest
import xlsxwriter

from tempervol.ingest import FileTooLargeError, read_table
from tests.ingest.helpers import codes, daily, read, refusal, values

CSV = daily([5.5, 6.5]).encode()


def zipped(files):
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets, corner=(0, 0)):
    buffer = BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for offset, row in enumerate(rows):
                sheet.write_row(corner[0] + offset, corner[1], row)
    return buffer.getvalue()


def parquet(columns):
    buffer = BytesIO()
    pl.DataFrame(columns).write_parquet(buffer)
    return buffer.getvalue()


SHEETS = {
    "Notes": [["Made in", 2020]],
    "Daily": [["Date", 7203], [date(2020, 1, 2), 1.234], [date(2020, 1, 3), 1.235]],
    "Other": [["Date", "Close"], [20200102, 7]],
}
PACKED = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"README.txt": "hello", "__MACOSX/._a.csv": "", "a.csv": CSV}),
}


@pytest.mark.parametrize("kind", PACKED)
def test_compressed_files(kind):
    assert values(read(PACKED[kind])) == {"Close": [5.5, 6.5]}


def test_one_of_several_members_must_be_chosen():
    data = zipped({"a.csv": CSV, "data/b.csv": daily([7])})
    assert refusal(data).option == "member"
    assert values(read(data, member="b.csv")) == {"Close": [7]}


def test_a_workbook_is_read_from_the_sheet_with_the_table():
    table = read(zipped({"book.xlsx": workbook(SHEETS, corner=(2, 1))}))
    assert (table.times, values(table)) == (["2020-01-02", "2020-01-03"], {"7203": [1.234, 1.235]})
    assert table.lines.tolist() == [4, 5]


def test_a_workbook_keeps_every_digit_and_every_time():
    times = [datetime(2020, 1, 2), datetime(2020, 1, 2, 9), datetime(2020, 1, 2, 9, 0, 0, 500_000)]
    prices = [8.123456789012e-6, 20.0, 0.1]
    for header in ([], [["Time", "Close"]]):
        table = read(workbook({"a": [*header, *zip(times, prices, strict=True)]}), input="prices")
        assert [datetime.fromisoformat(time) for time in table.times] == times
        assert [*values(table).values()] == [prices]


def test_another_sheet_can_be_chosen():
    assert read(workbook(SHEETS), sheet="other").times == ["2020-01-02"]
    assert "'Daily'" in str(refusal(workbook(SHEETS), sheet="Weekly"))


def test_parquet():
    times = [datetime(2020, 1, 2, hour, tzinfo=UTC) for hour in (9, 10)]
    table = read(parquet({"close": [0.1 + 0.2, None], "tags": [[1], [2]], "at": times}))
    assert table.times == ["2020-01-02T09:00:00Z", "2020-01-02T10:00:00Z"]
    assert (values(table), table.lines.tolist()) == ({"close": [0.1 + 0.2, None]}, [1, 2])


@pytest.mark.parametrize("kind", [*PACKED, "workbook", "parquet"])
def test_a_download_cut_short_is_refused(kind):
    data = {**PACKED, "workbook": workbook(SHEETS), "parquet": parquet({"a": [1.0]})}[kind]
    assert "damaged" in str(refusal(data[: len(data) // 2]))


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        gzip.compress,
        lambda data: zipped({"a.csv": data}),
        lambda data: zipped({"xl/workbook.xml": data}),
        lambda data: parquet({"a": [1.5] * len(data)}),
        lambda data: parquet({"a": [data.decode()]}),
    ],
)
def test_the_limit_counts_the_unpacked_size(pack):
    with pytest.raises(FileTooLargeError, match=r"limit of 0\.01 MB"):
        read_table(pack(b"1.5\n" * 5000), max_bytes=10_000)


def test_a_table_too_sparse_to_hold_is_refused():
    stray = BytesIO()
    with xlsxwriter.Workbook(stray) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(70_000, 1000, 1)
    for data in (stray.getvalue(), "," * 9000 + "\n1" * 9000):
        assert isinstance(refusal(data, delimiter="comma"), FileTooLargeError)


def test_a_guessed_code_page_gets_a_warning():
    data = daily([5], "Société").encode("cp1252")
    assert (list(read(data).columns), codes(read(data))) == (["Société"], ["encoding_guessed"])
    assert codes(read(data, encoding="cp1252")) == []
    assert refusal(data, encoding="utf-8").line == 1


def test_importing_the_package_loads_no_parser():
    heavy = {"polars", "babel", "python_calamine", "fastapi", "numba"}
    script = f"import sys, tempervol.commands.read; sys.exit(bool({heavy} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
