"""Maps paths to the white noise that generates them under q, and back.

A path's log weight is log p(y, x | theta) - log q(x | theta). Transporting a path from one q to
another with its noise fixed changes the target density, Jacobian included, by the difference of
the two log weights.
"""

import numpy as np

from tempervol.engine.arrays import Floats, Singles, Words
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.generator import fill_normal, seed_streams
from tempervol.engine.kernels.process import (
    Law,
    Sites,
    law_of,
    look_ahead,
    observe,
    sites_of,
    step_variance,
)
from tempervol.engine.kernels.simd import LANES, Lanes, load, sqrt, store, where, widen
from tempervol.engine.kernels.threads import launch


@inline
def whiten_step(
    law: Law, sites: Sites, guide: Singles, t: int, mean: Lanes, x: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The noise of x[t], its term in the log weight, and the `mean` of the next state.

    `guide` starts with the gain and the pull. The term lacks half the log of the gain.
    """
    shrink, variance = load(guide[0], t), step_variance(law, sites, t)
    z = (x - law.mu - shrink * (mean + load(guide[1], t))) / sqrt(shrink * variance)
    density, following = observe(law, sites, t, x)
    shock = x - law.mu - mean
    return z, density + 0.5 * (z * z - shock * shock * (1 / variance)), following


@inline
def colour_step(
    law: Law, sites: Sites, guide: Singles, t: int, mean: Lanes, z: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """As `whiten_step`, but from the noise to the state."""
    shrink, variance = load(guide[0], t), step_variance(law, sites, t)
    centred = shrink * mean + (shrink * load(guide[1], t) + sqrt(shrink * variance) * z)
    density, following = observe(law, sites, t, law.mu + centred)
    shock = centred - mean
    return law.mu + centred, density + 0.5 * (z * z - shock * shock * (1 / variance)), following


@inline
def log_weight(law: Law, sites: Sites, path: Singles, guide: Singles) -> Lanes:
    """`guide` is working space, shaped (2 or more, time, 16)."""
    total, mean = 0.5 * look_ahead(law, sites, guide[0], guide[1]), law.first_mean
    for t in range(len(path)):
        _, term, mean = whiten_step(law, sites, guide, t, mean, load(path, t))
        total += widen(term)
    return total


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
    guide: Singles,
) -> None:
    for group in range(first, stop):
        law, own, path = law_of(laws, group), sites_of(sites, group), paths[group]
        fill_normal(streams[group], path)
        look_ahead(law, own, guide[0], guide[1])
        mean = law.first_mean
        for t in range(len(path)):
            x, _, mean = colour_step(law, own, guide, t, mean, load(path, t))
            store(path, t, x)


def weigh_paths(laws: Singles, sites: Sites, paths: Singles) -> Floats:
    """The log weights, one a lane. With no site approximations they are the log likelihoods."""
    groups, steps, _ = paths.shape
    weights = np.empty((groups, LANES))
    launch(_weigh, groups, paths.size, laws, sites, paths, weights, scratch=[(2, steps)])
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
        store(weights, group, log_weight(law, sites_of(sites, group), paths[group], work))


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
        scratch=[(2, steps), (2, steps), (steps,)],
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
    old_guide: Singles,
    new_guide: Singles,
    moved: Singles,
) -> None:
    for group in range(first, stop):
        old_law, old, path = law_of(old_laws, group), sites_of(old_sites, group), paths[group]
        new_law, new = law_of(new_laws, group), sites_of(new_sites, group)
        gain = 0.5 * look_ahead(new_law, new, new_guide[0], new_guide[1])
        gain -= 0.5 * look_ahead(old_law, old, old_guide[0], old_guide[1])
        old_mean, new_mean = old_law.first_mean, new_law.first_mean
        for t in range(len(path)):
            z, before, old_mean = whiten_step(old_law, old, old_guide, t, old_mean, load(path, t))
            x, after, new_mean = colour_step(new_law, new, new_guide, t, new_mean, z)
            store(moved, t, x)
            gain += widen(after) - widen(before)
        store(gains, group, gain)
        adopt(gain > load(thresholds, group), moved, path)


@inline
def adopt(accepted: Lanes, proposal: Singles, path: Singles) -> None:
    for t in range(len(path)):
        store(path, t, where(accepted, load(proposal, t), load(path, t)))
