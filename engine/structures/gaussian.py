"""Normal priors and full conditionals of coefficients: covariates', loadings and regime means."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.structures.structure import Tilt


@dataclass(frozen=True)
class ScaledNormal:
    """N(0, sd^2). With no sd, it is `multiple` times the series' own volatility exp(mu / 2)."""

    sd: float | None
    multiple: float

    def variance(self, mu: Floats) -> Floats:
        return np.full_like(mu, self.sd**2) if self.sd else self.multiple**2 * np.exp(mu)

    def tilt(self, coefficients: Floats) -> Tilt | None:
        """The log density of `coefficients` (count, particles), given a process's parameters."""
        count, squares = len(coefficients), np.square(coefficients).sum(axis=0)
        if self.sd:
            return None
        return lambda process: -0.5 * (count * process[0] + squares / self.variance(process[0]))


@dataclass(frozen=True)
class NormalStart:
    """A normal approximation to some coefficients' posterior, which a batch fit starts from.

    Any leading axes are for independent sets of coefficients. Particles are on the last axis.
    """

    mean: Floats  # (..., count)
    precision: Floats  # (..., count, count)

    @classmethod
    def solve(cls, gram: Floats, moments: Floats, prior_variances: Floats) -> Self:
        precision = _precision(gram, prior_variances)
        return cls(np.asarray(np.linalg.solve(precision, moments[..., None])[..., 0]), precision)

    def draw(self, particles: int, rng: np.random.Generator) -> Floats:
        noise, root = rng.standard_normal((*self.mean.shape, particles)), self._root
        return np.asarray(self.mean[..., None] + np.linalg.solve(root, noise))

    def log_ratio(self, coefficients: Floats, prior_variances: Floats) -> Floats:
        """The log of the coefficients' prior over their density here."""
        white = self._root @ (coefficients - self.mean[..., None])
        terms = (
            np.square(white) - np.square(coefficients) / prior_variances - np.log(prior_variances)
        )
        log_height = np.log(np.diagonal(self._root, axis1=-2, axis2=-1)).sum()
        return np.asarray(0.5 * terms.reshape(-1, terms.shape[-1]).sum(axis=0) - log_height)

    def anchor(
        self, gram: Floats, moments: Floats, prior_variances: Floats, exponent: float
    ) -> tuple[Floats, Floats, Floats]:
        """The inputs of `draw_coefficients` for posterior^exponent start^(1 - exponent)."""
        shift = np.einsum("...ij,...j->...i", self.precision, self.mean)
        gram = exponent * gram + (1 - exponent) * self.precision[..., None, :, :]
        return (
            gram,
            exponent * moments + (1 - exponent) * shift[..., None, :],
            prior_variances / exponent,
        )

    @property
    def _root(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.precision).swapaxes(-1, -2), float)


def draw_coefficients(
    gram: Floats, moments: Floats, prior_variances: Floats, rng: np.random.Generator
) -> Floats:
    """Draws (..., particles, count) from the normal with precision gram + 1 / prior_variances."""
    precision, noise = _precision(gram, prior_variances), rng.standard_normal(moments.shape)
    if moments.shape[-1] == 1:
        return np.asarray((moments + np.sqrt(precision[..., 0]) * noise) / precision[..., 0])
    shaken = moments + np.einsum("...ij,...j->...i", np.linalg.cholesky(precision), noise)
    return np.asarray(np.linalg.solve(precision, shaken[..., None])[..., 0])


def _precision(gram: Floats, prior_variances: Floats) -> Floats:
    """The diagonal is raised by a part in 10^13, so that collinear regressors can be factorised."""
    identity = np.eye(gram.shape[-1])
    return gram * (1 + 1e-13 * len(identity) * identity) + identity / prior_variances[..., None]
