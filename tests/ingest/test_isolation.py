"""No file can end the process that reads it."""

import os
import re
import struct
import time
import zipfile
from io import BytesIO

import pytest
import xlsxwriter

from tempervol.ingest import FileTooLargeError, ReadError
from tempervol.ingest.isolation import isolated
from tests.ingest.helpers import read, refusal, values
from tests.ingest.test_formats import zipped


def streamed_xlsx():
    """With one far cell, and without the optional tag that gives a sheet's extent."""
    with xlsxwriter.Workbook(content := BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, [5.5, 6.5])
        sheet.write(1_000_000, 16_000, 1)
    with zipfile.ZipFile(content) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    return zipped({name: re.sub(rb"<dimension[^>]*>", b"", part) for name, part in parts.items()})


def ods(empty_rows, empty_cells):
    number = '<table:table-cell office:value-type="float" office:value="5.5"/>'
    blank = f'<table:table-cell table:number-columns-repeated="{empty_cells}"/>'
    rows = (
        f"<table:table-row>{number}</table:table-row>"
        f'<table:table-row table:number-rows-repeated="{empty_rows}">{blank}</table:table-row>'
        f"<table:table-row>{blank}{number}</table:table-row>"
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="a">{rows}</table:table>',
        }
    )


def xls(name, far=None):
    """Excel 97's format, with a code page of 1252: a name above two numbers."""

    def record(kind, body):
        return struct.pack("<HH", kind, len(body)) + body

    def opening(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def book(offset):
        texts = struct.pack("<IIHB", 1, 1, len(name), 1) + name.encode("utf-16-le")
        sheet = record(0x85, struct.pack("<IHBB", offset, 0, 1, 0) + b"a")
        page = record(0x42, struct.pack("<H", 1252))
        return opening(5) + page + sheet + record(0xFC, texts) + record(0xA, b"")

    numbers = [(1, 0, 5.5), (2, 0, 6.5), *([(*far, 1.0)] if far else [])]
    cells = [record(0x203, struct.pack("<HHHd", row, column, 0, x)) for row, column, x in numbers]
    sheet = opening(0x10) + record(0xFD, bytes(10)) + b"".join(cells) + record(0xA, b"")
    stream = (book(len(book(0))) + sheet).ljust(4096, b"\0")

    def entry(title, kind, child, start, size):
        return title.encode("utf-16-le").ljust(64, b"\0") + struct.pack(
            "<HBBiii36xiQ", 2 * len(title) + 2, kind, 1, -1, -1, child, start, size
        )

    fields = struct.pack("<16x5H10xii4xiiiiii", 62, 3, 0xFFFE, 9, 6, 1, 1, 4096, -2, 0, -2, 0, 0)
    header = (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + fields).ljust(512, b"\xff")
    chains = struct.pack("<10i", -3, -2, *range(3, 10), -2).ljust(512, b"\xff")
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return header + chains + folder.ljust(512, b"\0") + stream


@pytest.mark.parametrize("name", ["Demo Index", "指数"])
def test_an_old_workbook_keeps_its_names_whatever_its_code_page(name):
    assert values(read(xls(name))) == {name: [5.5, 6.5]}


@pytest.mark.parametrize(
    "make", [streamed_xlsx, lambda: ods(1_000_000, 16_000), lambda: xls("a", (65_000, 65_000))]
)
def test_a_far_cell_is_a_refusal(make):
    assert re.search("stray cell|damaged", str(refusal(make())))
    assert values(read(xls("a"))) == {"a": [5.5, 6.5]}


def test_a_crash_a_hang_or_a_huge_allocation_is_a_refusal():
    with pytest.raises(FileTooLargeError, match="damaged"):
        isolated(60, os.abort)
    with pytest.raises(FileTooLargeError, match="took over"):
        isolated(0.1, time.sleep, 600)
    with pytest.raises(FileTooLargeError, match="4 GB"):
        isolated(60, bytearray, 5 * 10**9)
    with pytest.raises(ReadError, match="could not be parsed"):
        isolated(60, int, "x")
    assert isolated(60, os.getpid) == isolated(60, os.getpid) != os.getpid()


def test_a_refusal_keeps_its_line_and_option():
    error = refusal(xls("Close"), column=["Last"])
    assert (type(error), error.option) == (ReadError, "column")
