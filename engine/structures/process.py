"""One process of log variances x, and the law of the returns that it scales.

x[t] = mu + phi (x[t - 1] - mu) + tau n[t],      x[1] ~ N(mu, tau2 / (1 - phi^2))

An Ornstein-Uhlenbeck process dx = alpha (mu - x) dt + tau dW takes `stride` Euler steps for each
return. With leverage, n[t] = rho e[t - 1] + sqrt(1 - rho^2) z[t], where e is the return's error.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Literal, Self

import numba
import numpy as np

from tempervol.engine.arrays import Floats, Indices, Singles
from tempervol.engine.distributions.parameter_priors import Independent, ParameterPrior
from tempervol.engine.distributions.priors import Priors
from tempervol.engine.errors import InvalidInputError
from tempervol.engine.kernels.error_laws import SKEW_T, skew_t
from tempervol.engine.kernels.layout import flat, shared, to_lanes
from tempervol.engine.kernels.process import Form, Law, Sites, continued
from tempervol.engine.kernels.simd import LANES

Drift = Callable[[float, float, float], float]
Feature = Literal["a mean", "t errors", "leverage", "Euler steps", "a drift", "a measurement"]

ROW = {name: place for place, name in enumerate(Law._fields)}


@dataclass(frozen=True)
class Observed:
    """What a process explains: a residual for each return, and the power on its likelihood."""

    exponents: Floats  # 0 for a missing value
    residuals: Singles  # a block (groups, time, 16), or a shared one
    parts: Floats | None = None  # as in `Sites`. By default, a return wherever there is a power
    measurements: Singles | None = None  # their logs, as a block

    @classmethod
    def of(cls, exponents: Floats, values: Floats) -> Self:
        return cls(exponents, shared(values))


NOTHING = Observed.of(np.zeros(1), np.zeros(1))


@dataclass(frozen=True)
class VolatilityProcess:
    """Its parameters are the rows of an array (parameters, particles), as `prior` names them.

    They are mu (0 if left out), phi or alpha, and tau2; and any of mean, rho, nu, skew and the
    three of a measurement.
    """

    prior: Independent
    stride: int = 1
    drift: Drift | None = None

    @classmethod
    def of(
        cls,
        priors: Priors,
        euler_steps: int | None = None,
        drift: Drift | None = None,
        extras: Mapping[str, ParameterPrior] | None = None,
    ) -> Self:
        own: dict[str, ParameterPrior] = {"phi": priors.phi, "tau2": priors.tau2}
        if euler_steps:  # a faster rate would carry a step past mu, and twice that would explode
            own = {"alpha": replace(priors.alpha, upper=euler_steps), "tau2": priors.ou_tau2}
        return cls(Independent({"mu": priors.mu, **own, **(extras or {})}), euler_steps or 1, drift)

    @cached_property
    def form(self) -> Form:
        address = _compiled(self.drift).address if self.drift else None
        return Form("nu" in self.prior.names, "rho" in self.prior.names, address, 1 / self.stride)

    @property
    def features(self) -> set[Feature]:
        has: dict[Feature, object] = {
            "a mean": "mean" in self.prior.names,
            "t errors": self.form.heavy_tails,
            "leverage": self.form.leverage,
            "Euler steps": "alpha" in self.prior.names,
            "a drift": self.drift,
            "a measurement": "measure_noise" in self.prior.names,
        }
        return {name for name, flag in has.items() if flag}

    @property
    def is_linear(self) -> bool:
        return not (self.form.leverage or self.drift)

    def named(self, parameters: Floats) -> dict[str, Floats]:
        return dict(zip(self.prior.names, parameters, strict=True))

    def step(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """mu, phi and tau2 of one step of the path."""
        named = self.named(parameters)
        phi = named["phi"] if "phi" in named else 1 - named["alpha"] / self.stride
        return named.get("mu", np.zeros_like(phi)), phi, named["tau2"] / self.stride

    def shape(self, parameters: Floats) -> tuple[Floats, Floats] | None:
        """nu and skew, if the errors are t."""
        named = self.named(parameters)
        return (named["nu"], named.get("skew", 0 * named["nu"])) if "nu" in named else None

    def laws(
        self, parameters: Floats, previous: Singles | None = None, lead: Observed = NOTHING
    ) -> Singles:
        """The kernels' laws for a path that starts the series, or that follows the states
        `previous`, at which `lead` was observed."""
        laws = self.table(parameters)
        return (
            laws.copy() if previous is None else continued(laws, self.sites(lead), flat(previous))
        )

    def table(self, parameters: Floats) -> Singles:
        """The laws for a path that starts the series. They are shared: do not change them."""
        key, laws = self._last_laws[0]
        if key != (given := parameters.tobytes()):  # a move asks for the same ones many times
            self._last_laws[0] = _, laws = given, self._tabulate(parameters)
        return laws

    @cached_property
    def _last_laws(self) -> list[tuple[bytes | None, Singles]]:
        return [(None, np.empty(0, np.float32))]

    def _tabulate(self, parameters: Floats) -> Singles:
        named, (mu, phi, tau2) = self.named(parameters), self.step(parameters)
        rows = {"mu": mu, "phi": phi, "tau2": tau2, "first_variance": tau2 / (1 - phi**2)}
        rows |= {row: named[name] for row, name in _AS_GIVEN.items() if name in named}
        if "rho" in named:
            rows["leverage"] = np.clip(named["rho"], -0.999, 0.999) * np.sqrt(tau2)
        if shape := self.shape(parameters):
            rows |= zip(SKEW_T, skew_t(*shape), strict=True)
        table = np.zeros((len(ROW), len(mu)), np.float32)
        for name, row in rows.items():
            table[ROW[name]] = row
        return to_lanes(table)

    def sites(self, observed: Observed) -> Sites:
        """With no site approximations, so that q is the process's own law."""
        exponents, residuals = observed.exponents.astype(np.float32), observed.residuals
        parts = (exponents > 0 if observed.parts is None else observed.parts).astype(np.float32)
        measurements = residuals if observed.measurements is None else observed.measurements
        if self.stride > 1:
            last = np.eye(self.stride, dtype=np.float32)[-1]
            exponents, parts = np.kron(exponents, last), np.kron(parts, last)
            residuals, measurements = (a.repeat(self.stride, 1) for a in (residuals, measurements))
        nothing = np.zeros((1, len(exponents), LANES), np.float32)
        return Sites(self.form, exponents, parts, residuals, measurements, *[nothing] * 3)

    def at_returns(self, path: Singles) -> Singles:
        """The states that scale a return."""
        return np.ascontiguousarray(path[:, self.stride - 1 :: self.stride])

    def cuts(self, steps: int) -> Indices:
        """A span for each return, on a path of this many steps."""
        return np.arange(0, steps + 1, self.stride)


MEASURE_PARAMETERS = "measure_offset", "measure_size", "measure_noise"
_AS_GIVEN = {"location": "mean", "rate": "alpha"} | {name: name for name in MEASURE_PARAMETERS}


@cache
def _compiled(drift: Drift) -> Any:
    try:
        return numba.cfunc("float32(float32, float32, float32)", error_model="numpy")(drift)
    except (numba.core.errors.NumbaError, TypeError) as error:
        raise InvalidInputError(
            f"drift must be a function of (x, mu, alpha) that numba can compile: {error}"
        ) from None


def typical_log_variance(squares: Floats) -> float:
    """A moment estimate of mu from squared returns."""
    return float(np.log(squares + 1e-30).sum()) / len(squares) + 1.27  # log chi-square's mean
