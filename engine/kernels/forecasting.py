"""Kernels behind the predictive distributions."""

import math

import numpy as np

from tempervol.engine.arrays import Floats, Indices, Singles, Words
from tempervol.engine.kernels.compiler import kernel
from tempervol.engine.kernels.elementary import exp
from tempervol.engine.kernels.generator import fill_normal, seed_streams
from tempervol.engine.kernels.simd import LANES, load, singles, sqrt, store
from tempervol.engine.kernels.threads import share

REACH = 10.0  # standard deviations of each normal that are put on the grid


@kernel
def deposit_normals(
    means: Floats, deviations: Floats, weights: Floats, batches: Indices, mass: Floats
) -> None:
    """Add normal distributions to `mass` (batches, nodes), in units of the grid's spacing.

    `means` is shaped (draws, members); the other inputs have one entry a member. On an even
    grid, a normal density follows from its neighbour by two multiplications.
    """
    last = mass.shape[1] - 1
    for member in range(len(weights)):
        deviation, row = deviations[member], mass[batches[member]]
        sharpness = 1 / deviation**2
        decay, steps = math.exp(-sharpness), int(REACH * deviation)
        height = weights[member] / (len(means) * deviation * math.sqrt(2 * math.pi))
        for mean in means[:, member]:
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


def simulate_total_variance(
    law: Singles, starts: Singles, horizon: int, rng: np.random.Generator
) -> Singles:
    """The sum of exp(x) over `horizon` simulated steps from each start (groups, draws, 16).

    `law` holds mu, phi and tau2, shaped (groups, 3, 16).
    """
    totals, streams = np.empty_like(starts), seed_streams(rng, len(starts))

    def work(part: slice) -> None:
        noise = np.empty((horizon, LANES), np.float32)
        _simulate(law[part], starts[part], streams[part], totals[part], noise)

    share(work, len(starts), starts.size * horizon)
    return totals


@kernel
def _simulate(
    law: Singles, starts: Singles, streams: Words, totals: Singles, noise: Singles
) -> None:
    for group in range(len(starts)):
        mu, phi, tau = load(law[group], 0), load(law[group], 1), sqrt(load(law[group], 2))
        for draw in range(starts.shape[1]):
            fill_normal(streams[group], noise)
            x, total = load(starts[group], draw), singles(0)
            for step in range(len(noise)):
                x = mu + phi * (x - mu) + tau * load(noise, step)
                total += exp(x)
            store(totals[group], draw, total)
