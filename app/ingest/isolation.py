"""Parses in another process, where a native crash, a hang or a huge allocation is only a refusal.

A parser is started when first needed, serves one file at a time, and ends when it has been idle
for a while or when this process does.
"""

import faulthandler
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from tempervol.ingest.errors import FileTooLargeError, ReadError
from tempervol.ingest.limits import MAX_MEMORY

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_PARSERS = 2
_IDLE_SECONDS = 60.0
_START = "from tempervol.ingest.isolation import serve; serve()"


class _Parser:
    def __init__(self) -> None:
        path = os.pathsep.join(filter(None, sys.path))
        # Each thread's stack and arena count against the limit on memory.
        threads = {"POLARS_MAX_THREADS": str(min(os.cpu_count() or 1, 8))}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**threads, **os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": path},
            start_new_session=True,
        )
        self.retirement: threading.Timer | None = None

    def ask(self, request: object) -> Any:
        assert self.process.stdin
        assert self.process.stdout
        pickle.dump(request, self.process.stdin, pickle.HIGHEST_PROTOCOL)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def end(self) -> None:
        with suppress(OSError), self.process:
            self.process.kill()


class _Pool:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.turns, self._lock = threading.Semaphore(_PARSERS), threading.Lock()
        self._idle: list[_Parser] = []

    def take(self) -> _Parser:
        with self._lock:
            parser = self._idle.pop() if self._idle else None
        if parser and parser.retirement:
            parser.retirement.cancel()
        if parser and parser.process.poll() is not None:
            parser.end()
            return self.take()
        return parser or _Parser()

    def give_back(self, parser: _Parser) -> None:
        parser.retirement = threading.Timer(_IDLE_SECONDS, self._retire, [parser])
        parser.retirement.daemon = True
        parser.retirement.start()
        with self._lock:
            self._idle.append(parser)

    def _retire(self, parser: _Parser) -> None:
        with self._lock:
            if parser not in self._idle:
                return
            self._idle.remove(parser)
        parser.end()


_POOL = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_POOL.reset)


def isolated(seconds: float, function: Callable[..., Result], *arguments: object) -> Result:
    """`function(*arguments)`, in a parser. However that fails, this raises a ReadError."""
    with _POOL.turns:
        parser, started = _POOL.take(), time.monotonic()
        try:
            outcome, value = parser.ask((seconds, function, arguments))
        except BaseException as error:
            parser.end()
            if not isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                raise
            raise _lost(seconds if time.monotonic() - started >= seconds else None) from None
        _POOL.give_back(parser)
    if outcome == "failed":
        logger.error("the reader failed on a file: %s", value)
        raise ReadError("The file could not be parsed, and may be damaged. Save it again as CSV.")
    if outcome == "refused":
        raise value
    result: Result = value
    return result


def _lost(after: float | None) -> ReadError:
    if after is not None:
        return FileTooLargeError(
            f"Reading the file took over {after:.0f} seconds. Keep only the columns and dates you "
            "need, and save it as CSV."
        )
    return FileTooLargeError(
        f"The file is damaged, or needs over {MAX_MEMORY / 1e9:g} GB of memory, as a sheet does "
        "with a stray cell far from its table. Copy the table to a new sheet, or save it as CSV."
    )


def serve() -> None:
    """The parser's side: answer requests until standard input closes."""
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing which a library prints is taken for an answer
    _limit_memory()
    while True:
        try:
            seconds, function, arguments = pickle.load(requests)
        except EOFError:
            os._exit(0)
        faulthandler.dump_traceback_later(seconds, exit=True)  # it needs no GIL
        answer: tuple[str, object]
        try:
            answer = "done", function(*arguments)
        except ReadError as error:
            answer = "refused", error
        except MemoryError:
            answer = "refused", _lost(None)
        except BaseException:  # a panic in Rust is not an Exception
            answer = "failed", traceback.format_exc()
        faulthandler.cancel_dump_traceback_later()
        pickler = pickle.Pickler(answers, pickle.HIGHEST_PROTOCOL)
        pickler.fast = True  # no answer has a cycle, and to look for one among many times is slow
        pickler.dump(answer)
        answers.flush()
        del answer, arguments


def _limit_memory() -> None:
    if sys.platform != "win32":
        import resource

        for kind, most in ((resource.RLIMIT_DATA, MAX_MEMORY), (resource.RLIMIT_CORE, 0)):
            with suppress(ValueError, OSError):  # a lower limit is already in force
                resource.setrlimit(kind, (most, most))
