"""The factor model of S series: y[t] = B f[t] + exp(h[t] / 2) e[t], f[t] ~ N(0, exp(lambda[t])).

The chains are the series' own log variances h, then the K factors' lambda, whose mu is zero. The
loadings B are unrestricted. The factors are not stored: weights integrate them out, and moves
draw them when they need them. Only the likelihood of y is tempered, never the law of f.
"""

from collections.abc import Callable

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.distributions.factors import factor_posterior
from tempervol.engine.distributions.parameter_priors import Independent
from tempervol.engine.distributions.priors import Priors
from tempervol.engine.kernels.factors import draw_factors, integrate_factors, row_sums
from tempervol.engine.kernels.layout import flat, from_lanes, to_lanes
from tempervol.engine.kernels.moments import path_sums
from tempervol.engine.kernels.regression import normal_equations, residuals
from tempervol.engine.kernels.threads import each
from tempervol.engine.structures.gaussian import ScaledNormal, draw_coefficients
from tempervol.engine.structures.process import Chain, Observed
from tempervol.engine.structures.structure import Stretch, Structure, Tilt, normal_slopes

_LOADING_IN_VOLATILITIES = 2.0
_SCALE_STEPS = 4


class Factor(Structure):
    """The own parameters are the loadings, series by series."""

    def __init__(
        self, own: Chain, series: int, factors: int, priors: Priors, interweave: bool
    ) -> None:
        common = Chain(Independent({"phi": priors.phi, "tau2": priors.tau2}))
        self.chains = (own,) * series + (common,) * factors
        self.series, self.factors, self.interweave = series, factors, interweave
        self.loading_prior = ScaledNormal(priors.loading_sd, _LOADING_IN_VOLATILITIES)

    def loadings(self, parameters: Floats) -> Floats:
        """A view, shaped (series, factors, members)."""
        return parameters[self.rows[-1]].reshape(self.series, self.factors, -1)

    def condition(self, stretch: Stretch, rng: np.random.Generator, *, learn: bool) -> None:
        stretch.factors = draw_factors(*self.row_sums(stretch), rng)
        if learn:
            drawn = draw_coefficients(*self.loading_equations(stretch), rng)
            self.loadings(stretch.parameters)[:] = drawn.swapaxes(1, 2)
            if self.interweave:
                self._update_basis(stretch, rng)
                self._update_levels(stretch, rng)

    def observed(self, stretch: Stretch, chain: int) -> Observed:
        data, factors = stretch.likelihood, stretch.factors
        assert factors is not None
        if chain >= self.series:
            return Observed(np.ones(len(data)), factors[:, chain - self.series].copy())
        loadings = to_lanes(self.loadings(stretch.parameters)[chain], np.float64)
        return Observed(
            data.exponents[:, chain], residuals(data.values[:, chain], factors, loadings)
        )

    def tilt(self, stretch: Stretch, chain: int) -> Tilt | None:
        own = chain < self.series
        return self.loading_prior.tilt(self.loadings(stretch.parameters)[chain]) if own else None

    def log_likelihood(self, stretch: Stretch) -> Callable[[float], Floats]:
        sums = self.row_sums(stretch)
        return lambda exponent: integrate_factors(*sums, exponent)[: stretch.members]

    def slopes(self, newest: Stretch, states: Floats) -> tuple[Floats, Floats]:
        """By Fisher's identity: those of the errors' squares, averaged over the factors."""
        exponents, values = newest.likelihood.exponents.T, newest.likelihood.values.T
        loadings, precisions = self.loadings(newest.parameters), np.exp(-np.clip(states, -60, 60))
        own, common = precisions[: self.series], precisions[self.series :]
        mean, covariance = factor_posterior(loadings, exponents * own, common, values)
        blur = np.einsum("skm,mkj,sjm->sm", loadings, covariance, loadings)
        misses = np.square(values - np.einsum("skm,km->sm", loadings, mean))
        doubt = np.einsum("mkk->km", covariance)
        squares = np.concatenate((misses + blur, np.square(mean) + doubt))
        powers = np.concatenate((exponents, np.ones((self.factors, 1))))
        slope, curvature = normal_slopes(powers, squares, states)
        known = 1 - np.concatenate((exponents * blur * own, doubt * common))
        return slope, curvature * np.clip(known, 0, 1) ** 2

    def row_sums(self, stretch: Stretch) -> tuple[Floats, Singles]:
        data, states = stretch.likelihood, [self.states(stretch, s) for s in range(self.series)]
        loadings = to_lanes(stretch.parameters[self.rows[-1]], np.float64)
        by_series = loadings.reshape(len(loadings), self.series, self.factors, -1)
        sums = row_sums(states, by_series, data.values, data.exponents)
        return sums, np.stack(stretch.paths[self.series :], axis=1)

    def prior_variances(self, parameters: Floats) -> Floats:
        """Of each series' loadings, shaped (series, members)."""
        return self.loading_prior.variance(
            parameters[[rows.start for rows in self.rows[: self.series]]]
        )

    def loading_equations(self, stretch: Stretch) -> tuple[Floats, Floats, Floats]:
        """What `draw_coefficients` takes, with the axes (series, members) first."""
        data, factors = stretch.likelihood, stretch.factors
        assert factors is not None

        def equations(series: int) -> tuple[Floats, Floats]:
            exponents, values = data.exponents[:, series], data.values[:, series]
            states = self.states(stretch, series)
            return normal_equations(states, exponents, factors, values, stretch.members)

        gram, moments = zip(*each(equations, self.series, factors.size * self.series), strict=True)
        return (
            np.array(gram),
            np.array(moments),
            self.prior_variances(stretch.parameters)[..., None],
        )

    def _update_basis(self, stretch: Stretch, rng: np.random.Generator) -> None:
        """Shear and scale the factors, and the loadings inversely, so that B f stays as it is.

        The plain Gibbs steps for B and f creep along exactly these directions.
        """
        factors, members, steps = stretch.factors, stretch.members, len(stretch.likelihood)
        assert factors is not None
        loadings, precisions = (
            self.loadings(stretch.parameters),
            1 / self.prior_variances(stretch.parameters),
        )
        basis = np.tile(np.eye(self.factors), (members, 1, 1))  # new factors = basis @ old factors
        for k, path in enumerate(stretch.paths[self.series :]):
            gram, _ = normal_equations(path, np.ones(steps), factors, np.zeros(steps), members)
            size = (precisions * np.square(loadings[:, k])).sum(axis=0)
            for j in (j for j in range(self.factors) if j != k):
                sharpness = _form(gram, basis[:, j], basis[:, j]) + size
                pull = (precisions * loadings[:, j] * loadings[:, k]).sum(axis=0)
                pull -= _form(gram, basis[:, j], basis[:, k])
                shear = (pull + np.sqrt(sharpness) * rng.standard_normal(members)) / sharpness
                basis[:, k] += shear[:, None] * basis[:, j]
                loadings[:, j] -= shear * loadings[:, k]
            scale = self._draw_scale(_form(gram, basis[:, k], basis[:, k]), size, steps, rng)
            basis[:, k] /= scale[:, None]
            loadings[:, k] *= scale
        by_lane = to_lanes(basis.reshape(members, -1).T).reshape(len(factors), *basis.shape[1:], -1)
        stretch.factors = np.ascontiguousarray(np.einsum("gkjl,gjtl->gktl", by_lane, factors))

    def _draw_scale(
        self, energy: Floats, size: Floats, steps: int, rng: np.random.Generator
    ) -> Floats:
        def log_density(m: Floats) -> Floats:
            return (
                np.asarray((self.series - steps) * m - energy * np.exp(-m) - size * np.exp(m)) / 2
            )

        sharpness = np.full_like(size, (steps + self.series) / 2)
        return np.asarray(np.exp(_walk(log_density, sharpness, rng) / 2))

    def _update_levels(self, stretch: Stretch, rng: np.random.Generator) -> None:
        """Interweave: trade the scale of a factor's loadings against the level of its lambda."""
        assert stretch.factors is not None
        for k in range(self.factors):
            shift = self._draw_level(stretch, k, rng)
            self.loadings(stretch.parameters)[:, k] *= np.exp(shift / 2)
            stretch.factors[:, k] *= flat(np.exp(-shift / 2))[:, None]
            stretch.paths[self.series + k] -= flat(shift)[:, None]

    def _draw_level(self, stretch: Stretch, k: int, rng: np.random.Generator) -> Floats:
        path, (phi, tau2) = (
            stretch.paths[self.series + k],
            stretch.parameters[self.rows[self.series + k]],
        )
        first, last, total, _, _ = from_lanes(path_sums(path), stretch.members)
        sharpness = (path.shape[1] * (1 - phi) + 2 * phi) * (1 - phi) / tau2
        pull = ((1 - phi) * total + phi * (first + last)) * (1 - phi) / tau2
        squares = np.square(self.loadings(stretch.parameters)[:, k])
        size = (squares / self.prior_variances(stretch.parameters)).sum(axis=0)

        def log_density(m: Floats) -> Floats:
            return np.asarray((2 * pull + self.series - sharpness * m) * m - size * np.exp(m)) / 2

        return _walk(log_density, sharpness + self.series / 2, rng)

    def _draw_own(self, chains: Floats, rng: np.random.Generator) -> Floats:
        deviations = np.repeat(np.sqrt(self.prior_variances(chains)), self.factors, axis=0)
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
