"""Puts the HTTP application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import Depends, FastAPI
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline

from tempervol.api import problems
from tempervol.api.common import Runtime
from tempervol.api.repeats import refuse_repeated_names
from tempervol.api.routes import (
    checks,
    forecasts,
    models,
    observations,
    operations,
    portfolios,
    posterior,
)
from tempervol.jobs.embedded import EmbeddedRunner
from tempervol.jobs.waiting import Changes
from tempervol.service.context import Service

_DESCRIPTION = """Post a return, get tomorrow's risk.

The examples on this page run from top to bottom as they stand. Every output is in the model's
`unit`. `var` and `es` are losses, so they are usually positive.
"""
_SECTIONS = (
    "Models",
    "Observations",
    "Forecasts",
    "Posterior",
    "Checks",
    "Portfolios",
    "Operations",
    "Cleaning up",
)


def create_app(service: Service) -> FastAPI:
    """The application for a service whose database has been migrated."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        changes = Changes()
        runner = EmbeddedRunner(service, changes.announce)
        app.state.runtime = Runtime(service, runner, changes)
        runner.start()
        yield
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
    for routes in (models, observations, forecasts, posterior, checks, portfolios):
        app.include_router(
            routes.router,
            prefix="/v1",
            responses=problems.RESPONSES,
            dependencies=[Depends(refuse_repeated_names)],
        )
    app.include_router(operations.router)

    @app.get("/", include_in_schema=False)
    async def home() -> RedirectResponse:
        return RedirectResponse("docs")

    return app
