"""Holds a read while the cloud that it needs is rebuilt, and starts that if it is damaged."""

import asyncio
import time

from fastapi.concurrency import run_in_threadpool
from starlette.types import Receive, Scope, Send

from tempervol.api import problems
from tempervol.api.common import Runtime
from tempervol.api.layers.base import Layer, replaying
from tempervol.api.layers.bodies import is_import
from tempervol.service.errors import ConflictError
from tempervol.service.fits import CloudUnavailableError
from tempervol.service.lifecycle import rewinding

_SECONDS = 30


class Retry(Layer):
    """It comes after `Bodies`, which leaves the whole body in one message."""

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        if is_import(scope):
            return await self.app(scope, receive, send)
        body, deadline, before = await receive(), time.monotonic() + _SECONDS, dict(scope)
        runtime: Runtime = scope["app"].state.runtime
        while time.monotonic() < deadline:
            try:
                return await self.app(scope, replaying(body, receive), send)
            except CloudUnavailableError as error:
                if error.damage:
                    await run_in_threadpool(rewinding.rebuild, self.service, error)
                    runtime.runner.wake(error.model.key)
                elif error.model.failure:
                    raise ConflictError(error.model.failure) from None
            if runtime.stopping.is_set():
                break
            await asyncio.sleep(0.1)
            scope = dict(before)
        answer = problems.unavailable("The model is still working through its rows.")
        return await answer(scope, receive, send)
