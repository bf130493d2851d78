"""`auto` 10, 60 and 250 days ahead, beside GJR-GARCH, through 2008 and 2020.

A forecast is made every tenth day. The variance of a sum is set against the sum of the squared
returns that followed, by QLIKE. Our forecasts are from the fit's simulated paths.
"""

from dataclasses import dataclass

import numpy as np

from benchmarks import baselines
from benchmarks.contests import DAYS, each_of, tables
from benchmarks.report import figure
from tempervol.engine import Auto
from tempervol.engine.arrays import Flags, Floats
from tests.support.reference import industries

HORIZONS, EVERY, PATHS = (10, 60, 250), 10, 4096


@dataclass(frozen=True)
class Forecasts:
    """Each is shaped (forecasts, horizons), with NaN where the data ends too soon."""

    ours: Floats
    theirs: Floats
    realised: Floats
    breached: Flags  # our 10-day 99% VaR

    def qlike(self, variances: Floats) -> Floats:
        ratio = self.realised / variances
        return np.asarray(np.nanmean(ratio - np.log(ratio) - 1, axis=0))

    def __str__(self) -> str:
        ours, theirs = (self.qlike(each).round(3) for each in (self.ours, self.theirs))
        return f"QLIKE {ours} against {theirs}; breaches {self.breached.sum()}"


def contest(returns: Floats) -> Forecasts:
    first, places = len(returns) - DAYS, np.array(HORIZONS) - 1
    fit, ours, realised, breached = Auto(unit="percent", seed=1).fit(returns[:first]), [], [], []
    for t in range(first, len(returns) - EVERY, EVERY):
        ours.append(fit.simulate(max(HORIZONS), PATHS).var(axis=0).cumsum()[places])
        ahead = np.append(returns[t:], np.full(max(HORIZONS), np.nan))
        realised.append(np.square(ahead).cumsum()[places])
        sums = fit.simulate(EVERY, 5 * PATHS).sum(axis=1)
        breached.append(ahead[:EVERY].sum() < np.quantile(sums, baselines.TAIL))
        fit, _ = fit.update(returns[t : t + EVERY])
    theirs = baselines.garch_variances(returns, DAYS, HORIZONS)[::EVERY][: len(ours)]
    return Forecasts(np.array(ours), theirs, np.array(realised), np.array(breached))


def series() -> dict[str, Floats]:
    """Every third industry from 2006 to 2011, and every second file of bars, which end in 2024."""
    bars = {name: table["return"].to_numpy() for name, table in tables("ohlc").items()}
    crisis = {name: returns[:2400] for name, returns in [*industries().items()][::3]}
    return crisis | dict([*bars.items()][::2])


def summarise(found: list[Forecasts]) -> None:
    ours = np.array([each.qlike(each.ours) for each in found])
    theirs = np.array([each.qlike(each.theirs) for each in found])
    for k, horizon in enumerate(HORIZONS):
        figure(f"{horizon} days: QLIKE of GARCH", theirs[:, k].mean())
        figure(f"{horizon} days: QLIKE of auto", ours[:, k].mean(), most=theirs[:, k].mean())
        figure(f"{horizon} days: wins, of {len(found)}", (ours[:, k] < theirs[:, k]).sum())
    rate = 100 * np.concatenate([each.breached for each in found]).mean()
    figure("breaches of the 10-day 99% VaR", rate, "%", least=0.5, most=1.6)


def main() -> None:
    summarise([*each_of(contest, series())])
