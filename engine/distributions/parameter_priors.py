"""Priors of single parameters, each with an unbounded ("free") scale for proposals to work on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from tempervol.engine.arrays import Flags, Floats


class ParameterPrior(ABC):
    limits: tuple[float, float]  # of the free scale: what single precision can hold

    @abstractmethod
    def draw(self, particles: int, rng: np.random.Generator) -> Floats:
        """On the free scale."""

    @abstractmethod
    def natural(self, free: Floats) -> Floats: ...

    @abstractmethod
    def free(self, natural: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, free: Floats) -> Floats:
        """Normalised, on the free scale."""

    @abstractmethod
    def log_slope(self, free: Floats) -> Floats:
        """The log of d natural / d free."""


@dataclass(frozen=True)
class Beta(ParameterPrior):
    """Stretched over an interval. Its free scale is the logit."""

    a: float
    b: float
    lower: float = -1.0
    upper: float = 1.0
    limits = (-20.0, 20.0)

    def draw(self, particles: int, rng: np.random.Generator) -> Floats:
        return np.log(rng.gamma(self.a, size=particles) / rng.gamma(self.b, size=particles))

    def natural(self, free: Floats) -> Floats:
        return np.asarray(self.lower + (self.upper - self.lower) * special.expit(free))

    def free(self, natural: Floats) -> Floats:
        return np.asarray(special.logit((natural - self.lower) / (self.upper - self.lower)))

    def log_density(self, free: Floats) -> Floats:
        return _log_sides(free, self.a, self.b) - float(special.betaln(self.a, self.b))

    def log_slope(self, free: Floats) -> Floats:
        return _log_sides(free, 1, 1) + math.log(self.upper - self.lower)


def _log_sides(logits: Floats, a: float, b: float) -> Floats:
    """a log p + b log(1 - p), quicker than by scipy's log_expit."""
    shared = np.log(1 + np.exp(-np.abs(logits)))
    return np.asarray(np.minimum(a * logits, -b * logits) - (a + b) * shared)


@dataclass(frozen=True)
class InverseGamma(ParameterPrior):
    """Cut off at `upper`. Its free scale is the log."""

    shape: float
    scale: float
    upper: float = 150.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "limits", (-20.0, math.log(self.upper)))

    @property
    def _kept(self) -> float:
        return float(special.gammaincc(self.shape, self.scale / self.upper))

    def draw(self, particles: int, rng: np.random.Generator) -> Floats:
        levels = self._kept * (1 - rng.random(particles))
        return np.asarray(np.log(self.scale / special.gammainccinv(self.shape, levels)))

    def natural(self, free: Floats) -> Floats:
        return np.exp(free)

    def free(self, natural: Floats) -> Floats:
        return np.log(natural)

    def log_density(self, free: Floats) -> Floats:
        constant = math.lgamma(self.shape) + math.log(self._kept)
        return self.shape * (math.log(self.scale) - free) - self.scale * np.exp(-free) - constant

    def log_slope(self, free: Floats) -> Floats:
        return free


@dataclass(frozen=True)
class Normal(ParameterPrior):
    sd: float
    mean: float = 0.0
    limits = (-1e9, 1e9)

    def draw(self, particles: int, rng: np.random.Generator) -> Floats:
        return rng.normal(self.mean, self.sd, particles)

    def natural(self, free: Floats) -> Floats:
        return free

    def free(self, natural: Floats) -> Floats:
        return natural

    def log_density(self, free: Floats) -> Floats:
        return -0.5 * np.square((free - self.mean) / self.sd) - math.log(self.sd * math.tau**0.5)

    def log_slope(self, free: Floats) -> Floats:
        return np.zeros_like(free)


@dataclass(frozen=True)
class LogNormal(Normal):
    """`floor` plus the exponential of a normal."""

    floor: float = 0.0
    limits = (-8.0, 7.0)

    def natural(self, free: Floats) -> Floats:
        return self.floor + np.exp(free)

    def free(self, natural: Floats) -> Floats:
        return np.log(natural - self.floor)

    def log_slope(self, free: Floats) -> Floats:
        return free


class Independent:
    """Named parameters with independent priors. Values are shaped (parameters, particles)."""

    def __init__(self, priors: Mapping[str, ParameterPrior]) -> None:
        self.priors, self.names = dict(priors), tuple(priors)
        limits = np.array([each.limits for each in priors.values()])
        self.lowest, self.highest = limits[:, :1], limits[:, 1:]

    def __len__(self) -> int:
        return len(self.names)

    def draw(self, particles: int, rng: np.random.Generator) -> Floats:
        free = np.array([each.draw(particles, rng) for each in self.priors.values()])
        return self.natural(np.clip(free, self.lowest + 1e-3, self.highest - 1e-3))

    def natural(self, free: Floats) -> Floats:
        """Finite even where the prior is zero."""
        return self._each("natural", np.clip(free, self.lowest, self.highest))

    def free(self, natural: Floats) -> Floats:
        return self._each("free", natural)

    def log_density(self, free: Floats) -> Floats:
        density = self._each("log_density", np.clip(free, self.lowest, self.highest)).sum(axis=0)
        return np.where(self.supports(free), density, -np.inf)

    def supports(self, free: Floats) -> Flags:
        return np.asarray(((free > self.lowest) & (free < self.highest)).all(axis=0))

    def _each(self, method: str, rows: Floats) -> Floats:
        pairs = zip(self.priors.values(), rows, strict=True)
        return np.array([getattr(prior, method)(row) for prior, row in pairs])
