"""Takes a fit apart into arrays for the service to store, and puts it together again."""

from tempervol.engine.data.observations import Observations
from tempervol.engine.models.fit import Fit, MismatchError, Model, Snapshot

__all__ = ["MismatchError", "Snapshot", "restore", "take"]


def take(fit: Fit) -> Snapshot:
    return fit._snapshot()


def restore(model: Model[Fit], snapshot: Snapshot, rows: Observations | None = None) -> Fit:
    """Without the blocks and the rows, the fit can forecast but not be updated."""
    return model._restore(snapshot, None if rows is None else model._checked(rows))
