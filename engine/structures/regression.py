"""Stochastic volatility with covariates: y[t] = l[t]' beta + exp(x[t] / 2) e[t]."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.distributions.parameter_priors import Independent, Normal
from tempervol.engine.kernels.layout import to_lanes
from tempervol.engine.kernels.regression import normal_equations, residuals
from tempervol.engine.structures.gaussian import draw_coefficients
from tempervol.engine.structures.process import Observed, VolatilityProcess
from tempervol.engine.structures.structure import Structure, Traits, Window, normal_slopes

_TRAITS = Traits(frozenset({"Euler steps", "a drift"}), False, "series", True)


class Regression(Structure):
    """The own parameters are the coefficients. One named `mean` comes first, and is a constant."""

    def __init__(self, process: VolatilityProcess, coefficients: Mapping[str, Normal]) -> None:
        super().__init__([process], _TRAITS)
        self.prior = Independent(coefficients)
        self.prior_variances = np.array([each.sd**2 for each in coefficients.values()])

    @property
    def regression(self) -> Self:
        return self

    def design(self, covariates: Floats) -> Floats:
        """The regressors, shaped (regressors, time)."""
        constant = np.ones((int("mean" in self.prior.names), len(covariates)))
        return np.ascontiguousarray(np.concatenate((constant, covariates.T)))

    def condition(self, window: Window, rng: np.random.Generator, *, learn: bool) -> None:
        if learn:
            window.parameters[self.rows[-1]] = draw_coefficients(*self.equations(window), rng).T

    def equations(self, window: Window) -> tuple[Floats, Floats, Floats]:
        """What `draw_coefficients` takes."""
        data, states = window.likelihood, self.states(window, 0)
        design = self.design(data.covariates)[None]
        sums = normal_equations(states, data.exponents, design, data.values, window.particles)
        return *sums, self.prior_variances

    def observed(self, window: Window, process: int) -> Observed:
        data, beta = window.likelihood, to_lanes(window.parameters[self.rows[-1]], np.float64)
        return Observed(
            data.exponents, residuals(data.values, self.design(data.covariates)[None], beta)
        )

    def slopes(self, newest: Window, states: Floats) -> tuple[Floats, Floats]:
        row = newest.likelihood
        fitted = (self.design(row.covariates) * newest.parameters[self.rows[-1]]).sum(axis=0)
        return normal_slopes(row.exponents, np.square(row.values - fitted), states)

    def combine(
        self,
        parameters: Floats,
        shocks: Sequence[Floats],
        covariates: Floats,
        ends: Singles | None,
        rng: np.random.Generator,
    ) -> Floats:
        return shocks[0] + self.design(covariates).T @ parameters[self.rows[-1]]

    def _draw_own(self, processes: Floats, rng: np.random.Generator) -> Floats:
        return self.prior.draw(processes.shape[1], rng)
