"""Looks ahead: to the next state, or along simulated returns that each feed back on the next."""

import math
from typing import NamedTuple

import numpy as np

from tempervol.engine.arrays import Floats, Singles, Words
from tempervol.engine.kernels.baseline import (
    MOST_BEND,
    Averages,
    Baseline,
    Rule,
    absorb,
    bend,
    level,
    softening,
)
from tempervol.engine.kernels.compiler import driver, inline, kernel
from tempervol.engine.kernels.elementary import EXP_LIMIT, clip, exp, log, minimum
from tempervol.engine.kernels.generator import fill_normal, seed_streams, uniform
from tempervol.engine.kernels.process import (
    Form,
    Law,
    Sites,
    drift_mean,
    law_of,
    leverage_term,
    next_mean,
    sites_of,
    step_variance,
)
from tempervol.engine.kernels.simd import LANES, Lanes, load, singles, sqrt, store, where
from tempervol.engine.kernels.threads import launch

_BASELINE_RISE = 6.0  # the most, over a forecast: it hardly reverts, and could feed on itself
_QUICKEST_FADE, _ONSET = 0.2, 12  # a share, and the steps in which fading sets in
_MEAN_SIZE = 0.77  # of a standardised error


class Simulated(NamedTuple):
    """Where simulated paths end. Each is a block shaped (groups, draws, 16)."""

    last_state: Singles  # with the log of any change in the baseline
    total_variance: Singles  # the sum of exp(x)
    total_return: Singles  # without the mean; zero unless the errors were simulated
    returns: Singles  # if recorded: those of the last draw, with the mean, a step to a row


@driver
def next_states(laws: Singles, form: Form, lead: Floats, ends: Singles, out: Floats) -> None:
    """Fill `out` with a column for each particle: the next state's variance, the return's location,
    1 / nu and skew, and then the next state's mean after each of the `ends` (draws, particles).

    `lead` is whether there was a return at the ends, and its value.
    """
    parts, block = np.empty(1, np.float32), np.empty((1, 1, LANES), np.float32)
    parts[0], block[:] = lead[0], lead[1]
    sites = Sites(form, parts, parts, block, block, block, block, block)
    _next_states(laws, sites, ends, out, np.zeros((len(out), LANES), np.float32))


@inline
def _next_states(
    laws: Singles, all_sites: Sites, ends: Singles, out: Floats, rows: Singles
) -> None:
    for group in range(len(laws)):
        law, sites, first = law_of(laws, group), sites_of(all_sites, 0), group * LANES
        count = min(LANES, ends.shape[1] - first)
        store(rows, 0, step_variance(law, sites, 1))
        store(rows, 1, law.location)
        store(rows, 2, 1 / law.nu)
        store(rows, 3, law.skew)
        for draw in range(len(ends)):
            for lane in range(count):
                rows[4 + draw, lane] = ends[draw, np.uintp(first + lane)]
            store(rows, 4 + draw, law.mu + next_mean(law, sites, 0, load(rows, 4 + draw)))
        for row in range(len(out)):
            for lane in range(count):
                out[row, np.uintp(first + lane)] = rows[row, lane]


def simulate_ahead(
    laws: Singles,
    form: Form,
    means: Singles,
    stride: int,
    baseline: Baseline,
    pattern: Floats,
    rng: np.random.Generator,
    record: bool = False,
) -> Simulated:
    """Simulate a return for each entry in `pattern`, with `stride` steps of the state to each.

    The first state has these `means` (groups, draws, 16), less mu, and the laws' first variance.
    Returns are in units of the baseline's present root, times each step's entry in `pattern`.
    """
    horizon = len(pattern)
    returns = np.empty((len(means), horizon if record else 0, LANES), np.float32)
    states, variances, totals = np.empty((3, *means.shape), np.float32)
    out = Simulated(states, variances, totals, returns)
    inputs = (
        laws,
        form,
        means,
        pattern.astype(np.float32),
        stride,
        baseline,
        seed_streams(rng, len(means)),
        out,
    )
    shapes = [(horizon * stride,), (2,)]
    launch(_simulate, len(means), means.size * horizon * stride, *inputs, scratch=shapes)
    return out


@kernel
def _simulate(
    first: int,
    stop: int,
    laws: Singles,
    form: Form,
    means: Singles,
    pattern: Singles,
    stride: int,
    baseline: Baseline,
    streams: Words,
    out: Simulated,
    noise: Singles,
    pair: Singles,
) -> None:
    rule, record = baseline.rule, out.returns.shape[1] > 0
    start = Averages(
        singles(baseline.recent),
        singles(baseline.long_run),
        singles(baseline.medium),
        singles(baseline.trend),
    )
    now = level(rule, Averages(baseline.recent, baseline.long_run, baseline.medium, baseline.trend))
    ceiling = _BASELINE_RISE ** (rule.exponent / 2) * max(now, baseline.long_run)
    usual_level = max(baseline.long_run, baseline.overall)
    tilt = math.exp(-0.5 * rule.exponent * rule.trend_weight * baseline.trend)
    unit = now**rule.power * tilt / baseline.opening  # of a size, from the present root
    for group in range(first, stop):
        law, stream = law_of(laws, group), streams[group]
        usual = sqrt(law.tau2 - law.leverage * law.leverage)
        for draw in range(means.shape[1]):
            fill_normal(stream, noise)
            mean, spread = load(means[group], draw), sqrt(law.first_variance)
            x = variance = total = rise = singles(0)
            averages = start
            for step in range(len(pattern) * stride):
                x = law.mu + mean + spread * load(noise, step)
                mean, spread = drift_mean(law, form, x), usual
                if stride > 1 and (step + 1) % stride:
                    continue
                scale = exp(0.5 * clip(x, -EXP_LIMIT, EXP_LIMIT))
                season = load(pattern, step // stride)
                variance += scale * scale * season * season
                if not (form.heavy_tails or form.leverage or rule.power or record):
                    continue
                error = _draw_error(law, form, stream, pair)
                mean += leverage_term(law, form, error)
                value = law.location + scale * error
                if rule.power:
                    rise = 2 * rule.power / rule.exponent * log(level(rule, averages) / now)
                    rise -= rule.trend_weight * (averages.trend - baseline.trend)
                    root, count = exp(0.5 * rise), baseline.seen + step + 1
                    value *= root
                    averages = _absorbed(rule, count, averages, value, scale * root, unit, ceiling)
                    if rule.fade:
                        recent = _drawn_to(rule, usual_level, averages.recent, step)
                        medium = _drawn_to(rule, usual_level, averages.medium, step)
                        averages = Averages(recent, start.long_run, medium, averages.trend)
                total += season * (value - law.location)
                if record:
                    store(out.returns[group], step // stride, season * value)
            store(out.last_state[group], draw, x + rise)
            store(out.total_variance[group], draw, variance)
            store(out.total_return[group], draw, total)


@inline
def _absorbed(
    rule: Rule,
    count: float,
    before: Averages,
    value: Lanes,
    volatility: Lanes,
    unit: float,
    ceiling: float,
) -> Averages:
    """The averages after a simulated return. A measurement is not simulated: it is taken to lie
    halfway between the return's size and the size that its volatility gives on average."""
    size = value * value
    if rule.exponent != 2:
        size = exp(0.5 * rule.exponent * log(size + 1e-30))
    size = minimum(unit * size, 1e30)
    signed = where(value < 0, 0 - size, size)
    size += 0.5 * rule.measure_weight * (_MEAN_SIZE * unit * volatility - size)
    ratio = size / level(rule, before)
    share = 1 / softening(rule, ratio, sqrt(minimum(bend(rule, ratio), MOST_BEND)))
    recent, long_run, medium, trend = absorb(rule, count, before, share * size, share * signed, 1.0)
    recent, medium = minimum(recent, ceiling), minimum(medium, ceiling)
    return Averages(recent, minimum(long_run, ceiling), medium, trend)


@inline
def _drawn_to(rule: Rule, usual: float, average: Lanes, step: int) -> Lanes:
    """The sharper a crisis, the sooner its worst is over. But its next few days may be as bad."""
    excess, onset = average - usual, min((step / _ONSET) ** 2, 1.0)
    falling = onset * minimum(rule.fade + rule.haste / usual * excess, _QUICKEST_FADE)
    return average - excess * where(excess > 0, falling, rule.lift)


@inline
def _draw_error(law: Law, form: Form, stream: Words, pair: Singles) -> Lanes:
    """A standardised error. A t comes from two normals by stretching their radius (Bailey)."""
    fill_normal(stream, pair)
    z, other = load(pair, 0), load(pair, 1)
    if not form.heavy_tails:
        return z
    radius = z * z + other * other + 1e-12
    size = sqrt((law.nu - 2) * (exp(radius / law.nu) - 1) * z * z / radius)
    side = where(2 * uniform(stream) < 1 - law.skew, law.skew - 1, law.skew + 1)
    return (side * size - law.shift) / law.stretch
