"""Puts the HTTP application together."""

import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from anyio import to_thread
from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool
from fastapi_offline import FastAPIOffline

from tempervol.api import document, problems
from tempervol.api.common import Runtime
from tempervol.api.layers import access, admission, bodies, prefix, retry, telemetry
from tempervol.api.routes import (
    books,
    checks,
    corrections,
    dashboard,
    events,
    files,
    forecasts,
    many,
    models,
    observations,
    operations,
    portfolios,
    posterior,
    risk,
    series,
    transfer,
)
from tempervol.jobs.embedded import EmbeddedRunner
from tempervol.jobs.remote import RemoteRunner
from tempervol.jobs.upgrading import look_over
from tempervol.jobs.waiting import Changes
from tempervol.service.context import Service

_DESCRIPTION = """Post a return, get tomorrow's risk.

The examples on this page run from top to bottom as they stand. Every output is in the model's
`unit`. `var` and `es` are losses, so they are usually positive.
"""
_ROUTES = (
    observations,  # routes are tried in order, and these are the busiest
    books,  # in the examples, a book is deleted before its model
    models,
    many,
    files,
    forecasts,
    risk,
    posterior,
    checks,
    events,
    dashboard,
    portfolios,
    series,
    corrections,
    transfer,
)
_LAYERS = (
    prefix.WithoutPrefix,
    telemetry.Telemetry,
    access.Access,
    bodies.Bodies,
    retry.Retry,
    admission.Admission,
    prefix.WithPrefix,
)
_THREADS = 1000  # made as needed: writes that wait for a lock must leave some for reads
_SECTIONS = (
    "Models",
    "Observations",
    "Forecasts",
    "Posterior",
    "Checks",
    "Portfolios",
    "Books",
    "Corrections",
    "Moving a model",
    "Operations",
    "Cleaning up",
)


def create_app(service: Service, stopping: threading.Event | None = None) -> FastAPI:
    """For a service whose database has been migrated. Setting `stopping` ends all waiting."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        to_thread.current_default_thread_limiter().total_tokens = _THREADS
        changes = Changes(announced=not (service.has_queue and service.database.is_pooled))
        runner = (RemoteRunner if service.has_queue else EmbeddedRunner)(service, changes.announce)
        app.state.runtime = Runtime(service, runner, changes, stopping or threading.Event())
        runner.start()
        ending = threading.Event()
        upgrade = threading.Thread(target=look_over, args=(service, runner.wake, ending))
        upgrade.start()
        yield
        ending.set()
        await run_in_threadpool(upgrade.join)
        await run_in_threadpool(runner.stop)
        service.database.close()

    app = FastAPIOffline(
        title="tempervol",
        version=version("tempervol"),
        description=_DESCRIPTION,
        openapi_tags=[{"name": name} for name in _SECTIONS],
        redoc_url=None,
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        lifespan=lifespan,
    )
    problems.install(app)
    for layer in reversed(_LAYERS):
        app.add_middleware(layer, service=service)  # the last added is the outermost
    for routes in _ROUTES:
        app.include_router(routes.router, prefix="/v1", responses=problems.RESPONSES)
    app.include_router(operations.router)
    app.include_router(dashboard.page_router)

    plain = app.openapi
    app.openapi = lambda: access.describe(document.tidy(plain()))  # type: ignore[method-assign]
    return app
