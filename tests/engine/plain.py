"""Slow, plain versions of the models that share no code with the engine. Returns are in percent."""

import numpy as np
from scipy import special, stats

from tempervol.engine import Prior

# Loose enough that a few returns move every parameter.
PRIOR = Prior(
    mu_bounds=(-1.5, 1.5),
    phi_a=8,
    phi_b=2,
    tau2_shape=5,
    tau2_scale=1.5,
    alpha_shape=5,
    alpha_scale=2,
    mean_sd=0.7,
    beta_sd=0.7,
)


def draw_process_parameters(count, rng, euler_steps=None):
    drawn = {"mu": rng.uniform(-1.5, 1.5, count)}
    if euler_steps:
        alphas = 2 / rng.gamma(5, size=2 * count)
        drawn["alpha"] = alphas[alphas < euler_steps][:count]
    else:
        drawn["phi"] = 2 * rng.beta(8, 2, count) - 1
    return {**drawn, "tau2": 1.5 / rng.gamma(5, size=count)}


def hansen(nu, skew):
    peak = np.exp(special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2)) / np.sqrt(
        np.pi * (nu - 2)
    )
    a = 4 * skew * peak * (nu - 2) / (nu - 1)
    return a, np.sqrt(1 + 3 * skew**2 - a**2)


def draw_errors(named, count, rng):
    if "nu" not in named:
        return rng.standard_normal(count)
    nu, skew = named["nu"], named.get("skew", 0)
    (a, b), size = hansen(nu, skew), np.abs(rng.standard_t(nu, count)) * np.sqrt((nu - 2) / nu)
    return (np.where(rng.random(count) < (1 - skew) / 2, skew - 1, skew + 1) * size - a) / b


def log_error_density(named, z):
    if "nu" not in named:
        return -0.5 * (z * z + np.log(2 * np.pi))
    nu, skew = named["nu"], named.get("skew", 0)
    (a, b), widen = hansen(nu, skew), np.sqrt(nu / (nu - 2))
    t = (b * z + a) / np.where(b * z + a < 0, 1 - skew, 1 + skew) * widen
    return stats.t.logpdf(t, nu) + np.log(b * widen)


def simulate_process(named, present, rng, euler_steps=None, drift=None, given=None, start=None):
    """States (steps, count) and errors (rows, count). `given` returns set the errors."""
    stride, count, mu = euler_steps or 1, len(named["tau2"]), named.get("mu", 0)
    phi = named["phi"] if "phi" in named else 1 - named["alpha"] / stride
    tau, rho = np.sqrt(named["tau2"] / stride), named.get("rho", 0)
    states, errors, (x, kick) = [], [], start or (None, None)
    for row, seen in enumerate(present):
        for _ in range(stride):
            noise = rng.standard_normal(count)
            if kick is not None:
                kick = np.clip(kick, -30, 30)
                kick = kick / np.sqrt(1 + kick**2 / 36) if "nu" in named else kick
                noise, kick = rho * kick + np.sqrt(1 - rho**2) * noise, None
            if x is None:
                x = mu + tau / np.sqrt(1 - phi**2) * noise
            elif drift:
                x = x + drift(x, mu, named["alpha"]) / stride + tau * noise
            else:
                x = mu + phi * (x - mu) + tau * noise
            states.append(x)
        if given is None:
            errors.append(draw_errors(named, count, rng))
        else:
            errors.append((given[row] - named.get("mean", 0)) * np.exp(-x / 2))
        kick = errors[-1] if seen else None
    return np.array(states), np.array(errors)


def grid_filter(returns, mu, phi, tau2):
    """For known parameters: each row's log predictive and u, and then the next state's grid."""
    deviation = np.sqrt(tau2 / (1 - phi**2))
    x = mu + np.linspace(-9, 9, 901) * deviation
    mass = stats.norm.pdf(x, mu, deviation)
    transition = stats.norm.pdf(x[None], mu + phi * (x[:, None] - mu), np.sqrt(tau2))
    transition /= transition.sum(axis=1, keepdims=True)
    log_predictives, u = [], []
    for y in returns:
        mass /= mass.sum()
        if not np.isnan(y):
            u.append(mass @ stats.norm.cdf(y, scale=np.exp(x / 2)))
            mass = mass * stats.norm.pdf(y, scale=np.exp(x / 2))
            log_predictives.append(np.log(mass.sum()))
        mass = mass @ transition
    return np.array(log_predictives), np.array(u), x, mass / mass.sum()
