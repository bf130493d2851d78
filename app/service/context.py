"""What every operation of the service works with."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

from tempervol.service.errors import NotFoundError
from tempervol.service.fits import Fits
from tempervol.service.specs import is_id
from tempervol.settings import Settings
from tempervol.store import models
from tempervol.store.database import Connection, Database
from tempervol.store.models import ModelRecord


@dataclass(frozen=True)
class Service:
    settings: Settings
    database: Database
    fits: Fits

    @classmethod
    def open(cls, settings: Settings) -> Self:
        return cls(settings, Database(settings.database_url), Fits(settings.cache_memory))

    def key_of(self, model_id: str) -> int:
        with self.reading(model_id) as (_, model):
            return model.key

    @contextmanager
    def reading(self, model_id: str) -> Iterator[tuple[Connection, ModelRecord]]:
        with self.database.reading() as connection:
            yield connection, _find(connection, model_id, lock=False)

    @contextmanager
    def writing(self, model_id: str) -> Iterator[tuple[Connection, ModelRecord]]:
        """A transaction in which no one else changes this model."""
        with self.database.writing() as connection:
            yield connection, _find(connection, model_id, lock=True)


def _find(connection: Connection, model_id: str, lock: bool) -> ModelRecord:
    model = models.by_id(connection, model_id, lock=lock) if is_id(model_id) else None
    if model is None:
        raise NotFoundError(f"There is no model {model_id[:100]!r}. GET /v1/models lists them.")
    return model
