"""From bytes to text."""

import codecs
import re

from tempervol.ingest.errors import ReadError
from tempervol.ingest.report import Report
from tempervol.ingest.vocabulary import Role, role_of

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp932", "gb18030", "cp950", "cp949")
_RARER_PAGES = ("euc_jp", "koi8_r", "cp866", "mac_roman", "cp850")


def decode(data: bytes, encoding: str | None, report: Report) -> str:
    """Decode a text file, and end every line with a line feed alone."""
    name, reason = (encoding, "as asked") if encoding else _detect(data, report)
    try:
        text = data.decode(name)
        text.encode()
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        raise ReadError(
            f"the bytes {data[start : start + 4]!r} are not valid {name}. "
            "Name the file's encoding, as in `encoding=cp1252`.",
            line=data.count(b"\n", 0, start) + 1,
            option="encoding",
        ) from error
    report.choose("encoding", name, reason, "encoding")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _detect(data: bytes, report: Report) -> tuple[str, str]:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name, "byte-order mark"
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le", "every other byte is zero"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        start = data.rfind(b"\n", 0, error.start) + 1
        lines = data[start : start + 20_000].splitlines()
        return _code_page(b"\n".join(line for line in lines if not line.isascii()), report)
    return "utf-8", "the file is valid UTF-8"


def _code_page(sample: bytes, report: Report) -> tuple[str, str]:
    """A header is too short for statistics, so known column names are the best evidence."""
    hits = {page: _known_names(sample[:2000], page) for page in _CODE_PAGES + _RARER_PAGES}
    best = max(hits, key=hits.__getitem__)
    if hits[best]:
        return best, "it makes sense of the column names"

    from charset_normalizer import from_bytes

    # Western text has lone accents and signs; other scripts come in runs of high bytes.
    western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    match = None if western else from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    name = match.encoding if match else "cp1252"
    report.warn(
        "encoding_guessed",
        f"The file is not UTF-8 and was read as {name}. If names look wrong, set `encoding=NAME`.",
    )
    return name, "the likeliest code page"


def _known_names(sample: bytes, page: str) -> int:
    cells = re.split(r'[,;|"\t\n]', sample.decode(page, "replace"))
    return sum(
        role_of(cell) is not Role.UNKNOWN
        for cell in cells
        if "\ufffd" not in cell and any(c.isalpha() and not c.isascii() for c in cell)
    )
