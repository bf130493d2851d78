"""Maps paths to the white noise that generates them under q, and back.

A path's log weight is log p(y, x | theta) - log q(x | theta). Carrying a path from one q to
another with its noise fixed changes the target density, Jacobian included, by the difference of
the two log weights.
"""

import numpy as np

from tempervol.engine.arrays import Floats, Singles, Words
from tempervol.engine.kernels.chain import Sites, log_likelihood, look_ahead, unpack
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import log
from tempervol.engine.kernels.generator import fill_normal, seed_streams
from tempervol.engine.kernels.simd import LANES, Lanes, doubles, load, sqrt, store, where, widen
from tempervol.engine.kernels.threads import share


@inline
def whiten(law: Singles, sites: Sites, path: Singles, noise: Singles, work: Singles) -> Lanes:
    """Fill `noise` from `path`, and return the log weight."""
    gain, pull = work[0], work[1]
    look_ahead(law, sites, gain, pull)
    mu, phi, tau2, mean, variance = unpack(law)
    total = doubles(0)
    for t in range(len(path)):
        x, shrink = load(path, t), load(gain, t)
        z = (x - mu - shrink * (mean + load(pull, t))) / sqrt(shrink * variance)
        store(noise, t, z)
        total += _log_weight(sites, t, x, x - mu - mean, variance, shrink, z)
        mean, variance = phi * (x - mu), tau2
    return total


@inline
def colour(law: Singles, sites: Sites, noise: Singles, path: Singles, work: Singles) -> Lanes:
    """Fill `path` from `noise`, which may be the same array, and return the log weight."""
    gain, pull = work[0], work[1]
    look_ahead(law, sites, gain, pull)
    mu, phi, tau2, mean, variance = unpack(law)
    total = doubles(0)
    for t in range(len(path)):
        z, shrink = load(noise, t), load(gain, t)
        centred = shrink * (mean + load(pull, t)) + sqrt(shrink * variance) * z
        store(path, t, mu + centred)
        total += _log_weight(sites, t, mu + centred, centred - mean, variance, shrink, z)
        mean, variance = phi * centred, tau2
    return total


@inline
def _log_weight(
    sites: Sites, t: int, x: Lanes, shock: Lanes, variance: Lanes, shrink: Lanes, z: Lanes
) -> Lanes:
    prior_over_q = 0.5 * (log(shrink) + z * z - shock * shock / variance)
    return widen(prior_over_q + log_likelihood(sites, t, x))


def _workspace(paths: Singles) -> Singles:
    return np.empty((3, *paths.shape[1:]), np.float32)


def draw_paths(law: Singles, sites: Sites, rng: np.random.Generator) -> Singles:
    """Paths from q, shaped (groups, time, 16)."""
    paths = np.empty((len(law), len(sites.square), LANES), np.float32)
    streams = seed_streams(rng, len(law))

    def work(part: slice) -> None:
        _draw(law[part], sites, streams[part], paths[part], _workspace(paths))

    share(work, len(paths), paths.size)
    return paths


@kernel
def _draw(law: Singles, sites: Sites, streams: Words, paths: Singles, work: Singles) -> None:
    for group in range(len(paths)):
        fill_normal(streams[group], paths[group])
        colour(law[group], sites, paths[group], paths[group], work)


def weigh_paths(law: Singles, sites: Sites, paths: Singles) -> Floats:
    """The log weights, one a lane."""
    weights = np.empty((len(paths), LANES))

    def work(part: slice) -> None:
        _weigh(law[part], sites, paths[part], weights[part], _workspace(paths))

    share(work, len(paths), paths.size)
    return weights.ravel()


@kernel
def _weigh(law: Singles, sites: Sites, paths: Singles, weights: Floats, work: Singles) -> None:
    for group in range(len(paths)):
        store(weights, group, whiten(law[group], sites, paths[group], work[2], work))


def carry_paths(
    old: tuple[Singles, Sites], new: tuple[Singles, Sites], paths: Singles, hurdles: Floats
) -> Floats:
    """Carry `paths` in place from the old law and sites to the new, and return each lane's gain
    in log weight. A lane whose gain does not pass its hurdle (groups, 16) keeps its path.
    """
    gains = np.empty((len(paths), LANES))

    def work(part: slice) -> None:
        ends = old[0][part], old[1], new[0][part], new[1]
        _carry(*ends, paths[part], hurdles[part], gains[part], _workspace(paths))

    share(work, len(paths), 2 * paths.size)
    return gains.ravel()


@kernel
def _carry(
    old_law: Singles,
    old_sites: Sites,
    new_law: Singles,
    new_sites: Sites,
    paths: Singles,
    hurdles: Floats,
    gains: Floats,
    work: Singles,
) -> None:
    for group in range(len(paths)):
        path, carried = paths[group], work[2]
        before = whiten(old_law[group], old_sites, path, carried, work)
        gain = colour(new_law[group], new_sites, carried, carried, work) - before
        store(gains, group, gain)
        passed = gain > load(hurdles, group)
        for t in range(len(path)):
            store(path, t, where(passed, load(carried, t), load(path, t)))
