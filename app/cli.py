"""The command `tempervol`."""

import typer

from tempervol.commands.read import read
from tempervol.commands.serve import serve

main = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
main.command()(serve)
main.command()(read)


@main.callback()
def _about() -> None:
    """Online Bayesian volatility: post a return, get tomorrow's risk."""
