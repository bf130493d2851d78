"""The reference data and posteriors, and how far a fit is from them.

The data is not ours to ship. BENCHMARK_DATA names its folder.
"""

import csv
import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tempervol.engine import FactorFit
from tempervol.engine.arrays import Floats
from tempervol.engine.models.series import SeriesFit
from tempervol.ingest import ReadError, ReadOptions, read_table

FOLDER = Path(os.environ.get("BENCHMARK_DATA") or Path(__file__).parents[3] / "shared")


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


def errors(
    case: Mapping[str, Any],
    parameters: Mapping[str, Mapping[str, float]],
    log_evidence: float,
    risk: Mapping[str, float],
) -> dict[str, float]:
    mean, sd = case["mean"], case["sd"]
    return {
        **{
            f"{name} mean, in sd": (parameters[name]["mean"] - mean[name]) / sd[name] for name in sd
        },
        **{
            f"{name} sd, relative": parameters[name]["sd"] / sd[name] - 1
            for name in ("phi", "tau2")
        },
        "log evidence": log_evidence - case["log_evidence"],
        "1% quantile, relative": risk["quantile"] / case["next_quantile_0.01"] - 1,
        "1% shortfall, relative": -risk["es"] / case["next_shortfall_0.01"] - 1,
    }


def fit_errors(case: Mapping[str, Any], fit: SeriesFit) -> dict[str, float]:
    parameters = {name: vars(summary) for name, summary in fit.parameters().items()}
    return errors(case, parameters, fit.log_evidence, vars(fit.predictive().risk(0.99)))


def tolerances(name: str, mode: str) -> list[float]:
    evidence = 0.8 if mode == "sequential" else 0.5 if "outliers" in name else 0.2
    return [0.15] * 5 + [evidence, 0.02, 0.02]


def _reference() -> list[dict[str, str]]:
    return list(csv.DictReader(file("reference/factor_sv.csv").read_text().splitlines()))


def paper_panel() -> tuple[list[str], Floats]:
    names, columns = [row["series"] for row in _reference()], industries()
    return names, np.column_stack([columns[name] for name in names])


def against_reference(fit: FactorFit) -> tuple[Floats, float]:
    """Each next-day volatility's relative difference, and the correlation of the weights."""
    known = {row["series"]: row for row in _reference()}
    volatilities, weights = np.array(
        [
            [known[name][key] for name in fit.model.series]
            for key in ("next_volatility", "min_variance_weight")
        ],
        float,
    )
    differences = np.abs(np.sqrt(np.diag(fit.covariance())) / volatilities - 1)
    return differences, float(np.corrcoef([*fit.min_variance()[0].values()], weights)[0, 1])


def real_series() -> dict[str, Floats]:
    """Every series of returns at hand, in percent, without its gaps."""
    found = industries()
    for panel in ("us_stocks", "europe_stocks"):
        table = pd.read_csv(file(f"data/{panel}.csv.gz"), index_col=0)
        found |= {f"{panel} {name}": table[name].dropna().to_numpy() for name in table}
    for path in sorted(file("data/realized").glob("*.csv")):
        found[path.stem] = pd.read_csv(path)["return"].to_numpy()
    for path in [*sorted(file("data/ohlc").glob("*.csv")), file("data/spy_5min.csv")]:
        found[path.stem] = 100 * np.diff(np.log(pd.read_csv(path)["close"].to_numpy()))
    for path in sorted(file("data/downloads").iterdir()):
        with suppress(ReadError):  # prices below zero have no returns
            table = read_table(path.read_bytes(), ReadOptions())
            for name, column in table.columns.items():
                values = column[~np.isnan(column)]
                if table.input in ("prices", "returns"):
                    returns = 100 * np.diff(np.log(values)) if table.input == "prices" else values
                    found[f"{path.stem} {name}"] = returns
    return found
