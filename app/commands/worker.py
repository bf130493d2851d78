"""`tempervol worker`."""

import sys
from typing import Annotated

import typer

from tempervol.commands.starting import get_ready, opened


def worker(
    metrics_port: Annotated[
        int | None,
        typer.Option(
            min=1, max=65535, envvar="TEMPERVOL_METRICS_PORT", help="Serve Prometheus metrics here."
        ),
    ] = None,
    metrics_host: Annotated[str, typer.Option(envvar="TEMPERVOL_METRICS_HOST")] = "127.0.0.1",
) -> None:
    """Run jobs from the queue. Needs TEMPERVOL_EXECUTOR=queue, on PostgreSQL."""
    from prometheus_client import start_http_server

    from tempervol.jobs.worker import QueueWorker

    with opened(as_worker=True) as service:
        get_ready(service)
        if metrics_port:
            try:
                start_http_server(metrics_port, metrics_host, service.metrics.registry)
            except OSError as error:
                sys.exit(f"Cannot serve metrics on {metrics_host}:{metrics_port}: {error}")
        QueueWorker(service).run()
