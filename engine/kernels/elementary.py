"""exp and log in single precision, in lanes. Both are good to about two units in the last place."""

import math

from tempervol.engine.arrays import Singles
from tempervol.engine.kernels.compiler import inline
from tempervol.engine.kernels.simd import Lanes, from_bits, from_signed, to_bits, where

EXP_LIMIT = 60.0  # leaves room to multiply by a squared return and to sum without overflow

_LOG_2 = math.log(2)
_LOG_2_HEAD = 355 / 512  # few enough bits that a whole multiple of it is exact
_LOG_2_REST = _LOG_2 - _LOG_2_HEAD
_ROUNDER = 1.5 * 2**23  # adding it rounds to a whole number, left in the low bits
_ROOT_HALF_BITS = 0x3F3504F3


@inline
def maximum(left: Lanes, right: Lanes) -> Lanes:
    return where(left < right, right, left)


@inline
def minimum(left: Lanes, right: Lanes) -> Lanes:
    return where(left > right, right, left)


@inline
def largest(row: Singles) -> float:
    """The greatest of one row's 16 lanes."""
    peak = row[0]
    for value in row:
        peak = max(peak, value)
    return peak  # type: ignore[no-any-return]


@inline
def clip(x: Lanes, lowest: float, highest: float) -> Lanes:
    return minimum(maximum(x, lowest), highest)


@inline
def floored(x: Lanes) -> Lanes:
    """A log variance for a density. `exp` levels off, so the term in x beside it must too:
    otherwise the density would rise without bound as x falls."""
    return maximum(x, -EXP_LIMIT)


@inline
def exp(x: Lanes) -> Lanes:
    """e^x, with x held within +-EXP_LIMIT."""
    x = clip(x, -EXP_LIMIT, EXP_LIMIT)
    rounded = x * (1 / _LOG_2) + _ROUNDER
    halvings = rounded - _ROUNDER
    r = x - halvings * _LOG_2_HEAD - halvings * _LOG_2_REST
    q = r * r  # the terms go in pairs, since the next state waits for this
    series = (1 / 24 + r * (1 / 120)) + q * (1 / 720 + r * (1 / 5040))
    series = 1 + (r + q * ((1 / 2 + r * (1 / 6)) + q * series))
    return series * from_bits((to_bits(rounded) + 127) << 23)


@inline
def log(x: Lanes) -> Lanes:
    """The natural logarithm of a positive, normal number."""
    shifted = to_bits(x) + (0x3F800000 - _ROOT_HALF_BITS)
    exponent = from_signed((shifted >> 23) - 127)
    mantissa = from_bits((shifted & 0x007FFFFF) + _ROOT_HALF_BITS)  # in [1/sqrt 2, sqrt 2)
    ratio = (mantissa - 1) / (mantissa + 1)
    q = ratio * ratio
    return exponent * _LOG_2 + ratio * (2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9)))))


@inline
def binary_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """A positive, normal number's mantissa from 1 to 2, and its power of two, as words."""
    return from_bits((to_bits(x) & 0x007FFFFF) | 0x3F800000), (to_bits(x) >> 23) - 127
