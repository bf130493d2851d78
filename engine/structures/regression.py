"""Stochastic volatility with covariates: y[t] = l[t]' beta + exp(x[t] / 2) e[t]."""

from collections.abc import Mapping

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.distributions.parameter_priors import Independent, Normal
from tempervol.engine.kernels.layout import to_lanes
from tempervol.engine.kernels.regression import normal_equations, residuals
from tempervol.engine.structures.gaussian import draw_coefficients
from tempervol.engine.structures.process import Chain, Observed
from tempervol.engine.structures.structure import Stretch, Structure, normal_slopes


class Regression(Structure):
    """The own parameters are the coefficients. One named `mean` comes first, and is a constant."""

    def __init__(self, chain: Chain, coefficients: Mapping[str, Normal]) -> None:
        self.chains, self.prior = (chain,), Independent(coefficients)
        self.prior_variances = np.array([each.sd**2 for each in coefficients.values()])

    def design(self, covariates: Floats) -> Floats:
        """The regressors, shaped (regressors, time)."""
        constant = np.ones((int("mean" in self.prior.names), len(covariates)))
        return np.ascontiguousarray(np.concatenate((constant, covariates.T)))

    def condition(self, stretch: Stretch, rng: np.random.Generator, *, learn: bool) -> None:
        if learn:
            stretch.parameters[self.rows[-1]] = draw_coefficients(*self.equations(stretch), rng).T

    def equations(self, stretch: Stretch) -> tuple[Floats, Floats, Floats]:
        """What `draw_coefficients` takes."""
        data, states = stretch.likelihood, self.states(stretch, 0)
        design = self.design(data.covariates)[None]
        sums = normal_equations(states, data.exponents, design, data.values, stretch.members)
        return *sums, self.prior_variances

    def observed(self, stretch: Stretch, chain: int) -> Observed:
        data, beta = stretch.likelihood, to_lanes(stretch.parameters[self.rows[-1]], np.float64)
        return Observed(
            data.exponents, residuals(data.values, self.design(data.covariates)[None], beta)
        )

    def slopes(self, newest: Stretch, states: Floats) -> tuple[Floats, Floats]:
        row = newest.likelihood
        fitted = (self.design(row.covariates) * newest.parameters[self.rows[-1]]).sum(axis=0)
        return normal_slopes(row.exponents, np.square(row.values - fitted), states)

    def _draw_own(self, chains: Floats, rng: np.random.Generator) -> Floats:
        return self.prior.draw(chains.shape[1], rng)
