"""Tempers a model of one process along the geometric path from an approximation to its posterior.

The start is start(theta) q(x | theta), times a normal law for any coefficients.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.moves.guided import Bridging
from tempervol.engine.samplers import windows
from tempervol.engine.samplers.base import Variant
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.paths import Paths
from tempervol.engine.smc.tempering import Reweighting
from tempervol.engine.structures.gaussian import NormalStart
from tempervol.engine.structures.process import VolatilityProcess
from tempervol.engine.structures.regression import Regression
from tempervol.engine.structures.structure import Likelihood, Window
from tempervol.engine.variational.guide import approximate_posterior, shared_guide

_FEWEST_ROWS = 20  # for the approximation to be worth starting from
_ROUNDS, _ROUNDS_A_REFIT = 16, 5


class SeriesBridge:
    def __init__(self, variant: Variant, likelihood: Likelihood) -> None:
        self._variant, self._likelihood, self._model = variant, likelihood, variant.structure
        self._coefficients: NormalStart | None = None
        if self._model.regression:
            self._move, self._coefficients = self._approximate_regression(self._model.regression)
        else:
            self._move = self._approximate(likelihood.values, None)

    @staticmethod
    def suits(variant: Variant, likelihood: Likelihood) -> bool:
        spare = likelihood.rows_seen - likelihood.covariates.shape[1]
        return variant.sampler.move == "pg" and spare >= _FEWEST_ROWS

    def draw(self, rng: np.random.Generator) -> Cloud:
        parameters, path = self._move.draw(self._variant.particles, rng)
        if self._coefficients:
            parameters = np.vstack((parameters, self._coefficients.draw(parameters.shape[1], rng)))
        return Cloud.equally_weighted(parameters, [Paths.from_whole(self._process.stride, path)])

    def reweighting(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Reweighting:
        model, window = self._model, windows.whole(cloud, self._likelihood)
        parameters, observed = window.parameters[model.rows[0]], model.observed(window, 0)
        log_ratio = self._move.log_ratio(parameters, window.paths[0], observed)
        if self._coefficients and model.regression:
            beta = window.parameters[model.rows[-1]]
            log_ratio += self._coefficients.log_ratio(
                beta, model.regression.prior_variances[:, None]
            )
        return lambda higher: cloud.reweighted((higher - exponent) * log_ratio)

    def move(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Cloud:
        variant = copy(self._variant)
        if self._coefficients and self._model.regression:
            variant.structure = _Anchored(self._model.regression, self._coefficients, exponent)
        return variant.move(cloud, self._likelihood, rng, [replace(self._move, exponent=exponent)])

    @property
    def _process(self) -> VolatilityProcess:
        return self._model.processes[0]

    def _approximate(self, residuals: Floats, earlier: Bridging | None) -> Bridging:
        process = self._process
        sites = process.sites(replace(self._likelihood, values=residuals).observed)
        start = earlier.start if earlier else approximate_posterior(process, sites)
        guide = shared_guide(process, process.laws(process.prior.natural(start.centre)), sites)
        return Bridging(process, guide, start, self._variant.filter_particles)

    def _approximate_regression(self, model: Regression) -> tuple[Bridging, NormalStart]:
        """Variational EM: weighted least squares and the process's approximation, in turn."""
        data, design, move = self._likelihood, model.design(self._likelihood.covariates), None
        weights = data.exponents / (np.var(data.values) + 1e-12)
        for done in range(_ROUNDS):
            gram, moments = (design * weights) @ design.T, design @ (weights * data.values)
            beta = NormalStart.solve(gram, moments, model.prior_variances)
            uncertainty = (design * np.linalg.solve(beta.precision, design)).sum(axis=0)
            squares = np.square(data.values - beta.mean @ design) + np.maximum(uncertainty, 0)
            move = self._approximate(np.sqrt(squares), move if done % _ROUNDS_A_REFIT else None)
            weights = data.exponents * move.guide.expected_precisions(self._process)
        assert move is not None
        return move, beta


class _Anchored(Regression):
    """The coefficients' full conditional, part of the way from the start."""

    def __init__(self, model: Regression, start: NormalStart, exponent: float) -> None:
        vars(self).update(vars(model))
        self._start, self._exponent = start, exponent

    def equations(self, window: Window) -> tuple[Floats, Floats, Floats]:
        return self._start.anchor(*super().equations(window), self._exponent)
