"""`auto` on returns alone, beside GJR-GARCH, its first recipe, EWMA and historical simulation."""

import numpy as np

from benchmarks import baselines
from benchmarks.contests import DAYS, Contest, against, auto, breaches, each_of, loss_ratio, tables
from benchmarks.report import figure
from tempervol.engine import Auto
from tempervol.engine.arrays import Floats
from tempervol.ingest import ReadOptions, read_table
from tests.support.reference import file, industries

LONGEST = 3602
_ECB = "ecb_eurofxref-hist.zip"


def download(name: str, column: str | None = None) -> tuple[list[str], Floats]:
    options = ReadOptions(column=(column,) if column else ())
    table = read_table(file(f"data/downloads/{name}").read_bytes(), options)
    (prices,) = table.columns.values()
    known = ~np.isnan(prices)
    return np.array(table.times)[known][1:].tolist(), 100 * np.diff(np.log(prices[known]))


def contest(returns: Floats) -> Contest:
    """A short file is scored on its second half."""
    returns, days = returns[-LONGEST:], min(DAYS, len(returns) // 2)
    records = {
        "auto": auto(returns, days),
        "GARCH": baselines.garch(returns, days),
        "recipe 1": auto(returns, days, recipe=1),
        "EWMA": baselines.ewma(returns, days),
        "historical": baselines.historical(returns, days),
    }
    return Contest(returns[-days:], records)


def series() -> dict[str, Floats]:
    files = tables("ohlc") | tables("realized")
    return industries() | {name: table["return"].to_numpy() for name, table in files.items()}


def summarise(found: list[Contest]) -> None:
    against("returns", found, "GARCH", share=0.9)
    against("returns", found, "recipe 1")
    against("returns", found, "EWMA")
    figure("returns: 1% quantile loss over GARCH's", loss_ratio(found, "GARCH"))
    breaches("returns", found, 0.7, 1.3)


def main() -> None:
    summarise([*each_of(contest, series())])
    awkward_markets()


def awkward_markets() -> None:
    times, returns = download("illiquid_sieb.csv")
    stalest = returns[: np.argmax(np.convolve(returns == 0, np.ones(DAYS))) + 1][-LONGEST:]
    rate = 100 * (stalest[-DAYS:] < -auto(stalest, DAYS).var).mean()
    figure(
        f"an illiquid share: breaches, when {(stalest[-DAYS:] == 0).mean():.0%} of days are zero",
        rate,
        "%",
        most=3,
    )

    times, returns = download(_ECB, "CHF")
    jump = times.index("2015-01-15")
    var = auto(returns[jump - 2400 : jump + 251], 251).var
    for day in (0, 1, 20, 60, 250):
        figure(f"EUR/CHF: 99% VaR {day} days after the jump", var[day], "%")
    figure("EUR/CHF: the worst loss of days 60 to 250", -returns[jump + 60 : jump + 251].min(), "%")

    for name in ("PEP", "SPY"):
        returns = tables("ohlc")[name]["return"]
        known, year = returns.loc[:"2020-03-31"].to_numpy(), returns.loc["2020-04-01":].iloc[:250]
        fit, _ = Auto(unit="percent", seed=1).fit(known[:-100]).update(known[-100:])
        garch = baselines.garch_variances(np.append(known, 0), 1, (250,))[0, 0]
        found = {"auto": fit.predictive(250).volatility ** 2, "GARCH": garch, "real": year @ year}
        for source, variance in found.items():
            figure(f"{name}: volatility of the year after March 2020, {source}", variance**0.5, "%")
