"""Gathers a cloud's many draws into few components, and summarises weighted draws."""

import math

import numpy as np

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.kernels.compiler import kernel
from tempervol.engine.kernels.elementary import EXP_LIMIT

REACH = 10.0  # standard deviations of each normal that are put on the grid

# The width of a cell in log variance, in scales of location, and in 1 / nu.
_BAND, _PLACE, _SHAPE = 0.1, 0.5, 0.05
_BANDS = round(EXP_LIMIT / _BAND)  # on either side of 0
_PLACES_A_UNIT = np.exp(-_BAND / 2 * np.arange(-_BANDS, _BANDS + 1)) / _PLACE
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # spreads keys over a table
_SUMS = 6  # kept for each cell, before its batches' masses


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


def merge_draws(draws: Floats, shapes: Floats, batches: Indices) -> tuple[Floats, Floats]:
    """Merge the draws in each small cell into one component, with their mean and variance.

    `draws` is shaped (3, draws, particles): log variances, masses, and locations about their
    middle. `shapes` is each particle's 1 / nu and skew. Returns the components' locations, scales
    and shapes, and what each batch of particles puts on each component.
    """
    variances, room = np.exp(draws[0]), 256
    while True:
        cells, slots = (
            np.empty((room, _SUMS + batches[-1] + 1)),
            np.full((4 * room, 2), -1, np.intp),
        )
        if count := _merge(draws, variances, shapes, batches, slots, cells):
            return cells[:count, 1:5].T, cells[:count, _SUMS:].T
        room *= 8


@kernel
def _merge(
    draws: Floats,
    variances: Floats,
    shapes: Floats,
    batches: Indices,
    slots: Indices,
    cells: Floats,
) -> int:
    """Returns the number of cells, or 0 if they have no room. `slots` is a hash table of them."""
    count, mask = 0, len(slots) - 1
    for draw in range(draws.shape[1]):
        for particle in range(draws.shape[2]):
            mass, location = draws[1, draw, particle], draws[2, draw, particle]
            band = min(
                max(int(np.rint(draws[0, draw, particle] * (1 / _BAND))) + _BANDS, 0), 2 * _BANDS
            )
            place = int(np.rint(min(max(location * _PLACES_A_UNIT[band], -1e9), 1e9)))
            key = (place << 16) + (band << 4) + int(shapes[0, particle] * (1 / _SHAPE))
            slot = np.intp((np.uint64(key) * _GOLDEN) >> np.uint64(36)) & mask
            while slots[slot, 1] >= 0 and slots[slot, 0] != key:
                slot = (slot + 1) & mask
            if slots[slot, 1] < 0:
                if count == len(cells):
                    return 0
                slots[slot, 0], slots[slot, 1] = key, count
                for column in range(cells.shape[1]):
                    cells[count, column] = 0
                cells[count, 5], count = location, count + 1
            cell = cells[slots[slot, 1]]
            offset = location - cell[5]  # from the first draw's, so that no digits cancel
            cell[0] += mass
            cell[1] += mass * offset
            cell[2] += mass * (variances[draw, particle] + offset * offset)
            cell[3] += mass * shapes[0, particle]
            cell[4] += mass * shapes[1, particle]
            cell[_SUMS + batches[particle]] += mass
    for cell in cells[:count]:
        total = cell[0] or 1.0
        offset = cell[1] / total
        cell[1], cell[2] = cell[5] + offset, math.sqrt(cell[2] / total - offset * offset)
        cell[3], cell[4] = cell[3] / total, cell[4] / total
    return count


@kernel
def summarise_draws(
    draws: Floats, orders: Indices, weights: Floats, probabilities: Floats, out: Floats
) -> None:
    """Fill each row of `out` with a mean, an sd and quantiles. `orders` sort the draws' rows.

    Each draw stands at the middle of its weight, with straight lines between.
    """
    for row in range(len(draws)):
        mean = variance = below = last_level = 0.0
        last, found = draws[row, orders[row, 0]], 0
        for particle in orders[row]:
            value, weight = draws[row, particle], weights[particle]
            mean, below = mean + weight * value, below + weight
            level = below - weight / 2
            while found < len(probabilities) and probabilities[found] < level:
                share = (probabilities[found] - last_level) / (level - last_level)
                out[row, 2 + found], found = last + share * (value - last), found + 1
            last, last_level = value, level
        for place in range(found, len(probabilities)):
            out[row, 2 + place] = last
        for particle in range(len(weights)):
            variance += weights[particle] * (draws[row, particle] - mean) ** 2
        out[row, 0], out[row, 1] = mean, math.sqrt(variance)
