"""Laws of the standardised error, with mean 0 and variance 1."""

import math

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.student import student_tail
from tempervol.engine.lazy import cached_property


class NormalErrors:
    def pdf(self, z: Floats) -> Floats:
        return np.asarray(np.exp(-0.5 * z * z) / math.sqrt(math.tau))

    def log_pdf(self, z: Floats) -> Floats:
        return np.asarray(-0.5 * (z * z + math.log(math.tau)))

    def cdf(self, z: Floats) -> Floats:
        return np.asarray(special.ndtr(z))

    def log_tail(self, z: Floats, upper: bool) -> Floats:
        return np.asarray(special.log_ndtr(-z if upper else z))

    def partial_mean(self, z: Floats) -> Floats:
        """E[Z; Z <= z]."""
        return -self.pdf(z)


class SkewT:
    """Hansen's (1994) skewed t: two halves of a t, scaled by 1 - skew and 1 + skew, recentred.

    `nu` and `skew` have an entry for each component, along the last axis of z.
    """

    def __init__(self, nu: Floats, skew: Floats) -> None:
        self.nu, self.skew = nu, skew
        log_peak = np.log(special.poch(nu / 2, 0.5) / np.sqrt(np.pi * (nu - 2)))
        self.shift: Floats = 4 * skew * np.exp(log_peak) * (nu - 2) / (nu - 1)
        self.stretch: Floats = np.sqrt(1 + 3 * skew**2 - self.shift**2)
        self.log_height: Floats = log_peak + np.log(self.stretch)

    def pdf(self, z: Floats) -> Floats:
        return np.exp(self.log_pdf(z))

    def log_pdf(self, z: Floats) -> Floats:
        t, _ = self._to_student(z)
        return np.asarray(self.log_height - (self.nu + 1) / 2 * np.log1p(t * t / self.nu))

    def cdf(self, z: Floats) -> Floats:
        return self._tail(z, upper=False)

    def log_tail(self, z: Floats, upper: bool) -> Floats:
        return np.asarray(np.log(np.maximum(self._tail(z, upper), 1e-300)))

    def partial_mean(self, z: Floats) -> Floats:
        t, side = self._to_student(z)
        density = self.pdf(z) / self.stretch * self._narrowing**2
        beyond = side**2 * (self.nu + t * t) / (self.nu - 1) * density
        return np.asarray((self.shift * ((t >= 0) - self.cdf(z)) - beyond) / self.stretch)

    @cached_property
    def _narrowing(self) -> Floats:
        return np.asarray(np.sqrt((self.nu - 2) / self.nu))

    @cached_property
    def _student_peak(self) -> Floats:
        return np.asarray(self.log_height + np.log(self._narrowing / self.stretch))

    def _to_student(self, z: Floats) -> tuple[Floats, Floats]:
        centred = self.stretch * z + self.shift
        side = np.where(centred < 0, 1 - self.skew, 1 + self.skew)
        return np.asarray(centred / (side * self._narrowing)), side

    def _tail(self, z: Floats, upper: bool) -> Floats:
        t, side = self._to_student(z)
        outer = side * student_tail(self.nu, self._student_peak, t)
        return np.asarray(np.where((t >= 0) == upper, outer, 1 - outer))
