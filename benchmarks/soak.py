"""Runs every kind of model from its first rows, and looks for failures, stalls and collapses.

`python -m benchmarks.soak [MODEL...]`. It ends with an error if a target is missed.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np

from benchmarks.report import figure, machine
from tempervol.engine import set_threads
from tests.engine.checks import LIMIT
from tests.support import soak
from tests.support.reference import real_series

_THOROUGH = ("auto", "mean", "skew t", "leverage", "slow", "asymmetric")  # auto, and its options
_RUNS, _LONG_RUNS = {True: 1000, False: 60}, {True: 20, False: 0}
_ROWS = 24  # after any batch: past the opening of a baseline, and all the rows that are hard
_series = cache(real_series)


def _run(name: str, long: bool, number: int) -> soak.Outcome:
    return soak.run(name, number, _series(), _ROWS, soak.CHECKED_AT if long else ())


def _prepare(name: str) -> None:
    set_threads(1)
    for number in (0, 7):  # so that no row is charged for compiling
        soak.run(name, number, _series(), 3)


def _report(name: str, outcomes: list[soak.Outcome]) -> bool:
    faults = [each for each in outcomes if each.faulty or each.seconds > 1]
    for each in faults:
        print(f"  {each.label}: {each.error}, {each.stages} stages, {each.seconds:.2f} s")
    recovered = 100 * np.mean([each.recoveries > 0 for each in outcomes])
    figure(f"{name}: faults in {len(outcomes)} runs", len(faults), most=0)
    figure(f"{name}: most stages for a row", max(o.stages for o in outcomes), most=soak.MOST_STAGES)
    figure(f"{name}: slowest row, on one core", max(o.seconds for o in outcomes), "s", most=1)
    figure(f"{name}: runs that used the safety net", recovered, "%", most=0.5)
    agree = [_agrees(f"{name}, row {t}", outcomes, t) for t in soak.CHECKED_AT]
    return not faults and recovered < 0.5 and all(agree)


def _agrees(label: str, outcomes: list[soak.Outcome], t: int) -> bool:
    """Sequential fits must differ from batch fits by nothing on average, over independent runs."""
    gaps = np.array([each.gaps[t] for each in outcomes if t in each.gaps])
    if len(gaps) < 10:
        return True
    ours = gaps[:, 0] - gaps[:, 1] / 2  # from the mean of the two batch fits
    bias = np.abs(ours.mean(axis=0) / ours.std(axis=0, ddof=1)).max() * np.sqrt(len(ours))
    squares = np.square(gaps).mean(axis=0)
    means, var = np.sqrt(squares[:, :-1].mean(axis=1)), 100 * np.sqrt(squares[:, -1])
    print(
        f"  RMS gap to a batch fit (and between two batch fits): means {means[0]:.3f} "
        f"({means[1]:.3f}) sd, VaR {var[0]:.1f} ({var[1]:.1f})%"
    )
    figure(f"{label}: largest bias, in standard errors", bias, most=LIMIT)
    return bool(bias <= LIMIT)


def main(names: list[str]) -> bool:
    print(f"{machine()}; {len(_series())} series")
    passed = []
    for name in names:
        short, long = (counts[name in _THOROUGH] for counts in (_RUNS, _LONG_RUNS))
        with ProcessPoolExecutor(initializer=_prepare, initargs=(name,)) as pool:
            outcomes = [
                *pool.map(partial(_run, name, False), range(short), chunksize=10),
                *pool.map(partial(_run, name, True), range(short, short + long)),
            ]
        passed.append(_report(name, outcomes))
    return all(passed)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(soak.MODELS):
        sys.exit(f"Unknown: {', '.join(unknown)}. The models are: {'; '.join(soak.MODELS)}.")
    sys.exit(0 if main(sys.argv[1:] or list(soak.MODELS)) else "A target was missed.")
