"""`auto` with a pattern by time of day, on five-minute bars of SPY after their first 20 days."""

import numpy as np
import pandas as pd

from benchmarks.report import figure
from tempervol.engine import Auto, scores_frame
from tests.support.reference import file

_FIRST_BARS = 20 * 78


def main() -> None:
    closes = pd.read_csv(file("data/spy_5min.csv"), index_col=0, parse_dates=True)["close"]
    returns = 100 * np.log(closes).diff().dropna()
    fit = Auto(unit="percent", seed=1, seasonality="time_of_day").fit(returns[:_FIRST_BARS])
    u = scores_frame(fit.update(returns[_FIRST_BARS:])[1])["u"].dropna()
    outside = 100 * ((u < 0.01) | (u > 0.99))
    for hour, share in outside.groupby(u.index.hour).mean().items():
        figure(f"outside the 1% to 99% band, in the hour from {hour}:00", share, "%", 3, 1)
    opening = outside.groupby(u.index.date).first()
    figure(f"outside it, of {len(opening)} opening bars", opening.mean(), "%", most=5)
