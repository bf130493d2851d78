"""Tests of calibration. Under a correct model v is independent standard normal, and u uniform."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.errors import TooLittleDataError, require

FEWEST_SCORES = 8
_BINS, _QQ_POINTS, _QQ_TAIL = 20, 160, 20


@dataclass(frozen=True)
class Check:
    statistic: float
    p_value: float


@dataclass(frozen=True)
class Histogram:
    edges: list[float]
    counts: list[int]


@dataclass(frozen=True)
class QuantilePlot:
    theoretical: list[float]
    observed: list[float]


@dataclass(frozen=True)
class UniformChecks:
    mean: float
    anderson_darling: Check
    kolmogorov_smirnov: Check
    histogram: Histogram


@dataclass(frozen=True)
class NormalChecks:
    mean: float
    sd: float
    anderson_darling: Check
    lags: int
    ljung_box: Check
    ljung_box_squares: Check
    acf: list[float]  # from lag 1
    acf_squares: list[float]
    acf_band: float  # independent values stay within this 95% of the time
    qq: QuantilePlot
    histogram: Histogram


@dataclass(frozen=True)
class Diagnostics:
    u: UniformChecks
    v: NormalChecks


def diagnose(v: ArrayLike, lags: int = 20) -> Diagnostics:
    """Test a sequence of normal scores. Missing ones are left out."""
    normal, uniform = check_normal(v, lags), special.ndtr(_present(v))
    from scipy.stats import kstest  # late: it is slow to import, and no verdict needs it

    distance = kstest(uniform, "uniform")
    return Diagnostics(
        UniformChecks(
            mean=float(uniform.mean()),
            anderson_darling=normal.anderson_darling,
            kolmogorov_smirnov=Check(float(distance.statistic), float(distance.pvalue)),
            histogram=_histogram(uniform, 0, 1),
        ),
        normal,
    )


def check_normal(v: ArrayLike, lags: int = 20) -> NormalChecks:
    require(lags >= 1, f"lags must be at least 1, not {lags}")
    count = len(scores := _present(v))
    if count < FEWEST_SCORES:
        raise TooLittleDataError(f"the tests need {FEWEST_SCORES} scored rows, and have {count}")
    lags = min(lags, count // 4)
    acf, acf_squares = autocorrelations(scores, lags), autocorrelations(scores**2, lags)
    return NormalChecks(
        mean=float(scores.mean()),
        sd=float(scores.std(ddof=1)),
        anderson_darling=anderson_darling(scores),
        lags=lags,
        ljung_box=ljung_box(acf, count),
        ljung_box_squares=ljung_box(acf_squares, count),
        acf=acf.tolist(),
        acf_squares=acf_squares.tolist(),
        acf_band=1.96 / math.sqrt(count),
        qq=_quantile_plot(scores),
        histogram=_histogram(scores, -4, 4),
    )


def anderson_darling(scores: Floats) -> Check:
    """Against N(0, 1) itself. Fitting the mean and sd, as scipy does, would excuse a wrong scale.

    The p-value is the limiting one, by the approximation of Marsaglia and Marsaglia (2004).
    """
    ranked, count = np.sort(scores), len(scores)
    tails = special.log_ndtr(ranked) + special.log_ndtr(-ranked[::-1])
    size = float(-count - ((2 * np.arange(count) + 1) * tails).mean())
    if size < 2:
        series = polyval(size, (2.00012, 0.247105, -0.0649821, 0.0347962, -0.011672, 0.00168691))
        return Check(size, float(1 - math.exp(-1.2337141 / size) / math.sqrt(size) * series))
    series = polyval(size, (1.0776, -2.30695, 0.43424, -0.082433, 0.008056, -0.0003146))
    return Check(size, -math.expm1(-math.exp(series)))


def autocorrelations(values: Floats, lags: int) -> Floats:
    centred = values - values.mean()
    sums = np.array([(centred[lag:] * centred[:-lag]).sum() for lag in range(1, lags + 1)])
    return np.asarray(sums / max(np.square(centred).sum(), 1e-300))


def ljung_box(acf: Floats, count: int) -> Check:
    size = count * (count + 2) * (acf**2 / (count - np.arange(1, len(acf) + 1))).sum()
    return Check(float(size), float(special.chdtrc(len(acf), size)))


def _present(v: ArrayLike) -> Floats:
    scores = np.asarray(v, float)
    return np.asarray(scores[~np.isnan(scores)])


def _histogram(values: Floats, lowest: float, highest: float) -> Histogram:
    """Values beyond the ends count in the outermost bins."""
    counts, edges = np.histogram(np.clip(values, lowest, highest), _BINS, (lowest, highest))
    return Histogram(edges.tolist(), counts.tolist())


def _quantile_plot(scores: Floats) -> QuantilePlot:
    """Every point in both tails, and the middle thinned."""
    ranks = np.arange(len(scores))
    middle = ranks[:: max(len(scores) // _QQ_POINTS, 1)]
    kept = np.unique(np.concatenate((ranks[:_QQ_TAIL], middle, ranks[-_QQ_TAIL:])))
    theoretical = special.ndtri((kept + 0.5) / len(scores))
    return QuantilePlot(theoretical.tolist(), np.sort(scores)[kept].tolist())
