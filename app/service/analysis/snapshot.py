"""Lets an answer that is made of several others rest on one state of the model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tempervol.service.context import Service
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord


@dataclass(frozen=True)
class Pinned(Service):
    """Its every read of the model is within one transaction."""

    connection: Connection
    model: ModelRecord

    @contextmanager
    def reading(self, model_id: str) -> Iterator[tuple[Connection, ModelRecord]]:
        assert model_id == self.model.id
        yield self.connection, self.model


@contextmanager
def pinned(service: Service, model_id: str) -> Iterator[Pinned]:
    with service.reading(model_id) as (connection, model):
        yield Pinned(**vars(service) | {"connection": connection, "model": model})
