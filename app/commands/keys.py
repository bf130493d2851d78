"""`tempervol keys`."""

from typing import Annotated, Literal

import typer

from tempervol.commands.starting import opened

keys = typer.Typer(no_args_is_help=True, help="Make, list and revoke API keys.")


@keys.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what will use it.")],
    scope: Annotated[Literal["read", "write"], typer.Option(help="write can read too.")] = "read",
) -> None:
    """Print a new key, once. From the first key on, every request needs one."""
    from tempervol.service import access

    with opened() as service:
        record, key = access.create(service, name, scope)
    typer.echo(f"Made the {scope} key {record.id}. It cannot be shown again.", err=True)
    typer.echo(key)


@keys.command("list")
def list_keys() -> None:
    """Show each key's id, scope, state and name."""
    from tempervol.service import access

    with opened() as service:
        for key in access.listed(service):
            state = f"revoked {key.revoked_at}" if key.revoked_at else f"created {key.created_at}"
            typer.echo(f"{key.id}  {key.scope:<5}  {state}  {key.name}")


@keys.command()
def revoke(key: Annotated[str, typer.Argument(help="Its id, or the name of one or more.")]) -> None:
    """End a key at once, in every process."""
    from tempervol.service import access

    with opened() as service:
        for record in access.revoke(service, key):
            typer.echo(f"Revoked {record.id} ({record.name}).")
