"""`auto` on panels of real returns, beside four covariance estimators, one day ahead.

`python -m benchmarks.covariances [PANEL...]`. Each panel's first 1000 days are history.
"""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import special

from benchmarks import covariance_baselines as baselines
from benchmarks.covariance_baselines import HISTORY
from benchmarks.report import figure
from tempervol.engine import AutoPanel, set_threads
from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.blas import one_blas_thread
from tests.support import panels

_TAIL, _BOOKS, _PAIRS, _PAIR_ROWS = 0.01, 4, 4, 250
_LEAST, _GROUPS = (
    "minimum variance",
    ("equal weights", "single series", "long-short", "hedged pairs"),
)


@dataclass(frozen=True)
class Result:
    """`auto` comes first in the arrays, and then each baseline."""

    series: int
    volatilities: Floats  # of the minimum-variance portfolio, a year
    ratios: Floats  # its realised over its forecast sd
    scores: Floats
    breaches: dict[str, Floats]  # by group of portfolios, the share breached on each day

    @property
    def relative(self) -> float:
        """To the better of "market and residuals" and "blend"."""
        return float(self.volatilities[0] / self.volatilities[-2:].min())


@one_blas_thread()
def run(returns: Floats) -> Result:
    """The rows are learned without the scores that `update` adds, which take most of its time."""
    count, rng = returns.shape[1], np.random.default_rng(0)
    rounded = bool(np.mean(returns == 0) > 0.05)  # as changes in yields are
    model = AutoPanel(unit="percent", series=[*map(str, range(count))], rounded=rounded, seed=1)
    fit, data = model.fit(returns[:HISTORY]), model._checked(returns)
    table, breaches = [], defaultdict(list)
    for t, rivals in enumerate(baselines.forecasts(returns), HISTORY):
        row, covariance, scored = returns[t], fit.covariance(), data.informative[t]
        least = np.linalg.solve(covariance, np.ones(count))
        books = {
            _LEAST: least[None] / least.sum(),
            "equal weights": np.full((1, count), 1 / count),
            "single series": np.eye(count),
            "long-short": _long_short(np.sqrt(np.diag(covariance)), rng),
            "hedged pairs": _hedged_pairs(returns[t - _PAIR_ROWS : t], covariance),
        }
        for group, each in books.items():
            u = special.ndtr(fit._next.scores(each, each @ row)[0])
            hedged = group in _GROUPS[2:]  # either side of these is as natural as the other
            breaches[group].append(np.mean((np.append(u, 1 - u) if hedged else u) < _TAIL))
        before, (fit, _) = fit.log_evidence, fit._advance(data.first(t + 1))
        ours = least @ row / least.sum(), least.sum() ** -0.5, fit.log_evidence - before
        table.append([ours, *(_outcome(each, row, scored) for each in rivals)])
    gains, deviations, scores = np.transpose(table, (2, 0, 1))
    shares = {group: np.array(each) for group, each in breaches.items()}
    volatilities = gains.std(axis=0) * np.sqrt(252)
    return Result(count, volatilities, (gains / deviations).std(axis=0), scores.sum(axis=0), shares)


def _outcome(covariance: Floats, row: Floats, scored: Flags) -> tuple[float, float, float]:
    """`auto` gives no density to a stale price, so a baseline's is of the same series."""
    whole = baselines.outcome(covariance, row)
    if scored.all():
        return whole
    part = covariance[np.ix_(scored, scored)], row[scored]
    return *whole[:2], baselines.outcome(*part)[2] if scored.any() else 0.0


def _long_short(deviations: Floats, rng: np.random.Generator) -> Floats:
    """Random positions of like risk, from a few series to all, whose risks add up to nothing."""
    books = np.zeros((_BOOKS, len(deviations)))
    for book, size in zip(books, np.geomspace(2, len(deviations), _BOOKS), strict=True):
        risks = rng.standard_normal(round(size))
        book[rng.choice(len(book), len(risks), replace=False)] = risks - risks.mean()
    return np.asarray(books / deviations)


def _hedged_pairs(past: Floats, covariance: Floats) -> Floats:
    """The pairs that have been most correlated, each at the forecast's best hedge."""
    firsts, seconds = np.triu_indices(len(covariance), 1)
    closest = np.argpartition(-np.abs(np.corrcoef(past.T)[firsts, seconds]), _PAIRS)[:_PAIRS]
    books = np.zeros((len(closest), len(covariance)))
    for book, a, b in zip(books, firsts[closest], seconds[closest], strict=True):
        book[a], book[b] = 1, -covariance[a, b] / covariance[b, b]
    return books


def show(name: str, result: Result) -> None:
    days = len(result.breaches[_LEAST])
    print(f"{name}: {result.series} series, {days} days")
    columns = ("auto", *baselines.NAMES), result.volatilities, result.ratios, result.scores
    for method, volatility, ratio, score in zip(*columns, strict=True):
        print(f"  {method:<22}volatility {volatility:7.3f}, ratio {ratio:.2f}, score {score:.0f}")
    rates = (f"{group} {100 * each.mean():.2f}%" for group, each in result.breaches.items())
    print(f"  breaches: {', '.join(rates)}", flush=True)


def _summarise(label: str, results: list[Result], *, targets: bool) -> None:
    def line(text: str, value: float, unit: str = "", **limits: float) -> None:
        figure(f"{label}: {text}", float(value), unit, **(limits if targets else {}))

    count, ratios = len(results), [each.ratios[0] for each in results]
    calmer = sum(each.volatilities[0] < each.volatilities[1] for each in results)
    line(f"calmer than Ledoit-Wolf, of {count}", calmer, least=count)
    excess = 100 * (np.mean([each.relative for each in results]) - 1)
    line("volatility over the best baseline's, mean", excess, "%", most=0)
    line(f"best log score, of {count}", sum(r.scores.argmax() == 0 for r in results), least=4)
    line("realised over forecast sd, least", min(ratios), least=0.9)
    line("realised over forecast sd, greatest", max(ratios), most=1.15)
    for group in (_LEAST, *_GROUPS):
        rate = 100 * np.concatenate([each.breaches[group] for each in results]).mean()
        limits = {"most": 1.6} if group == _LEAST else {"least": 0.7, "most": 1.4}
        line(f"breaches, {group}", rate, "%", **limits)


def main(chosen: tuple[str, ...] = (), workers: int | None = None) -> None:
    sets = {"reference": panels.reference(), "others": panels.others(), "unseen": panels.unseen()}
    known = [name for each in sets.values() for name in each]
    if unknown := set(chosen) - {*known, *sets}:
        sys.exit(f"Unknown: {', '.join(unknown)}. The panels are: {'; '.join([*sets, *known])}.")
    with ProcessPoolExecutor(workers, initializer=set_threads, initargs=(1,)) as pool:
        for label, each in sets.items():
            names = [name for name in each if not chosen or {name, label} & {*chosen}]
            results = []
            for name, result in zip(names, pool.map(run, map(each.get, names)), strict=True):
                show(name, result)
                results.append(result)
            if names and len(names) == len(each):
                _summarise(label, results, targets=label == "reference")


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
