"""Kernels behind the predictive distributions."""

import math
from typing import NamedTuple

import numpy as np

from tempervol.engine.arrays import Floats, Indices, Singles, Words
from tempervol.engine.kernels.baseline import Baseline, absorb, level
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import EXP_LIMIT, clip, exp, log, minimum
from tempervol.engine.kernels.generator import fill_normal, seed_streams, uniform
from tempervol.engine.kernels.process import Form, Law, drift_mean, law_of, leverage_term
from tempervol.engine.kernels.simd import LANES, Lanes, load, singles, sqrt, store, where
from tempervol.engine.kernels.threads import launch

REACH = 10.0  # standard deviations of each normal that are put on the grid
_BASELINE_RISE = 6.0  # the most, over a forecast: it hardly reverts, and could feed on itself


@kernel
def deposit_normals(
    means: Floats, deviations: Floats, weights: Floats, batches: Indices, mass: Floats
) -> None:
    """Add normal distributions to `mass` (batches, nodes), in units of the grid's spacing.

    `means` is shaped (draws, particles); the other inputs have one entry a particle. On an even
    grid, a normal density follows from its neighbour by two multiplications.
    """
    last = mass.shape[1] - 1
    for particle in range(len(weights)):
        deviation, row = deviations[particle], mass[batches[particle]]
        sharpness = 1 / deviation**2
        decay, steps = math.exp(-sharpness), int(REACH * deviation)
        height = weights[particle] / (len(means) * deviation * math.sqrt(2 * math.pi))
        for mean in means[:, particle]:
            nearest = min(max(round(mean), 0), last)
            gap = min(max(nearest - mean, -0.5), 0.5)
            above = below = height * math.exp(-0.5 * sharpness * gap * gap)
            rising = math.exp(-sharpness * (0.5 + gap))
            falling = decay / rising
            row[nearest] += above
            for step in range(1, steps + 1):
                above, rising = above * rising, rising * decay
                below, falling = below * falling, falling * decay
                row[min(nearest + step, last)] += above
                row[max(nearest - step, 0)] += below


class Simulated(NamedTuple):
    """Where simulated paths end. Each is a block shaped (groups, draws, 16)."""

    last_state: Singles  # with the log of any change in the baseline
    total_variance: Singles  # the sum of exp(x)
    total_return: Singles  # without the mean; zero unless the errors were simulated
    returns: Singles  # if recorded: those of the last draw, with the mean, a step to a row


def simulate_ahead(
    laws: Singles,
    form: Form,
    means: Singles,
    horizon: int,
    stride: int,
    baseline: Baseline,
    rng: np.random.Generator,
    record: bool = False,
) -> Simulated:
    """Simulate `horizon` returns, with `stride` steps of the state to each.

    The first state has these `means` (groups, draws, 16), less mu, and the laws' first variance.
    Returns are in units of the baseline's present root.
    """
    returns = np.empty((len(means), horizon if record else 0, LANES), np.float32)
    states, variances, totals = np.empty((3, *means.shape), np.float32)
    out = Simulated(states, variances, totals, returns)
    inputs = laws, form, means, horizon, stride, baseline, seed_streams(rng, len(means)), out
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
    horizon: int,
    stride: int,
    baseline: Baseline,
    streams: Words,
    out: Simulated,
    noise: Singles,
    pair: Singles,
) -> None:
    rule, record = baseline.rule, out.returns.shape[1] > 0
    now = level(rule, baseline.recent, baseline.long_run)
    ceiling, unit = _BASELINE_RISE * max(now, baseline.long_run), now**rule.power / baseline.opening
    for group in range(first, stop):
        law, stream = law_of(laws, group), streams[group]
        usual = sqrt(law.tau2 - law.leverage * law.leverage)
        for draw in range(means.shape[1]):
            fill_normal(stream, noise)
            mean, spread = load(means[group], draw), sqrt(law.first_variance)
            x = variance = total = rise = singles(0)
            recent, long_run = singles(baseline.recent), singles(baseline.long_run)
            for step in range(horizon * stride):
                x = law.mu + mean + spread * load(noise, step)
                mean, spread = drift_mean(law, form, x), usual
                if stride > 1 and (step + 1) % stride:
                    continue
                scale = exp(0.5 * clip(x, -EXP_LIMIT, EXP_LIMIT))
                variance += scale * scale
                if not (form.heavy_tails or form.leverage or rule.power or record):
                    continue
                error = _draw_error(law, form, stream, pair)
                mean += leverage_term(law, form, error)
                value = law.location + scale * error
                if rule.power:
                    rise = rule.power * log(level(rule, recent, long_run) / now)
                    value *= exp(0.5 * rise)
                    count, sign = baseline.seen + step + 1, where(value < 0, singles(-1), 1)
                    square = minimum(unit * value * value, 1e30)
                    recent, long_run = absorb(rule, count, recent, long_run, square, sign)
                    recent, long_run = minimum(recent, ceiling), minimum(long_run, ceiling)
                total += value - law.location
                if record:
                    store(out.returns[group], step // stride, value)
            store(out.last_state[group], draw, x + rise)
            store(out.total_variance[group], draw, variance)
            store(out.total_return[group], draw, total)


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
