"""Predictive distributions: normals with mean zero, mixed over their log variance."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.errors import require
from tempervol.engine.kernels.forecasting import REACH, deposit_normals

_BATCHES = 32  # of adjacent members, whose spread gives the Monte Carlo error
_FINEST, _COARSEST = 0.02, 0.15  # spacing of the grid of log variances
_NARROWEST = 0.8  # in spacings; the trapezoid rule is then good to 1e-5 for each normal
_LIMIT = 60.0  # log variances are held within this
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Risk:
    """`var` and `es` are losses. `quantile` is the signed return at which the tail begins."""

    level: float
    var: float
    es: float
    quantile: float
    standard_error: float  # the Monte Carlo error of `var`
    es_standard_error: float


class ScaleMixture:
    """The distribution of a return, as `Posterior.predictive` gives it."""

    def __init__(self, scales: Floats, batch_mass: Floats) -> None:
        """`batch_mass` (batches, nodes) is what each batch of members puts on each scale."""
        mass = batch_mass.sum(axis=0)
        used, total = mass > 0, mass.sum()
        self._scales, self._mass = scales[used], mass[used] / total
        self._batch_mass = batch_mass[:, used] / total

    @classmethod
    def from_normals(cls, means: Floats, variances: Floats, weights: Floats) -> Self:
        """From normal log variances: `means` is (draws, members), the others (members,)."""
        deviations = np.sqrt(variances)
        spacing = min(max(deviations.min() / _NARROWEST, _FINEST), _COARSEST)
        deviations = np.maximum(deviations, _NARROWEST * spacing)
        reach = REACH * deviations
        nodes = _grid((means - reach).min(), (means + reach).max(), spacing)
        batches = _batches(len(weights))
        mass = np.zeros((batches[-1] + 1, len(nodes)))
        deposit_normals((means - nodes[0]) / spacing, deviations / spacing, weights, batches, mass)
        return cls(np.exp(nodes / 2), mass)

    @classmethod
    def from_draws(cls, log_variances: Floats, weights: Floats) -> Self:
        """From log variances (draws, members). Each is shared between its two nearest nodes."""
        nodes = _grid(log_variances.min(), log_variances.max(), _FINEST)
        place = (np.clip(log_variances, -_LIMIT, _LIMIT) - nodes[0]) / _FINEST
        below, batches = place.astype(np.intp), _batches(len(weights))
        cells, size = (batches * len(nodes) + below).ravel(), (batches[-1] + 1) * len(nodes)
        upper = (place - below) * weights
        mass = np.bincount(cells, (weights - upper).ravel(), size)
        mass += np.bincount(cells + 1, upper.ravel(), size)
        return cls(np.exp(nodes / 2), mass.reshape(-1, len(nodes)).astype(np.float64))

    def scaled(self, factor: float) -> Self:
        """The distribution of the return times a positive factor."""
        return type(self)(self._scales * factor, self._batch_mass)

    @property
    def mean(self) -> float:
        return 0.0

    @cached_property
    def volatility(self) -> float:
        """The standard deviation."""
        return math.sqrt(self._average(self._scales**2))

    def volatility_quantiles(self, probabilities: ArrayLike) -> Floats:
        """Quantiles of the unknown conditional standard deviation."""
        below = np.cumsum(self._mass) - self._mass / 2
        return np.asarray(np.interp(np.asarray(probabilities, float), below, self._scales))

    def pdf(self, x: ArrayLike) -> Floats:
        return self._average(_normal_pdf(self._standardised(x)) / self._scales)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.minimum(self._average(special.ndtr(self._standardised(x))), 1.0)

    def normal_score(self, x: float) -> float:
        """The standard normal value with the same tail probability. Finite however far out."""
        terms = np.log(self._mass) + special.log_ndtr(-abs(x) / self._scales)
        log_tail = terms.max() + math.log(np.exp(terms - terms.max()).sum())
        return math.copysign(special.ndtri_exp(log_tail), x)

    def quantile(self, probability: float) -> float:
        require(0 < probability < 1, f"a probability must lie between 0 and 1, not {probability}")
        tail = min(probability, 1 - probability)
        if tail > 0.5 - 1e-12:
            return 0.0
        normal, log_scales = special.ndtri(tail), np.log(self._scales)

        def excess(log_scale: float) -> float:
            return (
                float(self._average(special.ndtr(normal * np.exp(log_scale - log_scales)))) - tail
            )

        log_scale = optimize.brentq(excess, log_scales[0] - 1, log_scales[-1] + 1, xtol=1e-11)
        return math.copysign(normal * math.exp(log_scale), probability - 0.5)

    def grid(self, points: int = 401) -> Floats:
        """Points over all but 2e-6 of the mass: even near the middle, wider apart in the tails."""
        core, edge = self.quantile(0.75), self.quantile(1 - 1e-6)
        return np.asarray(core * np.sinh(np.linspace(-1, 1, points) * np.arcsinh(edge / core)))

    def risk(self, level: float = 0.99) -> Risk:
        """Value at risk and expected shortfall at a confidence level."""
        require(
            0.5 <= level < 1,
            f"level is a confidence from 0.5 up to 1, not {level}: for the 1% tail, ask for 0.99",
        )
        tail = 1 - level
        quantile = self.quantile(tail)
        z = quantile / self._scales
        beyond = special.ndtr(z)
        overshoot = (self._scales * _normal_pdf(z) + quantile * beyond) / tail
        return Risk(
            level=level,
            var=-quantile,
            es=float(self._average(overshoot)) - quantile,
            quantile=quantile,
            standard_error=self._error(beyond) / float(self.pdf(quantile)),
            es_standard_error=self._error(overshoot),
        )

    def _standardised(self, x: ArrayLike) -> Floats:
        return np.asarray(np.asarray(x, float)[..., None] / self._scales)

    def _average(self, values: Floats) -> Floats:
        return np.asarray((values * self._mass).sum(axis=-1))

    def _error(self, values: Floats) -> float:
        """The Monte Carlo standard error of an average over the nodes."""
        parts = (self._batch_mass * (values - self._average(values))).sum(axis=1)
        return math.sqrt(np.square(parts).sum() * len(parts) / (len(parts) - 1))


def _normal_pdf(z: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * z * z) / _ROOT_TWO_PI)


def _grid(lowest: float, highest: float, spacing: float) -> Floats:
    lowest, highest = np.clip([lowest, highest], -_LIMIT, _LIMIT)
    return np.asarray(lowest + spacing * np.arange(int((highest - lowest) / spacing) + 3))


def _batches(members: int) -> Indices:
    return np.arange(members) * min(_BATCHES, members) // members
