"""Takes a fit apart into arrays for the service to store, and puts it together again."""

from dataclasses import replace

import numpy as np

from tempervol.engine.data.observations import Observations
from tempervol.engine.forecast.summaries import summary_of
from tempervol.engine.models.fit import Fit, MismatchError, Model, Snapshot

__all__ = ["MismatchError", "Snapshot", "estimates", "restore", "summary_of", "take"]


def take(fit: Fit) -> Snapshot:
    snapshot, scale = fit._snapshot(), fit.model.scale
    return (
        replace(snapshot, head={**snapshot.head, "scale": np.asarray(scale)}) if scale else snapshot
    )


def estimates(fit: Fit) -> dict[str, list[float]]:
    """Its `parameters`, in the compact form that `summary_of` reads."""
    return fit._estimates()


def restore(model: Model[Fit], snapshot: Snapshot, rows: Observations | None = None) -> Fit:
    """Without the blocks and the rows, the fit can forecast but not be updated."""
    if "scale" in snapshot.head:
        model = replace(model, scale=float(snapshot.head["scale"]))
    return model._restore(snapshot, None if rows is None else model._checked(rows))
