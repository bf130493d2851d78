"""`tempervol serve`."""

import sys
import threading
from types import FrameType
from typing import Annotated

import typer

from tempervol.commands.starting import get_ready, opened


def serve(
    port: Annotated[int, typer.Option(min=1, max=65535, envvar="TEMPERVOL_PORT")] = 8000,
    host: Annotated[str, typer.Option(envvar="TEMPERVOL_HOST")] = "127.0.0.1",
    root_path: Annotated[
        str, typer.Option(envvar="TEMPERVOL_ROOT_PATH", help="A proxy's path prefix, as /risk.")
    ] = "",
) -> None:
    """Migrate the database, and serve the API."""
    # Imported here so that the other commands, and --help, start at once.
    import uvicorn

    from tempervol.api.application import create_app
    from tempervol.service import access

    stopping = threading.Event()

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            stopping.set()
            self.force_exit, self.should_exit = self.should_exit, True

    with opened(root_path=root_path) as service:
        if not (access.is_loopback(host) or access.is_guarded(service)):
            sys.exit(
                f"With no API key the service listens on loopback only, not on {host}. "
                "Make one first: tempervol keys create NAME --scope write"
            )
        app = create_app(service, stopping)
        get_ready(service)
        config = uvicorn.Config(
            app, host, port, log_config=None, access_log=False, timeout_graceful_shutdown=10
        )
        Server(config).run()
