"""The serving process's side of the queue: workers run the jobs, and it listens for the news."""

import logging
import threading
from collections.abc import Callable, Iterable

from tempervol.service.context import Service
from tempervol.store.queue import CHANNEL

logger = logging.getLogger(__name__)


class RemoteRunner:
    """`on_change(key)` is called when a worker has done a job. Waiting requests poll as well."""

    def __init__(self, service: Service, on_change: Callable[[int], None]) -> None:
        self._database, self._on_change = service.database, on_change
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="listener", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self, key: int) -> None:
        """The transaction that stored the job has already put it on the queue."""

    def wake_all(self, keys: Iterable[int]) -> None:
        """As `wake`."""

    def hurry(self, key: int) -> None:
        """That transaction has seen to this too."""

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _listen(self) -> None:
        import psycopg  # late: a service on SQLite has no use for it

        if self._database.is_pooled:
            logger.info("a pooler passes on no notifications, so waiting requests poll")
            return
        while not self._stopping.is_set():
            try:
                with psycopg.connect(self._database.conninfo, autocommit=True) as connection:
                    connection.execute(f"LISTEN {CHANNEL}")
                    while not self._stopping.is_set():
                        for news in connection.notifies(timeout=0.2):
                            self._on_change(int(news.payload))
            except psycopg.Error as error:
                logger.warning("cannot listen for finished jobs: %s", error)
                self._stopping.wait(1)
