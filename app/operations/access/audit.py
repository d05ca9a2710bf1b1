"""Read the audit log."""

from app.operations.access.callers import SERVICE, Caller
from app.operations.context import Context
from app.store import audit
from app.store.audit import AuditEntry


def read_audit_log(
    context: Context,
    caller: Caller,
    station_id: str | None,
    before_id: int | None,
    limit: int,
    *,
    routine: bool = True,
) -> list[AuditEntry]:
    """`routine` entries are those of the service itself, such as each hour's plan."""
    caller.require("admin", station_id)
    with context.database.reading() as connection:
        scope = [station_id] if station_id else caller.stations
        return audit.recent(connection, limit, before_id, scope, None if routine else SERVICE.label)
