"""Compressed files, unpacked within the size limit."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from io import BytesIO
from pathlib import PurePosixPath

from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.limits import check_size
from tempervol.ingest.report import Report

MAX_NESTING = 3
EVERY_MEMBER = "*"
_MOST_MEMBERS = 2000
_STREAMS = {b"\x1f\x8b": ("gzip", gzip), b"BZh": ("bzip2", bz2), b"\xfd7zXZ\0": ("xz", lzma)}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
_NOT_DATA = (".", "readme", "licen", "metadata")
_EXTENSIONS = re.compile(r"(?i)(?:\.(?:csv|tsv|txt|xls[xb]?|ods|parquet|zip|gz|bz2|xz))+$")
_DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError)


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_workbook(data: bytes) -> bool:
    """Of what `unpack` gives."""
    return is_zip(data) or data.startswith(b"\xd0\xcf\x11\xe0")


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def unpack(data: bytes, member: str | None, max_bytes: int, report: Report) -> bytes:
    """Take off every layer of compression. A workbook, itself a zip, comes back as it is."""
    check_size(len(data), max_bytes)
    for _ in range(MAX_NESTING + 1):
        try:
            if is_zip(data):
                inner = _unzip(data, member, max_bytes, report)
            else:
                inner = _inflate(data, max_bytes, report)
        except ReadError:
            raise
        except (*_DAMAGED, ValueError) as error:
            raise ReadError(
                f"The archive is damaged or encrypted ({quote(error)}). "
                "Download it again, or unpack it first."
            ) from error
        if inner is None:
            return data
        check_size(len(inner), max_bytes, "The unpacked file")
        data = inner
    raise ReadError(f"Archives are nested more than {MAX_NESTING} deep. Unpack the file first.")


def members(data: bytes, max_bytes: int) -> dict[str, bytes]:
    """Each data file of a zip archive, unpacked, by its name without folders or extensions."""
    try:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            infos = [i for i in archive.infolist() if not i.is_dir() and _is_data(i.filename)]
            if not 0 < len(infos) <= _MOST_MEMBERS:
                raise ReadError(f"An archive to join must hold 1 to {_MOST_MEMBERS:,} files.")
            found, total = dict[str, bytes](), sum(info.file_size for info in infos)
            for info in infos:
                check_size(total, max_bytes, "The unpacked files")
                name = stem(info.filename)
                if name in found:
                    raise ReadError(f"Two files are named {quote(name)}. Rename one.")
                with archive.open(info) as stream:
                    found[name] = unpack(stream.read(info.file_size), None, max_bytes, Report())
                total += len(found[name]) - info.file_size
    except ReadError:
        raise
    except (*_DAMAGED, ValueError) as error:
        raise ReadError(
            f"`member=*` needs a sound zip archive ({quote(error)}).", option="member"
        ) from error
    check_size(total, max_bytes, "The unpacked files")
    return found


def stem(path: str) -> str:
    """Tickers have dots in them, so only known extensions are taken off."""
    return _EXTENSIONS.sub("", PurePosixPath(path).name) or "file"


def _is_data(path: str) -> bool:
    return not PurePosixPath(path).name.lower().startswith(_NOT_DATA)


def _inflate(data: bytes, max_bytes: int, report: Report) -> bytes | None:
    for magic, (name, module) in _STREAMS.items():
        if data.startswith(magic):
            report.choose("compression", name, "from the first bytes")
            with module.open(BytesIO(data)) as stream:
                return bytes(stream.read(max_bytes + 1))
    return None


def _unzip(data: bytes, member: str | None, max_bytes: int, report: Report) -> bytes | None:
    with zipfile.ZipFile(BytesIO(data)) as archive:
        files = {info.filename: info for info in archive.infolist() if not info.is_dir()}
        if _WORKBOOK_PARTS & files.keys():
            unzipped = sum(info.file_size for info in archive.infolist())
            check_size(unzipped, max_bytes, "The unzipped workbook")
            return None
        name = _choose_member(list(files), member)
        check_size(files[name].file_size, max_bytes, f"The unzipped file {quote(name)}")
        report.choose("zip member", name, "as asked" if member else "the only data file", "member")
        with archive.open(name) as stream:
            return stream.read(files[name].file_size)


def _choose_member(names: list[str], wanted: str | None) -> str:
    if not names:
        raise ReadError("The archive is empty.")
    if wanted is None:
        found = [*filter(_is_data, names)]
        found = found or names
    else:
        found = [name for name in names if wanted in (name, PurePosixPath(name).name)]
    if len(found) != 1:
        raise ReadError(
            f"The archive holds {listing(found or names)}. Choose one with `member=NAME`, "
            "or join them all by date with `member=*`.",
            option="member",
        )
    return found[0]
