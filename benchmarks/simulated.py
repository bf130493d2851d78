"""Data simulated as in the paper's studies, in percent."""

import numpy as np
from scipy import signal

from tempervol.engine.arrays import Floats


def basic(
    steps: int, rng: np.random.Generator, mu: float = -0.48, phi: float = 0.98, tau2: float = 0.02
) -> Floats:
    shocks = np.sqrt(tau2) * rng.standard_normal(steps)
    shocks[0] /= np.sqrt(1 - phi**2)
    return np.exp((mu + signal.lfilter([1], [1, -phi], shocks)) / 2) * rng.standard_normal(steps)


def contaminated(size: float, rng: np.random.Generator) -> Floats:
    return basic(1000, rng) + (rng.random(1000) < 0.01) * rng.normal(0, size, 1000)


def switching(steps: int, rng: np.random.Generator) -> Floats:
    return basic(steps, rng) + 2 * (np.cumsum(rng.random(steps) < 0.01) % 2) - 1


def fifty_covariates(steps: int, rng: np.random.Generator) -> tuple[Floats, Floats, list[str]]:
    covariates = rng.standard_normal((steps, 50))
    returns = covariates @ rng.standard_normal(50) + basic(steps, rng, mu=0.5, phi=0.99, tau2=0.5)
    return returns, covariates, [str(number) for number in range(1, 51)]
