"""The factor model's accuracy, and its minimum-variance portfolio traded over days 1001 to 1250."""

from typing import Any

import numpy as np

from benchmarks.panel import DAYS
from benchmarks.report import figure
from tempervol.engine import SV, FactorSV, Sampler
from tempervol.engine.arrays import Floats
from tests.support.reference import against_reference, paper_panel

_TRADED = 250


def main() -> None:
    names, returns = paper_panel()
    evidence, differences, correlations = [], [], []
    for seed in range(10):  # every other run has the series in a shuffled order
        order = np.random.default_rng(seed).permutation(26) if seed % 2 else np.arange(26)
        model = FactorSV(unit="percent", prior="paper", series=[names[s] for s in order], seed=seed)
        fit = model.fit(returns[:DAYS, order])
        difference, correlation = against_reference(fit)
        evidence.append(fit.log_evidence)
        differences.append(difference)
        correlations.append(correlation)
    figure(
        "next-day volatility: median difference, worst of 10 seeds",
        np.median(differences, axis=1).max(),
        most=0.07,
    )
    figure("next-day volatility: largest difference", np.max(differences), most=0.2)
    figure("weights: correlation, worst of 10 seeds", min(correlations), least=0.95)
    print(f"log evidence: mean {np.mean(evidence):.2f}")
    figure("log evidence: sd over 10 seeds", np.std(evidence, ddof=1), most=3)
    figure(
        "log evidence: shuffled series, less the paper's order",
        np.mean(evidence[1::2]) - np.mean(evidence[::2]),
    )
    model = FactorSV(unit="percent", prior="paper", series=names, seed=10)
    split = model.fit(returns[:950]).update(returns[950:DAYS])[0].log_evidence
    figure("log evidence: 950 in a batch and 50 by row, less the mean", split - np.mean(evidence))

    traded = returns[DAYS : DAYS + _TRADED]
    figure("annualised volatility: equal weights", _annualised(traded.mean(axis=1)), "%")
    for factors in range(1, 5):
        fit, gains = (
            FactorSV(unit="percent", series=names, factors=factors, seed=1).fit(returns[:DAYS]),
            [],
        )
        for row in traded:
            gains.append(row @ [*fit.min_variance()[0].values()])
            fit, _ = fit.update(row)
        figure(
            f"annualised volatility: K = {factors}", _annualised(np.array(gains)), "%", most=7.74
        )
    own_terms(returns[: DAYS + _TRADED])


def own_terms(returns: Floats, factors: int = 3) -> None:
    """Would heavy tails or a mean help? Principal components stand in for the factors, and they
    and each series' residual get a one-series model, which has both options."""
    axes = np.linalg.eigh(np.cov(returns[:DAYS].T))[1][:, -factors:]
    common = returns @ axes
    own = returns - common @ axes.T

    def variances(table: Floats, **options: Any) -> Floats:
        model = SV(unit="percent", seed=1, sampler=Sampler(particles=256), **options)
        scores = (model.fit(each[:DAYS]).update(each[DAYS:])[1] for each in table.T)
        return np.transpose([[s.forecast.volatility**2 for s in row] for row in scores])

    shared = (axes * variances(common)[:, None]) @ axes.T
    for label, options in {
        "normal": {},
        "t": {"errors": "student_t"},
        "a mean": {"mean": "constant"},
    }.items():
        covariances = shared + variances(own, **options)[:, None] * np.eye(len(axes))
        weights = np.linalg.solve(covariances, np.ones(len(axes)))
        gains = (weights * returns[DAYS:]).sum(axis=1) / weights.sum(axis=1)
        print(f"annualised volatility, idiosyncratic terms with {label}: {_annualised(gains):.3f}%")


def _annualised(gains: Floats) -> float:
    return float(gains.std(ddof=1) * np.sqrt(252))
