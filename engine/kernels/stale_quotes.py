"""The rule of `data.screening`, value by value."""

import math

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.kernels.compiler import kernel

ZERO = 1e-5  # percent; anything smaller is rounding noise in an unchanged price
_TOO_MANY_ZEROS = 3
_SHARE_OF_LAST_MOVE = 0.01


@kernel
def set_stale_aside(values: Floats, zeros: Indices) -> None:
    """In place. `zeros` is a ring that marks which of the last values were zero."""
    last = before_last = last_move = math.nan
    count = lately = 0
    for t in range(len(values)):
        value = values[t]
        if math.isnan(value):
            continue
        zero = abs(value) < ZERO
        value, last_move = (0.0, last_move) if zero else (value, value)
        stale = (value == last and value == before_last) or (zero and lately >= _TOO_MANY_ZEROS)
        values[t] = math.nan if stale else _SHARE_OF_LAST_MOVE * last_move if zero else value
        lately += zero - zeros[count % len(zeros)]
        zeros[count % len(zeros)], count, last, before_last = zero, count + 1, value, last
