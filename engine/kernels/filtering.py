"""The parts of a particle filter, run for 16 particles of the cloud at once.

Time is cut into spans, and the filter resamples (multinomially) between spans. Filter particles are
proposed from q and weighted by its misfit. With no site approximations and a span for each
observation this is the paper's bootstrap filter. With fitted site approximations the weights barely
vary, so long spans and a handful of particles suffice.
"""

from typing import NamedTuple

from tempervol.engine.arrays import Indices, Singles, Words
from tempervol.engine.kernels.compiler import inline
from tempervol.engine.kernels.elementary import exp, log, maximum
from tempervol.engine.kernels.generator import fill_normal, uniform
from tempervol.engine.kernels.process import (
    Law,
    Sites,
    is_linear,
    linearise,
    next_mean,
    observe,
    site_approximation,
    step_variance,
)
from tempervol.engine.kernels.simd import (
    Lanes,
    anywhere,
    doubles,
    from_signed,
    gather,
    load,
    scatter,
    singles,
    sqrt,
    store,
    to_signed,
    where,
    widen,
    words,
)

_FEWEST_TO_INDEX = 48


class FilterParticles(NamedTuple):
    """A filter's working space. Every array has 16 lanes as its last axis."""

    guide: Singles  # (3, time): gain and pull from `look_ahead`, and a spare path
    states: Singles  # (time, particles)
    log_weights: Singles  # (spans, particles)
    rows: Singles  # (4, particles): running sums, means of the next states, and two spares


def particle_shapes(steps: int, spans: int, particles: int) -> list[tuple[int, ...]]:
    return [(3, steps), (steps, particles), (spans, particles), (4, particles)]


@inline
def run_filter(
    law: Law,
    sites: Sites,
    cuts: Indices,
    exponent: float,
    stream: Words,
    reference: Singles,
    particles: FilterParticles,
) -> Lanes:
    """Filter for q(x) misfit(x)^exponent, and return the log of its estimated normaliser.

    Particle 0 follows the `reference` path, unless that is empty. If `states` or `log_weights`
    has one row only, no history is kept.
    """
    guide, states, all_log_weights, rows = particles
    cumulative, means, inherited = rows[0], rows[1], rows[2]
    count, free = states.shape[1], 1 if len(reference) else 0
    total, log_normaliser = singles(1), doubles(0)
    for span in range(len(cuts) - 1):
        log_weights = all_log_weights[min(span, len(all_log_weights) - 1)]
        if span:
            _draw_ancestors(stream, cumulative, total, means, rows[3], inherited[free:])
            means, inherited = inherited, means
        for particle in range(count):
            store(log_weights, particle, singles(0))
            if not span:
                store(means, particle, law.first_mean)
        for t in range(cuts[span], cuts[span + 1]):
            now, shrink = states[min(t, len(states) - 1)], load(guide[0], t)
            spread, pull = sqrt(shrink * step_variance(law, sites, t)), load(guide[1], t)
            line = linearise(law, sites, t)
            fill_normal(stream, now[free:])
            for particle in range(count):
                if particle < free:
                    x = load(reference, t)
                else:
                    x = law.mu + shrink * (load(means, particle) + pull)
                    x += spread * load(now, particle)
                misfit, mean = log_misfit(law, sites, guide, t, x, line)
                store(now, particle, x)
                store(means, particle, mean)
                store(log_weights, particle, load(log_weights, particle) + exponent * misfit)
        total, peak = accumulate(log_weights, cumulative)
        log_normaliser += widen(peak + log(total / count))
    return log_normaliser


@inline
def log_misfit(
    law: Law, sites: Sites, guide: Singles, t: int, x: Lanes, line: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes]:
    """What q misses at t, of the likelihood and of the mean of the next state; and that mean.

    `line` is from `linearise`.
    """
    density, mean = observe(law, sites, t, x)
    misfit = density - site_approximation(sites, t, x)
    if is_linear(sites.form) or t + 1 == guide.shape[1]:
        return misfit, mean
    assumed, shrink = line[0] + line[1] * (x - law.mu), load(guide[0], t + 1)
    appeal = shrink * load(guide[1], t + 1) - 0.5 * (1 - shrink) * (mean + assumed)
    return misfit + (mean - assumed) * appeal / step_variance(law, sites, t + 1), mean


@inline
def _draw_ancestors(
    stream: Words, cumulative: Singles, total: Lanes, values: Singles, index: Singles, out: Singles
) -> None:
    """With many particles, an index of the running sums (Chen and Asau) narrows each search."""
    count = len(cumulative)
    if count < _FEWEST_TO_INDEX:
        for particle in range(len(out)):
            store(out, particle, gather(values, search(cumulative, total * uniform(stream))))
        return
    scale, passed = (count - 2) / total, singles(0)
    for cell in range(count):
        store(index, cell, passed)
    for particle in range(count - 1):
        scatter(index, _cell(load(cumulative, particle) * scale, count) + 1, particle + 1)
    for cell in range(count):  # now the number of running sums in earlier cells
        passed = maximum(passed, load(index, cell))
        store(index, cell, passed)
    for particle in range(len(out)):
        level = total * uniform(stream)
        cells = _cell(level * scale, count)
        first, last = to_signed(gather(index, cells)), to_signed(gather(index, cells + 1))
        while anywhere(from_signed(last - first) > 0):
            middle = (first + last) >> 1
            short = gather(cumulative, middle) < level
            first, last = where(short, middle + 1, first), where(short, last, middle)
        store(out, particle, gather(values, last))


@inline
def _cell(place: Lanes, count: int) -> Lanes:
    return to_signed(where(place < count - 2, place, count - 2))  # so NaN stays within bounds


@inline
def draw_ends(
    stream: Words, states: Singles, log_weights: Singles, cumulative: Singles, ends: Singles
) -> None:
    """Fill `ends` from weighted states, by systematic sampling in a random order."""
    total, _ = accumulate(log_weights, cumulative)
    level = uniform(stream)
    for draw in range(len(ends)):
        store(ends, draw, gather(states, search(cumulative, total * level)))
        level += 1 / len(ends)
        level = where(level > 1, level - 1, level)


@inline
def simulate_backward(
    law: Law, sites: Sites, cuts: Indices, stream: Words, particles: FilterParticles, path: Singles
) -> None:
    """Overwrite `path`, choosing each span's particle given the spans after it."""
    guide, states, all_log_weights, rows = particles
    for span in range(len(cuts) - 2, -1, -1):
        stop, log_weights = cuts[span + 1], all_log_weights[span]
        if stop < len(path):
            shrink = load(guide[0], stop)
            following = load(path, stop) - law.mu - shrink * load(guide[1], stop)
            sharpness = 0.5 / (shrink * step_variance(law, sites, stop))
            for particle in range(len(log_weights)):
                mean = next_mean(law, sites, stop - 1, load(states[stop - 1], particle))
                gap = following - shrink * mean
                store(log_weights, particle, load(log_weights, particle) - sharpness * gap * gap)
        total, _ = accumulate(log_weights, rows[0])
        chosen = search(rows[0], total * uniform(stream))
        for t in range(cuts[span], stop):
            store(path, t, gather(states[t], chosen))


@inline
def accumulate(log_weights: Singles, cumulative: Singles) -> tuple[Lanes, Lanes]:
    """Fill in the running sums of the weights over their peak. Returns the total, and the peak."""
    peak = load(log_weights, 0)
    for particle in range(1, len(log_weights)):
        peak = maximum(peak, load(log_weights, particle))
    total = singles(0)
    for particle in range(len(log_weights)):
        total += exp(load(log_weights, particle) - peak)
        store(cumulative, particle, total)
    return total, peak


@inline
def search(cumulative: Singles, level: Lanes) -> Lanes:
    """The first row whose running sum reaches `level`, by bisection without branches."""
    first, size = words(0), len(cumulative)
    while size > 1:
        half = size // 2
        first = where(gather(cumulative, first + (half - 1)) < level, first + half, first)
        size -= half
    return first
