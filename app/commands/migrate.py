"""`tempervol migrate`."""

from typing import Annotated

import typer

from tempervol.commands.starting import opened


def migrate(
    compact: Annotated[
        bool, typer.Option("--compact", help="Also rewrite a SQLite file at its smallest.")
    ] = False,
) -> None:
    """Bring the database's tables up to this release. The other commands do so as they start."""
    with opened() as service:
        if compact:
            service.database.compact()
        typer.echo("The database is up to date.")
