"""Maps paths to the white noise that generates them under q, and back.

A path's log weight is log p(y, x | theta) - log q(x | theta). Transporting a path from one q to
another with its noise fixed changes the target density, Jacobian included, by the difference of
the two log weights.
"""

import numpy as np

from tempervol.engine.arrays import Floats, Singles, Words
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import log
from tempervol.engine.kernels.generator import fill_normal, seed_streams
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
from tempervol.engine.kernels.simd import LANES, Lanes, doubles, load, sqrt, store, where, widen
from tempervol.engine.kernels.threads import launch


@inline
def whiten(law: Law, sites: Sites, path: Singles, noise: Singles, work: Singles) -> Lanes:
    """Fill `noise` from `path`, and return the log weight. `work` is (2 or more, time, 16)."""
    gain, pull = work[0], work[1]
    look_ahead(law, sites, gain, pull)
    total, mean = doubles(0), law.first_mean
    for t in range(len(path)):
        x, shrink, variance = load(path, t), load(gain, t), step_variance(law, sites, t)
        z = (x - law.mu - shrink * (mean + load(pull, t))) / sqrt(shrink * variance)
        store(noise, t, z)
        prior_over_q = _log_prior_over_q(x - law.mu - mean, variance, shrink, z)
        total += widen(prior_over_q + log_likelihood(law, sites, t, x))
        mean = next_mean(law, sites, t, x)
    return total


@inline
def colour(law: Law, sites: Sites, path: Singles, work: Singles) -> Lanes:
    """Turn the noise in `path` into states, and return the log weight."""
    gain, pull = work[0], work[1]
    look_ahead(law, sites, gain, pull)
    total, mean = doubles(0), law.first_mean
    for t in range(len(path)):
        z, shrink, variance = load(path, t), load(gain, t), step_variance(law, sites, t)
        centred = shrink * mean + (shrink * load(pull, t) + sqrt(shrink * variance) * z)
        x = law.mu + centred
        store(path, t, x)
        prior_over_q = _log_prior_over_q(centred - mean, variance, shrink, z)
        total += widen(prior_over_q + log_likelihood(law, sites, t, x))
        mean = next_mean(law, sites, t, x)
    return total


@inline
def _log_prior_over_q(shock: Lanes, variance: Lanes, shrink: Lanes, z: Lanes) -> Lanes:
    return 0.5 * (log(shrink) + z * z - shock * shock / variance)


def draw_paths(laws: Singles, sites: Sites, rng: np.random.Generator) -> Singles:
    """Paths from q, shaped (groups, time, 16)."""
    groups, steps = len(laws), len(sites.exponent)
    paths, streams = np.empty((groups, steps, LANES), np.float32), seed_streams(rng, groups)
    launch(_draw, groups, paths.size, laws, sites, streams, paths, scratch=[(2, steps)])
    return paths


@kernel
def _draw(
    first: int,
    stop: int,
    laws: Singles,
    sites: Sites,
    streams: Words,
    paths: Singles,
    work: Singles,
) -> None:
    for group in range(first, stop):
        fill_normal(streams[group], paths[group])
        colour(law_of(laws, group), sites_of(sites, group), paths[group], work)


def weigh_paths(laws: Singles, sites: Sites, paths: Singles) -> Floats:
    """The log weights, one a lane. With no site approximations they are the log likelihoods."""
    groups, steps, _ = paths.shape
    weights = np.empty((groups, LANES))
    launch(_weigh, groups, paths.size, laws, sites, paths, weights, scratch=[(3, steps)])
    return weights.ravel()


@kernel
def _weigh(
    first: int,
    stop: int,
    laws: Singles,
    sites: Sites,
    paths: Singles,
    weights: Floats,
    work: Singles,
) -> None:
    for group in range(first, stop):
        law = law_of(laws, group)
        store(weights, group, whiten(law, sites_of(sites, group), paths[group], work[2], work))


def transport_paths(
    old: tuple[Singles, Sites],
    new: tuple[Singles, Sites],
    paths: Singles,
    thresholds: Floats | None,
) -> Floats:
    """Transport `paths` in place from the old laws and sites to the new, and return each lane's
    gain in log weight. A lane whose gain does not pass its threshold (groups, 16) keeps its path.
    """
    groups, steps, _ = paths.shape
    gains = np.empty((groups, LANES))
    thresholds = np.full_like(gains, -np.inf) if thresholds is None else thresholds
    launch(
        _transport,
        groups,
        2 * paths.size,
        *old,
        *new,
        paths,
        thresholds,
        gains,
        scratch=[(3, steps)],
    )
    return gains.ravel()


@kernel
def _transport(
    first: int,
    stop: int,
    old_laws: Singles,
    old_sites: Sites,
    new_laws: Singles,
    new_sites: Sites,
    paths: Singles,
    thresholds: Floats,
    gains: Floats,
    work: Singles,
) -> None:
    for group in range(first, stop):
        path, moved = paths[group], work[2]
        before = whiten(law_of(old_laws, group), sites_of(old_sites, group), path, moved, work)
        gain = colour(law_of(new_laws, group), sites_of(new_sites, group), moved, work) - before
        store(gains, group, gain)
        adopt(gain > load(thresholds, group), moved, path)


@inline
def adopt(accepted: Lanes, proposal: Singles, path: Singles) -> None:
    for t in range(len(path)):
        store(path, t, where(accepted, load(proposal, t), load(path, t)))
