"""Statistical tests of value at risk and expected shortfall, and of two forecasters' scores."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, special

from tempervol.engine.arrays import Flags, Floats, Indices

BASEL_ROWS = 250
_FEWEST_ROWS = 10
_SIMULATIONS, _DRAWS_AT_ONCE = 4000, 2**20
_TOO_FEW = f"It needs {_FEWEST_ROWS} scored rows."


@dataclass(frozen=True)
class HypothesisTest:
    """A small p-value speaks against the forecasts. `note` says why there is none."""

    statistic: float | None = None
    p_value: float | None = None
    note: str | None = None


@dataclass(frozen=True)
class TrafficLight:
    zone: Literal["green", "yellow", "red"]
    rows: int  # the latest, up to 250
    breaches: int
    probability: float  # of so many breaches or fewer, if the VaR is right


def kupiec(breached: Flags, tail: float) -> HypothesisTest:
    """Kupiec's (1995) likelihood ratio: are breaches as frequent as they should be?"""
    if not len(breached):
        return HypothesisTest(note="No row has been scored.")
    return _chi_square(2 * (_binomial(breached) - _binomial(breached, tail)), 1)


def christoffersen(breached: Flags) -> HypothesisTest:
    """Christoffersen's (1998) likelihood ratio: does a breach change the chance of the next?"""
    before, after = breached[:-1], breached[1:]
    if before.all() or not before.any():
        return HypothesisTest(
            note="It needs a row after a breach, and a row after a day with none."
        )
    return _chi_square(
        2 * (_binomial(after[before]) + _binomial(after[~before]) - _binomial(after)), 1
    )


def conditional_coverage(frequency: HypothesisTest, independence: HypothesisTest) -> HypothesisTest:
    if frequency.statistic is None or independence.statistic is None:
        return HypothesisTest(note=frequency.note or independence.note)
    return _chi_square(frequency.statistic + independence.statistic, 2)


def traffic_light(breached: Flags, tail: float) -> TrafficLight | None:
    """The Basel Committee's (1996) zones, by their probabilities, so that any level has them."""
    recent = breached[-BASEL_ROWS:]
    if not len(recent):
        return None
    count = int(recent.sum())
    probability = float(special.bdtr(count, len(recent), tail))
    zone: Literal["green", "yellow", "red"] = "yellow" if probability < 0.9999 else "red"
    return TrafficLight(
        "green" if probability < 0.95 or not count else zone, len(recent), count, probability
    )


def berkowitz(v: Floats) -> HypothesisTest:
    """Berkowitz's (2001) likelihood ratio of independent standard normal v against an AR(1)."""
    if len(v) < _FEWEST_ROWS:
        return HypothesisTest(note=_TOO_FEW)
    if np.ptp(v) < 1e-9:
        return HypothesisTest(note="The scores do not vary.")

    def deviance(rho: float) -> float:
        """Minus twice the exact log likelihood, at the best mean and variance for this rho."""
        first = math.sqrt(1 - rho**2)
        y = np.append(first * v[0], v[1:] - rho * v[:-1])
        x = np.append(first, np.full(len(v) - 1, 1 - rho))
        variance = np.square(y - x * (x @ y) / (x @ x)).mean()
        return len(v) * (math.log(variance + 1e-300) + 1) - 2 * math.log(first)

    best = optimize.minimize_scalar(deviance, bounds=(-1 + 1e-9, 1 - 1e-9), method="bounded")
    return _chi_square(float(v @ v) - best.fun, 3)


def acerbi_szekely(
    returns: Floats, breached: Flags, es: Floats, tail: float, tail_returns: Floats
) -> HypothesisTest:
    """Acerbi and Szekely's (2014) Z2. It is 0 on average if the ES is right, and below if too low.

    `tail_returns` (rows, draws) are equally likely returns, given a breach, under each row's
    forecast. The one-sided p-value is simulated from them.
    """
    if not len(returns):
        return HypothesisTest(note="No row has been scored.")
    if not (es > 0).all():
        return HypothesisTest(note="It divides by the ES, which was not always a loss.")
    expected, rng = len(returns) * tail, np.random.default_rng(0)
    statistic = 1 + float((returns / es)[breached].sum()) / expected
    ratios = (tail_returns / es[:, None]).ravel()
    counts = rng.binomial(len(returns), tail, _SIMULATIONS)
    groups = np.array_split(counts, 1 + counts.sum() // _DRAWS_AT_ONCE)
    simulated = 1 + np.concatenate([_sums(ratios, group, rng) for group in groups]) / expected
    return HypothesisTest(statistic, float((simulated <= statistic).sum() + 1) / (_SIMULATIONS + 1))


def quantile_loss(returns: Floats, var: Floats, tail: float) -> Floats:
    """The pinball loss of each row. The true quantile has the lowest on average."""
    return np.asarray((tail - (returns < -var)) * (returns + var))


def diebold_mariano(differences: Floats) -> HypothesisTest:
    """Diebold and Mariano's (1995) two-sided test that two forecasters' scores differ by zero on
    average, with Newey and West's variance and Student's t."""
    rows = len(differences)
    if rows < _FEWEST_ROWS:
        return HypothesisTest(note=_TOO_FEW)
    lags, centred = int(4 * (rows / 100) ** (2 / 9)), differences - differences.mean()
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)
    )
    if variance < 1e-20 * rows:
        return HypothesisTest(note="The difference between the scores does not vary.")
    statistic = float(differences.mean() / math.sqrt(variance / (rows * (rows - 1))))
    return HypothesisTest(statistic, float(2 * special.stdtr(rows - 1, -abs(statistic))))


def _sums(values: Floats, counts: Indices, rng: np.random.Generator) -> Floats:
    """For each count, the sum of that many values drawn at random."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return np.asarray(np.bincount(owners, rng.choice(values, len(owners)), len(counts)), float)


def _binomial(flags: Flags, chance: float | None = None) -> float:
    """The log likelihood at this chance, or else at the best."""
    hits, chance = flags.sum(), flags.mean() if chance is None else chance
    return float(special.xlogy(hits, chance) + special.xlog1py(len(flags) - hits, -chance))


def _chi_square(statistic: float, freedom: int) -> HypothesisTest:
    statistic = max(float(statistic), 0.0)
    return HypothesisTest(statistic, float(special.chdtrc(freedom, statistic)))
