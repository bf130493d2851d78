"""The market of a panel, and each series' beta on it, as moving averages of past rows.

    y[i, t] = beta[i, t] m[t] + e[i, t]

m is the least-squares fit of a row to the betas, so it follows the first principal component of
the correlations. Its unit is renewed at each row, to keep its long-run variance at 1.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tempervol.engine.arrays import Flags, Floats

# Half lives, in rows.
_QUICK, _MEDIUM, _LONG, _COMMON, _SKEW = 5, 40, 500, 2, 1000
_SIZE, _OWN, _BETAS = 63, 63, np.array([[30], [150]])

_BETA_SHARES = np.array([0.7, 0.3])
_PRIOR_ROWS = 3.0  # what the prior for a series' beta and residual variance is worth
_FIRST_AFFINITY = 0.55
_LARGEST_SQUARE = 25.0  # over its forecast: one jump must not set an average for months
_LARGEST_SHOCK = 2.0  # for the betas, in standard deviations
_OUTLYING = 6.0  # a residual beyond this has less say in the market's return
_COMMON_SHARE, _BETA_DOUBT = 0.55, 0.06

# The market's baselines: the shares of the quick, medium and long averages, and the extra weight
# of a fall in the quick one.
BASELINES = np.array(
    [
        *[(*shares, lean) for shares, lean in itertools.product(
            [(0.55, 0.3, 0.15), (0.25, 0.55, 0.2)], [0.9, 0.0, -0.5]
        )],
        (0.0, 0.3, 0.7, 0.0),
    ]
)  # fmt: skip


def rate(half_life: Floats | float, rows: Floats | float) -> Floats:
    """The newest row's weight in a moving average that starts as a plain mean."""
    return np.asarray(np.maximum(1 - 0.5 ** (1 / half_life), 1 / rows))


class MarketRow(NamedTuple):
    """All that a series needs to know of the others, to learn from a row."""

    value: float  # the market's return: NaN if the row was empty
    variance: float  # as forecast
    common: float  # the forecast factor in every residual variance
    affinity: float  # the prior beta of a series with variance 1
    unit: float  # the market's next unit, in this one


class Market(NamedTuple):
    rows: float = 0.0
    quick: float = 1.0  # mean squares
    medium: float = 1.0
    leaning: float = 0.0  # the quick mean of the squares, with a plus for falls
    asymmetry: float = 0.0  # the mean of z |z|, for its standardised returns z
    residual: float = 1.0  # the quick mean of the squared residuals, over their own forecasts
    affinity: float = _FIRST_AFFINITY

    @property
    def baselines(self) -> Floats:
        quick = self.quick + BASELINES[:, 3] * self.leaning
        return np.asarray(BASELINES[:, 0] * quick + BASELINES[:, 1] * self.medium + BASELINES[:, 2])

    def common(self, variance: float) -> float:
        """An error in a beta shows as a residual, and the more so when the market is wild."""
        return (1 + _COMMON_SHARE * (self.residual - 1)) * (1 + _BETA_DOUBT * (variance - 1))

    def after(
        self, value: float, variance: float, surprises: Floats, affinity: float
    ) -> tuple[Self, float]:
        """Also returns the next unit. `surprises` are squared residuals over their forecasts."""
        rows, square = self.rows + 1, min(value**2, 1.6 * _LARGEST_SQUARE * variance)
        quick, medium, long_run, common = rate(
            np.array([_QUICK, _MEDIUM, _LONG, _COMMON]), rows + _PRIOR_ROWS
        ).tolist()
        unit2, signed = 1 + long_run * (square - 1), square * float(np.sign(value))
        level = np.minimum(surprises, _LARGEST_SQUARE).mean() if len(surprises) else 1.0
        common *= len(surprises) / (len(surprises) + 4)  # a few series say little of the others
        lopsided = min(max(signed / variance, -9), 9) - self.asymmetry
        following = type(self)(
            rows,
            (self.quick + quick * (square - self.quick)) / unit2,
            (self.medium + medium * (square - self.medium)) / unit2,
            (self.leaning - quick * (signed + self.leaning)) / unit2,
            self.asymmetry + float(rate(_SKEW, rows + 300)) * lopsided,
            self.residual + common * (float(level) - self.residual),
            affinity * unit2**0.5,
        )
        return following, unit2**0.5


@dataclass(frozen=True)
class Exposures:
    """Series run along the first axis of each part."""

    counts: Floats  # of its returns
    idle: Floats  # rows since the last that was no copy, of those that were not empty
    sizes: Floats  # its mean square
    products: Floats  # (series, 2): sums of its returns times the market's, quick and slow
    squares: Floats  # and of the market's squares
    residuals: Floats  # (series, 2): the mean square of its residuals, and that in the long run
    fitted: Floats  # the count of those

    @classmethod
    def start(cls, series: int) -> Self:
        one, two = np.zeros(series), np.zeros((series, 2))
        return cls(one, one, one, two, two, two, one)

    def betas(self, affinity: float) -> Floats:
        prior = _PRIOR_ROWS * 0.5 ** (self.fitted / _BETAS)
        guess = affinity * np.sqrt(self.sizes)
        each = (self.products.T + prior * guess) / (self.squares.T + prior + 1e-100)
        return np.asarray(_BETA_SHARES @ each)

    def beta_variances(self) -> Floats:
        """Of their errors, as for a regression on as many rows."""
        return np.asarray(self.baselines()[0] * (_BETA_SHARES @ (0.5 / (self.squares.T + 1))))

    def baselines(self) -> Floats:
        """Of the residual variances, shaped (2, series): the present one, and the long-run one."""
        prior = (_PRIOR_ROWS / (_PRIOR_ROWS + self.fitted)) ** 2
        guess = (1 - _FIRST_AFFINITY**2) * self.sizes
        return np.asarray((1 - prior) * self.residuals.T + prior * guess + 1e-10 * self.sizes)

    def sized(self, values: Floats, variances: Floats, copies: Flags) -> Self:
        """With a row counted in. `variances` are its forecasts, which cap all but first returns."""
        seen = ~np.isnan(values)
        counts = self.counts + seen
        known = np.maximum(counts - 1, 1e-30)
        cap = _LARGEST_SQUARE * (1 + 400 / known**3) * (variances + 1e-30)
        step = rate(_SIZE, known + 1) * (np.minimum(np.square(values), cap) - self.sizes)
        sizes = np.where(seen, self.sizes + step, self.sizes)
        idle = (self.idle + 1) * (~seen | copies)
        return replace(self, counts=counts, idle=idle, sizes=sizes)

    def market_weights(self, betas: Floats, chosen: Flags) -> Floats:
        """The portfolio of the chosen series whose return is the market's."""
        weights = chosen * betas / self.sizes * self.counts / (self.counts + 10)
        return np.asarray(weights / (weights @ betas + 1e-300))

    def split(
        self, values: Floats, betas: Floats, variances: Floats, usual: Flags
    ) -> tuple[float, Floats]:
        """A row as the market's return and the residuals, whose `variances` were forecast.

        With fewer series than `usual`, each pulls the market's return more its own way. Its
        residual is scaled up for that, or is NaN if little is left of it.
        """
        seen = ~np.isnan(values)
        known, weights = np.where(seen, values, 0.0), self.market_weights(betas, seen)
        value = weights @ known
        for _ in range(8):
            distances = seen * np.abs(known - betas * value) / np.sqrt(variances)
            if distances.max() < _OUTLYING:
                break
            trusted = weights / np.maximum(distances / _OUTLYING, 1) ** 2
            value = trusted @ known / (trusted @ betas + 1e-300)
        residuals = values - betas * value
        if (usual & ~seen).any():
            whole = self.market_weights(betas, usual | seen)
            left = (1.001 - weights * betas) / (1.001 - whole * betas)
            residuals = np.where(left > 0.3, residuals / np.sqrt(left), np.nan)
        return float(value), residuals

    def affinity(self, betas: Floats, before: float) -> float:
        """The mean beta of a series with variance 1."""
        weights = np.minimum(self.fitted, 50) * (self.idle < 20)
        return float((weights @ (betas / np.sqrt(self.sizes)) + 20 * before) / (weights.sum() + 20))

    def after(self, row: MarketRow, betas: Floats, residuals: Floats, variances: Floats) -> Self:
        seen = ~np.isnan(residuals)
        errors, fitted = np.where(seen, residuals, 0.0), self.fitted + seen
        reach = _LARGEST_SHOCK * np.sqrt(variances)
        tamed = betas * row.value + np.minimum(np.maximum(errors, -reach), reach)
        # One wild row must not settle the betas by itself.
        weight = seen * row.variance**-0.25 / max(row.value**2 / (16 * row.variance), 1)
        kept = 0.5 ** (seen / _BETAS)
        products = (kept * self.products.T + weight * row.value * tamed) / row.unit
        squares = (kept * self.squares.T + weight * row.value**2) / row.unit**2
        capped = np.minimum(np.square(errors), _LARGEST_SQUARE * variances)
        rates = seen * rate(np.array([[_OWN], [_LONG]]), np.maximum(fitted, 1))
        means = self.residuals.T + rates * (capped - self.residuals.T)
        return replace(
            self,
            products=products.T.copy(),
            squares=squares.T.copy(),
            residuals=means.T.copy(),
            fitted=fitted,
        )
