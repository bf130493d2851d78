"""The correlated PMMH step of the particle hybrid sampler.

A bootstrap filter that sorts its particles before resampling gives a likelihood estimate that is
nearly continuous in theta for fixed random numbers. The constrained conditional filter finds
random numbers under which the current path is among the particles. Only particle 0's are kept:
the others are drawn again from the same stream.
"""

from functools import cache

import numpy as np

from tempervol.engine.arrays import Floats, Indices, Singles, Words
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import log, maximum, minimum
from tempervol.engine.kernels.filtering import (
    FilterParticles,
    accumulate,
    particle_shapes,
    search,
    simulate_backward,
)
from tempervol.engine.kernels.generator import fill_normal, seed_streams, uniform
from tempervol.engine.kernels.particle_filter import Filter
from tempervol.engine.kernels.process import (
    Law,
    Sites,
    law_of,
    log_likelihood,
    look_ahead,
    next_mean,
    sites_of,
    step_variance,
)
from tempervol.engine.kernels.simd import (
    LANES,
    Lanes,
    doubles,
    gather,
    load,
    singles,
    sqrt,
    store,
    where,
    widen,
)
from tempervol.engine.kernels.threads import launch
from tempervol.engine.kernels.whitening import adopt


def correlated_step(
    bootstrap: Filter,
    old_laws: Singles,
    new_laws: Singles,
    paths: Singles,
    thresholds: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Returns each lane's gain in estimated log likelihood from the old law to the new.

    `paths` are drawn again in place: under the new law where the gain passes the threshold, and
    under the old law elsewhere. Each span may have an observation at its last step only.
    """
    (groups, steps, _), count = paths.shape, bootstrap.particles
    gains = np.empty((groups, LANES))
    streams = np.stack([seed_streams(rng, groups) for _ in range(3)], axis=1)
    inputs = old_laws, new_laws, bootstrap.sites, bootstrap.cuts, sorting_network(count), streams
    shapes = [(2, steps), *particle_shapes(steps, len(bootstrap.cuts) - 1, count)]
    launch(_step, groups, paths.size * count, *inputs, paths, thresholds, gains, scratch=shapes)
    return gains.ravel()


@cache
def sorting_network(count: int) -> Indices:
    """The pairs to put in order, one after another, in Batcher's merge exchange."""
    pairs: list[tuple[int, int]] = []
    top = stride = 1 << ((count - 1).bit_length() - 1)
    while stride:
        merged, side, gap = top, 0, stride
        while gap:
            pairs += [(i, i + gap) for i in range(count - gap) if i & stride == side]
            gap, merged, side = merged - stride, merged // 2, stride
        stride //= 2
    return np.array(pairs, np.intp)


@kernel
def _step(
    first: int,
    stop: int,
    old_laws: Singles,
    new_laws: Singles,
    all_sites: Sites,
    cuts: Indices,
    network: Indices,
    streams: Words,
    paths: Singles,
    thresholds: Floats,
    gains: Floats,
    kept: Singles,
    guide: Singles,
    states: Singles,
    log_weights: Singles,
    rows: Singles,
) -> None:
    particles = FilterParticles(guide, states, log_weights, rows)
    for group in range(first, stop):
        sites, path, gain = sites_of(all_sites, group), paths[group], doubles(0)
        common, stream, backward = streams[group, 0], streams[group, 1], streams[group, 2]
        for replay in (False, True):
            law = law_of(new_laws if replay else old_laws, group)
            for word in range(len(common)):
                store(stream, word, load(common, word))
            look_ahead(law, sites, guide[0], guide[1])
            inputs = cuts, network, stream, backward, replay, path, kept
            gain = _filter(law, sites, *inputs, particles) - gain
            simulate_backward(law, sites, cuts, backward, particles, guide[2] if replay else path)
        store(gains, group, gain)
        adopt(gain > load(thresholds, group), guide[2], path)


@inline
def _filter(
    law: Law,
    sites: Sites,
    cuts: Indices,
    network: Indices,
    stream: Words,
    private: Words,
    replay: bool,
    path: Singles,
    kept: Singles,
    particles: FilterParticles,
) -> Lanes:
    """Unless it is a `replay`, particle 0 follows `path`, and its noise and uniforms are `kept`."""
    _, states, all_log_weights, rows = particles
    cumulative, means, ranked = rows[0], rows[1], rows[2]
    count, log_estimate = states.shape[1], doubles(0)
    for particle in range(count):
        store(means, particle, law.first_mean)
    for span in range(len(cuts) - 1):
        for t in range(cuts[span], cuts[span + 1]):
            now, spread = states[t], sqrt(step_variance(law, sites, t))
            if not replay:
                store(kept[0], t, (load(path, t) - law.mu - load(means, 0)) / spread)
            store(now, 0, load(kept[0], t))
            fill_normal(stream, now[1:])
            for particle in range(count):
                x = law.mu + load(means, particle) + spread * load(now, particle)
                x = x if particle or replay else load(path, t)
                store(now, particle, x)
                store(ranked, particle, x)
                store(means, particle, next_mean(law, sites, t, x))

        t = cuts[span + 1] - 1
        for pair in range(len(network)):
            left, right = load(ranked, network[pair, 0]), load(ranked, network[pair, 1])
            store(ranked, network[pair, 0], minimum(left, right))
            store(ranked, network[pair, 1], maximum(left, right))
        for particle in range(count):
            log_weight = log_likelihood(law, sites, t, load(states[t], particle))
            store(all_log_weights[span], particle, log_weight)
            store(cumulative, particle, log_likelihood(law, sites, t, load(ranked, particle)))
        total, peak = accumulate(cumulative, cumulative)
        log_estimate += widen(peak + log(total / count))

        if not replay:
            level = _level_of(load(path, t), ranked, cumulative, uniform(private))
            store(kept[1], t, level / total)
        for particle in range(count):
            level = total * (uniform(stream) if particle else load(kept[1], t))
            ancestor = gather(ranked, search(cumulative, level))
            ancestor = ancestor if particle or replay else load(path, t)
            store(means, particle, next_mean(law, sites, t, ancestor))
    return log_estimate


@inline
def _level_of(ancestor: Lanes, ranked: Singles, cumulative: Singles, share: Lanes) -> Lanes:
    """A level within the ancestor's own interval of the running sums, at its sorted position."""
    below = singles(0)
    for particle in range(len(ranked)):
        below = where(load(ranked, particle) < ancestor, load(cumulative, particle), below)
    return below + share * (gather(cumulative, search(ranked, ancestor)) - below)
