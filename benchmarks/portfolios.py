"""The factor model's accuracy, and its minimum-variance portfolio traded over days 1001 to 1250."""

import numpy as np

from benchmarks.panel import DAYS
from benchmarks.report import figure
from tempervol.engine import AutoPanel, FactorSV, Fit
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
    common = {"unit": "percent", "series": names, "seed": 1}
    models = {f"K = {k}": FactorSV(**common, factors=k) for k in range(1, 5)}
    for label, model in {**models, "auto": AutoPanel(**common)}.items():
        gains = _traded(model.fit(returns[:DAYS]), traded)
        figure(f"annualised volatility: {label}", _annualised(gains), "%", most=7.74)


def _traded(fit: Fit, rows: Floats) -> Floats:
    gains = []
    for row in rows:
        gains.append(row @ [*fit.min_variance()[0].values()])
        fit, _ = fit.update(row)
    return np.array(gains)


def _annualised(gains: Floats) -> float:
    return float(gains.std(ddof=1) * np.sqrt(252))
