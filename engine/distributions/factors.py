"""The normal posterior of one row's factors."""

import numpy as np

from tempervol.engine.arrays import Floats


def factor_posterior(
    loadings: Floats, idiosyncratic: Floats, common: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """The mean (K, particles) and covariance (particles, K, K) of one row's factors.

    `idiosyncratic` and `common` are the precisions of the series' errors and of the factors.
    """
    weighted = loadings * idiosyncratic[:, None]
    precision = np.einsum("skm,sjm->mkj", weighted, loadings)
    diagonal = np.arange(len(common))
    precision[:, diagonal, diagonal] *= 1 + 1e-12
    precision[:, diagonal, diagonal] += common.T
    covariance = 1 / precision if len(common) == 1 else np.linalg.inv(precision)
    return np.einsum("mkj,jm->km", covariance, (weighted * values[:, None]).sum(axis=0)), covariance
