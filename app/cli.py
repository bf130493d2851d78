"""The command `tempervol`."""

import typer

from tempervol.commands.forecast import forecast
from tempervol.commands.keys import keys
from tempervol.commands.migrate import migrate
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


@main.callback()
def _about() -> None:
    """Online Bayesian volatility: post a return, get tomorrow's risk."""
