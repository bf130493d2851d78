"""Reading users' files: speed, growth with size, and the way from a file to its VaR.

Each file is read in a new process, so the times include loading the parsers.
"""

import gzip
import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.report import figure, seconds
from benchmarks.scaling import compared
from tempervol.ingest import MAX_BYTES
from tests.support.reference import FOLDER
from tests.support.server import COMMAND, environment_with

_READ = """
import sys, time
from pathlib import Path
from tempervol.ingest import FileTooLargeError, read_table
data, started = Path(sys.argv[1]).read_bytes(), time.perf_counter()
try:
    rows = len(read_table(data))
except FileTooLargeError:
    rows = 0
print(rows, time.perf_counter() - started)
"""


def bars(rows: int) -> pl.DataFrame:
    rng = np.random.default_rng(1)
    close = 100 * np.exp(np.cumsum(rng.normal(0, 0.0003, rows)))
    minutes = pl.lit(datetime(2010, 1, 1)) + pl.duration(minutes=pl.int_range(rows))
    shares = {"Open": 1.0003, "High": 1.001, "Low": 0.999, "Close": 1.0, "Adj Close": 0.98}
    prices = {name: (close * share).round(3) for name, share in shares.items()}
    frame = pl.DataFrame({**prices, "Volume": rng.integers(10**5, size=rows)})
    return frame.select(minutes.alias("Date"), pl.all())


def plain(rows: int) -> bytes:
    return bars(rows).write_csv(datetime_format="%F %T").encode()


def german(rows: int) -> bytes:
    price = pl.col("Close").cast(pl.String).str.replace(".", ",", literal=True) + " €"
    frame = bars(rows).select(Datum=pl.col("Date").dt.to_string("%d.%m.%Y %H:%M"), Kurs=price)
    return frame.write_csv(separator=";").encode()


def long_layout(rows: int) -> bytes:
    tickers = pl.DataFrame({"Ticker": [f"T{number}" for number in range(500)]})
    frame = bars(rows // 500).select("Date", "Close").join(tickers, how="cross")
    return frame.write_csv(datetime_format="%F %T").encode()


def parquet(rows: int) -> bytes:
    bars(rows).write_parquet(content := io.BytesIO())
    return content.getvalue()


def workbook(rows: int) -> bytes:
    bars(rows).write_excel(content := io.BytesIO())
    return content.getvalue()


def zipped(data: bytes) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", data)
    return content.getvalue()


def read(data: bytes) -> tuple[int, float]:
    """The rows read, or 0 if it was too large, and the least of three times."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "file")).write_bytes(data)
        runs = [subprocess.check_output([sys.executable, "-c", _READ, path]) for _ in range(3)]
    return int(runs[0].split()[0]), min(float(run.split()[1]) for run in runs)


def timed(name: str, make: Callable[[int], bytes], rows: int, most: float | None = None) -> float:
    data = make(rows)
    found, taken = read(data)
    assert found, f"{name} was refused"
    figure(f"{name}, {len(data) / 1e6:.0f} MB, {rows:,} rows", taken, "s", most=most)
    return taken


def forecast(name: str, most: float) -> None:
    """The whole command on a real download. The first run may compile, and the best counts."""
    file = FOLDER / "data" / "downloads" / name
    if not file.exists():
        print(f"{file} is absent, so its forecast is not timed.")
        return
    commands = [each for each in (COMMAND, os.environ.get("BENCHMARK_BASELINE")) if each]
    run = partial(subprocess.run, check=True, capture_output=True, env=environment_with())
    runs = [
        [seconds(partial(run, [command, "forecast", str(file)])) for command in commands]
        for _ in range(3)
    ]
    compared(f"tempervol forecast {name}", np.min(runs, axis=0), "s", most)


def main() -> None:
    forecast("yahoo_nikkei_nulls.csv", most=5)
    forecast("ecb_eurofxref-hist.zip", most=20)
    for name, make, rows in (
        ("CSV, 7 columns", plain, 242_000),
        ("CSV, German times and numbers", german, 540_000),
        ("CSV, long layout of 500 tickers", long_layout, 460_000),
    ):
        small, large = timed(name, make, rows, most=3), timed(name, make, 10 * rows)
        figure("  ten times the size takes", large / small, "times", most=11)
    timed("Parquet, 7 columns", parquet, 900_000, most=3)
    timed("xlsx, 7 columns", workbook, 340_000, most=3)
    too_much = b"2020-01-02,100.5\n" * (MAX_BYTES // 16)
    for name, pack in (("plain", bytes), ("zip", zipped), ("gzip", gzip.compress)):
        found, taken = read(pack(too_much))
        assert not found
        figure(f"refusing {len(too_much) / 1e6:.0f} MB, {name}", taken, "s", most=1)
