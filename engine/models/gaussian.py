"""Normal priors and full conditionals of coefficients: covariates', loadings and regime means."""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.models.structure import Tilt


@dataclass(frozen=True)
class ScaledNormal:
    """N(0, sd^2). With no sd, it is `multiple` times the series' own volatility exp(mu / 2)."""

    sd: float | None
    multiple: float

    def variance(self, mu: Floats) -> Floats:
        return np.full_like(mu, self.sd**2) if self.sd else self.multiple**2 * np.exp(mu)

    def tilt(self, coefficients: Floats) -> Tilt | None:
        """The log density of `coefficients` (count, members), for a chain whose first row is mu."""
        count, squares = len(coefficients), np.square(coefficients).sum(axis=0)
        if self.sd:
            return None
        return lambda chain: -0.5 * (count * chain[0] + squares / self.variance(chain[0]))


def draw_coefficients(
    gram: Floats, moments: Floats, prior_variances: Floats, rng: np.random.Generator
) -> Floats:
    """Draws (..., count) from the normal with precision gram + 1 / prior_variances.

    The diagonal is raised by a part in 10^13, so that collinear regressors can be factorised.
    """
    count = moments.shape[-1]
    precision = (
        gram * (1 + 1e-13 * count * np.eye(count)) + np.eye(count) / prior_variances[..., None]
    )
    noise = rng.standard_normal(moments.shape)
    if count == 1:
        return np.asarray((moments + np.sqrt(precision[..., 0]) * noise) / precision[..., 0])
    shaken = moments + np.einsum("...ij,...j->...i", np.linalg.cholesky(precision), noise)
    return np.asarray(np.linalg.solve(precision, shaken[..., None])[..., 0])
