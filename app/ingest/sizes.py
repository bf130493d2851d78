"""What the size of returns says of their unit. One spike does not move it."""

import numpy as np

from tempervol.ingest.table import DAY, Floats, Integers

# The sd of a day's return is about 0.003 to 0.035 in decimals, and 0.2 to 6 in percent. Between
# the two lie wild assets in decimals, and short bonds or pegged currencies in percent.
PERCENT_ABOVE = 0.15
DOUBTFUL = (0.035, 0.18)
LARGE_FOR_PERCENT = 9.0
MONEY_ABOVE = 40.0  # no asset usually moves 40% a day
_SD_OVER_MEDIAN = 1.48
_SHORTEST_SESSION = 0.25  # of a day


def robust_size(values: Floats) -> float:
    """About the sd, from the median size of the values that are neither gaps nor zero."""
    sizes = np.abs(values)
    sizes = sizes[sizes > 0]
    return _SD_OVER_MEDIAN * float(np.median(np.minimum(sizes, 1e100))) if len(sizes) else 0.0


def trading_days(stamps: Integers | None) -> float:
    """In a usual step. Rows without times are taken to be daily."""
    if stamps is None or len(stamps) < 2:
        return 1.0
    days = float(np.median(np.diff(stamps))) / DAY
    if days >= 0.8:
        return max(days * 5 / 7, 1.0)
    per_row = (1 + np.count_nonzero(np.diff(stamps // DAY))) / len(stamps)
    return max(days, min(float(per_row), days / _SHORTEST_SESSION), 1e-9)


def either_unit(size: float) -> str:
    """What each unit would mean for returns of this size."""
    size = float(f"{size:.2g}")
    return (
        f"A typical return is {size:g}. In decimals that is {100 * size:g}% a step, and in "
        f"percent it is {size:g}%, for a hundredth of the risk. Both are plausible."
    )
