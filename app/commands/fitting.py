"""Runs the service within a command, on a database that goes when the command ends."""

import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from tempervol.commands.starting import read_settings
from tempervol.engine import runtime, set_threads
from tempervol.ingest import Table
from tempervol.jobs.embedded import EmbeddedRunner
from tempervol.service.analysis import books
from tempervol.service.analysis.overview import Detail, overview
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError
from tempervol.service.importing import imports
from tempervol.service.lifecycle import catalog, replies
from tempervol.service.schemas.books import Holding
from tempervol.service.schemas.queries import PortfolioQuery
from tempervol.service.schemas.specs import BaseSpec

_SECONDS_BETWEEN_LOOKS = 0.5
_DOING = {"batch": "Fitting", "sequential": "Testing forecasts on"}


def fitted_overview(
    spec: BaseSpec,
    table: Table,
    score_last: int,
    query: PortfolioQuery,
    held: Holding | None,
    detail: Detail,
) -> dict[str, Any]:
    console = Console(stderr=True)
    if not runtime.is_compiled():
        console.print("Compiling the samplers for this machine. This happens once.")
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()
    changed = threading.Event()
    with (
        runtime.one_blas_thread(),
        _temporary_service(changed) as (service, runner),
        Progress(
            *columns,
            TimeRemainingColumn(elapsed_when_finished=True),
            console=console,
            refresh_per_second=2,
        ) as bars,
    ):
        catalog.register(service, spec)
        if held:
            books.put(service, spec.id, "positions", held, books.PutQuery())
        no_covariates = np.empty((len(table), 0))
        receipt = imports.import_table(service, spec.id, table, no_covariates, "auto", score_last)
        runner.wake(receipt.model_key)
        for job in receipt.jobs:
            _follow(service, spec.id, job, bars, changed)
        whole = overview(service, spec.id, query, receipt.warnings, detail=detail)
    return {**whole, "file": receipt.tally.file.model_dump(mode="json")}


def _follow(
    service: Service, model_id: str, number: int, bars: Progress, changed: threading.Event
) -> None:
    task = None
    while True:
        with service.reading(model_id) as (connection, model):
            job = replies.find_job(connection, model, number)
        if job.summary is not None:
            break
        if model.failure:
            raise ConflictError(f"The fit failed. {model.failure}")
        state = replies.progress(model, job)
        if task is None:
            task = bars.add_task(f"{_DOING[state.mode]} {state.rows:,} rows", total=1)
        bars.update(task, completed=state.progress)
        changed.wait(_SECONDS_BETWEEN_LOOKS)
        changed.clear()
    if task is not None:
        bars.update(task, completed=1)


@contextmanager
def _temporary_service(changed: threading.Event) -> Iterator[tuple[Service, EmbeddedRunner]]:
    with ExitStack() as stack:
        before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        stack.callback(signal.signal, signal.SIGTERM, before)
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="tempervol-"))
        url = f"sqlite:///{folder}/forecast.db"
        settings = read_settings(database_url=url, executor="embedded")
        set_threads(settings.threads)
        service = Service.open(settings)
        stack.callback(service.database.close)
        service.database.migrate()
        runner = EmbeddedRunner(service, lambda _: changed.set())
        stack.callback(runner.stop)
        yield service, runner
