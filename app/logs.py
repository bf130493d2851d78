"""Logs: one JSON object a line on standard error, or plain text on a terminal."""

import logging
import sys

import structlog


def configure(level: str) -> None:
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
            ],
            processor=renderer,
        )
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("tempervol", "uvicorn"):
        logging.getLogger(name).setLevel(level.upper())
