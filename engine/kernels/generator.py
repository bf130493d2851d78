"""One random stream a lane: xoshiro128++ (Blackman and Vigna), with a period of 2^128 - 1."""

import math

import numpy as np

from tempervol.engine.arrays import Singles, Words
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import log
from tempervol.engine.kernels.simd import (
    LANES,
    Lanes,
    from_bits,
    from_signed,
    load,
    sqrt,
    store,
    to_bits,
)

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # its multiples are spread evenly over all words


def seed_streams(rng: np.random.Generator, groups: int) -> Words:
    """Fresh states, shaped (groups, 4, 16). A lane's stream is its own whichever thread runs it."""
    return rng.integers(2**32, size=(groups, 4, LANES), dtype=np.uint32)


@kernel
def key_streams(seed: int, place: int, out: Words) -> None:
    """Fill states (groups, 4, 16) straight from a seed and a place in its run.

    It is SplitMix64 (Steele, Lea and Flood), which xoshiro's authors advise for seeding it.
    """
    start = _scrambled(_scrambled(np.uint64(seed) + GOLDEN) + np.uint64(place) * GOLDEN)
    for k in range(out.size):
        out.flat[k] = _scrambled(start + np.uint64(k + 1) * GOLDEN) >> np.uint64(32)


@inline
def _scrambled(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def _rotate(word: Lanes, places: int) -> Lanes:
    return (word << places) | (word >> (32 - places))


@inline
def next_word(stream: Words) -> Lanes:
    a, b, c, d = load(stream, 0), load(stream, 1), load(stream, 2), load(stream, 3)
    word = _rotate(a + d, 7) + a
    c ^= a
    d ^= b
    store(stream, 0, a ^ d)
    store(stream, 1, b ^ c)
    store(stream, 2, c ^ (b << 9))
    store(stream, 3, _rotate(d, 11))
    return word


@inline
def uniform(stream: Words) -> Lanes:
    """Uniform on the open interval (0, 1)."""
    return (from_signed(next_word(stream) >> 9) + 0.5) * 2.0**-23


@inline
def fill_normal(stream: Words, out: Singles) -> None:
    """Fill (rows, 16) with standard normals, by Box-Muller. They reach 6.6 standard deviations."""
    rows = len(out)
    for row in range(0, rows, 2):
        radius = sqrt(-2 * log((from_signed(next_word(stream) >> 1) + 0.5) * 2.0**-31))
        word = next_word(stream)
        angle = from_signed(word | 1) * (math.pi * 2.0**-32)  # a half turn; bit 0 picks the half
        q = angle * angle
        sine = 1 / 120 + q * (-1 / 5040 + q * (1 / 362880 + q * (-1 / 39916800)))
        sine = angle * (1 + q * (-1 / 6 + q * sine))
        cosine = -1 / 720 + q * (1 / 40320 + q * (-1 / 3628800 + q * (1 / 479001600)))
        cosine = 1 + q * (-1 / 2 + q * (1 / 24 + q * cosine))
        store(out, row, radius * sine)
        if row + 1 < rows:
            store(out, row + 1, from_bits(to_bits(radius * cosine) ^ (word << 31)))
