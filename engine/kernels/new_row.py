"""Carries a window of recent states over one more row, and draws ends to forecast from.

The new state starts from its own transition. Then each path keeps its white noise while q changes
from the site approximations without the new row to those with it, as in `whitening`.

The last noises are dealt into three sets. Changing the signs of any two sets gives an image of the
path that is just as likely under q, so a choice among the path and its three images, by their
weights, leaves the posterior as it is. The ends are drawn in that way. The four noises add up to
zero, so the ends carry less Monte Carlo error than free draws would.
"""

import math

import numpy as np

from tempervol.engine.arrays import Flags, Floats, Singles, Words
from tempervol.engine.kernels.compiler import allocating, driver, inline, plain_bool, plain_int
from tempervol.engine.kernels.filtering import draw_ends
from tempervol.engine.kernels.generator import fill_normal, key_streams
from tempervol.engine.kernels.guiding import average_laws
from tempervol.engine.kernels.particle_filter import END_DRAWS
from tempervol.engine.kernels.process import (
    MEASUREMENT,
    Form,
    Sites,
    continue_laws,
    law_of,
    look_ahead,
    sites_of,
)
from tempervol.engine.kernels.simd import LANES, load, singles, store, widen
from tempervol.engine.kernels.site_approximations import MOST_ROUNDS, TOLERANCE, fit_groups
from tempervol.engine.kernels.threads import to_next_line
from tempervol.engine.kernels.whitening import colour_step, whiten_step

_IMAGES = 4  # with the path itself
_MIRRORED_ROWS = 18  # earlier noise has little say in the last state
_SETS = np.array([1, 2, 3, 3, 2, 1])  # by a row's age. Each is the image that keeps its sign


@driver
def absorb_row(
    laws: Singles,
    form: Form,
    data: tuple[Flags, Floats, Floats],
    before: Singles,
    paths: Singles,
    weights: tuple[Floats, Floats],
    seed: int,
    out: tuple[Singles, Floats, Singles],
) -> tuple[float, float]:
    """Take in the last row of the data. Returns the gain in log evidence, and the ESS.

    `data` is which returns are present, their values, and their measurements if there are any.
    `weights` come with their logs. `out` gets the window's paths, the log weights and the ends.
    The window follows the states `before` (groups, 1, 16), and `paths` end a row before it does.
    `laws` and `before` are overwritten.
    """
    (groups, steps, _), rows = out[0].shape, len(data[0])
    zero, one = plain_int(0), plain_int(1)
    continue_laws(laws, _sites(form, data, rows - steps - 1, one), zero, before)

    shares, typical = np.zeros((groups, LANES)), _lanes(one, laws.shape[1])
    for particle, weight in enumerate(weights[0]):
        shares[particle // LANES, particle % LANES] = weight
    average_laws(laws, shares, typical[0], np.empty(laws.shape[1:]))

    old, new = _sites(form, data, rows - steps, steps), _sites(form, data, rows - steps, steps)
    old.exponent[-1] = 0
    gains, work = np.empty((groups, LANES)), _lanes(plain_int(5), steps)
    rounds, fresh = plain_int(MOST_ROUNDS), plain_bool(True)
    for sites in (old, new):
        fit_groups(zero, one, typical, sites, work[4:], rounds, TOLERANCE, fresh, gains, work)

    streams, ends = np.empty((groups, 4, LANES), np.uint32), _lanes(groups, plain_int(END_DRAWS))
    key_streams(seed, rows, streams)
    images = _lanes(plain_int(4), plain_int(_IMAGES))
    _carry(laws, old, new, paths, streams, out[0], ends, gains, work, images)
    return _reweight(weights[1], gains, data[0][-1], ends, out[1], out[2])


@allocating
def _lanes(blocks: int, rows: int) -> Singles:
    """Zeros that start on a cache line."""
    room = np.zeros((blocks * rows + 1) * LANES, np.float32)
    first = to_next_line(room)
    return room[first : first + len(room) - LANES].reshape(blocks, rows, LANES)


@allocating
def _sites(form: Form, data: tuple[Flags, Floats, Floats], first: int, count: int) -> Sites:
    """Of some rows, with room for their approximations."""
    (present, values, measurements), blocks = data, _lanes(plain_int(5), count)
    exponents, parts = np.empty(count, np.float32), np.empty(count, np.float32)
    for place, t in enumerate(range(first, first + count)):
        exponents[place] = parts[place] = present[t]
        store(blocks[0], place, singles(values[t]))
        if present[t] and len(measurements) and not math.isnan(measurements[t]):
            parts[place] = MEASUREMENT
            store(blocks[1], place, singles(measurements[t]))
    approximations = blocks[2:3], blocks[3:4], blocks[4:]
    return Sites(form, exponents, parts, blocks[:1], blocks[1:2], *approximations)


@inline
def _reweight(
    log_weights: Floats, gains: Floats, seen: bool, ends: Singles, out: Floats, new_ends: Singles
) -> tuple[float, float]:
    peak, total, squares = -math.inf, 0.0, 0.0
    for particle in range(len(out)):
        group, lane = particle // LANES, particle % LANES
        out[particle] = log_weights[particle] + (gains[group, lane] if seen else 0.0)
        peak = max(peak, out[particle])
        for draw in range(END_DRAWS):
            new_ends[draw, particle] = ends[group, draw, lane]
    for log_weight in out:
        weight = math.exp(log_weight - peak)
        total, squares = total + weight, squares + weight * weight
    gain = peak + math.log(total) if seen else 0.0
    for particle in range(len(out)):
        out[particle] -= gain
    return gain, total * total / squares


@inline
def _carry(
    laws: Singles,
    old_sites: Sites,
    new_sites: Sites,
    paths: Singles,
    streams: Words,
    moved: Singles,
    ends: Singles,
    gains: Floats,
    work: Singles,
    images: Singles,
) -> None:
    old_guide, new_guide, noise, last = work[:2], work[2:4], work[4], moved.shape[1] - 1
    states, means, log_weights, start = images[0], images[1], images[2], last + 1 - _MIRRORED_ROWS
    for group in range(len(laws)):
        law, old, new = law_of(laws, group), sites_of(old_sites, group), sites_of(new_sites, group)
        path, stream = paths[group, paths.shape[1] - last :], streams[group]
        gain = 0.5 * look_ahead(law, new, new_guide[0], new_guide[1])
        gain -= 0.5 * look_ahead(law, old, old_guide[0], old_guide[1])
        fill_normal(stream, noise[last:])
        old_mean = mean = law.first_mean
        for t in range(last):
            z, before, old_mean = whiten_step(law, old, old_guide, t, old_mean, load(path, t))
            store(noise, t, z)
            gain -= widen(before)
            if t < start:
                x, after, mean = colour_step(law, new, new_guide, t, mean, z)
                store(moved[group], t, x)
                gain += widen(after)

        for image in range(_IMAGES):
            store(means, image, mean)
            store(log_weights, image, singles(0))
        for t in range(start, last + 1):
            z, kept = load(noise, t), _SETS[(last - t) % len(_SETS)]
            for image in range(_IMAGES):
                own = z if image == 0 or image == kept else 0 - z
                x, after, mean = colour_step(law, new, new_guide, t, load(means, image), own)
                store(states, image, x)
                store(means, image, mean)
                store(log_weights, image, load(log_weights, image) + after)
            store(moved[group], t, load(states, 0))
        store(gains, group, gain + widen(load(log_weights, 0)))
        draw_ends(stream, states, log_weights, images[3], ends[group])
