"""`tempervol serve`."""

import sys
from typing import Annotated

import typer


def serve(
    port: Annotated[int, typer.Option(min=1, max=65535, envvar="TEMPERVOL_PORT")] = 8000,
    host: Annotated[str, typer.Option(envvar="TEMPERVOL_HOST")] = "127.0.0.1",
) -> None:
    """Migrate the database, and serve the API."""
    # Imported here so that the other commands, and --help, start at once.
    import uvicorn
    from pydantic import ValidationError

    from tempervol.api.application import create_app
    from tempervol.engine import set_threads, warm_up
    from tempervol.service.context import Service
    from tempervol.settings import Settings
    from tempervol.store.database import DatabaseUnavailableError, UnusableDatabaseError

    try:
        service = Service.open(Settings())
        service.database.migrate()
    except ValidationError as error:
        first = error.errors()[0]
        sys.exit(f"TEMPERVOL_{str(first['loc'][0]).upper()}: {first['msg']}")
    except (DatabaseUnavailableError, UnusableDatabaseError) as error:
        sys.exit(f"Cannot use the database in TEMPERVOL_DATABASE_URL: {error}")
    set_threads(service.settings.threads)
    if not warm_up.is_compiled():
        typer.echo("Compiling the samplers for this machine. This happens once.", err=True)
    warm_up.warm_up()
    uvicorn.run(create_app(service), host=host, port=port, timeout_graceful_shutdown=5)
