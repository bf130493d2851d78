"""Prints figures beside their targets."""

import os
import platform
import re
import time
from collections.abc import Callable
from pathlib import Path


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def figure(
    label: str, value: float, unit: str = "", most: float | None = None, least: float | None = None
) -> None:
    limits = {"at least": least, "at most": most}
    target = " and ".join(
        f"{side} {limit:g}" for side, limit in limits.items() if limit is not None
    )
    met = (least is None or value >= least) and (most is None or value <= most)
    verdict = target and f"{target}: {'met' if met else 'MISSED'}"
    shown = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    print(f"{label:<62}{shown:>10} {unit:<6}{verdict}".rstrip(), flush=True)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
