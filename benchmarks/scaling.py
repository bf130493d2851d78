"""Makes timings comparable: between machines by a yardstick, and with another release.

BENCHMARK_BASELINE names that release's `tempervol` command, to run beside this one's.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from benchmarks.report import figure
from tempervol.engine.arrays import Floats
from tests.support.reference import FOLDER
from tests.support.server import Server

USUAL = 16.0  # nanoseconds a state, on the machine that the targets are for


@cache
def yardstick() -> float:
    """What turns this machine's times into that one's. It is 1 if the probe is not at hand."""
    if not (probe := FOLDER / "probes" / "whitened_move.py").exists():
        return 1.0
    output = subprocess.run([sys.executable, probe], capture_output=True, text=True, check=True)
    nanoseconds = float(re.findall(r"([\d.]+) ns per state", output.stdout)[0])
    figure("yardstick: the whitened move alone, a state", nanoseconds, "ns")
    return USUAL / nanoseconds


@contextmanager
def releases(folder: Path) -> Iterator[list[Server]]:
    """This release's server, and then any baseline's, each on a SQLite file of its own."""
    with ExitStack() as stack:
        servers = []
        for place, command in enumerate((Server.command[0], os.environ.get("BENCHMARK_BASELINE"))):
            if command:
                (own := folder / str(place)).mkdir()
                server = Server(own)
                server.command = (command, *Server.command[1:])
                servers.append(stack.enter_context(server))
        yield servers


def compared(
    label: str, values: Sequence[float] | Floats, unit: str, most: float | None = None
) -> None:
    """`values` are this release's, and then any baseline's. A time's target is the scaled one's."""
    scale = yardstick() if unit in ("s", "ms") else 1.0
    figure(label, float(values[0]), unit, most=most if scale == 1 else None)
    if scale != 1:
        figure(f"  scaled to {USUAL:g} ns a state", float(values[0]) * scale, unit, most=most)
    for baseline in values[1:]:
        figure(f"  over the baseline's {baseline:.3g} {unit}", float(values[0] / baseline))
