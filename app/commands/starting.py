"""What the commands that open the database share. Imports are late, so that --help is quick."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tempervol.service.context import Service
    from tempervol.settings import Settings


def read_settings(**given: Any) -> "Settings":
    from pydantic import ValidationError

    from tempervol.settings import Settings

    try:
        return Settings(**given)
    except ValidationError as error:
        first = error.errors()[0]
        sys.exit(f"TEMPERVOL_{str(first['loc'][0]).upper()}: {first['msg']}")


@contextmanager
def opened(*, as_worker: bool = False, **given: Any) -> Iterator["Service"]:
    """The service on a migrated database. Whatever it refuses becomes one clear line."""
    from tempervol import logs
    from tempervol.engine.runtime import one_blas_thread
    from tempervol.service.context import Service
    from tempervol.service.errors import ServiceError
    from tempervol.store.database import DatabaseUnavailableError, UnusableDatabaseError

    settings = read_settings(**given)
    if as_worker and settings.executor != "queue":
        sys.exit("Workers need TEMPERVOL_EXECUTOR=queue and PostgreSQL, here and in the API.")
    secrets = set[str]()
    try:
        service = Service.open(settings, settings.worker_timeout if as_worker else 60)
        secrets = service.database.secrets
        service.database.migrate()
        with one_blas_thread():  # once, rather than at each update, and for forecasts too
            yield service
    except (DatabaseUnavailableError, UnusableDatabaseError) as error:
        cause = logs.hiding(secrets)(str(error))
        sys.exit(f"Cannot use the database in TEMPERVOL_DATABASE_URL: {cause}")
    except ServiceError as error:
        sys.exit(str(error))
    service.database.close()


def get_ready(service: "Service") -> None:
    """Set up a process that will run for long."""
    import gc

    from tempervol import logs
    from tempervol.engine import runtime, set_threads

    logs.configure(service.settings.log_level, service.database.secrets)
    set_threads(service.settings.threads)
    if not runtime.is_compiled():
        logging.getLogger("tempervol").info("compiling the samplers; this happens once")
    runtime.warm_up()
    sys.setswitchinterval(0.0005)  # a read regains the interpreter often, so it must not queue long
    gc.freeze()  # a full collection then skips all that was imported
    gc.set_threshold(20_000)  # a post makes more objects than the default, and frees them itself
