"""Tempers the factor model from an approximation to its posterior.

Tempering from the prior fails here. A small power of the likelihood inflates the idiosyncratic
variances but not the factors', so the factors switch off, and come back late and abruptly. Along
the geometric path from the approximation they are on throughout.
"""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.factors import integrate_factors
from tempervol.engine.kernels.process import LOG_TWO_PI
from tempervol.engine.kernels.threads import each
from tempervol.engine.moves.guided import Bridging
from tempervol.engine.samplers import windows
from tempervol.engine.samplers.base import Variant
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import Paths
from tempervol.engine.smc.tempering import Reweighting
from tempervol.engine.structures.factor import Factor
from tempervol.engine.structures.structure import Likelihood, Window
from tempervol.engine.variational.factor_start import FactorStart, approximate_factor_posterior

_FEWEST_ROWS = 100  # for the approximation to be worth starting from
_FINAL_MOVES = 3  # the start is too narrow in the factors' scale, and only these can widen it


class FactorBridge:
    def __init__(self, variant: Variant, likelihood: Likelihood) -> None:
        model = cast(Factor, variant.structure)
        self._variant, self._model, self._likelihood = variant, model, likelihood
        self._start = start = approximate_factor_posterior(model, likelihood)
        parts = zip(model.processes, start.guides, start.parameters, strict=True)
        self._processes = [Bridging(*each, variant.window_particles) for each in parts]

    @staticmethod
    def suits(variant: Variant, likelihood: Likelihood) -> bool:
        return likelihood.rows_seen >= _FEWEST_ROWS

    def draw(self, rng: np.random.Generator) -> Cloud:
        """The cloud at exponent 0. Its evidence counts the mirror images that it leaves out."""
        model, particles = self._model, self._variant.particles
        rows, blocks = zip(
            *(process.draw(particles, rng) for process in self._processes), strict=True
        )
        loadings = self._start.loadings.draw(particles, rng).reshape(-1, particles)
        paths = [*map(Paths.from_whole, model.strides, blocks)]
        mirrors = model.factors * math.log(2) + math.lgamma(model.factors + 1)
        return Cloud.equally_weighted(np.concatenate((*rows, loadings)), paths).plus_evidence(
            mirrors
        )

    def reweighting(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Reweighting:
        model, window = self._model, windows.whole(cloud, self._likelihood)

        def process_ratio(k: int) -> Floats:
            return self._processes[k].log_ratio(
                window.parameters[model.rows[k]], window.paths[k], None
            )

        ratios = each(process_ratio, len(self._processes), sum(path.size for path in window.paths))
        loadings, variances = (
            model.loadings(cloud.parameters),
            model.prior_variances(cloud.parameters),
        )
        linear = np.sum(ratios, axis=0) + self._start.loadings.log_ratio(
            loadings, variances[:, None]
        )
        sums, log_variances = model.row_sums(window)
        volume = 0.5 * (log_variances + LOG_TWO_PI).sum(axis=(1, 2), dtype=float).ravel()

        def log_target(power: float) -> Floats:
            """Over the start. A normal density to a power is a wider one, times a constant."""
            if not power:
                return np.zeros(cloud.particles)
            rows = integrate_factors(*self._anchored(power).mixed(sums, log_variances), 1.0)
            rows += (1 - power) * volume - 0.5 * log_variances[0, ..., 0].size * math.log(power)
            return np.asarray(power * linear + rows[: cloud.particles])

        now = log_target(exponent)
        return lambda higher: cloud.reweighted(log_target(higher) - now)

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        if exponent == 1:
            for _ in range(_FINAL_MOVES):
                cloud = self._variant.move(cloud, self._likelihood, rng)
            return cloud
        variant = copy(self._variant)
        variant.structure = self._anchored(exponent)
        moves = [replace(process, exponent=exponent) for process in self._processes]
        return variant.move(cloud, self._likelihood, rng, moves)

    def _anchored(self, exponent: float) -> "_Anchored":
        return _Anchored(self._model, self._start, self._start_sums, exponent)

    @cached_property
    def _start_sums(self) -> Floats:
        """The start's density of each row's factors, in the form of `row_sums`."""
        means, precisions = self._start.factors, np.linalg.inv(self._start.factor_covariances)
        shifts = np.einsum("tkj,tj->tk", precisions, means)
        constants = np.linalg.slogdet(precisions / math.tau)[1] - (shifts * means).sum(axis=1)
        rows, columns = np.tril_indices(self._model.factors)
        return np.column_stack((precisions[:, rows, columns], shifts, constants / 2))[..., None]


class _Anchored(Factor):
    """The full conditionals of the factors and the loadings, part of the way from the start."""

    def __init__(self, model: Factor, start: FactorStart, sums: Floats, exponent: float) -> None:
        vars(self).update(vars(model), interweave=False)
        self._start, self._sums, self._exponent = start, sums, exponent

    def mixed(self, sums: Floats, log_variances: Singles) -> tuple[Floats, Singles]:
        mixed = self._exponent * sums
        mixed += (1 - self._exponent) * self._sums
        return mixed, log_variances - np.float32(math.log(self._exponent))

    def row_sums(self, window: Window) -> tuple[Floats, Singles]:
        return self.mixed(*super().row_sums(window))

    def loading_equations(self, window: Window) -> tuple[Floats, Floats, Floats]:
        return self._start.loadings.anchor(*super().loading_equations(window), self._exponent)
