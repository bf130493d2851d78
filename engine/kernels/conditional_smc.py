"""Conditional SMC with backward simulation: the path update of particle Gibbs.

Time is cut into spans, and the filter resamples (multinomially) between spans. Particles are
proposed from q and weighted by the stand-ins' misfit. With no stand-ins and spans of one step
this is the paper's bootstrap algorithm. With fitted stand-ins the weights barely vary, so long
spans and a handful of particles suffice.
"""

import numpy as np

from tempervol.engine.arrays import Indices, Singles, Words
from tempervol.engine.kernels.chain import Sites, log_misfit, look_ahead, unpack
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import exp, maximum
from tempervol.engine.kernels.generator import fill_normal, seed_streams, uniform
from tempervol.engine.kernels.simd import (
    LANES,
    Lanes,
    gather,
    load,
    singles,
    sqrt,
    store,
    where,
    words,
)
from tempervol.engine.kernels.threads import share

END_DRAWS = 4


def renew_paths(
    law: Singles,
    sites: Sites,
    cuts: Indices,
    paths: Singles,
    filter_particles: int,
    rng: np.random.Generator,
    misfit_exponent: float = 1.0,
) -> Singles:
    """Update `paths` (groups, time, 16) in place, leaving q(x) misfit(x)^exponent invariant.

    `cuts` are the bounds of the spans, from 0 to the path's length. The result, shaped
    (groups, END_DRAWS, 16), is further draws of the last state from the filter's particles.
    """
    groups, steps, _ = paths.shape
    streams = seed_streams(rng, groups)
    ends = np.empty((groups, END_DRAWS, LANES), np.float32)

    def work(part: slice) -> None:
        chain = np.empty((2, steps, LANES), np.float32)
        states = np.empty((steps, filter_particles, LANES), np.float32)
        weights = np.empty((len(cuts) + 1, filter_particles, LANES), np.float32)
        inputs = law[part], sites, cuts, misfit_exponent, streams[part]
        _renew(*inputs, paths[part], ends[part], chain, states, weights)

    share(work, groups, paths.size * filter_particles)
    return ends


@kernel
def _renew(
    law: Singles,
    sites: Sites,
    cuts: Indices,
    exponent: float,
    streams: Words,
    paths: Singles,
    ends: Singles,
    chain: Singles,
    states: Singles,
    weights: Singles,
) -> None:
    for group in range(len(paths)):
        own = law[group], cuts, streams[group], paths[group]
        look_ahead(law[group], sites, chain[0], chain[1])
        run_filter(*own, sites, exponent, chain, states, weights)
        draw_ends(streams[group], states[-1], weights, ends[group])
        simulate_backward(*own, chain, states, weights)


@inline
def run_filter(
    law: Singles,
    cuts: Indices,
    stream: Words,
    path: Singles,
    sites: Sites,
    exponent: float,
    chain: Singles,
    states: Singles,
    weights: Singles,
) -> None:
    """Fill `states` (time, particles, 16), with the reference path as particle 0.

    `weights` gets a row of log weights for each span. Its last two rows are working space.
    """
    mu, phi, tau2, first_mean, first_variance = unpack(law)
    count = states.shape[1]
    cumulative, means = weights[-1], weights[-2]
    for span in range(len(cuts) - 1):
        start, log_weights = cuts[span], weights[span]
        if span:
            total = _accumulate(weights[span - 1], cumulative)
            for particle in range(1, count):
                ancestor = _search(cumulative, total * uniform(stream))
                store(means, particle, phi * (gather(states[start - 1], ancestor) - mu))
        else:
            for particle in range(1, count):
                store(means, particle, first_mean)
        for particle in range(count):
            store(log_weights, particle, singles(0))
        for t in range(start, cuts[span + 1]):
            now, shrink, pull = states[t], load(chain[0], t), load(chain[1], t)
            spread = sqrt(shrink * (tau2 if t else first_variance))
            store(now, 0, load(path, t))
            fill_normal(stream, now[1:])
            for particle in range(1, count):
                centred = shrink * (load(means, particle) + pull) + spread * load(now, particle)
                store(now, particle, mu + centred)
                store(means, particle, phi * centred)
            for particle in range(count):
                misfit = exponent * log_misfit(sites, t, load(now, particle))
                store(log_weights, particle, load(log_weights, particle) + misfit)


@inline
def draw_ends(stream: Words, last: Singles, weights: Singles, ends: Singles) -> None:
    """Fill `ends` by systematic sampling from the filter's last particles."""
    cumulative = weights[-1]
    stride, offset = _accumulate(weights[-3], cumulative) / len(ends), uniform(stream)
    for draw in range(len(ends)):
        store(ends, draw, gather(last, _search(cumulative, stride * (draw + offset))))


@inline
def simulate_backward(
    law: Singles,
    cuts: Indices,
    stream: Words,
    path: Singles,
    chain: Singles,
    states: Singles,
    weights: Singles,
) -> None:
    """Overwrite `path`, choosing each span's particle given the spans after it."""
    mu, phi, tau2, _, _ = unpack(law)
    cumulative = weights[-1]
    for span in range(len(cuts) - 2, -1, -1):
        stop, log_weights = cuts[span + 1], weights[span]
        if stop < len(path):
            shrink = load(chain[0], stop)
            following = load(path, stop) - mu - shrink * load(chain[1], stop)
            sharpness = 0.5 / (shrink * tau2)
            for particle in range(len(log_weights)):
                gap = following - shrink * phi * (load(states[stop - 1], particle) - mu)
                store(log_weights, particle, load(log_weights, particle) - sharpness * gap * gap)
        total = _accumulate(log_weights, cumulative)
        chosen = _search(cumulative, total * uniform(stream))
        for t in range(cuts[span], stop):
            store(path, t, gather(states[t], chosen))


@inline
def _accumulate(log_weights: Singles, cumulative: Singles) -> Lanes:
    """Fill in the running sums of the weights, and return their total."""
    peak = load(log_weights, 0)
    for particle in range(1, len(log_weights)):
        peak = maximum(peak, load(log_weights, particle))
    total = singles(0)
    for particle in range(len(log_weights)):
        total += exp(load(log_weights, particle) - peak)
        store(cumulative, particle, total)
    return total


@inline
def _search(cumulative: Singles, level: Lanes) -> Lanes:
    """The first row whose running sum reaches `level`, by bisection without branches."""
    first, size = words(0), len(cumulative)
    while size > 1:
        half = size // 2
        first = where(gather(cumulative, first + (half - 1)) < level, first + half, first)
        size -= half
    return first
