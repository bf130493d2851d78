"""The factor model of S series: y[t] = B f[t] + exp(h[t] / 2) e[t], f[t] ~ N(0, exp(lambda[t])).

The processes are the idiosyncratic log variances h, then the K factors' lambda, whose mu is zero.
The loadings B are unrestricted. The factors are not stored: weights integrate them out, and moves
draw them when they need them. Only the likelihood of y is tempered, never the law of f.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.distributions.factors import factor_posterior
from tempervol.engine.distributions.parameter_priors import Independent
from tempervol.engine.distributions.priors import Priors
from tempervol.engine.kernels.elementary import EXP_LIMIT
from tempervol.engine.kernels.factors import draw_factors, integrate_factors, row_sums
from tempervol.engine.kernels.layout import flat, from_lanes, to_lanes
from tempervol.engine.kernels.moments import path_sums
from tempervol.engine.kernels.regression import normal_equations, residuals
from tempervol.engine.kernels.threads import each
from tempervol.engine.structures.gaussian import ScaledNormal, draw_coefficients
from tempervol.engine.structures.process import Observed, VolatilityProcess
from tempervol.engine.structures.structure import Structure, Tilt, Traits, Window, normal_slopes

_LOADING_IN_VOLATILITIES = 2.0
_SCALE_STEPS = 4
_TRAITS = Traits(frozenset({"Euler steps", "a drift"}), False, "factors", False)


class Factor(Structure):
    """The own parameters are the loadings, series by series."""

    def __init__(
        self,
        idiosyncratic: VolatilityProcess,
        series: int,
        factors: int,
        priors: Priors,
        interweave: bool,
    ) -> None:
        common = VolatilityProcess(Independent({"phi": priors.phi, "tau2": priors.tau2}))
        super().__init__((idiosyncratic,) * series + (common,) * factors, _TRAITS)
        self.series, self.factors, self.interweave = series, factors, interweave
        self.loading_prior = ScaledNormal(priors.loading_sd, _LOADING_IN_VOLATILITIES)

    def loadings(self, parameters: Floats) -> Floats:
        """A view, shaped (series, factors, particles)."""
        return parameters[self.rows[-1]].reshape(self.series, self.factors, -1)

    def condition(self, window: Window, rng: np.random.Generator, *, learn: bool) -> None:
        window.factors = draw_factors(*self.row_sums(window), rng)
        if learn:
            drawn = draw_coefficients(*self.loading_equations(window), rng)
            self.loadings(window.parameters)[:] = drawn.swapaxes(1, 2)
            if self.interweave:
                self._update_basis(window, rng)
                self._update_levels(window, rng)

    def observed(self, window: Window, process: int) -> Observed:
        data, factors = window.likelihood, window.factors
        assert factors is not None
        if process >= self.series:
            return Observed(np.ones(len(data)), factors[:, process - self.series].copy())
        loadings = to_lanes(self.loadings(window.parameters)[process], np.float64)
        return Observed(
            data.exponents[:, process], residuals(data.values[:, process], factors, loadings)
        )

    def tilt(self, window: Window, process: int) -> Tilt | None:
        idiosyncratic = process < self.series
        return (
            self.loading_prior.tilt(self.loadings(window.parameters)[process])
            if idiosyncratic
            else None
        )

    def log_likelihood(self, window: Window) -> Callable[[float], Floats]:
        sums = self.row_sums(window)
        return lambda exponent: integrate_factors(*sums, exponent)[: window.particles]

    def slopes(self, newest: Window, states: Floats) -> tuple[Floats, Floats]:
        """By Fisher's identity: those of the errors' squares, averaged over the factors."""
        exponents, values = newest.likelihood.exponents.T, newest.likelihood.values.T
        loadings, precisions = (
            self.loadings(newest.parameters),
            np.exp(-np.clip(states, -EXP_LIMIT, EXP_LIMIT)),
        )
        idiosyncratic, common = precisions[: self.series], precisions[self.series :]
        mean, covariance = factor_posterior(loadings, exponents * idiosyncratic, common, values)
        blur = np.einsum("skm,mkj,sjm->sm", loadings, covariance, loadings)
        misses = np.square(values - np.einsum("skm,km->sm", loadings, mean))
        uncertainty = np.einsum("mkk->km", covariance)
        squares = np.concatenate((misses + blur, np.square(mean) + uncertainty))
        powers = np.concatenate((exponents, np.ones((self.factors, 1))))
        slope, curvature = normal_slopes(powers, squares, states)
        known = 1 - np.concatenate((exponents * blur * idiosyncratic, uncertainty * common))
        return slope, curvature * np.clip(known, 0, 1) ** 2

    def combine(
        self,
        parameters: Floats,
        shocks: Sequence[Floats],
        covariates: Floats,
        ends: Singles | None,
        rng: np.random.Generator,
    ) -> Floats:
        common = np.einsum("skm,ktm->tms", self.loadings(parameters), shocks[self.series :])
        return np.asarray(common + np.stack(shocks[: self.series], axis=2))

    def row_sums(self, window: Window) -> tuple[Floats, Singles]:
        data, states = window.likelihood, [self.states(window, s) for s in range(self.series)]
        loadings = to_lanes(window.parameters[self.rows[-1]], np.float64)
        by_series = loadings.reshape(len(loadings), self.series, self.factors, -1)
        sums = row_sums(states, by_series, data.values, data.exponents)
        return sums, np.stack(window.paths[self.series :], axis=1)

    def prior_variances(self, parameters: Floats) -> Floats:
        """Of each series' loadings, shaped (series, particles)."""
        return self.loading_prior.variance(
            parameters[[rows.start for rows in self.rows[: self.series]]]
        )

    def loading_equations(self, window: Window) -> tuple[Floats, Floats, Floats]:
        """What `draw_coefficients` takes, with the axes (series, particles) first."""
        data, factors = window.likelihood, window.factors
        assert factors is not None

        def equations(series: int) -> tuple[Floats, Floats]:
            exponents, values = data.exponents[:, series], data.values[:, series]
            states = self.states(window, series)
            return normal_equations(states, exponents, factors, values, window.particles)

        gram, moments = zip(*each(equations, self.series, factors.size * self.series), strict=True)
        return (
            np.array(gram),
            np.array(moments),
            self.prior_variances(window.parameters)[..., None],
        )

    def _update_basis(self, window: Window, rng: np.random.Generator) -> None:
        """Shear and scale the factors, and the loadings inversely, so that B f stays as it is.

        The plain Gibbs steps for B and f creep along exactly these directions.
        """
        factors, particles, steps = window.factors, window.particles, len(window.likelihood)
        assert factors is not None
        loadings, precisions = (
            self.loadings(window.parameters),
            1 / self.prior_variances(window.parameters),
        )
        basis = np.tile(
            np.eye(self.factors), (particles, 1, 1)
        )  # new factors = basis @ old factors
        for k, path in enumerate(window.paths[self.series :]):
            gram, _ = normal_equations(path, np.ones(steps), factors, np.zeros(steps), particles)
            size = (precisions * np.square(loadings[:, k])).sum(axis=0)
            for j in (j for j in range(self.factors) if j != k):
                sharpness = _form(gram, basis[:, j], basis[:, j]) + size
                pull = (precisions * loadings[:, j] * loadings[:, k]).sum(axis=0)
                pull -= _form(gram, basis[:, j], basis[:, k])
                shear = (pull + np.sqrt(sharpness) * rng.standard_normal(particles)) / sharpness
                basis[:, k] += shear[:, None] * basis[:, j]
                loadings[:, j] -= shear * loadings[:, k]
            scale = self._draw_scale(_form(gram, basis[:, k], basis[:, k]), size, steps, rng)
            basis[:, k] /= scale[:, None]
            loadings[:, k] *= scale
        by_lane = to_lanes(basis.reshape(particles, -1).T).reshape(
            len(factors), *basis.shape[1:], -1
        )
        window.factors = np.ascontiguousarray(np.einsum("gkjl,gjtl->gktl", by_lane, factors))

    def _draw_scale(
        self, energy: Floats, size: Floats, steps: int, rng: np.random.Generator
    ) -> Floats:
        def log_density(m: Floats) -> Floats:
            return (
                np.asarray((self.series - steps) * m - energy * np.exp(-m) - size * np.exp(m)) / 2
            )

        sharpness = np.full_like(size, (steps + self.series) / 2)
        return np.asarray(np.exp(_walk(log_density, sharpness, rng) / 2))

    def _update_levels(self, window: Window, rng: np.random.Generator) -> None:
        """Interweave: trade the scale of a factor's loadings against the level of its lambda."""
        assert window.factors is not None
        for k in range(self.factors):
            shift = self._draw_level(window, k, rng)
            self.loadings(window.parameters)[:, k] *= np.exp(shift / 2)
            window.factors[:, k] *= flat(np.exp(-shift / 2))[:, None]
            window.paths[self.series + k] -= flat(shift)[:, None]

    def _draw_level(self, window: Window, k: int, rng: np.random.Generator) -> Floats:
        path, (phi, tau2) = (
            window.paths[self.series + k],
            window.parameters[self.rows[self.series + k]],
        )
        first, last, total, _, _ = from_lanes(path_sums(path), window.particles)
        sharpness = (path.shape[1] * (1 - phi) + 2 * phi) * (1 - phi) / tau2
        pull = ((1 - phi) * total + phi * (first + last)) * (1 - phi) / tau2
        squares = np.square(self.loadings(window.parameters)[:, k])
        size = (squares / self.prior_variances(window.parameters)).sum(axis=0)

        def log_density(m: Floats) -> Floats:
            return np.asarray((2 * pull + self.series - sharpness * m) * m - size * np.exp(m)) / 2

        return _walk(log_density, sharpness + self.series / 2, rng)

    def _draw_own(self, processes: Floats, rng: np.random.Generator) -> Floats:
        deviations = np.repeat(np.sqrt(self.prior_variances(processes)), self.factors, axis=0)
        return np.asarray(deviations * rng.standard_normal(deviations.shape))


def _form(gram: Floats, left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("mi,mij,mj->m", left, gram, right))


def _walk(
    log_density: Callable[[Floats], Floats], sharpness: Floats, rng: np.random.Generator
) -> Floats:
    """A few random-walk Metropolis steps from zero, for a density of about this curvature."""
    position = np.zeros_like(sharpness)
    for _ in range(_SCALE_STEPS):
        proposal = position + 2 * rng.standard_normal(len(position)) / np.sqrt(sharpness)
        gain = log_density(proposal) - log_density(position)
        position = np.where(rng.standard_exponential(len(gain)) > -gain, proposal, position)
    return position
