"""The schema. A change here needs a migration."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    UniqueConstraint,
)

from app.store.types import PackedText, UtcTime

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

# SQLite numbers rows by itself only in a column of type INTEGER.
_Serial = BigInteger().with_variant(Integer, "sqlite")

stations = Table(
    "stations",
    metadata,
    Column("id", String, primary_key=True),
    Column("config", String, nullable=False),
    Column("config_version", Integer, nullable=False),
    # Counts every change to the station's settings, series, plans and holds.
    Column("revision", BigInteger, nullable=False),
    # The revision at which its settings, prices or renewable forecast last changed.
    Column("inputs_revision", BigInteger, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("archived_at", UtcTime),
)

past_settings = Table(
    "past_settings",
    metadata,
    Column("station_id", ForeignKey("stations.id"), primary_key=True),
    Column("config_version", Integer, primary_key=True, autoincrement=False),
    Column("config", String, nullable=False),
    Column("until", UtcTime, nullable=False),
)

beliefs = Table(
    "beliefs",
    metadata,
    Column("station_id", ForeignKey("stations.id"), primary_key=True),
    Column("time_ms", BigInteger, primary_key=True, autoincrement=False),
    Column("state", String, nullable=False),
)

frequency_summaries = Table(
    "frequency_summaries",
    metadata,
    Column("station_id", ForeignKey("stations.id"), primary_key=True),
    Column("start_ms", BigInteger, primary_key=True, autoincrement=False),
    Column("end_ms", BigInteger, nullable=False),
    Column("recipe", String, nullable=False),
    Column("levels", Integer, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

settled_days = Table(
    "settled_days",
    metadata,
    Column("station_id", ForeignKey("stations.id"), primary_key=True),
    Column("date", Date, primary_key=True),
    Column("start_ms", BigInteger, nullable=False),
    Column("end_ms", BigInteger, nullable=False),
    # Counts the changes to what the day is settled from.
    Column("revision", BigInteger, nullable=False),
    # The revision that `earnings` were made from, or 0 before the first.
    Column("settled_revision", BigInteger, nullable=False),
    Column("earnings", String),
    Index(None, "station_id", "end_ms"),
)

alarms = Table(
    "alarms",
    metadata,
    Column("sequence", _Serial, primary_key=True),
    Column("id", String, nullable=False, unique=True),
    Column("station_id", ForeignKey("stations.id"), nullable=False),
    Column("code", String, nullable=False),
    Column("severity", String, nullable=False),
    Column("detail", String, nullable=False),
    Column("raised_at", UtcTime, nullable=False),
    Column("last_seen_at", UtcTime, nullable=False),
    Column("cleared_at", UtcTime),
    Column("acknowledged_at", UtcTime),
    Column("acknowledged_by", String),
    Index(None, "station_id", "cleared_at"),
)

series_blocks = Table(
    "series_blocks",
    metadata,
    Column("station_id", ForeignKey("stations.id"), primary_key=True),
    Column("track", String, primary_key=True),
    Column("start_ms", BigInteger, primary_key=True),
    Column("end_ms", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
    Index(None, "station_id", "track", "end_ms"),
)

plans = Table(
    "plans",
    metadata,
    Column("sequence", _Serial, primary_key=True),
    Column("id", String, nullable=False, unique=True),
    Column("station_id", ForeignKey("stations.id"), nullable=False),
    Column("date", Date, nullable=False),
    Column("version", Integer, nullable=False),
    Column("kind", String, nullable=False),
    Column("timezone", String, nullable=False),
    Column("step_seconds", Integer, nullable=False),
    Column("effective_from", UtcTime, nullable=False),
    Column("effective_until", UtcTime, nullable=False),
    Column("measured_until", UtcTime, nullable=False),
    Column("droop_coefficient", Double, nullable=False),
    Column("trigger", String, nullable=False),
    Column("job_id", String, unique=True),
    Column("created_at", UtcTime, nullable=False),
    Column("schedule", PackedText, nullable=False),
    Column("inputs", PackedText, nullable=False),
    UniqueConstraint("station_id", "date", "version"),
    Index(None, "station_id", "effective_until"),
)

holds = Table(
    "holds",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("station_id", ForeignKey("stations.id"), nullable=False),
    Column("power_mw", Double, nullable=False),
    Column("droop_coefficient", Double, nullable=False),
    Column("since", UtcTime, nullable=False),
    Column("until", UtcTime, nullable=False),
    Column("reason", String),
    Column("placed_by", String),
    Index(None, "station_id", "until"),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", String, primary_key=True),
    Column("kind", String, nullable=False),
    Column("queue", String, nullable=False),
    Column("station_id", ForeignKey("stations.id")),
    Column("trigger", String, nullable=False),
    Column("owner", String, nullable=False),
    Column("state", String, nullable=False),
    Column("attempts", Integer, nullable=False),
    # Its place in the queue: the lowest number goes first.
    Column("priority", Integer, nullable=False, server_default="1"),
    # Names the offer of this job to the queue. It changes when a worker hands the job back.
    Column("delivery", String, nullable=False),
    Column("worker", String),
    Column("progress", JSON, nullable=False),
    Column("error", JSON(none_as_null=True)),
    Column("created_at", UtcTime, nullable=False),
    Column("started_at", UtcTime),
    Column("ended_at", UtcTime),
    Column("request_digest", String, nullable=False),
    Column("request", PackedText, nullable=False),
    Column("result", PackedText),
    # From reading the files of a study's case. They go into its result.
    Column("input_warnings", JSON(none_as_null=True)),
    Index(None, "state"),
    Index(None, "created_at"),
    Index(None, "station_id", "created_at"),
)

# Counters for monitoring, which outlive the jobs that retention deletes.
job_totals = Table(
    "job_totals",
    metadata,
    Column("kind", String, primary_key=True),
    Column("state", String, primary_key=True),
    Column("jobs", BigInteger, nullable=False),
    Column("solves", BigInteger, nullable=False),
    Column("solve_seconds", Double, nullable=False),
)

workers = Table(
    "workers",
    metadata,
    Column("id", String, primary_key=True),
    Column("queues", JSON, nullable=False),
    Column("heartbeat_at", UtcTime, nullable=False),
)

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", String, primary_key=True),
    Column("url", String, nullable=False),
    Column("secret", String, nullable=False),
    Column("events", JSON, nullable=False),
    Column("stations", JSON(none_as_null=True)),
    Column("created_at", UtcTime, nullable=False),
)

deliveries = Table(
    "deliveries",
    metadata,
    Column("sequence", _Serial, primary_key=True),
    Column("id", String, nullable=False, unique=True),
    Column("webhook_id", ForeignKey("webhooks.id", ondelete="CASCADE"), nullable=False),
    Column("event", String, nullable=False),
    Column("subject_id", String, nullable=False),
    Column("state", String, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("last_outcome", String),
    Column("created_at", UtcTime, nullable=False),
    Column("last_attempt_at", UtcTime),
    Column("next_attempt_at", UtcTime),
    Column("payload", PackedText, nullable=False),
    Index(None, "next_attempt_at"),
    Index(None, "webhook_id", "sequence"),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", String, primary_key=True),
    Column("name", String, nullable=False),
    Column("digest", String, nullable=False, unique=True),
    Column("role", String, nullable=False),
    Column("stations", JSON(none_as_null=True)),
    Column("created_at", UtcTime, nullable=False),
    Column("revoked_at", UtcTime),
)

console_sessions = Table(
    "console_sessions",
    metadata,
    Column("digest", String, primary_key=True),
    Column("key_id", String, nullable=False),
    Column("key_proof", String, nullable=False),
    Column("is_ticket", Boolean, nullable=False),
    Column("expires_at", UtcTime, nullable=False),
)

audit_log = Table(
    "audit_log",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("time", UtcTime, nullable=False),
    Column("actor", String, nullable=False),
    Column("action", String, nullable=False),
    Column("station_id", String),
    Column("detail", JSON, nullable=False),
    Index(None, "station_id", "id"),
)
