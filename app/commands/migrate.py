"""`tempervol migrate`."""

import typer

from tempervol.commands.starting import opened


def migrate() -> None:
    """Bring the database's tables up to this release. The other commands do so as they start."""
    with opened():
        typer.echo("The database is up to date.")
