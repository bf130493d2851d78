"""The engine works in percent. Values are converted on the way in and on the way out."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Floats
from tempervol.engine.errors import InvalidInputError

Unit = Literal["percent", "decimal"]

PERCENT_PER: dict[str, float] = {"percent": 1.0, "decimal": 100.0}
LARGEST_RETURN = 10_000.0  # percent


def to_percent(returns: ArrayLike, unit: Unit) -> Floats:
    """Returns in percent, with NaN for a missing one.

    They are rounded to single precision, which the kernels use anyway. That also removes the
    rounding of the conversion, so a series gives the same results in either unit.
    """
    try:
        values = np.atleast_1d(np.asarray(returns, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"returns must be numbers, or None if missing: {error}") from None
    largest = LARGEST_RETURN / PERCENT_PER[unit]
    for place in np.argwhere(np.abs(values) > largest)[:1]:
        raise InvalidInputError(
            f"the return at index {place[0]} is {values[tuple(place)]:g}, "
            f"beyond the limit of {largest:g} in the unit {unit}"
        )
    return (values * PERCENT_PER[unit]).astype(np.float32).astype(np.float64)
