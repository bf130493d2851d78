"""Runs jobs from the Procrastinate queue.

The queue only says which model to look at. What is still to be done is in the model's log, so a
queue job that is run twice, or lost, does no harm: a sweep puts back whatever is missing.
"""

import asyncio
import logging
import signal
import threading
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import cast

from procrastinate import App, JobContext, PsycopgConnector
from procrastinate.exceptions import ConnectorException
from procrastinate.jobs import Job
from procrastinate.manager import JobManager
from procrastinate.worker import Worker

from tempervol.jobs.lanes import RULES, Slots, Turn
from tempervol.service.context import Service
from tempervol.service.lifecycle.storing import Update, store
from tempervol.store import jobs, queue
from tempervol.store.database import DatabaseUnavailableError
from tempervol.store.queue import Lane

logger = logging.getLogger(__name__)

_SECONDS_A_TURN = 2.0
_SECONDS_BEFORE_RETRY = 1.0
_SECONDS_BETWEEN_LOOKS = 0.25  # no news comes when a model's lock is freed


class _Gate(JobManager):
    """Fetches a job only when its lane has a free slot, and takes that slot for it."""

    def __init__(
        self, connector: PsycopgConnector, threads: int | None, stopping: threading.Event
    ) -> None:
        super().__init__(connector)
        loop, self._stopping, self._freed = asyncio.get_running_loop(), stopping, asyncio.Event()

        def on_free() -> None:
            loop.call_soon_threadsafe(self._freed.set)

        self.slots = Slots(threads, on_free)

    async def fetch_job(self, queues: Iterable[str] | None, worker_id: int) -> Job | None:
        (lane,) = cast(list[Lane], queues)
        while not self.slots.is_free(lane):
            if self._stopping.is_set():
                return None
            self._freed.clear()
            await _pause(self._freed, _SECONDS_BETWEEN_LOOKS)
        job = await super().fetch_job(queues, worker_id)
        if job:
            self.slots.take(lane, anyway=True)
        return job


class QueueWorker:
    def __init__(self, service: Service) -> None:
        self._service, self._timeout = service, service.settings.worker_timeout
        self._stopping = threading.Event()
        self._running: set[int | None] = set()
        self._forgotten: set[int | None] = set()

    def run(self) -> None:
        """Until SIGTERM or SIGINT. It outlasts any absence of the database."""
        # On Windows psycopg cannot use the default loop, and no loop takes signal handlers.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            loop, stop = runner.get_loop(), asyncio.Event()
            loop.set_default_executor(ThreadPoolExecutor(4 * len(RULES)))
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
            runner.run(self._run(stop))

    async def _run(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            self._stopping.clear()
            try:
                await self._work(stop)
            except (ConnectorException, DatabaseUnavailableError) as error:
                logger.warning("the database is unavailable: %s", error.__cause__ or error)
            await _pause(stop, _SECONDS_BEFORE_RETRY)

    async def _work(self, stop: asyncio.Event) -> None:
        await asyncio.to_thread(self._requeue, failed_too=True)
        database = self._service.database
        options = {"prepare_threshold": None} if database.is_pooled else {}
        connector = PsycopgConnector(
            conninfo=database.conninfo, kwargs=options, min_size=2, max_size=4, timeout=3
        )
        app = App(connector=connector)
        app.job_manager = gate = _Gate(connector, self._service.settings.threads, self._stopping)
        app.task(name=queue.TASK, pass_context=True)(self._advance)
        async with app.open_async():
            workers = [self._worker(app, lane, gate.slots) for lane in RULES]
            tasks = [asyncio.create_task(worker.run()) for worker in workers]
            logger.info("taking jobs")
            try:
                while not (stop.is_set() or any(task.done() for task in tasks)):
                    await self._sweep(app, workers)
                    await _pause(stop, min(self._timeout / 4, 5))
            finally:
                self._stopping.set()
                for worker in workers:
                    worker.stop()
                for ending in await asyncio.gather(*tasks, return_exceptions=True):
                    if ending:
                        logger.warning("a lane stopped: %r", ending)

    def _worker(self, app: App, lane: Lane, slots: Slots) -> Worker:
        urgent, pooled = lane in ("updates", "fits"), self._service.database.is_pooled
        return Worker(
            app,
            queues=[lane],
            name=lane,
            concurrency=slots.total,
            additional_context={"slots": slots},
            listen_notify=urgent and not pooled,
            delete_jobs="always",
            install_signal_handlers=False,
            fetch_job_polling_interval=_SECONDS_BETWEEN_LOOKS * (1 if urgent else 4),
            update_heartbeat_interval=self._timeout / 4,
            stalled_worker_timeout=self._timeout,
        )

    def _advance(self, context: JobContext, key: int) -> None:
        lane, started = cast(Lane, context.job.queue), time.monotonic()
        turn = Turn(context.additional_context["slots"], lane, self._stopping)
        self._running.add(context.job.id)
        try:
            left: Lane | None = lane
            while left == turn.lane and time.monotonic() - started < _SECONDS_A_TURN:
                if self._stopping.is_set():
                    break
                step = turn.advance(self._service, key)
                left = store(self._service, [step])[key] if isinstance(step, Update) else step
            if left:
                with self._service.database.writing() as connection:
                    queue.enqueue(connection, key, left)
        except DatabaseUnavailableError as error:
            logger.warning("the database is unavailable, so an update waits: %s", error)
        finally:
            self._running.discard(context.job.id)
            turn.slots.give_up(turn.lane)

    async def _sweep(self, app: App, workers: list[Worker]) -> None:
        """Retry the jobs of dead workers, and our own whose end the database never heard of."""
        manager, ours = app.job_manager, {worker.worker_id for worker in workers}
        stalled = await manager.get_stalled_jobs(seconds_since_heartbeat=self._timeout)
        taken = await manager.list_jobs_async(status="doing")
        idle = [job for job in taken if job.worker_id in ours and job.id not in self._running]
        for job in (*stalled, *(job for job in idle if job.id in self._forgotten)):
            with suppress(ConnectorException):  # another worker's sweep came first
                await manager.retry_job(job)
                logger.warning("took back a job", extra={"model_key": job.task_kwargs["key"]})
        self._forgotten = {job.id for job in idle}
        await asyncio.to_thread(self._requeue, failed_too=False)

    def _requeue(self, failed_too: bool) -> None:
        with self._service.database.writing() as connection:
            waiting = list(jobs.waiting(connection, failed_too=failed_too))
            for key in queue.without_job(connection, waiting):
                queue.enqueue(connection, key)


async def _pause(stop: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)
