"""The forecasters that a risk manager would set beside ours. Each sees only earlier returns."""

import warnings
from dataclasses import dataclass

import numpy as np
from arch import arch_model
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, stats

from tempervol.engine.arrays import Floats

REFIT_EVERY, TAIL = 20, 0.01


@dataclass(frozen=True)
class Record:
    """For each day scored. Historical simulation has no density."""

    log_scores: Floats | None
    var: Floats


def garch(returns: Floats, days: int) -> Record:
    """GJR-GARCH(1, 1) with a mean and skew t errors, refitted on all earlier days."""
    scale = returns[:-days].std()  # its optimiser likes returns near 1
    scaled, scores, var = returns / scale, [], []
    for first in range(len(returns) - days, len(returns), REFIT_EVERY):
        block = scaled[first : first + REFIT_EVERY]
        model = arch_model(scaled[: first + len(block)], o=1, dist="skewt", rescale=False)
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(last_obs=first, disp="off", show_warning=False)
        ahead = fit.forecast(start=first - 1, reindex=False).variance.to_numpy()[: len(block), 0]
        mean, shape, law = fit.params.iloc[0], fit.params.to_numpy()[-2:], model.distribution
        scores.append(law.loglikelihood(shape, block - mean, ahead, individual=True))
        var.append(-mean - np.sqrt(ahead) * law.ppf(TAIL, shape))
    return Record(np.concatenate(scores) - np.log(scale), np.concatenate(var) * scale)


def ewma(returns: Floats, days: int, decay: float = 0.94) -> Record:
    """RiskMetrics: normal about zero."""
    start = [decay * returns[:50].var()]
    variances, _ = signal.lfilter([1 - decay], [1, -decay], returns[:-1] ** 2, zi=start)
    law = stats.norm(scale=np.sqrt(variances[-days:]))
    return Record(law.logpdf(returns[-days:]), -law.ppf(TAIL))


def historical(returns: Floats, days: int, window: int = 250) -> Record:
    earlier = sliding_window_view(returns[:-1], min(window, len(returns) - days))[-days:]
    return Record(None, -np.quantile(earlier, TAIL, axis=1))
