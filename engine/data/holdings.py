"""A portfolio's weights, by the names of its series."""

from collections.abc import Mapping, Sequence

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.errors import InvalidInputError, require


def holdings_of(weights: Mapping[str, float], series: Sequence[str]) -> Floats:
    """One weight for each of the series. `weights` may be a pandas Series."""
    require(hasattr(weights, "items"), "weights must give each series' weight by its name")
    named, known = {str(name): weight for name, weight in weights.items()}, set(series)
    require(len(named) == len(weights), "weights must name each series once")
    for name in named:
        if name not in known:
            raise InvalidInputError(
                f"there is no series {name!r}. The model has {', '.join(series)[:300]}"
            )
    holdings = np.array([named.get(name, 0.0) for name in series], float)
    require((np.abs(holdings) <= 1e12).all(), "each weight must be a number within 1e12 of zero")
    require(np.abs(holdings).max() >= 1e-9, "at least one weight must differ from zero")
    return holdings
