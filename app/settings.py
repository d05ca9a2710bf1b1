"""Settings, read from ISDC_* environment variables."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.errors import InvalidInput


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ISDC_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("isdc-data")
    database_url: str | None = Field(default=None, repr=False)
    admin_key: SecretStr | None = None
    scheduler: bool = True
    plan_workers: int = Field(default=2, ge=0, le=64)
    study_workers: int = Field(default=1, ge=0, le=64)
    plan_deadline_s: float = Field(default=60, gt=0)
    study_deadline_s: float = Field(default=3600, gt=0)
    solver_memory_mb: int = Field(default=3000, ge=200)
    degraded_for_s: float = Field(default=900, ge=0, le=3600)
    worker_timeout_s: float = Field(default=15, ge=1)
    max_body_mb: int = Field(default=256, ge=1)
    max_case_mb: int = Field(default=64, ge=1)
    max_queued_jobs: int = Field(default=1000, ge=1)
    # A plan learns from the last 14 days of frequency.
    keep_samples_days: int | None = Field(default=None, ge=15, le=36500)
    keep_jobs_days: int | None = Field(default=None, ge=2, le=36500)
    webhook_hosts: str = ""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"

    @property
    def allowed_webhook_hosts(self) -> frozenset[str]:
        return frozenset(self.webhook_hosts.lower().replace(",", " ").split())


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (f"ISDC_{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors())
        raise InvalidInput("invalid_settings", "; ".join(faults)) from None
