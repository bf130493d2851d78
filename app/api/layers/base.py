"""A layer sees HTTP requests only, and may refuse one by raising the service's errors."""

from abc import ABC, abstractmethod

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tempervol.api import problems
from tempervol.service.context import Service
from tempervol.service.errors import ServiceError
from tempervol.store.database import DatabaseUnavailableError


class Layer(ABC):
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self.app, self.service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await (self.handle if scope["type"] == "http" else self.app)(scope, receive, send)
        except ServiceError as error:
            await problems.refusal(error)(scope, receive, send)
        except DatabaseUnavailableError:
            await problems.unavailable()(scope, receive, send)

    @abstractmethod
    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None: ...


def replaying(first: Message, receive: Receive) -> Receive:
    waiting = [first]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay
