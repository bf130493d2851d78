"""The reply that a post would get. It takes the same steps as the post, and stores nothing."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from tempervol.engine.runtime import interruptible
from tempervol.service.context import Service
from tempervol.service.errors import BusyError, InvalidError
from tempervol.service.fits import CloudUnavailableError
from tempervol.service.lifecycle import applying, intake, replies
from tempervol.service.schemas.rows import Mode, Row
from tempervol.service.schemas.specs import stored_spec
from tempervol.store import history, observations
from tempervol.store.array_format import DamagedCloudError

MOST_ROWS = 1000
_SECONDS = 60


def what_if(
    service: Service, model_id: str, rows: Sequence[Row], mode: Mode, stopping: Callable[[], bool]
) -> replies.Reply:
    if len(rows) > MOST_ROWS:
        raise InvalidError(f"observations: a what-if takes at most {MOST_ROWS} rows.")
    with service.reading(model_id) as (connection, model):
        if model.resume or model.accepted > model.applied:  # a post would come after those rows
            raise CloudUnavailableError(model)
        spec = stored_spec(model.settings)
        job, fresh = intake.plan(service, connection, model, rows, intake.checked(spec, rows), mode)
        repeated = [t for t in job.order or () if t < job.first]
        known = [observations.between(connection, model.key, t, t)[0] for t in set(repeated)]
        held = service.fits.held(connection, model)
        latest = held.recent[-1:] or history.posted(connection, model.key, 0, 0)
    deadline = time.monotonic() + _SECONDS

    def look_up(*_: object) -> None:
        if stopping():
            raise BusyError("The service is stopping. Try again shortly.")
        if time.monotonic() > deadline:
            raise InvalidError(f"A what-if may take {_SECONDS} s. Give it fewer rows.")

    try:
        with interruptible(look_up):
            batch = job.mode == "batch"
            applied = applying.apply(spec, held, [*latest, *fresh], batch=batch, on_stage=look_up)
    except DamagedCloudError as error:  # or a post has replaced its old paths meanwhile
        raise CloudUnavailableError(model, repr(error)) from error
    summary = applying.summary_of_fit(service, model, spec, held, applied)
    results = {outcome.t: outcome.result for outcome in applied.outcomes}
    scored = [replace(row, result=results.get(row.t)) for row in fresh]
    return replies.done(model, replace(job, summary={**summary, "pending": 0}), [*known, *scored])
