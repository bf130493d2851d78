"""Hamiltonian Monte Carlo for a linear Gaussian path under normal errors.

The mass matrix is the path's prior precision plus half of each exponent on the diagonal. It is
tridiagonal, so a solve is one pass back and one pass forward. The state is (x, velocity), with
velocity = mass^-1 momentum.
"""

import numpy as np

from tempervol.engine.arrays import Floats, Singles, Words
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import exp, largest
from tempervol.engine.kernels.generator import fill_normal, seed_streams
from tempervol.engine.kernels.process import (
    Law,
    Sites,
    law_of,
    log_likelihood,
    sites_of,
    step_variance,
)
from tempervol.engine.kernels.simd import (
    LANES,
    Lanes,
    doubles,
    load,
    singles,
    sqrt,
    store,
    where,
    widen,
)
from tempervol.engine.kernels.threads import launch
from tempervol.engine.kernels.whitening import adopt


def trajectories(
    laws: Singles,
    sites: Sites,
    paths: Singles,
    tuning: Singles,
    thresholds: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Run a trajectory from each path. Adopt its end where the energy lost passes the threshold.

    `tuning` (groups, 2, 16) is the step size and the number of steps. The result (groups, 2, 16)
    is the energy lost, and the squared distance travelled in the metric of the mass matrix.
    """
    groups, steps, _ = paths.shape
    outcome = np.empty((groups, 2, LANES))
    inputs = laws, sites, tuning, seed_streams(rng, groups), paths, thresholds, outcome
    launch(_travel, groups, paths.size * 4, *inputs, scratch=[(4, steps)])
    return outcome


@kernel
def _travel(
    first: int,
    stop: int,
    laws: Singles,
    all_sites: Sites,
    tuning: Singles,
    streams: Words,
    paths: Singles,
    thresholds: Floats,
    outcome: Floats,
    work: Singles,
) -> None:
    gain, pull, x, velocity = work[0], work[1], work[2], work[3]
    for group in range(first, stop):
        law, sites, path = law_of(laws, group), sites_of(all_sites, group), paths[group]
        _factorise(law, sites, gain)
        fill_normal(streams[group], velocity)
        carry = singles(0)
        for t in range(len(path)):
            spread = sqrt(load(gain, t) * step_variance(law, sites, t))
            carry = load(gain, t) * law.phi * carry + spread * load(velocity, t)
            store(velocity, t, carry)
            store(x, t, load(path, t))
        before = _potential(law, sites, x) + 0.5 * _mass_norm(law, sites, velocity)

        size, count = load(tuning[group], 0), load(tuning[group], 1)
        for step in range(int(largest(tuning[group, 1])) + 1):
            drift = where(count > step, size, 0)
            kick = 0.5 * drift + (where(count > step - 1, 0.5 * size, 0) if step else singles(0))
            _leapfrog(law, sites, gain, pull, x, velocity, kick, drift)

        lost = before - _potential(law, sites, x) - 0.5 * _mass_norm(law, sites, velocity)
        for t in range(len(path)):
            store(velocity, t, load(x, t) - load(path, t))
        store(outcome[group], 0, lost)
        store(outcome[group], 1, _mass_norm(law, sites, velocity))
        adopt(lost > load(thresholds, group), x, path)


@inline
def _factorise(law: Law, sites: Sites, gain: Singles) -> None:
    precision = singles(0)
    for t in range(len(gain) - 1, -1, -1):
        precision = law.phi * law.phi * precision + 0.5 * load(sites.exponent, t)
        shrink = 1 / (1 + step_variance(law, sites, t) * precision)
        store(gain, t, shrink)
        precision *= shrink


@inline
def _leapfrog(
    law: Law,
    sites: Sites,
    gain: Singles,
    pull: Singles,
    x: Singles,
    velocity: Singles,
    kick: Lanes,
    drift: Lanes,
) -> None:
    """Add kick mass^-1 gradient to the velocity, then drift times the velocity to x.

    The gradient is -mass (x - mu) plus a local term, so only that term needs the solve.
    """
    carry = singles(0)
    for t in range(len(x) - 1, -1, -1):
        state, residual = load(x, t), load(sites.residual, t) - law.location
        local = residual * residual * exp(0 - state) - 1 + state - law.mu
        carry = load(gain, t) * (law.phi * carry + 0.5 * load(sites.exponent, t) * local)
        store(pull, t, carry * step_variance(law, sites, t))
    carry = singles(0)
    for t in range(len(x)):
        carry = load(gain, t) * law.phi * carry + load(pull, t)
        speed = load(velocity, t) + kick * (carry - (load(x, t) - law.mu))
        store(velocity, t, speed)
        store(x, t, load(x, t) + drift * speed)


@inline
def _potential(law: Law, sites: Sites, x: Singles) -> Lanes:
    total, mean = doubles(0), singles(0)
    for t in range(len(x)):
        state = load(x, t)
        shock = state - law.mu - mean
        energy = 0.5 * shock * shock / step_variance(law, sites, t)
        total += widen(energy - log_likelihood(law, sites, t, state))
        mean = law.phi * (state - law.mu)
    return total


@inline
def _mass_norm(law: Law, sites: Sites, vector: Singles) -> Lanes:
    total, last = doubles(0), singles(0)
    for t in range(len(vector)):
        value = load(vector, t)
        shock = value - law.phi * last
        local = 0.5 * load(sites.exponent, t) * value * value
        total += widen(shock * shock / step_variance(law, sites, t) + local)
        last = value
    return total
