"""The priors that users choose, and the same priors for returns in percent."""

import math
from dataclasses import dataclass, replace

from tempervol.engine.data.units import PERCENT_PER, Unit
from tempervol.engine.distributions.parameter_priors import Beta, InverseGamma, LogNormal, Normal
from tempervol.engine.errors import require


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Whatever is left out keeps its default. Values are in the model's unit.

    mu_bounds: mu is uniform between them. By default, volatilities from 0.00005% to 400% a step.
    phi_a, phi_b: (phi + 1) / 2 is Beta(a, b).
    tau2_shape, tau2_scale: tau2 is inverse gamma.
    alpha_shape, alpha_scale: so is alpha, the rate of an Ornstein-Uhlenbeck volatility.
    mean_sd: a constant mean, or a regime's, is normal about zero.
    beta_sd: so is a covariate's coefficient, or a factor loading.

    The forms are those of Kim, Shephard and Chib (1998), Review of Economic Studies 65(3).

    >>> Prior(phi_a=100, phi_b=1.5).tau2_shape
    2.5
    """

    mu_bounds: tuple[float, float] | None = None
    phi_a: float = 20.0
    phi_b: float = 1.5
    tau2_shape: float = 2.5
    tau2_scale: float = 0.075
    alpha_shape: float = 1.5
    alpha_scale: float = 0.04
    mean_sd: float | None = None
    beta_sd: float | None = None

    def __post_init__(self) -> None:
        if self.mu_bounds is not None:
            lower, upper = self.mu_bounds
            require(
                lower >= -40 and lower + 0.01 <= upper <= 20,
                "the bounds of mu must lie within -40 and 20, the lower at least 0.01 below",
            )
        for name, value in (("a", self.phi_a), ("b", self.phi_b)):
            require(0.5 <= value <= 1e5, f"phi's {name} must be between 0.5 and 100000")
        for name, most in (("tau2", 2), ("alpha", 0.5)):
            shape, scale = getattr(self, f"{name}_shape"), getattr(self, f"{name}_scale")
            require(1 <= shape <= 1e5, f"{name}'s shape must be between 1 and 100000")
            require(
                1e-6 <= scale / shape <= most,
                f"{name}'s scale must be between 0.000001 and {most} times its shape",
            )
        for name, sd in (("mean", self.mean_sd), ("beta", self.beta_sd)):
            require(sd is None or 1e-9 <= sd <= 1e4, f"{name}'s sd must be between 1e-9 and 10000")


@dataclass(frozen=True)
class Priors:
    """A prior for every parameter that any model has, for returns in percent.

    A standard deviation of None is a multiple of the series' own volatility exp(mu / 2), which
    suits every scale of returns.
    """

    mu: Beta
    phi: Beta
    tau2: InverseGamma
    ou_tau2: InverseGamma
    alpha: InverseGamma
    mean: Normal
    beta: Normal
    regime_sd: float | None
    loading_sd: float | None
    stay: Beta
    rho = Beta(3, 3)
    nu = LogNormal(mean=2.2, sd=0.8, floor=3)
    skew = Beta(8, 8)
    measure_offset = Normal(mean=-0.5, sd=1)
    measure_size = Normal(mean=0.4, sd=0.4)
    measure_noise = LogNormal(mean=-0.8, sd=0.4, floor=0.1)


_PAPER = Priors(
    mu=Beta(1, 1, -10, 10),
    phi=Beta(100, 1.5),
    tau2=InverseGamma(5, 0.25),
    ou_tau2=InverseGamma(5, 0.5),
    alpha=InverseGamma(5, 0.5),
    mean=Normal(1),
    beta=Normal(1),
    regime_sd=10,
    loading_sd=1,
    stay=Beta(4, 1, 0, 1),
)


def in_percent(prior: Prior | str, unit: Unit, scale: float | None = None) -> Priors:
    if not isinstance(prior, Prior):
        require(prior == "paper", f'prior must be a Prior or "paper", not {prior!r}')
        return _PAPER
    factor, tau2 = (
        PERCENT_PER[unit] / (scale or 1),
        InverseGamma(prior.tau2_shape, prior.tau2_scale),
    )
    lower, upper = -20.0, 12.0
    if prior.mu_bounds is not None:
        lower, upper = (bound + 2 * math.log(factor) for bound in prior.mu_bounds)
    mean_sd, beta_sd = (sd and sd * factor for sd in (prior.mean_sd, prior.beta_sd))
    return replace(
        _PAPER,
        mu=Beta(1, 1, lower, upper),
        phi=Beta(prior.phi_a, prior.phi_b),
        tau2=tau2,
        ou_tau2=tau2,
        alpha=InverseGamma(prior.alpha_shape, prior.alpha_scale),
        mean=Normal(mean_sd or 10),
        beta=Normal(beta_sd or 100),
        regime_sd=mean_sd,
        loading_sd=beta_sd,
    )
