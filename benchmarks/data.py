"""The reference data, which is not ours to ship. BENCHMARK_DATA names its folder."""

import csv
import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from tempervol.engine.arrays import Floats

FOLDER = Path(os.environ.get("BENCHMARK_DATA") or Path(__file__).parent.parent.parent / "shared")


def file(name: str) -> Path:
    if not (FOLDER / name).exists():
        sys.exit(f"This needs {FOLDER / name}. docs/performance.md says where the data comes from.")
    return FOLDER / name


def industries() -> dict[str, Floats]:
    header, *rows = csv.reader(file("data/industries.csv").read_text().splitlines())
    return dict(zip(header[1:], np.array([row[1:] for row in rows], float).T, strict=True))


def food() -> Floats:
    return industries()["Food"]


def reference_cases() -> dict[str, tuple[Floats, dict[str, Any]]]:
    """Each case's returns and its posterior, computed with no particle filter."""
    cases = json.loads(file("reference/basic_sv.json").read_text())
    outliers = np.loadtxt(file("data/simulated_outliers.csv"), delimiter=",", skiprows=1, usecols=0)
    return {
        name: ((outliers if "outliers" in name else food())[: case["observations"]], case)
        for name, case in cases.items()
    }
