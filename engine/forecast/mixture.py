"""Predictive distributions: finite mixtures of one error law over location, scale and shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.distributions.error_laws import NormalErrors, SkewT
from tempervol.engine.errors import require
from tempervol.engine.lazy import cached_property

_NORMAL = NormalDist()
_AS_GOOD_AS_NORMAL = 1e7  # degrees of freedom


@dataclass(frozen=True)
class Risk:
    """`var` and `es` are losses. `quantile` is the signed return at which the tail begins."""

    level: float
    var: float
    es: float
    quantile: float
    standard_error: float  # the Monte Carlo error of `var`
    es_standard_error: float


class Mixture:
    """The distribution of a future return."""

    def __init__(self, components: Floats, batch_mass: Floats) -> None:
        """`components` has the rows location and scale, and for t errors also 1 / nu and skew.

        `batch_mass` (batches, components) is what each batch of particles puts on each component.
        The spread between batches gives the Monte Carlo error.
        """
        mass = batch_mass.sum(axis=0)
        if not mass.min() > 0:
            used = mass > 0
            components, batch_mass, mass = components[:, used], batch_mass[:, used], mass[used]
        total = mass.sum()
        self._components = np.ascontiguousarray(components)
        self._locations, self._scales = self._components[:2]
        self._batch_mass, self._mass = batch_mass / total, mass / total

    def __repr__(self) -> str:
        return f"<Mixture: mean {self.mean:.4g}, volatility {self.volatility:.4g}>"

    @cached_property
    def mean(self) -> float:
        return float(self._average(self._locations))

    @cached_property
    def volatility(self) -> float:
        """The standard deviation."""
        return math.sqrt(self._average(self._scales**2 + (self._locations - self.mean) ** 2))

    def pdf(self, x: ArrayLike) -> Floats:
        return self._average(self._errors.pdf(self._standardised(x)) / self._scales)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.minimum(self._average(self._errors.cdf(self._standardised(x))), 1.0)

    def quantile(self, probability: float) -> float:
        """By Newton's method on the normal score, which is nearly linear, within a bracket."""
        require(0 < probability < 1, "a probability must lie between 0 and 1")
        wanted, centre, core = _NORMAL.inv_cdf(probability), self.mean, self._core
        reach = self.volatility / math.sqrt(min(probability, 1 - probability))  # Chebyshev's bound
        lowest, highest, x = centre - reach, centre + reach, centre + core * wanted
        for _ in range(200):
            z = (x - self._locations) / self._scales
            score = _NORMAL.inv_cdf(min(max(self._errors.cdf(z) @ self._mass, 1e-300), 1 - 1e-16))
            density = float((self._errors.pdf(z) / self._scales) @ self._mass)
            newton = x - (score - wanted) / (density / _NORMAL.pdf(score) + 1e-300)
            if abs(score - wanted) < 1e-6 or highest - lowest < 1e-12 * core:
                break
            lowest, highest = (x, highest) if score < wanted else (lowest, x)
            middle = (
                math.asinh((lowest - centre) / core) + math.asinh((highest - centre) / core)
            ) / 2
            x = newton if lowest < newton < highest else centre + core * math.sinh(middle)
        return min(max(newton, lowest), highest)

    def quantiles(self, probabilities: ArrayLike) -> Floats:
        return np.asarray(np.vectorize(self.quantile, otypes=[float])(probabilities))

    def grid(self, points: int = 401) -> Floats:
        """Points over all but 2e-6 of the mass: even near the middle, wider apart in the tails."""
        lowest, lower, upper, highest = self.quantiles([1e-6, 0.25, 0.75, 1 - 1e-6])
        centre, core = (upper + lower) / 2, (upper - lower) / 2
        ends = np.arcsinh((np.array([lowest, highest]) - centre) / core)
        return np.asarray(centre + core * np.sinh(np.linspace(ends[0], ends[1], points)))

    def risk(self, level: float = SERVED_LEVEL) -> Risk:
        """Value at risk and expected shortfall at a confidence level."""
        require(
            0.5 <= level < 1,
            f"level is a confidence from 0.5 up to 1, not {level}: for the 1% tail, ask for 0.99",
        )
        tail = 1 - level
        quantile = self.quantile(tail)
        z = self._standardised(quantile)
        beyond = self._errors.cdf(z)
        overshoot = self._scales * (z * beyond - self._errors.partial_mean(z)) / tail
        return Risk(
            level=level,
            var=-quantile,
            es=float(self._average(overshoot)) - quantile,
            quantile=quantile,
            standard_error=self._error(beyond) / max(float(self.pdf(quantile)), 1e-100),
            es_standard_error=self._error(overshoot),
        )

    @cached_property
    def _errors(self) -> SkewT | NormalErrors:
        shape = self._components[2:]
        return SkewT(1 / shape[0], shape[1]) if len(shape) else NormalErrors()

    @cached_property
    def _core(self) -> float:
        """A typical distance from the mean, which a few wide components do not sway."""
        return math.exp(self._average(np.log(np.hypot(self._scales, self._locations - self.mean))))

    def _standardised(self, x: ArrayLike) -> Floats:
        return np.asarray((np.asarray(x, float)[..., None] - self._locations) / self._scales)

    def _average(self, values: Floats) -> Floats:
        return np.asarray((values * self._mass).sum(axis=-1))

    def _error(self, values: Floats) -> float:
        """The Monte Carlo standard error of an average over the components."""
        parts = (self._batch_mass * (values - self._average(values))).sum(axis=1)
        return math.sqrt(np.square(parts).sum() * len(parts) / max(len(parts) - 1, 1))

    # The rest is for the engine's own use.

    def _normal_score(self, x: float) -> float:
        """The standard normal value with the same tail probability. Finite however far out."""
        upper = x > self.mean
        terms = np.log(self._mass) + self._errors.log_tail(self._standardised(x), upper)
        log_tail = min(terms.max() + math.log(np.exp(terms - terms.max()).sum()), -1e-16)
        return float(special.ndtri_exp(log_tail)) * (-1 if upper else 1)

    def _log_density(self, x: float) -> float:
        """Finite however far out."""
        terms = np.log(self._mass / self._scales) + self._errors.log_pdf(self._standardised(x))
        return float(np.logaddexp.reduce(terms))

    def _scale_quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Quantiles of the unknown conditional standard deviation."""
        order = np.argsort(self._scales)
        below = np.cumsum(self._mass[order]) - self._mass[order] / 2
        return np.asarray(np.interp(probabilities, below, self._scales[order]))

    def _times(self, factor: float) -> Self:
        """The law of the return times a factor."""
        if factor == 1:
            return self
        components = self._components.copy()
        components[0] *= factor
        components[1] *= abs(factor)
        components[3:] *= np.sign(factor)
        return type(self)(components, self._batch_mass)

    @classmethod
    def _pooled(cls, laws: Sequence[Self], weights: Floats) -> Self:
        parts = [law._components for law in laws]
        if any(len(part) > 2 for part in parts):
            normal = np.array([[1 / _AS_GOOD_AS_NORMAL], [0]])
            parts = [np.vstack((part, normal.repeat(part.shape[1], 1)))[:4] for part in parts]
        batches, masses = min(len(law._batch_mass) for law in laws), []
        for law, weight in zip(laws, weights, strict=True):
            own = law._batch_mass
            if len(own) > batches:
                own = np.add.reduceat(own, np.arange(batches) * len(own) // batches)
            masses.append(weight * own)
        return cls(np.hstack(parts), np.hstack(masses))
