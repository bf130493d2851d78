"""The diagnostics, the parameter learning and the path of the VaR: all from sequential runs."""

import numpy as np

from benchmarks.simulated import basic
from benchmarks.studies.page import plot, table
from tempervol.engine import SV, diagnose
from tests.support.reference import food

_LEVELS, _BATCH = (0.99, 0.95, 0.9), 2400


def run() -> dict[str, str]:
    model, returns = SV(unit="percent", prior="paper", seed=1), food()
    scores, learning = [], []
    for fit, score in model.start().steps(returns):
        scores.append(score)
        learning.append(
            [[s.quantiles[0.025], s.mean, s.quantiles[0.975]] for s in fit.parameters().values()]
        )
    with plot("learning", 3) as axes:
        for axis, name, (lower, mean, upper) in zip(
            axes, ("mu", "phi", "tau2"), np.transpose(learning, (1, 2, 0)), strict=True
        ):
            axis.fill_between(range(len(mean)), lower, upper, alpha=0.25, linewidth=0)
            axis.plot(mean)
            axis.set(title=name, xlabel="day", ylim=(lower[20:].min(), upper[20:].max()))
    simulated = model.start().update(basic(1000, np.random.default_rng(3)))[1]
    return {
        "diagnostics": _diagnostics({"simulated": (simulated, 0.65), "Food": (scores, 0.0)}),
        "var": _var(model),
    }


def _diagnostics(cases: dict) -> str:
    rows = []
    with plot("diagnostics", 4) as axes:
        for (name, (scores, theirs)), left, right in zip(
            cases.items(), axes[::2], axes[1::2], strict=True
        ):
            v = diagnose([score.v for score in scores]).v
            left.bar(range(1, v.lags + 1), v.acf)
            left.axhspan(-v.acf_band, v.acf_band, alpha=0.15)
            left.set(title=f"{name}: ACF of v")
            right.plot(v.qq.theoretical, v.qq.observed, ".", [-3.5, 3.5], [-3.5, 3.5])
            right.set(title=f"{name}: QQ")
            tests = v.anderson_darling, v.ljung_box, v.ljung_box_squares
            rows.append([name, *(f"{test.p_value:.2g}" for test in tests), f"{theirs:.2f}"])
    return table(
        ["p-value", "Anderson-Darling", "Ljung-Box, v", "Ljung-Box, v²", "paper: Anderson-Darling"],
        rows,
    )


def _var(model: SV) -> str:
    returns, fit, quantiles = food()[_BATCH:], model.fit(food()[:_BATCH]), []
    for value in returns:
        quantiles.append(fit.predictive().quantiles(1 - np.array(_LEVELS)))
        fit, _ = fit.update(value)
    days, rows = np.arange(len(returns)) + _BATCH + 1, []
    with plot("var", 1) as (axis,):
        axis.plot(days, returns, ".", color="grey", markersize=3)
        for level, path in zip(_LEVELS, np.transpose(quantiles), strict=True):
            axis.plot(days, path, label=f"{level:.0%}", linewidth=1)
            rows.append(
                [
                    level,
                    (returns < path).sum(),
                    f"{(1 - level) * len(path):.0f}",
                    days[path.argmin()],
                ]
            )
        axis.set(xlabel="day", ylabel="return, %")
        axis.legend(frameon=False, ncols=3)
    return table(["level", "breaches", "expected", "day of the largest VaR"], rows)
