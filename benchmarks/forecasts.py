"""`auto` beside GJR-GARCH, EWMA and historical simulation, on the last 601 days of each series.

Days with no price are left out. Rows that `auto` sets aside as stale have no density, so they are
left out of everyone's log score; they count as days without a breach.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from benchmarks import baselines
from benchmarks.baselines import Record
from benchmarks.report import figure
from tempervol.engine import Auto, set_threads
from tempervol.engine.arrays import Floats
from tempervol.engine.evaluation.statistics import diebold_mariano
from tempervol.ingest import ReadOptions, read_table
from tests.support.reference import file, industries

DAYS, LONGEST = 601, 3001
_ECB = "ecb_eurofxref-hist.zip"
_MARKETS = {
    **{f"EUR/{code}": (_ECB, code) for code in ("USD", "JPY", "GBP", "CHF")},
    "EUR/CHF, daily bars": ("headerless_tab_eurchf.csv", None),
    "DAX": ("investing_dax.csv", None),
    "DAX, 3 years": ("ariva_dax_german.csv", None),
    "Nikkei": ("yahoo_nikkei_nulls.csv", None),
    "Bitcoin": ("binance_klines_btcusdt.csv", None),
}


@dataclass(frozen=True)
class Contest:
    returns: Floats
    records: dict[str, Record]

    def margins(self, rival: str) -> Floats:
        ours, theirs = self.records["auto"].log_scores, self.records[rival].log_scores
        assert ours is not None
        assert theirs is not None
        return (ours - theirs)[np.isfinite(ours)]

    def breaches(self, name: str) -> int:
        return int((self.returns < -self.records[name].var).sum())


def download(name: str, column: str | None = None) -> tuple[list[str], Floats]:
    options = ReadOptions(column=(column,) if column else ())
    table = read_table(file(f"data/downloads/{name}").read_bytes(), options)
    (prices,) = table.columns.values()
    known = ~np.isnan(prices)
    return np.array(table.times)[known][1:].tolist(), 100 * np.diff(np.log(prices[known]))


def auto(returns: Floats, days: int) -> Record:
    _, scores = Auto(unit="percent", seed=1).fit(returns[:-days]).update(returns[-days:])
    var = [score.forecast.var for score in scores if score.forecast]
    return Record(np.array([score.log_predictive for score in scores], float), np.array(var))


def contest(returns: Floats) -> Contest:
    """A short file is scored on its second half."""
    days = DAYS if len(returns) > 2 * DAYS else len(returns) // 2
    rivals = {"GARCH": baselines.garch, "EWMA": baselines.ewma, "historical": baselines.historical}
    records = {
        name: run(returns[-LONGEST:], days) for name, run in {"auto": auto, **rivals}.items()
    }
    return Contest(returns[-days:], records)


def contests(series: dict[str, Floats]) -> Iterator[Contest]:
    print(f"{'':<22}log score over GARCH (p), EWMA; breaches: auto, GARCH, EWMA, historical")
    with ProcessPoolExecutor(initializer=set_threads, initargs=(1,)) as pool:
        for name, each in zip(series, pool.map(contest, series.values()), strict=True):
            garch, counts = each.margins("GARCH"), [*map(each.breaches, each.records)]
            scores = f"{garch.sum():7.1f} ({diebold_mariano(garch).p_value:.2f})"
            print(f"{name:<22}{scores}{each.margins('EWMA').sum():7.1f}", counts, flush=True)
            yield each


def summarise(label: str, found: list[Contest], wins: int | None = None) -> None:
    margins = np.array([each.margins("GARCH").sum() for each in found])
    figure(f"{label}: mean log score over GARCH's", margins.mean(), least=0)
    figure(f"{label}: wins out of {len(found)}", (margins > 0).sum(), least=wins)
    figure(
        f"{label}: mean log score over EWMA's", np.mean([c.margins("EWMA").sum() for c in found])
    )
    for name in found[0].records:
        rate = 100 * sum(c.breaches(name) for c in found) / sum(len(c.returns) for c in found)
        limits = {"least": 0.7, "most": 1.3} if name == "auto" else {}
        figure(f"{label}: breaches of {name}'s 99% VaR", rate, "%", **limits)


def main() -> None:
    summarise("industries", [*contests(industries())], wins=20)
    markets = {name: download(*source)[1] for name, source in _MARKETS.items()}
    summarise("markets", [*contests(markets)])

    (illiquid,) = contests({"illiquid share": download("illiquid_sieb.csv")[1]})
    figure("illiquid share: breaches", 100 * illiquid.breaches("auto") / DAYS, "%", most=3)
    times, returns = download("illiquid_sieb.csv")
    stalest = returns[: np.argmax(np.convolve(returns == 0, np.ones(DAYS))) + 1][-LONGEST:]
    rate = 100 * (stalest[-DAYS:] < -auto(stalest, DAYS).var).mean()
    figure(
        f"the same, when {(stalest[-DAYS:] == 0).mean():.0%} of days are zero", rate, "%", most=3
    )

    times, returns = download(_ECB, "CHF")
    jump = times.index("2015-01-15")
    var = auto(returns[jump - 2400 : jump + 251], 251).var
    for day in (0, 1, 20, 60, 250):
        figure(f"EUR/CHF: 99% VaR {day} days after the jump", var[day], "%")
    figure("EUR/CHF: the worst loss of days 60 to 250", -returns[jump + 60 : jump + 251].min(), "%")
