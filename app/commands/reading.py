"""What every command that takes a file shares: its options, its loading and its report."""

import functools
import inspect
import re
import sys
import zipfile
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from pydantic import ValidationError

from tempervol.ingest import MAX_BYTES, ReadError, ReadOptions, Table, read_table
from tempervol.ingest.archives import EVERY_MEMBER
from tempervol.ingest.limits import check_size

FilesArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        exists=True,
        dir_okay=False,
        allow_dash=True,
        help="CSV, TSV, workbook or Parquet, zipped or not; - for standard input. Several are "
        "joined by date.",
    ),
]


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one flag for each field of ReadOptions, passed to it as `options`."""
    signature = inspect.signature(command, eval_str=True)
    own = [parameter for parameter in signature.parameters.values() if parameter.name != "options"]
    parameters = [*own, *_flags()]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in ReadOptions.model_fields}
        try:
            options = ReadOptions(**{k: v for k, v in given.items() if v is not None})
        except ValidationError as error:
            first = error.errors()[0]
            message = first["msg"].removeprefix("Value error, ")
            raise typer.BadParameter(message, param_hint=_flag(str(first["loc"][0]))) from None
        command(**arguments, options=options)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def load_bytes(file: Path) -> bytes:
    try:
        if str(file) == "-":
            return sys.stdin.buffer.read(MAX_BYTES + 1)
        check_size(file.stat().st_size, MAX_BYTES)
        with file.open("rb") as stream:
            return stream.read(MAX_BYTES + 1)
    except (ReadError, OSError) as error:
        fail(str(error))


def as_one(files: list[Path], options: ReadOptions) -> tuple[bytes, ReadOptions]:
    """Several files go as an archive to be joined, as they do to a service."""
    if len(files) == 1:
        return load_bytes(files[0]), options
    if options.member or len({file.name for file in files}) < len(files):
        fail("To be joined, files need different names, and archives must hold one file each.")
    with zipfile.ZipFile(
        packed := BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for file in files:
            archive.writestr(file.name, load_bytes(file))
    return packed.getvalue(), options.model_copy(update={"member": EVERY_MEMBER})


def table_of(data: bytes, options: ReadOptions, *, isolate: bool = False) -> Table:
    try:
        return read_table(data, options, isolate=isolate)
    except ReadError as error:
        fail(str(error))


def report_reading(table: Table) -> None:
    for line in _describe(table):
        typer.echo(for_terminal(line), err=True)


def _flags() -> Iterator[inspect.Parameter]:
    for name, field in ReadOptions.model_fields.items():
        repeated = field.default == ()
        kind: Any = list[str] | None if repeated else field.annotation
        option = typer.Option(_flag(name), help=field.description, rich_help_panel="Reading")
        yield inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None if repeated else field.default,
            annotation=Annotated[kind, option],
        )


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def fail(message: str) -> NoReturn:
    typer.echo(for_terminal(f"Error: {message}"), err=True)
    raise typer.Exit(1)


def for_terminal(text: str) -> str:
    """Spell options as flags, and keep a file's control characters off the screen."""
    text = text.replace("`revisions=accept`", "--accept-revisions").replace("=*`", "='*'`")
    text = re.sub(r"`(\w+)=([^`]*)`", lambda match: f"{_flag(match[1])} {match[2]}", text)
    return "".join(character if character.isprintable() else " " for character in text)


def _describe(table: Table) -> Iterator[str]:
    span = f", {table.times[0]} to {table.times[-1]}" if table.times else ""
    yield f"Read {len(table):,} row{'s' * (len(table) != 1)} of {table.input}{span}."
    for choice in table.report.choices:
        override = f" [{_flag(choice.option)}]" if choice.option else ""
        yield f"  {choice.subject}: {choice.value} ({choice.reason}){override}"
    for skipped in table.report.skipped:
        more = ", ..." if skipped.count > len(skipped.lines) else ""
        lines = f": at line {', '.join(map(str, skipped.lines))}{more}" if skipped.lines else ""
        yield f"  skipped {skipped.what} ({skipped.count:,}){lines}"
    for warning in table.warnings:
        yield f"Warning: {warning.detail}"
