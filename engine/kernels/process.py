"""What the path kernels share: a log variance x, its observations, and their site approximations.

With a Gaussian site approximation for each observation, the path's posterior becomes a Gaussian
Markov process q(x | theta). The kernels propose from q and correct by the true densities, so a poor
site approximation costs speed and never exactness.

The optional parts of the model are flags, not types. A branch costs nothing beside 16 lanes of
arithmetic, and every model then runs on the same compiled code.
"""

import math
from typing import NamedTuple

import numpy as np

from tempervol.engine.arrays import Singles
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import binary_parts, clip, exp, floored, log
from tempervol.engine.kernels.layout import own
from tempervol.engine.kernels.simd import (
    Lanes,
    call_each,
    from_signed,
    is_given,
    load,
    singles,
    sqrt,
    store,
    where,
    widen,
    words,
)

LOG_TWO_PI = math.log(2 * math.pi)
LARGEST_ERROR = 30.0  # keeps leverage finite at states that no posterior reaches
ERROR_PLATEAU = 6.0  # with heavy tails leverage levels off here, so exp(x) keeps its moments

RETURN, MEASUREMENT = 1, 2
MEASURE_FREEDOM = 10.0  # of the t law of a measurement's error
_MEASURE_HEIGHT = (
    math.lgamma((MEASURE_FREEDOM + 1) / 2)
    - math.lgamma(MEASURE_FREEDOM / 2)
    - math.log(MEASURE_FREEDOM * math.pi) / 2
)


class Law(NamedTuple):
    """Each particle's parameters, for one step of the path. Blocks have them as rows, in order."""

    mu: Lanes
    phi: Lanes
    tau2: Lanes
    first_mean: Lanes  # of the first state, less mu
    first_variance: Lanes
    location: Lanes  # the mean of the returns
    leverage: Lanes  # rho tau: what an error of 1 adds to the next state
    nu: Lanes  # this and the next four describe Hansen's skew t, with variance 1
    skew: Lanes
    shift: Lanes
    stretch: Lanes
    log_height: Lanes
    rate: Lanes  # alpha, for a drift function
    measure_offset: Lanes  # log m = offset + x + size log(1 + e^2) + noise t
    measure_size: Lanes
    measure_noise: Lanes


class Form(NamedTuple):
    """Which optional parts the model has."""

    heavy_tails: bool = False
    leverage: bool = False
    drift: int | None = None  # the address of drift(x, mu, alpha), unless the step is linear
    step: float = 1.0  # the length of an Euler step


class Sites(NamedTuple):
    """One entry a step. Its approximation is exp(slope u - precision u^2 / 2), for u = x - centre.

    `residual` and those after it are blocks (groups, time, 16), or shared blocks of one group.
    """

    form: Form
    exponent: Singles  # the power on the likelihood (the paper's a); 0 for a missing value
    parts: Singles  # what is there at any power: nothing (0), a RETURN, or it and a MEASUREMENT
    residual: Singles
    measurement: Singles  # the log of one of the variance
    centre: Singles
    slope: Singles
    precision: Singles


@inline
def law_of(laws: Singles, group: int) -> Law:
    rows = laws[own(laws, group)]
    process = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3), load(rows, 4)
    errors = load(rows, 7), load(rows, 8), load(rows, 9), load(rows, 10), load(rows, 11)
    rest = load(rows, 12), load(rows, 13), load(rows, 14), load(rows, 15)
    return Law(*process, load(rows, 5), load(rows, 6), *errors, *rest)


@inline
def sites_of(sites: Sites, group: int) -> Sites:
    residual, part = sites.residual[own(sites.residual, group)], own(sites.centre, group)
    approximations = sites.centre[part], sites.slope[part], sites.precision[part]
    measurement = sites.measurement[own(sites.measurement, group)]
    return Sites(sites.form, sites.exponent, sites.parts, residual, measurement, *approximations)


@inline
def observe(law: Law, sites: Sites, t: int, x: Lanes) -> tuple[Lanes, Lanes]:
    """The log likelihood of x[t], and the mean of x[t + 1] - mu given it and the return at t."""
    density, mean = singles(0), drift_mean(law, sites.form, x)
    if sites.exponent[t] or (sites.form.leverage and sites.parts[t]):
        error = _error(law, sites, t, x)
        if sites.form.leverage and sites.parts[t]:
            mean += leverage_term(law, sites.form, error)
        if sites.exponent[t]:
            density = load(sites.exponent, t) * _log_density(law, sites, t, x, error)
    return density, mean


@inline
def log_likelihood(law: Law, sites: Sites, t: int, x: Lanes) -> Lanes:
    if not sites.exponent[t]:
        return singles(0)
    return load(sites.exponent, t) * _log_density(law, sites, t, x, _error(law, sites, t, x))


@inline
def _error(law: Law, sites: Sites, t: int, x: Lanes) -> Lanes:
    return (load(sites.residual, t) - law.location) * exp(-0.5 * floored(x))


@inline
def _log_density(law: Law, sites: Sites, t: int, x: Lanes, error: Lanes) -> Lanes:
    beyond, x = floored(x) - x, floored(x)
    if sites.form.heavy_tails:
        z, below, above = law.stretch * error + law.shift, 1 - law.skew, 1 + law.skew
        sharpness = where(
            z < 0, 1 / (below * below * (law.nu - 2)), 1 / (above * above * (law.nu - 2))
        )
        height = law.log_height - 0.5 * (x + (law.nu + 1) * log(1 + z * z * sharpness))
        density = height - 0.5 * law.nu * beyond  # the tail is a power of the scale
    else:
        density = -0.5 * (LOG_TWO_PI + x + error * error)
    if sites.parts[t] == MEASUREMENT:
        density += _log_measurement(law, load(sites.measurement, t), error, x)
    return density


@inline
def _log_measurement(law: Law, measurement: Lanes, error: Lanes, x: Lanes) -> Lanes:
    """Its density given the same row's return, which it rises with: so no day counts twice."""
    expected = law.measure_offset + x + law.measure_size * log(1 + error * error)
    z = (measurement - expected) / law.measure_noise
    tail = (MEASURE_FREEDOM + 1) / 2 * log(1 + z * z / MEASURE_FREEDOM)
    return _MEASURE_HEIGHT - log(law.measure_noise) - tail


@inline
def site_approximation(sites: Sites, t: int, x: Lanes) -> Lanes:
    u = x - load(sites.centre, t)
    return u * (load(sites.slope, t) - 0.5 * load(sites.precision, t) * u)


@inline
def drift_mean(law: Law, form: Form, x: Lanes) -> Lanes:
    """The mean of the next state, less mu, before any leverage."""
    if is_given(form.drift):
        return x - law.mu + form.step * call_each(form.drift, x, law.mu, law.rate)
    return law.phi * (x - law.mu)


@inline
def leverage_term(law: Law, form: Form, error: Lanes) -> Lanes:
    error = clip(error, -LARGEST_ERROR, LARGEST_ERROR)
    if form.heavy_tails:
        error /= sqrt(1 + error * error * ERROR_PLATEAU**-2)
    return law.leverage * error


@inline
def next_mean(law: Law, sites: Sites, t: int, x: Lanes) -> Lanes:
    """The mean of x[t + 1] - mu, given x[t] and the return at t."""
    mean = drift_mean(law, sites.form, x)
    if sites.form.leverage and sites.parts[t]:
        mean += leverage_term(law, sites.form, _error(law, sites, t, x))
    return mean


@inline
def step_variance(law: Law, sites: Sites, t: int) -> Lanes:
    """The variance of x[t], given what came before it."""
    if t == 0:
        return law.first_variance
    if sites.form.leverage and sites.parts[t - 1]:
        return law.tau2 - law.leverage * law.leverage
    return law.tau2


@inline
def is_linear(form: Form) -> bool:
    return not (form.leverage or is_given(form.drift))


@inline
def linearise(law: Law, sites: Sites, t: int) -> tuple[Lanes, Lanes]:
    """`next_mean` near the site approximation's centre, as an intercept and a slope in x - mu."""
    form, centre = sites.form, load(sites.centre, t)
    intercept, slope = singles(0), law.phi
    if is_given(form.drift):
        below, above = drift_mean(law, form, centre - 0.25), drift_mean(law, form, centre + 0.25)
        slope = 2 * (above - below)
        intercept = 0.5 * (above + below) - slope * (centre - law.mu)
    if form.leverage and sites.parts[t]:
        error = _error(law, sites, t, centre)
        push, square = leverage_term(law, form, error), error * error
        fall = where(square < LARGEST_ERROR**2, 0.5 * push, 0)
        if form.heavy_tails:
            fall /= 1 + square * ERROR_PLATEAU**-2
        intercept, slope = intercept + push + fall * (centre - law.mu), slope - fall
    return intercept, slope


@inline
def look_ahead(law: Law, sites: Sites, gain: Singles, pull: Singles) -> Lanes:
    """Fill `gain` and `pull` (time, 16), by a backward information filter, so that under q

    x[t] - mu ~ N(gain[t] (mean + pull[t]), gain[t] variance),

    where mean and variance are those that the model gives x[t] - mu after x[t - 1].
    Returns the sum of the gains' logs.
    """
    precision, shift, product, doublings = singles(0), singles(0), singles(1), words(0)
    for t in range(len(gain) - 1, -1, -1):
        intercept, slope = linearise(law, sites, t)
        local = load(sites.precision, t)
        shift = slope * (shift - precision * intercept) + load(sites.slope, t)
        shift += local * (load(sites.centre, t) - law.mu)
        precision = slope * slope * precision + local
        variance = step_variance(law, sites, t)
        shrink = 1 / (1 + variance * precision)
        store(gain, t, shrink)
        store(pull, t, variance * shift)
        precision, shift = precision * shrink, shift * shrink
        product, more = binary_parts(product * shrink)
        doublings += more
    return widen(log(product)) + math.log(2) * widen(from_signed(doublings))


def continued(laws: Singles, sites: Sites, states: Singles) -> Singles:
    """The laws of a window that follows these states (groups, 16), at the last site."""
    return following(laws, sites, states[:, None])[0]


def following(laws: Singles, sites: Sites, states: Singles) -> tuple[Singles, Singles]:
    """As `continued`, for several draws (groups, draws, 16) of the states. Also gives the mean of
    the next state, less mu, after each of them."""
    laws, means = laws.copy(), np.array(states, np.float32, order="C")
    continue_laws(laws, sites, len(sites.exponent) - 1, means)
    return laws, means


@kernel
def continue_laws(laws: Singles, all_sites: Sites, t: int, states: Singles) -> None:
    for group in range(len(laws)):
        law, sites = law_of(laws, group), sites_of(all_sites, group)
        for draw in range(states.shape[1]):
            store(states[group], draw, next_mean(law, sites, t, load(states[group], draw)))
        store(laws[group], 3, load(states[group], 0))
        store(laws[group], 4, step_variance(law, sites, t + 1))
