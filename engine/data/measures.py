"""A second measurement of a row's variance: from its bar, or realized within the day."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Floats
from tempervol.engine.errors import InvalidInputError, require

Measure = Literal["range", "realized_variance"]

BAR = ("open", "high", "low", "close")
_NIGHT_WEIGHT = 0.5  # one squared return is a noisier measure than a range is
_SLACK = 1e-4  # of a close outside its bar, as a share of the price: rounding
_SMALLEST, _LARGEST = 1e-12, 1e9  # in percent squared


def variances(
    measure: Measure | None, given: ArrayLike | None, returns: Floats, per_percent: float
) -> Floats | None:
    """In percent squared, with NaN where there is no sound one. `returns` are in percent."""
    if measure is None:
        return None
    shape = (len(returns), len(BAR)) if measure == "range" else (len(returns),)
    try:
        values = np.full(shape, np.nan) if given is None else np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"measurements must be numbers, or None: {error}") from None
    if len(returns) == 1 and values.size == math.prod(shape):
        values = values.reshape(shape)
    what = f"each row's {', '.join(BAR)}" if measure == "range" else "each row's variance"
    require(values.shape == shape, f"measurements are {what}, shaped {shape}, not {values.shape}")
    with np.errstate(all="ignore"):
        found = _of_bars(values, returns) if measure == "range" else values / per_percent**2
    return np.where((found > _SMALLEST) & (found < _LARGEST), found, np.nan)


def _of_bars(bars: Floats, returns: Floats) -> Floats:
    """Parkinson's (1980) estimate, plus half the square of the overnight return. Without an open
    inside the bar, the range is stretched to the last close instead."""
    opens, highs, lows = 100 * np.log(bars[:, :3] / bars[:, 3:]).T
    slack = 100 * _SLACK
    sound = (highs > lows) & (highs > -slack) & (lows < slack) & np.isfinite(highs - lows)
    opened = (opens < highs + slack) & (opens > lows - slack)
    span = np.where(opened, highs - lows, np.maximum(highs, -returns) - np.minimum(lows, -returns))
    night = np.where(opened, returns + opens, 0.0)
    return np.where(sound, span**2 / (4 * math.log(2)) + _NIGHT_WEIGHT * night**2, np.nan)
