"""The engine works in percent. Values are converted on the way in and on the way out.

Values in an `absolute` unit, such as money or points, are divided by a scale and then taken as
percent. The scale is a power of two, so that it adds no rounding.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Floats
from tempervol.engine.errors import InvalidInputError

Unit = Literal["percent", "decimal", "absolute"]

PERCENT_PER: dict[str, float] = {"percent": 1.0, "decimal": 100.0, "absolute": 1.0}
LARGEST_RETURN = 10_000.0  # percent
LARGEST_ABSOLUTE = 1e15
_FIRST_MOVE = 1 / 16  # in percent. Moves then fit from 1,000 times smaller to 100,000 times larger


def largest_return(unit: Unit) -> float:
    return LARGEST_ABSOLUTE if unit == "absolute" else LARGEST_RETURN / PERCENT_PER[unit]


def scale_of(values: Floats) -> float | None:
    """For an absolute unit, from the first row that moves. None if none has."""
    for row in np.abs(values).reshape(len(values), values[:1].size):
        if (row > 1e-30).any():
            return float(2 ** np.ceil(np.log2(np.median(row[row > 1e-30]) / _FIRST_MOVE)))
    return None


def to_percent(returns: ArrayLike, unit: Unit) -> Floats:
    """Returns in percent, with NaN for a missing one.

    They are rounded to single precision, which the kernels use anyway. That also removes the
    rounding of the conversion, so a series gives the same results in either unit.
    """
    try:
        values = np.atleast_1d(np.asarray(returns, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"returns must be numbers, or None if missing: {error}") from None
    largest = largest_return(unit)
    if (beyond := np.abs(values) > largest).any():
        place = np.argwhere(beyond)[0]
        raise InvalidInputError(
            f"the return at index {place[0]} is {values[tuple(place)]:g}, "
            f"beyond the limit of {largest:g} in the unit {unit}"
        )
    return (values * PERCENT_PER[unit]).astype(np.float32).astype(np.float64)
