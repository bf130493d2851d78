"""Gathers a cloud's many draws into few components.

Draws that are alike share a cell: a row of sums, and then the mass that each batch of particles
puts there. A hash table finds each draw's cell. The sums do not depend on the number of batches.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.kernels.compiler import driver, inline, kernel
from tempervol.engine.kernels.elementary import EXP_LIMIT
from tempervol.engine.kernels.generator import GOLDEN

_REACH = 10.0  # standard deviations of each normal that are put on the grid
_FINEST, _COARSEST = 0.02, 0.15  # its spacing
_NARROWEST = 0.8  # in spacings; the trapezoid rule is then good to 1e-5 for each normal
_FIRST_ROOM = 256  # cells

# The width of a cell in log variance, in scales of location, in 1 / nu, and in the state's sd.
_BAND, _PLACE, _SHAPE, _SPREAD = 0.1, 0.5, 0.05, 0.03
_BANDS = round(EXP_LIMIT / _BAND)  # on either side of 0
_PLACES_A_UNIT = np.exp(-_BAND / 2 * np.arange(-_BANDS, _BANDS + 1)) / _PLACE
_NODES, _NODE_WEIGHTS = hermegauss(7)

# A finished cell's columns. Its locations are summed from the first's, so that no digits cancel.
MASS, LOCATION, _SCALE, _INVERSE_NU, _SKEW, _ORIGIN, _STATE, _STATE_SD, BATCHES = range(9)


def merge_draws(draws: Floats, shapes: Floats, batches: int) -> Floats:
    """Merge the draws in each small cell into one component, with their mean and variance.

    `draws` is shaped (3, draws, particles): log variances, masses, and locations about their
    middle. `shapes` is each particle's 1 / nu and skew. Returns the cells.
    """
    variances, room = np.exp(draws[0]), _FIRST_ROOM
    while True:
        slots, cells = np.zeros((4 * room, 2), np.intp), np.empty((room, BATCHES + batches))
        if count := _merge(draws, variances, shapes, slots, cells):
            return cells[:count]
        room *= 8


@driver
def mix_states(
    means: Floats,
    variances: Floats,
    weights: Floats,
    locations: Floats,
    shapes: Floats,
    batches: int,
) -> Floats:
    """As `merge_draws`, for normal log variances with `means` (draws, particles).

    `weights` and `locations` are shaped (regimes, particles). The states are integrated by
    Gauss-Hermite quadrature. With no `locations` and no `shapes` the returns are normal about
    zero, and the trapezoid rule is used, which keeps their far tails.
    """
    room, count = _FIRST_ROOM, 0
    while not count:
        slots, states = np.zeros((4 * room, 2), np.intp), np.empty((room, BATCHES + batches))
        count, room = _group(means, variances, weights, locations, shapes, slots, states), 8 * room
    states, room, count = states[:count], _FIRST_ROOM, 0
    if not (len(locations) or len(shapes)):
        lowest, spacing, nodes = _grid(states)
        cells = np.zeros((nodes, BATCHES + batches))
        _deposit(states, lowest, spacing, cells)
        return cells
    while not count:
        slots, cells = np.zeros((4 * room, 2), np.intp), np.empty((room, BATCHES + batches))
        count, room = _integrate(states, slots, cells), 8 * room
    return cells[:count].copy()


@kernel
def _merge(
    draws: Floats,
    variances: Floats,
    shapes: Floats,
    slots: Indices,
    cells: Floats,
) -> int:
    """Like `_group` and `_integrate`, it returns the number of cells, or 0 for lack of room."""
    count, batches = 0, cells.shape[1] - BATCHES
    for draw in range(draws.shape[1]):
        for particle in range(draws.shape[2]):
            mass, location = draws[1, draw, particle], draws[2, draw, particle]
            x = draws[0, draw, particle]
            key = _kind(x, 0.0, location, shapes[0, particle]) + _band(x)
            row, count = _find(slots, cells, count, key, location)
            if row < 0:
                return 0
            shape = shapes[0, particle], shapes[1, particle]
            _add(cells[row], mass, location, variances[draw, particle], shape)
            cells[row, BATCHES + particle * batches // draws.shape[2]] += mass
    return _finish(cells[:count])


@inline
def _group(
    means: Floats,
    variances: Floats,
    weights: Floats,
    locations: Floats,
    shapes: Floats,
    slots: Indices,
    cells: Floats,
) -> int:
    """Cells of normal log variances, each with the mean and the variance of those in it."""
    count, batches, (draws, particles) = 0, cells.shape[1] - BATCHES, means.shape
    middle = 0.0
    for regime in range(len(locations)):
        for particle in range(particles):
            middle += weights[regime, particle] * locations[regime, particle]
    for regime in range(len(weights)):
        for particle in range(particles):
            mass, variance = weights[regime, particle] / draws, variances[particle]
            location = locations[regime, particle] if len(locations) else 0.0
            shape = (shapes[0, particle], shapes[1, particle]) if len(shapes) else (0.0, 0.0)
            kind = _kind(means[0, particle], math.sqrt(variance), location - middle, shape[0])
            batch = BATCHES + particle * batches // particles if batches else 0
            for draw in range(draws):
                mean = min(max(means[draw, particle], -EXP_LIMIT), EXP_LIMIT)
                row, count = _find(slots, cells, count, kind + _band(mean), location)
                if row < 0:
                    return 0
                cell = cells[np.uintp(row)]
                if len(locations) or len(shapes):
                    _add(cell, mass, location, 0.0, shape)
                else:
                    cell[MASS] += mass
                cell[_STATE] += mass * mean
                cell[_STATE_SD] += mass * (variance + mean * mean)
                if batch:
                    cell[batch] += mass
    return _finish(cells[:count])


@inline
def _integrate(states: Floats, slots: Indices, cells: Floats) -> int:
    count, middle = 0, 0.0
    for state in states:
        middle += state[MASS] * state[LOCATION]
    for state in states:
        location, shape = state[LOCATION], (state[_INVERSE_NU], state[_SKEW])
        first, stop = _batches_in(state)
        for node in range(len(_NODES) if state[MASS] else 0):
            x = min(max(state[_STATE] + state[_STATE_SD] * _NODES[node], -EXP_LIMIT), EXP_LIMIT)
            key = _kind(x, 0.0, location - middle, shape[0]) + _band(x)
            row, count = _find(slots, cells, count, key, location)
            if row < 0:
                return 0
            share, variance = _NODE_WEIGHTS[node], math.exp(x) + state[_SCALE] ** 2
            _add(cells[row], share * state[MASS], location, variance, shape)
            for batch in range(first, stop):
                cells[row, batch] += share * state[batch]
    return _finish(cells[:count])


@inline
def _grid(states: Floats) -> tuple[float, float, int]:
    """Its lowest node, its spacing and its size. States too narrow for it are widened."""
    spacing, lowest, highest = _COARSEST, EXP_LIMIT, -EXP_LIMIT
    for state in states:
        if state[MASS]:
            spacing = max(min(spacing, state[_STATE_SD] / _NARROWEST), _FINEST)
    for state in states:
        state[_STATE_SD] = max(state[_STATE_SD], _NARROWEST * spacing)
        lowest = max(min(lowest, state[_STATE] - _REACH * state[_STATE_SD]), -EXP_LIMIT)
        highest = min(max(highest, state[_STATE] + _REACH * state[_STATE_SD]), EXP_LIMIT)
    return lowest, spacing, int(max(highest - lowest, 0.0) / spacing) + 2


@inline
def _deposit(states: Floats, lowest: float, spacing: float, cells: Floats) -> None:
    """On an even grid, a normal density follows from its neighbour by two multiplications."""
    last = len(cells) - 1
    for node in range(len(cells)):
        cells[node, _SCALE] = math.exp((lowest + spacing * node) / 2)
    for state in states:
        mean, deviation = (state[_STATE] - lowest) / spacing, state[_STATE_SD] / spacing
        span, sharpness = _batches_in(state), 1 / deviation**2
        nearest, decay = min(max(round(mean), 0), last), math.exp(-sharpness)
        gap = min(max(nearest - mean, -0.5), 0.5)
        above = below = math.exp(-0.5 * sharpness * gap * gap) / deviation
        rising = math.exp(-sharpness * (0.5 + gap))
        falling = decay / rising
        _add_share(cells[nearest], above, state, span)
        for step in range(1, int(_REACH * deviation) + 1):
            above, rising = above * rising, rising * decay
            below, falling = below * falling, falling * decay
            _add_share(cells[min(nearest + step, last)], above, state, span)
            _add_share(cells[max(nearest - step, 0)], below, state, span)


@inline
def _kind(x: float, spread: float, location: float, inverse_nu: float) -> int:
    """All of a key but its band. Locations are told apart on the scale of a low state."""
    place = int(np.rint(min(max(location * _PLACES_A_UNIT[_band(x - 4 * spread)], -1e9), 1e9)))
    width = min(int(spread * (1 / _SPREAD)), 1023)
    return (place << 26) + (width << 16) + (int(inverse_nu * (1 / _SHAPE)) << 12)


@inline
def _band(x: float) -> int:
    return min(max(int(x * (1 / _BAND) + (_BANDS + 0.5)), 0), 2 * _BANDS)


@inline
def _find(slots: Indices, cells: Floats, count: int, key: int, origin: float) -> tuple[int, int]:
    """The key's row, or -1 if there is no room for a new one; and the number of cells."""
    mask = len(slots) - 1
    slot = np.intp((np.uint64(key) * GOLDEN) >> np.uint64(36)) & mask
    while slots[slot, 1] and slots[slot, 0] != key:
        slot = (slot + 1) & mask
    if not slots[slot, 1] and count < len(cells):
        for column in range(cells.shape[1]):
            cells[count, column] = 0
        cells[count, _ORIGIN], count = origin, count + 1
        slots[slot, 0], slots[slot, 1] = key, count
    return slots[slot, 1] - 1, count


@inline
def _add(
    cell: Floats, mass: float, location: float, variance: float, shape: tuple[float, float]
) -> None:
    offset = location - cell[_ORIGIN]
    cell[MASS] += mass
    cell[LOCATION] += mass * offset
    cell[_SCALE] += mass * (variance + offset * offset)
    cell[_INVERSE_NU] += mass * shape[0]
    cell[_SKEW] += mass * shape[1]


@inline
def _add_share(cell: Floats, share: float, state: Floats, batches: tuple[int, int]) -> None:
    cell[MASS] += share * state[MASS]
    for batch in range(*batches):
        cell[batch] += share * state[batch]


@inline
def _batches_in(cell: Floats) -> tuple[int, int]:
    """The span of its columns that has all its mass."""
    first, stop = BATCHES, len(cell)
    while first < stop and not cell[first]:
        first += 1
    while first < stop and not cell[stop - 1]:
        stop -= 1
    return first, stop


@inline
def _finish(cells: Floats) -> int:
    """Turn the sums into means and standard deviations."""
    for cell in cells:
        total = cell[MASS] or 1.0
        offset, state = cell[LOCATION] / total, cell[_STATE] / total
        cell[LOCATION], cell[_STATE] = cell[_ORIGIN] + offset, state
        cell[_SCALE] = math.sqrt(max(cell[_SCALE] / total - offset * offset, 0.0))
        cell[_STATE_SD] = math.sqrt(max(cell[_STATE_SD] / total - state * state, 0.0))
        cell[_INVERSE_NU], cell[_SKEW] = cell[_INVERSE_NU] / total, cell[_SKEW] / total
    return len(cells)
