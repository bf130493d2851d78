"""`auto` on the rounded changes of US and Japanese yields, beside GARCH with t errors."""

import numpy as np
import pandas as pd

from benchmarks import baselines
from benchmarks.contests import DAYS, Contest, against, auto, breaches, each_of
from tempervol.engine.arrays import Floats
from tests.support.reference import file

_TICKS = {"us": 0.01, "japan": 0.001}


def contest(given: tuple[Floats, float]) -> Contest:
    changes, tick = given
    records = {
        "auto": auto(changes, DAYS, unit="absolute", rounded=True),
        "GARCH t": baselines.rounded_garch(changes, DAYS, tick),
    }
    return Contest(changes[-DAYS:], records)


def series() -> dict[str, tuple[Floats, float]]:
    found = {}
    for country, tick in _TICKS.items():
        table = pd.read_csv(file(f"data/{country}_yields.csv"), index_col=0)
        for name in table:
            found[f"{country} {name}"] = np.diff(table[name].dropna())[-3 * DAYS :], tick
    return found


def summarise(found: list[Contest]) -> None:
    against("yields", found, "GARCH t")
    breaches("yields", found, 0.7, 1.4)


def main() -> None:
    summarise([*each_of(contest, series())])
