"""`auto` with the day's range or a realized variance, beside Realized EGARCH."""

import numpy as np
import pandas as pd

from benchmarks import baselines
from benchmarks.contests import DAYS, Contest, against, auto, breaches, each_of, loss_ratio, tables
from benchmarks.report import figure
from tempervol.engine.data.measures import BAR


def contest(table: pd.DataFrame) -> Contest:
    """The rival's range is Parkinson's variance plus the square of the overnight return."""
    returns = table["return"].to_numpy()
    if "realized_variance" in table:
        measures = table["realized_variance"].to_numpy()
        ours = auto(returns, DAYS, measures, measure="realized_variance")
    else:
        night = returns - 100 * np.log(table["close"] / table["open"])
        day = np.square(100 * np.log(table["high"] / table["low"])) / (4 * np.log(2))
        measures = (day + night**2).to_numpy()
        ours = auto(returns, DAYS, table[list(BAR)].to_numpy(), measure="range")
    rival = baselines.realized_egarch(returns, measures, DAYS)
    return Contest(returns[-DAYS:], {"auto": ours, "Realized EGARCH": rival})


def summarise(label: str, found: list[Contest]) -> None:
    against(label, found, "Realized EGARCH", share=0.8)
    ratio = loss_ratio(found, "Realized EGARCH")
    figure(f"{label}: 1% quantile loss over Realized EGARCH's", ratio, most=1)
    breaches(label, found, 0.8, 1.2)


def main() -> None:
    for folder in ("ohlc", "realized"):
        summarise(folder, [*each_of(contest, tables(folder))])
