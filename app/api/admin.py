"""Keys and the audit log."""

from typing import Annotated

from fastapi import Body, Query

from app.api.routing import IdPath, TheCaller, TheContext, api_router
from app.operations.access import keys
from app.operations.access.audit import read_audit_log
from app.schema import StationId
from app.store.audit import AuditEntry
from app.store.keys import ApiKey

router = api_router("Administration")

_KEY_EXAMPLE = {"name": "SCADA", "role": "operate", "stations": ["demo"]}


@router.post("/keys", status_code=201)
def issue_key(
    context: TheContext, caller: TheCaller, body: Annotated[keys.KeyRequest, Body(examples=[_KEY_EXAMPLE])]
) -> keys.IssuedKey:
    """The secret is in this answer only."""
    return keys.issue_key(context, caller, body)


@router.get("/keys")
def list_keys(context: TheContext, caller: TheCaller) -> list[ApiKey]:
    return keys.list_keys(context, caller)


@router.delete("/keys/{key_id}", status_code=204)
def revoke_key(context: TheContext, caller: TheCaller, key_id: IdPath) -> None:
    keys.revoke_key(context, caller, key_id)


@router.get("/audit")
def get_audit_log(
    context: TheContext,
    caller: TheCaller,
    station_id: StationId | None = None,
    before_id: Annotated[int | None, Query(ge=1, le=2**53)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[AuditEntry]:
    """Newest first. For the next page, pass the last id as `before_id`."""
    return read_audit_log(context, caller, station_id, before_id, limit)
