"""Predictive distributions: finite mixtures of one error law over location, scale and shape."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.errors import require
from tempervol.engine.kernels.error_laws import log_densities, tabulate
from tempervol.engine.kernels.quantiles import evaluate, moments, solve
from tempervol.engine.kernels.weighted_draws import summarise_draws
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

    def __init__(
        self, components: Floats, mass: Floats, by_batch: Callable[[], Floats] | None = None
    ) -> None:
        """`components` has the rows location and scale, and for t errors also 1 / nu and skew.

        `by_batch` gives what each batch of particles puts on each component, in any unit. The
        spread between batches is the Monte Carlo error, which a row's score does without.
        """
        self._components, self._by_batch = components, by_batch
        self._mass = mass / np.add.reduce(mass)

    def __repr__(self) -> str:
        return f"<Mixture: mean {self.mean:.4g}, volatility {self.volatility:.4g}>"

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def volatility(self) -> float:
        """The standard deviation."""
        return self._moments[1]

    def pdf(self, x: ArrayLike) -> Floats:
        densities = np.exp(log_densities(self._table, np.asarray(x, float)))
        return np.asarray(np.einsum("...k,k->...", densities, self._table[0]))

    def cdf(self, x: ArrayLike) -> Floats:
        return np.minimum(self._at(x)[0], 1.0)  # type: ignore[no-any-return]

    def quantile(self, probability: float) -> float:
        require(0 < probability < 1, "a probability must lie between 0 and 1")
        return self._solve(float(probability), np.empty((0, 0)))[0]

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
        tail, parts = 1 - float(level), np.empty((2, self._table.shape[1]))
        quantile, density, overshoot = self._solve(tail, parts)
        # Each batch's part in the two averages, less what its mass alone would give.
        gaps = parts - np.einsum("pk,k->p", parts, self._table[0])[:, None]
        gaps = np.einsum("bk,pk->pb", self._batch_mass[:, self._mass > 0], gaps)
        batches = len(self._batch_mass)
        errors = np.sqrt(np.square(gaps).sum(axis=1) * (batches / max(batches - 1, 1)))
        return Risk(
            level=level,
            var=-quantile,
            es=overshoot / tail - quantile,
            quantile=quantile,
            standard_error=float(errors[0]) / max(density, 1e-100),
            es_standard_error=float(errors[1]) / tail,
        )

    @cached_property
    def _table(self) -> Floats:
        """Of the components that have any mass."""
        if np.minimum.reduce(self._mass) > 0:
            return tabulate(self._components, self._mass)
        return tabulate(self._components[:, self._mass > 0], self._mass[self._mass > 0])

    @cached_property
    def _moments(self) -> tuple[float, float, float]:
        return moments(self._table)

    @cached_property
    def _batch_mass(self) -> Floats:
        mass = self._by_batch() if self._by_batch else self._mass[None]
        return np.asarray(mass / mass.sum())

    def _solve(self, probability: float, parts: Floats) -> tuple[float, float, float]:
        guess = self.mean + self._core * _NORMAL.inv_cdf(probability)
        return solve(self._table, probability, guess, self._moments, parts)

    # The rest is for the engine's own use.

    @property
    def _core(self) -> float:
        """A typical distance from the mean."""
        return self._moments[2]

    def _losses(self, level: float) -> tuple[float, float]:
        """The `var` and `es` of `risk`."""
        quantile, _, overshoot = self._solve(1 - level, np.empty((2, self._table.shape[1])))
        return -quantile, overshoot / (1 - level) - quantile

    def _at(self, x: ArrayLike) -> Floats:
        """The chance below and the chance above, along a new first axis."""
        points = np.array(x, float)
        out = np.empty((2, *points.shape))
        evaluate(self._table, points.ravel(), out.reshape(2, points.size))
        return out

    def _normal_score(self, x: float) -> float:
        """The standard normal value with the same tail probability. Finite however far out."""
        sign, (mass, locations, scales) = -1 if x > self.mean else 1, self._table[:3]
        tail = self._at(x)[int(sign < 0)]
        log_tail = math.log(max(tail, 1e-300))
        if tail < 1e-300 and len(self._components) == 2:
            log_tail = special.logsumexp(special.log_ndtr(sign * (x - locations) / scales), b=mass)
        return sign * float(special.ndtri_exp(min(log_tail, -1e-16)))

    def _log_density(self, x: float) -> float:
        """Finite however far out."""
        terms = np.log(self._table[0]) + log_densities(self._table, np.array(x, float))
        return float(terms.max() + math.log(np.exp(terms - terms.max()).sum()))

    def _scale_quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Quantiles of the unknown conditional standard deviation."""
        mass, scales, out = self._table[0], self._table[2:3], np.empty((1, 2 + len(probabilities)))
        order = scales.argsort()
        levels = np.array(probabilities, float)
        summarise_draws(scales.take(order), order.astype(np.int32), mass, levels, out)
        return out[0, 2:]

    def _times(self, factor: float) -> Self:
        """The law of the return times a factor."""
        if factor == 1:
            return self
        factors = np.array([[factor], [abs(factor)], [1], [math.copysign(1, factor)]])
        components = self._components * factors[: len(self._components)]
        return type(self)(components, self._mass, self._by_batch)

    @classmethod
    def _pooled(cls, laws: Sequence[Self], weights: Floats) -> Self:
        parts = [law._components for law in laws]
        if len({len(part) for part in parts}) > 1:
            normal = np.array([[1 / _AS_GOOD_AS_NORMAL], [0]])
            parts = [np.vstack((part, normal.repeat(part.shape[1], 1)))[:4] for part in parts]
        mass = np.concatenate([w * law._mass for law, w in zip(laws, weights, strict=True)])
        return cls(np.concatenate(parts, axis=1), mass, partial(_pooled_batches, laws, weights))


def _pooled_batches(laws: Sequence[Mixture], weights: Floats) -> Floats:
    batches, masses = min(len(law._batch_mass) for law in laws), []
    for law, weight in zip(laws, weights, strict=True):
        own = law._batch_mass
        masses.append(weight * np.add.reduceat(own, np.arange(batches) * len(own) // batches))
    return np.concatenate(masses, axis=1)
