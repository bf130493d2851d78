"""Registers, lists and deletes models."""

from typing import Literal

from pydantic import ByteSize, ConfigDict, Field

from tempervol.engine import Outlook
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError, InvalidError
from tempervol.service.fits import checking
from tempervol.service.lifecycle import replies
from tempervol.service.lifecycle.applying import summarise
from tempervol.service.schemas.specs import BaseSpec, as_stored
from tempervol.service.schemas.views import Listing, Stamp, View, optional, stamp
from tempervol.store import clouds, jobs, models
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord

_SHORTEST_USEFUL_HISTORY = 250


class ModelView(Stamp):
    """The model's settings, with their defaults filled in, and its state."""

    model_config = ConfigDict(extra="allow")

    id: str
    kind: str
    status: Literal["empty", "ready", "updating", "failed"]
    failure: str | None = Field(description="Why the last update failed.")
    progress: float | None = Field(description="Of the job under way, from 0 to 1.")
    revision: int = Field(description="Rises whenever the model's results change.")
    observations: int = Field(description="Returns applied, missing ones included.")
    log_evidence: float
    forecast: Outlook | None = Field(description="For the next step; `var` and `es` at 0.99.")
    weights: dict[str, float] | None = optional("An ensemble's, by member, in the next forecast.")


class Storage(View):
    cloud_bytes: int
    checkpoint_bytes: int = Field(description="What the checkpoints take beyond the cloud.")
    checkpoints: list[int] = Field(description="Their t. A later row is quick to correct.")


def register(service: Service, spec: BaseSpec) -> ModelView:
    check_memory(service, spec, _SHORTEST_USEFUL_HISTORY)
    with service.database.writing() as connection:
        return view(connection, add(connection, spec))


def add(connection: Connection, spec: BaseSpec) -> ModelRecord:
    summary = summarise(spec.model.start(), time=None, intraday=False)
    try:
        return models.add(connection, spec.id, spec.settled(), summary)
    except models.IdTakenError:
        raise ConflictError(f"The id {spec.id!r} is taken. Choose another, or delete it.") from None


def check_memory(service: Service, spec: BaseSpec, steps: int) -> None:
    needed, limit = ByteSize(spec.model.memory(steps)), service.settings.model_memory
    if needed > limit:
        raise InvalidError(
            f"With {steps} rows this model needs about {needed.human_readable()} of memory, and "
            f"the limit is {limit.human_readable()}. Use fewer particles, series or rows, or raise "
            "TEMPERVOL_MODEL_MEMORY."
        )


def describe(service: Service, model_id: str) -> ModelView:
    with service.reading(model_id) as (connection, model):
        return view(connection, model)


def storage(service: Service, model_id: str) -> Storage:
    with service.reading(model_id) as (connection, model), checking(model):
        own, extra = clouds.sizes(connection, model.key)
        times = clouds.checkpoints(connection, model.key)
    return Storage(cloud_bytes=own, checkpoint_bytes=extra, checkpoints=times)


def list_models(service: Service, after: int, limit: int) -> Listing[ModelView]:
    with service.database.reading() as connection:
        found = models.after(connection, after, limit + 1)
        views = [view(connection, model) for model in found[:limit]]
    return Listing(views, found[-2].key if len(found) > limit else None)


def delete(service: Service, model_id: str) -> None:
    with service.writing(model_id) as (connection, model):
        models.delete(connection, model.key)
    service.fits.forget(model.key)
    service.database.give_space_back()


def view(connection: Connection, model: ModelRecord) -> ModelView:
    behind = model.accepted > model.applied or model.resume
    job = jobs.oldest_open(connection, model.key) if behind and not model.failure else None
    status = "updating" if behind else "ready" if model.applied else "empty"
    state = {
        "status": "failed" if model.failure else status,
        "failure": model.failure,
        "progress": job and replies.progress(model, job).progress,
        "revision": model.revision,
        "observations": model.applied,
    }
    summary = {name: value for name, value in model.summary.items() if name != "faults"}
    settings = as_stored(model.settings)
    return ModelView.model_validate({**settings, **summary, **stamp(model), **state})
