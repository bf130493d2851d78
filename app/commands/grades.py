"""`--fail-on`: the verdict as an exit status, for a scheduler."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import typer

FAILED = 3  # 1 is a refusal, and 2 a wrong flag
_FAILING = {"caution": {"untested", "caution", "unreliable"}, "unreliable": {"unreliable"}}

FailOn = Annotated[
    Literal["caution", "unreliable"] | None,
    typer.Option(help="Exit with 3 on this verdict or worse. caution fails all but a sound one."),
]


def exit_for(overview: Mapping[str, Any], fail_on: str | None) -> None:
    """A book's own verdict counts too."""
    for judged in (overview, overview.get("book", {})):
        verdict = judged.get("verdict")
        if fail_on and verdict and verdict["grade"] in _FAILING[fail_on]:
            typer.echo(f"Failed: the verdict is {verdict['grade']}.", err=True)
            raise typer.Exit(FAILED)
