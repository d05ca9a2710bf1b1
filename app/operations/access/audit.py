"""Read the audit log."""

from app.operations.access.callers import Caller
from app.operations.context import Context
from app.store import audit
from app.store.audit import AuditEntry


def read_audit_log(
    context: Context, caller: Caller, station_id: str | None, before_id: int | None, limit: int
) -> list[AuditEntry]:
    caller.require("admin", station_id)
    with context.database.reading() as connection:
        return audit.recent(connection, limit, before_id, [station_id] if station_id else caller.stations)
