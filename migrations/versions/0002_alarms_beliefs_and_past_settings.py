"""Alarms, derived tables, past settings, archiving, who placed a hold, and more about each job."""

import json
from datetime import datetime

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.add_column("stations", sa.Column("archived_at", _TIME, nullable=True))
    op.add_column("holds", sa.Column("placed_by", sa.String(), nullable=True))
    op.add_column("jobs", sa.Column("priority", sa.Integer(), nullable=False, server_default="1"))
    op.add_column("jobs", sa.Column("input_warnings", sa.JSON(none_as_null=True), nullable=True))
    op.create_table(
        "alarms",
        sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("station_id", sa.String(), nullable=False),
        sa.Column("code", sa.String(), nullable=False),
        sa.Column("severity", sa.String(), nullable=False),
        sa.Column("detail", sa.String(), nullable=False),
        sa.Column("raised_at", _TIME, nullable=False),
        sa.Column("last_seen_at", _TIME, nullable=False),
        sa.Column("cleared_at", _TIME, nullable=True),
        sa.Column("acknowledged_at", _TIME, nullable=True),
        sa.Column("acknowledged_by", sa.String(), nullable=True),
        _of_station("alarms"),
        sa.PrimaryKeyConstraint("sequence", name="pk_alarms"),
        sa.UniqueConstraint("id", name="uq_alarms_id"),
    )
    op.create_index("ix_alarms_station_id_cleared_at", "alarms", ["station_id", "cleared_at"])
    op.create_table(
        "beliefs",
        sa.Column("station_id", sa.String(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        _of_station("beliefs"),
        sa.PrimaryKeyConstraint("station_id", "time_ms", name="pk_beliefs"),
    )
    op.create_table(
        "frequency_summaries",
        sa.Column("station_id", sa.String(), nullable=False),
        sa.Column("start_ms", sa.BigInteger(), nullable=False),
        sa.Column("end_ms", sa.BigInteger(), nullable=False),
        sa.Column("recipe", sa.String(), nullable=False),
        sa.Column("levels", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        _of_station("frequency_summaries"),
        sa.PrimaryKeyConstraint("station_id", "start_ms", name="pk_frequency_summaries"),
    )
    op.create_table(
        "settled_days",
        sa.Column("station_id", sa.String(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("start_ms", sa.BigInteger(), nullable=False),
        sa.Column("end_ms", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("settled_revision", sa.BigInteger(), nullable=False),
        sa.Column("earnings", sa.String(), nullable=True),
        _of_station("settled_days"),
        sa.PrimaryKeyConstraint("station_id", "date", name="pk_settled_days"),
    )
    op.create_index("ix_settled_days_station_id_end_ms", "settled_days", ["station_id", "end_ms"])
    past_settings = op.create_table(
        "past_settings",
        sa.Column("station_id", sa.String(), nullable=False),
        sa.Column("config_version", sa.Integer(), nullable=False),
        sa.Column("config", sa.String(), nullable=False),
        sa.Column("until", _TIME, nullable=False),
        _of_station("past_settings"),
        sa.PrimaryKeyConstraint("station_id", "config_version", name="pk_past_settings"),
    )
    op.bulk_insert(past_settings, _settings_from_the_audit_log())


def _of_station(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(["station_id"], ["stations.id"], name=f"fk_{table}_station_id")


def _settings_from_the_audit_log() -> list[dict[str, str | int | datetime]]:
    """Every change of settings was audited with what it replaced."""
    log = sa.table(
        "audit_log",
        sa.column("id"),
        sa.column("time", _TIME),
        sa.column("action"),
        sa.column("station_id"),
        sa.column("detail", sa.JSON()),
    )
    changes = sa.select(log).where(log.c.action == "station.changed").order_by(log.c.id)
    versions: dict[str, int] = {}
    rows: list[dict[str, str | int | datetime]] = []
    for change in op.get_bind().execute(changes):
        version = versions[change.station_id] = versions.get(change.station_id, 0) + 1
        config = json.dumps(change.detail["before"])
        rows.append(
            {
                "station_id": change.station_id,
                "config_version": version,
                "config": config,
                "until": change.time,
            }
        )
    return rows
