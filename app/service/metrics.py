"""Prometheus metrics. Backlog and events are the database's, and the rest this process's."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tempervol.store import events, jobs, models
from tempervol.store.database import Database, DatabaseUnavailableError

_SECONDS = 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600


class Metrics:
    def __init__(self, database: Database) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_Backlog(database))

        def histogram(name: str, text: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
            return Histogram(f"tempervol_{name}", text, labels, buckets=buckets, registry=registry)

        self.requests = histogram(
            "request_latency_seconds", "Time to answer.", _SECONDS, "method", "route", "status"
        )
        self.updates = histogram("update_seconds", "Time for one slice of a job.", _SECONDS)
        self.stages = histogram("row_stages", "Tempering stages a row.", (1, 2, 3, 5, 10, 30, 100))
        self.ess = histogram(
            "row_ess", "The lowest ESS on a row's way.", (8, 32, 64, 128, 256, 512, 1024, 4096)
        )
        self.rebuilds = Counter("tempervol_rebuilds", "Damaged clouds found.", registry=registry)
        self.recoveries = Counter(
            "tempervol_recoveries", "Collapsed clouds replaced.", registry=registry
        )


class _Backlog(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[Metric]:
        counts = {}
        try:
            with self._database.reading() as connection:
                (count, failed, rows), open_jobs = (
                    models.totals(connection),
                    jobs.count_open(connection),
                )
                counts = events.counts(connection)
            gauges = [
                ("database_up", "Whether the database answers.", 1),
                ("models", "Models registered.", count),
                ("failed_models", "Models whose last update failed.", failed),
                ("backlog_rows", "Rows accepted but not yet applied.", rows),
                ("backlog_jobs", "Posts and corrections not yet done.", open_jobs),
            ]
        except DatabaseUnavailableError:
            gauges = [("database_up", "Whether the database answers.", 0)]
        for name, text, value in gauges:
            yield GaugeMetricFamily(f"tempervol_{name}", text, value)
        told = CounterMetricFamily("tempervol_events", "Events, in all processes.", labels=["type"])
        for name, count in counts.items():
            told.add_metric([name], count)
        yield told
