"""`tempervol push`: import files into a running service."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tempervol.commands.grades import FailOn, exit_for
from tempervol.commands.reading import (
    FilesArgument,
    as_one,
    fail,
    for_terminal,
    load_bytes,
    with_read_options,
)
from tempervol.ingest import ReadOptions

if TYPE_CHECKING:
    from tempervol.client import Client


@with_read_options
def push(
    model_id: Annotated[str, typer.Argument(metavar="ID", help="The model.")],
    files: FilesArgument,
    options: ReadOptions,
    url: Annotated[
        str,
        typer.Option(envvar="TEMPERVOL_URL", help="The service. TEMPERVOL_API_KEY has any key."),
    ] = "http://localhost:8000",
    create: Annotated[
        bool, typer.Option("--create", help="If there is no such model, make the suggested one.")
    ] = False,
    accept_revisions: Annotated[
        bool,
        typer.Option("--accept-revisions", help="Replace stored values that the file revises."),
    ] = False,
    positions: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="A file of the positions held from now on."),
    ] = None,
    book: Annotated[str, typer.Option(help="The book that takes the positions.")] = "main",
    fail_on: FailOn = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Add the new rows of files to a model of a running service, and print its risk.

    For a panel, the files are joined by date. For one series, they are imported in turn.
    """
    # Imported here so that the other commands, and --help, start at once.
    import httpx

    from tempervol.client import ApiError, Client
    from tempervol.commands.risk_table import print_risk, summary

    try:
        with Client(url, retries=2) as client:
            asked = {"revisions": "accept"} if accept_revisions else {}
            imported = _import(client, model_id, files, options, asked, create)
            if positions:
                client.import_positions(model_id, book, load_bytes(positions))
            shown = book if positions else None
            overview = client.get(model_id, "overview", book=shown, detail="figures")
    except ApiError as error:
        fail(error.detail)
    except (httpx.HTTPError, httpx.InvalidURL, json.JSONDecodeError) as error:
        fail(f"No service answers at {url} ({error}). Start one, or name it with --url.")

    own = {warning["code"] for warning in overview["model"]["warnings"]}
    of_files = [w for answer in imported for w in answer["warnings"] if w["code"] not in own]
    overview["model"]["warnings"] += of_files
    if as_json:
        counts = ("appended", "known", "revised", "replaced")
        tally = {name: sum(answer[name] for answer in imported) for name in counts}
        typer.echo(json.dumps({**summary(overview), **tally}, indent=2))
    elif "risk" in overview:
        print_risk(overview)
    exit_for(overview, fail_on)


def _import(
    client: "Client",
    model_id: str,
    files: list[Path],
    options: ReadOptions,
    asked: dict[str, Any],
    create: bool,
) -> list[Any]:
    from tempervol.client import ApiError

    try:
        model: Any = client.model(model_id)
    except ApiError as error:
        if error.status != 404:
            raise
        if not create:
            fail(f"There is no model {model_id!r}. Add --create to make it from the files.")
        model = None
    apart = model and "series" not in model
    uploads = [as_one([file], options) for file in files] if apart else [as_one(files, options)]
    answers = []
    for data, own in uploads:
        query = own.model_dump(mode="json", exclude_defaults=True)
        if model is None:
            query |= _create(client, model_id, data, query)
        answer: Any = client.import_file(model_id, data, **query, **asked)
        revised = f"{answer['revised']:,} revised, {answer['replaced']:,} of them replaced"
        told = f"Added {answer['appended']:,} rows. {answer['known']:,} were known, and {revised}."
        typer.echo(told, err=True)
        answers.append(answer)
    return answers


def _create(client: "Client", model_id: str, data: bytes, query: dict[str, Any]) -> dict[str, Any]:
    """Returns the further options for its first import."""
    preview = client.preview_file(data, **query)
    for warning in preview["warnings"]:
        if (
            warning["code"] in ("unit_uncertain", "input_uncertain")
            and "`faults=" not in warning["detail"]
        ):
            fail(f"A new model would keep a guess. {warning['detail']}")
    suggestion = preview["suggestion"]
    client.create_model(model_id, **suggestion["settings"])
    typer.echo(for_terminal(f"Made the model {model_id!r}."), err=True)
    return {
        "score_last": suggestion["score_last"],
        "since": query.get("since", suggestion["since"]),
    }
