"""Takes a fit apart into arrays for the service to store, and puts it together again."""

from numpy.typing import ArrayLike

from tempervol.engine.models.fit import Fit, MismatchError, Model, Snapshot

__all__ = ["MismatchError", "restore", "take"]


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
