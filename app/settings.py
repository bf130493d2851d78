"""Settings, read from TEMPERVOL_* environment variables."""

from pydantic import ByteSize, Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TEMPERVOL_", env_ignore_empty=True, frozen=True)

    database_url: str = "sqlite:///tempervol.db"
    threads: int | None = Field(None, ge=1)
    model_memory: ByteSize = ByteSize(4 * 2**30)
    cache_memory: ByteSize = ByteSize(512 * 2**20)
