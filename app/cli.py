"""The command `tempervol`."""

from importlib.metadata import version
from typing import Annotated

import typer

from tempervol.commands.forecast import forecast
from tempervol.commands.keys import keys
from tempervol.commands.migrate import migrate
from tempervol.commands.push import push
from tempervol.commands.read import read
from tempervol.commands.serve import serve
from tempervol.commands.worker import worker

main = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
main.command()(serve)
main.command()(worker)
main.command()(migrate)
main.add_typer(keys, name="keys")
main.command()(read)
main.command()(forecast)
main.command()(push)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tempervol {version('tempervol')}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Print the version."
)


@main.callback()
def _about(_: Annotated[bool, _VERSION] = False) -> None:
    """Online Bayesian volatility: post a return, get tomorrow's risk."""
