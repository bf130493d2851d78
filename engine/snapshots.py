"""Takes a fit apart into arrays for the service to store, and puts it together again."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from tempervol.engine.arrays import Array
from tempervol.engine.fit import Fit, Model, Snapshot


def take(fit: Fit) -> Snapshot:
    return fit._snapshot()


def restore(
    model: Model[Fit],
    snapshot: Snapshot,
    returns: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
) -> Fit:
    """Without the blocks and the returns, the fit can forecast but not be updated."""
    return model._restore(snapshot, None if returns is None else model._data(returns, covariates))


def forecast(fit: Fit) -> Mapping[str, Array]:
    """What a backtest needs of the forecast that scored the fit's last row. Empty if none did."""
    return fit._record
