"""`tempervol forecast`: from a file to tomorrow's risk, with no server."""

import json
import re
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from tempervol import kinds
from tempervol.commands.reading import (
    FileArgument,
    fail,
    load_bytes,
    report_reading,
    table_of,
    with_read_options,
)
from tempervol.ingest import ReadOptions

_OFFERED = [*kinds.offered(panel=False), *kinds.offered(panel=True)]
Kind = StrEnum("Kind", {name: name for name in _OFFERED})  # type: ignore[misc]


@with_read_options
def forecast(
    file: FileArgument,
    options: ReadOptions,
    level: Annotated[float, typer.Option(help="The confidence of the VaR and ES.")] = 0.99,
    horizon: Annotated[int, typer.Option(help="How many returns ahead, summed.")] = 1,
    kind: Annotated[
        Kind | None, typer.Option(help="Default: auto for one column, factor_sv for several.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same answer.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    report: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Also write one HTML file, with charts.")
    ] = None,
) -> None:
    """Fit a file of prices or returns, and print tomorrow's risk and whether to trust it.

    Its last 500 rows, or 250 of a panel, are forecast one by one to test the model.
    """
    # Imported here so that the other commands, and --help, start at once.
    from tempervol.commands.fitting import fitted_overview
    from tempervol.commands.risk_table import print_risk
    from tempervol.service.errors import ServiceError
    from tempervol.service.importing.files import suggest
    from tempervol.service.schemas.queries import PortfolioQuery
    from tempervol.service.schemas.specs import stored_spec
    from tempervol.web import pages

    try:
        query = PortfolioQuery(level=level, horizon=horizon)
    except ValidationError as error:
        flag = f"--{error.errors()[0]['loc'][0]}"
        raise typer.BadParameter(_cause(error), param_hint=flag) from None
    if report and (not report.parent.is_dir() or report.resolve() == file.resolve()):
        raise typer.BadParameter("give a new file, in a folder that exists", param_hint="--report")

    data = load_bytes(file)
    table = table_of(data, options)
    if not options.since and (since := suggest(table).since):
        table = table_of(data, options.model_copy(update={"since": since}))
        table.report.choose("rows from", since, "the whole file would be slow to fit", "since")
    report_reading(table)
    suggestion = suggest(table)
    settings = {**suggestion.settings, "id": _name(file), "seed": seed}
    if kind and kind not in kinds.offered(panel="series" in settings):
        wanted = "one column" if "series" in settings else "several columns"
        fail(f"The kind {kind} takes {wanted}. Choose with `column=NAME`.")
    table = replace(table, unit_guessed=False)  # the model takes the guess, so cannot confirm it
    try:
        spec = stored_spec({**settings, "kind": kind or settings["kind"]})
        overview = fitted_overview(spec, table, suggestion.score_last, query)
    except ValidationError as error:
        fail(f"{error.errors()[0]['loc'][-1]}: {_cause(error)}.".removeprefix("<factor_sv>: "))
    except ServiceError as error:
        fail(str(error))
    if "risk" not in overview:
        fail("The file has no usable return: its values are missing, or never change.")

    if as_json:
        typer.echo(json.dumps(_summary(overview), indent=2))
    else:
        print_risk(overview)
    if report:
        try:
            report.write_text(pages.report(overview), encoding="utf-8", newline="\n")
        except OSError as error:
            fail(str(error))
        typer.echo(f"Wrote {report}.", err=True)


def _cause(error: ValidationError) -> str:
    return error.errors()[0]["msg"].removeprefix("Value error, ")


def _name(file: Path) -> str:
    return re.sub(r"[^\w.^=-]+", "-", file.stem).strip(".-")[:100] or "file"


def _summary(overview: dict[str, Any]) -> dict[str, Any]:
    model = overview["model"]
    summary = {
        **overview["risk"],
        **{name: model[name] for name in ("warnings", "kind", "seed", "observations")},
        **{name: overview[name] for name in ("verdict", "backtest", "file")},
    }
    if "panel" in overview:
        summary["series"] = {each["name"]: each for each in overview["panel"]["series"]}
    return summary
