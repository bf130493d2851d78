"""Sets `auto` beside its rivals on one series, and sums up many such contests.

Rows that `auto` sets aside as stale have no density, so they are left out of everyone's log score.
They count as days without a breach.
"""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from benchmarks.baselines import TAIL, Record
from benchmarks.report import figure
from tempervol.engine import Auto, set_threads
from tempervol.engine.arrays import Floats
from tempervol.engine.evaluation.statistics import diebold_mariano, quantile_loss
from tests.support.reference import file

DAYS = 1202

Result = TypeVar("Result")


@dataclass(frozen=True)
class Contest:
    returns: Floats
    records: dict[str, Record]  # the first is ours

    def margins(self, rival: str) -> Floats:
        ours, theirs = self.records["auto"].log_scores, self.records[rival].log_scores
        assert ours is not None
        assert theirs is not None
        return (ours - theirs)[np.isfinite(ours)]

    def breaches(self, name: str) -> int:
        return int((self.returns < -self.records[name].var).sum())

    def loss(self, name: str) -> float:
        return float(quantile_loss(self.returns, self.records[name].var, TAIL).mean())

    def __str__(self) -> str:
        rivals = [name for name, each in self.records.items() if each.log_scores is not None][1:]
        margins = {name: self.margins(name) for name in rivals}
        scores = [
            f"over {name} {each.sum():+6.1f} (p {diebold_mariano(each).p_value:.2f})"
            for name, each in margins.items()
        ]
        return f"{'; '.join(scores)}; breaches {[*map(self.breaches, self.records)]}"


def tables(folder: str) -> dict[str, pd.DataFrame]:
    """The files of bars or of realized variances, by date, with a `return` in percent."""
    found = {}
    for path in sorted(file(f"data/{folder}").glob("*.csv")):
        table = pd.read_csv(path, index_col=0)
        if "return" not in table:
            table["return"] = 100 * np.log(table.get("adj_close", table["close"])).diff()
        found[path.stem] = table.dropna(subset="return")
    return found


def auto(returns: Floats, days: int, measurements: Floats | None = None, **settings: Any) -> Record:
    """A batch fit, and then the last days one by one."""
    early, late = (None, None) if measurements is None else np.split(measurements, [-days])
    fit = Auto(**{"unit": "percent", "seed": 1, **settings}).fit(
        returns[:-days], measurements=early
    )
    _, scores = fit.update(returns[-days:], measurements=late)
    var = [score.forecast.var for score in scores if score.forecast]
    return Record(np.array([score.log_predictive for score in scores], float), np.array(var))


def each_of(run: Callable[[Any], Result], series: Mapping[str, Any]) -> Iterator[Result]:
    """One series to a core. It prints each result as it comes."""
    with ProcessPoolExecutor(initializer=set_threads, initargs=(1,)) as pool:
        for name, result in zip(series, pool.map(run, series.values()), strict=True):
            print(f"{name:<22}{result}", flush=True)
            yield result


def against(label: str, found: list[Contest], rival: str, share: float | None = None) -> None:
    """`share` is that of the series which `auto` should win."""
    margins = [each.margins(rival) for each in found]
    totals = np.array([each.sum() for each in margins])
    clear = np.array([(diebold_mariano(each).p_value or 0) < 0.05 for each in margins])
    figure(f"{label}: mean log score over {rival}", totals.mean(), least=0)
    figure(f"{label}: median log score over {rival}", float(np.median(totals)))
    wins = share and np.ceil(share * len(found) - 1e-9)
    figure(f"{label}: wins over {rival}, of {len(found)}", (totals > 0).sum(), least=wins)
    figure(f"{label}: wins significant at 5%", (clear & (totals > 0)).sum())
    figure(f"{label}: losses significant at 5%", (clear & (totals < 0)).sum())


def loss_ratio(found: list[Contest], rival: str) -> float:
    """Our 1% quantile loss over the rival's, averaged over the series."""
    return float(np.mean([each.loss("auto") / each.loss(rival) for each in found]))


def breaches(label: str, found: list[Contest], least: float, most: float) -> None:
    for name in found[0].records:
        rate = 100 * sum(c.breaches(name) for c in found) / sum(len(c.returns) for c in found)
        limits = {"least": least, "most": most} if name == "auto" else {}
        figure(f"{label}: breaches of {name}'s 99% VaR", rate, "%", **limits)
