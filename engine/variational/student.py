"""A multivariate Student t over the unbounded parameters, for proposals."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tempervol.engine.arrays import Floats

_FREEDOM = 5.0


@dataclass(frozen=True)
class Student:
    centre: Floats  # (dimensions, 1)
    root: Floats  # the scale matrix's Cholesky factor

    @classmethod
    def like(cls, draws: Floats) -> Self:
        """Fitted to draws shaped (dimensions, particles)."""
        centre = draws.mean(axis=1, keepdims=True)
        covariance = np.einsum("im,jm->ij", draws - centre, draws - centre) / draws.shape[1]
        floor = np.diag(1e-6 * np.diag(covariance) + 1e-20)  # for a cloud that has collapsed
        return cls(centre, np.linalg.cholesky(0.85 * covariance + floor))

    def only(self, rows: list[int]) -> Self:
        """For steps in these rows alone, scaled as they are given the others."""
        inverse = np.linalg.inv(self.root)
        given_others = np.linalg.inv((inverse.T @ inverse)[np.ix_(rows, rows)])
        return type(self)(self.centre[rows], np.asarray(np.linalg.cholesky(given_others), float))

    def steps(self, particles: int, rng: np.random.Generator) -> Floats:
        """Normal steps with this scale matrix."""
        noise = rng.standard_normal((len(self.centre), particles))
        return np.asarray(np.einsum("ij,jm->im", self.root, noise))

    def draw(self, particles: int, rng: np.random.Generator) -> Floats:
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, particles))
        return np.asarray(self.centre + self.steps(particles, rng) * stretch)

    def near(self, points: Floats, memory: float, rng: np.random.Generator) -> Floats:
        """Draws with this correlation to the points, by a step that is reversible under this law.

        A t is a normal with an unknown scale. That is drawn given each point, and then kept.
        """
        freedom, count = _FREEDOM + len(self.centre), points.shape[1]
        variances = (_FREEDOM + self._distances(points)) / rng.chisquare(freedom, count)
        steps = np.sqrt((1 - memory**2) * variances) * self.steps(count, rng)
        return np.asarray(self.centre + memory * (points - self.centre) + steps)

    def log_density(self, points: Floats) -> Floats:
        size = len(self.centre)
        constant = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        constant -= size / 2 * math.log(_FREEDOM * math.pi) + np.log(np.diag(self.root)).sum()
        falloff = np.log1p(self._distances(points) / _FREEDOM)
        return np.asarray(constant - (_FREEDOM + size) / 2 * falloff)

    def _distances(self, points: Floats) -> Floats:
        """Squared, in units of the scale matrix."""
        white = np.einsum("ij,jm->im", np.linalg.inv(self.root), points - self.centre)
        return np.asarray(np.square(white).sum(axis=0))
