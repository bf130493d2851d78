"""Logs: one JSON object a line on standard error, or plain text on a terminal."""

import logging
import re
import sys
import threading
from collections.abc import Callable, Collection
from typing import Any

import structlog
from structlog.typing import EventDict

_API_KEY = r"tv_[0-9a-f]{12}_[0-9a-f]+"


def hiding(secrets: Collection[str]) -> Callable[[str], str]:
    """Blanks these, and any API key. A short one counts only where it stands by itself."""
    longest_first = sorted(secrets, key=len, reverse=True)
    forms = (
        re.escape(each) if len(each) >= 8 else rf"(?<![^\W_]){re.escape(each)}(?![^\W_])"
        for each in longest_first
    )
    pattern = re.compile("|".join((_API_KEY, *forms)))
    return lambda text: pattern.sub("***", text)


def configure(level: str, secrets: Collection[str] = ()) -> None:
    """Whichever library writes a line, the secrets are left out of it."""
    hide = hiding(secrets)

    def without_secrets(_: object, __: str, line: EventDict) -> EventDict:
        return {**line, **{n: hide(line[n]) for n in ("event", "exception", "path") if n in line}}

    ours = ("model_key", "method", "path", "status", "milliseconds", "key_id")
    renderer = (
        structlog.dev.ConsoleRenderer()
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[
                structlog.processors.TimeStamper("iso"),
                structlog.stdlib.add_log_level,
                structlog.stdlib.add_logger_name,
                structlog.stdlib.ExtraAdder(ours),
                structlog.processors.format_exc_info,  # with no local variables, so no secrets
                without_secrets,
            ],
            processor=renderer,
        )
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    sys.excepthook = _crashed
    threading.excepthook = lambda fault: _crashed(*fault[:3])
    for name in ("tempervol", "uvicorn"):
        logging.getLogger(name).setLevel(level.upper())


def _crashed(*fault: Any) -> None:
    logging.getLogger("tempervol").critical("an error was not handled", exc_info=fault)
