"""The correlation of a panel's residuals, with eigenvalues that are learned out of sample.

The axes are those of a weighted sample correlation, in which whatever its main factors leave is
thresholded (Fan, Liao and Mincheva, 2013, JRSS B 75(4)). Its eigenvalues are too far apart, so each
is multiplied by a moving average of how the variance along that axis has turned out on rows that
the estimate had not seen. This is nonlinear shrinkage (Ledoit and Wolf, 2020, Annals of Statistics
48(5)) by forward validation. It needs no more rows than series, and follows the factors'
volatility.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tempervol.engine.arrays import Flags, Floats, Singles
from tempervol.engine.lazy import cached_property
from tempervol.engine.structures.market import rate

MEMORY = 1200  # rows
EFFECTIVE_ROWS = 600  # about what the weighted rows are worth
LARGEST_SHOCK = 2.5
_SLOW, _QUICK, _QUICK_SHARE = 300, 40, 0.13  # half lives of the rows' weights
_RATIO_LIVES, _RATIO_SHARES = np.array([[250], [8]]), np.array([0.7, 0.3])
_BANDWIDTH = 0.12  # over which log eigenvalues pool their ratios
_LARGEST_RATIO = 12.0
_LEAST_VARIANCE = 1e-8
_THRESHOLD, _MOST_REMOVED = 3.3, 0.8  # in standard errors; and the share of a correlation below it
_ROWS_FOR_NOISE, _PROTECTED = 450, 0.03
_AGES = np.arange(MEMORY)[::-1]
_DECAYS = 0.5 ** (_AGES / _SLOW), 0.5 ** (_AGES / _QUICK)


def sample_correlation(shocks: Singles) -> Floats:
    """Each pair's is over the rows that have both. It shrinks if those are fewer than others'."""
    slow, quick = (decay[-len(shocks) :] for decay in _DECAYS)
    weights = (1 - _QUICK_SHARE) * slow + _QUICK_SHARE * quick * (slow.sum() / quick.sum())
    seen, roots = ~np.isnan(shocks), np.sqrt(weights)[:, None]
    whole = seen.all(axis=0)
    values = (shocks if whole.all() else np.where(seen, shocks, 0)) * roots
    products = values.T @ values
    sizes = np.repeat(np.diag(products)[:, None], len(products), axis=1)
    if not whole.all():
        gappy = seen[:, ~whole].astype(float)
        sizes[:, ~whole] = np.square(values).T @ gappy
    correlation: Floats = products / (np.sqrt(sizes * sizes.T) + 1e-100)
    if not whole.all():
        rows = np.full(products.shape, slow.sum())
        rows[:, ~whole] = seen.T.astype(float) @ (gappy * slow[:, None])
        rows = np.minimum(rows, rows.T) + 1e-9
        doubt = min(len(rows), 60) * (np.square(1 - np.square(correlation)) + 30 / np.square(rows))
        correlation *= (1 + doubt / rows.max()) / (1 + doubt / rows)
    np.fill_diagonal(correlation, 1)
    return correlation


def thresholded(correlation: Floats, rows: float) -> tuple[Floats, Floats]:
    """The eigenvalues and axes, once the correlations that could be noise are mostly removed.

    Shrinking eigenvalues alone cannot tell a close pair from noise, and overstates its hedged risk.
    The axes beyond the edges of pure noise (Marchenko and Pastur) are spared. So is any mix of
    series that has next to no variance, such as a series less its copy.
    """
    values, axes = np.linalg.eigh(correlation)
    values, rows = np.abs(values), min(rows, _ROWS_FOR_NOISE)  # gaps can make one negative
    reach = math.sqrt(len(values) / rows)
    low, high = max(1 - reach, 0.03) ** 2, 0.9 * (1 + reach) ** 2
    spared = np.maximum(values - high, 0) * (1 + (high - 1) / np.maximum(values, high))
    spared -= np.maximum(1 - values / low, 0) * (1 - values)
    rest = correlation - (axes * spared) @ axes.T
    noise = _MOST_REMOVED * rest * np.exp(np.square(rest) * (-rows / _THRESHOLD**2))
    np.fill_diagonal(noise, 0)
    free = axes * np.minimum(values / (_PROTECTED * min(4 * low, 1)), 1)
    values, turn = np.linalg.eigh(np.diag(values) - free.T @ noise @ free)
    return np.abs(values), axes @ turn


@dataclass(frozen=True)
class Spectrum:
    """Of the sample correlation, from the least eigenvalue up."""

    axes: Floats  # by column
    values: Floats
    shrunk: Floats  # the first guess at the variance along each axis

    @classmethod
    def of(cls, shocks: Singles, rows: float) -> Self:
        """`rows` counts those that were not empty."""
        values, axes = thresholded(sample_correlation(shocks), rows)
        share = min((len(values) / (len(values) + min(rows, EFFECTIVE_ROWS))) ** 2 + 1 / rows, 1)
        return cls(axes, values, (1 - share) * values + share)

    @cached_property
    def squared_axes(self) -> Floats:
        return np.square(self.axes)

    @cached_property
    def neighbours(self) -> Floats:
        """Rows of weights, by which series that move together share news of their volatility."""
        scaled = self.axes * np.sqrt(self.shrunk)
        closeness = np.abs(scaled @ scaled.T)
        closeness *= np.square(closeness)
        return np.asarray(closeness / closeness.sum(axis=1, keepdims=True))

    @cached_property
    def _pooling(self) -> Floats:
        logs = np.log(self.values + _LEAST_VARIANCE) / _BANDWIDTH
        closeness = np.exp(-0.5 * np.minimum(np.square(logs[:, None] - logs), 200))
        return np.asarray(closeness / closeness.sum(axis=1, keepdims=True))

    def variances(self, ratios: Floats) -> Floats:
        """Along each axis. `ratios` are shaped (2, axes): slow and quick."""
        return np.maximum(self.shrunk * (self._pooling @ (_RATIO_SHARES @ ratios)), _LEAST_VARIANCE)

    def ratios_after(
        self, ratios: Floats, variances: Floats, shocks: Floats, rows: float
    ) -> Floats:
        """A missing shock is taken at its conditional law."""
        missing: Flags = np.isnan(shocks)
        scaled = np.where(missing, 0, shocks) * np.sqrt(self.squared_axes @ variances)
        squares = (scaled @ self.axes) / np.sqrt(variances)
        if missing.any():
            unknown = np.linalg.qr((self.axes[missing] / np.sqrt(variances)).T)[0]
            squares = np.square(squares - unknown @ (squares @ unknown)) + np.square(unknown).sum(1)
        else:
            squares = np.square(squares)
        outcomes = np.minimum(squares, _LARGEST_RATIO) * variances / self.shrunk
        return np.asarray(ratios + rate(_RATIO_LIVES, rows / 3 + 2) * (outcomes - ratios))


def ratios_for(count: int, ratios: Floats) -> Floats:
    """For a panel that has grown to `count` series. The new axes go in the middle."""
    known = ratios.shape[1]
    if not known:
        return np.ones((2, count))
    return np.insert(ratios, [known // 2] * (count - known), ratios[:, [known // 2]], axis=1)
