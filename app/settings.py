"""Settings, read from TEMPERVOL_* environment variables."""

from typing import Literal

from pydantic import ByteSize, Field
from pydantic_settings import BaseSettings, SettingsConfigDict

PATH_PREFIX = r"(/[A-Za-z0-9_~@-][A-Za-z0-9_.~@-]*)*/?"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TEMPERVOL_", env_ignore_empty=True, frozen=True)

    database_url: str = Field("sqlite:///tempervol.db", repr=False)
    executor: Literal["embedded", "queue"] = "embedded"
    worker_timeout: float = Field(30, ge=1, le=3600)
    threads: int | None = Field(None, ge=1)
    model_memory: ByteSize = ByteSize(4 * 2**30)
    cache_memory: ByteSize = ByteSize(512 * 2**20)
    max_body: ByteSize = ByteSize(64 * 2**20)
    max_backlog: int = Field(100_000, ge=1)
    root_path: str = Field("", pattern=f"^{PATH_PREFIX}$")
    log_level: Literal["debug", "info", "warning", "error"] = "info"
