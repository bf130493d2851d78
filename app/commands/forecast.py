"""`tempervol forecast`: from a file to tomorrow's risk, with no server."""

import gc
import json
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from tempervol import kinds
from tempervol.commands.grades import FailOn, exit_for
from tempervol.commands.reading import (
    FilesArgument,
    as_one,
    fail,
    load_bytes,
    report_reading,
    table_of,
    with_read_options,
)
from tempervol.ingest import ReadOptions
from tempervol.ingest.archives import stem

_OFFERED = [*kinds.offered(panel=False), *kinds.offered(panel=True)]
Kind = StrEnum("Kind", {name: name for name in _OFFERED})  # type: ignore[misc]


@with_read_options
def forecast(
    files: FilesArgument,
    options: ReadOptions,
    level: Annotated[float, typer.Option(help="The confidence of the VaR and ES.")] = 0.99,
    horizon: Annotated[int, typer.Option(help="How many returns ahead, summed.")] = 1,
    kind: Annotated[Kind | None, typer.Option(help="The model. Default: auto.")] = None,
    factors: Annotated[
        int | None, typer.Option(min=1, help="K, for the kind factor_sv, which it implies.")
    ] = None,
    measure: Annotated[
        bool, typer.Option(help="Use the highs and lows, or a realized variance, if there are any.")
    ] = True,
    seasonality: Annotated[
        bool, typer.Option(help="Learn the daily pattern of bars that are shorter than a day.")
    ] = True,
    positions: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="A file of positions, for risk in money."),
    ] = None,
    fail_on: FailOn = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same answer.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    report: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Also write one HTML file, with charts.")
    ] = None,
) -> None:
    """Fit files of prices, levels or returns, and print tomorrow's risk and whether to trust it.

    Its last 500 rows, or 250 of a panel, are forecast one by one to test the model.
    """
    data, options = as_one(files, options)
    # Imported here so that the other commands start at once. Another process reads meanwhile.
    with ThreadPoolExecutor(1) as pool, _collector_paused():
        reading = pool.submit(table_of, data, options, isolate=True)
        from tempervol.commands.fitting import fitted_overview
        from tempervol.commands.risk_table import print_risk, summary
        from tempervol.service.errors import ServiceError
        from tempervol.service.importing.files import suggest
        from tempervol.service.importing.positions import holding_for
        from tempervol.service.schemas.queries import PortfolioQuery
        from tempervol.service.schemas.specs import new_spec
        from tempervol.web import pages

    try:
        query = PortfolioQuery(level=level, horizon=horizon)
    except ValidationError as error:
        flag = f"--{error.errors()[0]['loc'][0]}"
        raise typer.BadParameter(_cause(error), param_hint=flag) from None
    sources = [file.resolve() for file in (*files, positions) if file]
    if report and (not report.parent.is_dir() or report.resolve() in sources):
        raise typer.BadParameter("give a new file, in a folder that exists", param_hint="--report")

    if factors and kind not in (None, "factor_sv"):
        raise typer.BadParameter("it goes with --kind factor_sv", param_hint="--factors")
    chosen = "factor_sv" if factors else kind

    table = reading.result()
    if not options.since and (since := suggest(table, chosen).since):
        table = table_of(data, options.model_copy(update={"since": since}), isolate=True)
        table.report.choose("rows from", since, "the whole file would be slow to fit", "since")
    report_reading(table)
    suggestion = suggest(table, chosen)
    declined = [name for name, on in (("measure", measure), ("seasonality", seasonality)) if not on]
    settings = {name: each for name, each in suggestion.settings.items() if name not in declined}
    settings |= {"id": _name(files), "seed": seed}
    settings |= {"factors": factors} if factors else {}
    if chosen and chosen not in kinds.offered(panel="series" in settings):
        wanted = "one column" if "series" in settings else "several columns"
        fail(f"The kind {chosen} takes {wanted}. Choose with `column=NAME`.")
    table = replace(table, unit_guessed=False)  # the model takes the guess, so cannot confirm it
    try:
        spec = new_spec(settings)
        column = None if spec.columns else next(iter(table.columns))
        held = holding_for(spec, load_bytes(positions), column) if positions else None
        overview = fitted_overview(
            spec, table, suggestion.score_last, query, held, "report" if report else "figures"
        )
    except ValidationError as error:
        fail(f"{error.errors()[0]['loc'][-1]}: {_cause(error)}.".removeprefix("<factor_sv>: "))
    except ServiceError as error:
        fail(str(error))
    if "risk" not in overview:
        fail("The file has no usable return: its values are missing, or never change.")
    if problem := overview.get("book", {}).get("problem"):
        fail(problem)

    if as_json:
        typer.echo(json.dumps(summary(overview), indent=2))
    else:
        print_risk(overview)
    if report:
        try:
            report.write_text(pages.report(overview), encoding="utf-8", newline="\n")
        except OSError as error:
            fail(str(error))
        typer.echo(f"Wrote {report}.", err=True)
    exit_for(overview, fail_on)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """What is imported lives for good, so collecting it, then or later, is wasted time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _cause(error: ValidationError) -> str:
    return error.errors()[0]["msg"].removeprefix("Value error, ")


def _name(files: list[Path]) -> str:
    name = stem(files[0].name) if len(files) == 1 else "portfolio"
    return re.sub(r"[^\w.^=-]+", "-", name).strip(".-")[:100] or "file"
