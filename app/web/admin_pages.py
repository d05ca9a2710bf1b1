"""Keys, webhooks and the audit log."""

from typing import Annotated, Any

from fastapi import Query, Response

from app.api.routing import IdPath
from app.errors import Conflict, InvalidInput
from app.operations.access import keys
from app.operations.access.audit import read_audit_log
from app.operations.stations.settings import StoredStation, list_stations
from app.operations.webhooks import receivers
from app.schema import parse_data
from app.web.audit_lines import describe
from app.web.forms import Form
from app.web.visit import TheVisit, Visit, go_to, page_router

router = page_router()

_PAGE_LENGTH, _DELIVERIES = 100, 10
_EVERY_STATION = "One id on each line. Empty for every station."
_KEY_FORM = Form(
    keys.KeyRequest,
    hints={
        "name": "Who or what will use it. The audit log shows this name.",
        "role": "Read can only look. Operate can send data, plan and hold. Admin can change settings too.",
        "stations": _EVERY_STATION,
    },
)
_WEBHOOK_FORM = Form(
    receivers.WebhookRequest,
    labels={"url": "URL"},
    hints={"url": "", "events": "", "stations": _EVERY_STATION},
)


@router.get("/keys")
def key_list(visit: TheVisit) -> Response:
    return _keys_page(visit)


@router.post("/keys")
def issue_key(visit: TheVisit) -> Response:
    visit.caller.require_full_admin()
    draft = _KEY_FORM.submitted(visit.form)
    try:
        issued = keys.issue_key(visit.context, visit.caller, parse_data(keys.KeyRequest, draft.read()))
    except InvalidInput as error:
        draft.refuse(error)
        return _keys_page(visit, error.status, draft=draft)
    return _keys_page(visit, issued=issued)


@router.post("/keys/{key_id}/revoke")
def revoke_key(visit: TheVisit, key_id: IdPath) -> Response:
    visit.caller.require_full_admin()
    if key_id == visit.caller.id:
        raise Conflict("own_key", "You are signed in with this key. Sign in with another one to revoke it.")
    keys.revoke_key(visit.context, visit.caller, key_id)
    return go_to("/keys")


def _keys_page(visit: Visit, status: int = 200, **shown: Any) -> Response:
    found = sorted(keys.list_keys(visit.context, visit.caller), key=lambda key: key.revoked_at is not None)
    values = {"keys": found, "known": _stations(visit), "draft": _KEY_FORM.filled(), "issued": None}
    return visit.page("keys.html", status, **values | shown)


def _stations(visit: Visit) -> dict[str, StoredStation]:
    asking = (visit.context, visit.caller)
    return {one.id: one for one in (*list_stations(*asking), *list_stations(*asking, archived=True))}


@router.get("/webhooks")
def webhook_list(visit: TheVisit) -> Response:
    return _webhooks_page(visit)


@router.post("/webhooks")
def add_webhook(visit: TheVisit) -> Response:
    visit.caller.require_full_admin()
    draft = _WEBHOOK_FORM.submitted(visit.form)
    try:
        request = parse_data(receivers.WebhookRequest, draft.read())
        added = receivers.register(visit.context, visit.caller, request)
    except InvalidInput as error:
        draft.refuse(error)
        return _webhooks_page(visit, error.status, draft=draft)
    return _webhooks_page(visit, added=added)


@router.post("/webhooks/{webhook_id}/remove")
def remove_webhook(visit: TheVisit, webhook_id: IdPath) -> Response:
    receivers.unregister(visit.context, visit.caller, webhook_id)
    return go_to("/webhooks")


def _webhooks_page(visit: Visit, status: int = 200, **shown: Any) -> Response:
    asking = (visit.context, visit.caller)
    values = {
        "webhooks": [
            (webhook, receivers.list_deliveries(*asking, webhook.id, _DELIVERIES))
            for webhook in receivers.list_receivers(*asking)
        ],
        "known": _stations(visit),
        "hosts": sorted(visit.context.settings.allowed_webhook_hosts),
        "draft": _WEBHOOK_FORM.filled(),
        "added": None,
    }
    return visit.page("webhooks.html", status, **values | shown)


@router.get("/audit")
def audit_log(
    visit: TheVisit,
    station_id: Annotated[str, Query(pattern=r"^[A-Za-z0-9._-]{0,64}$")] = "",
    before_id: Annotated[int | None, Query(ge=1, le=2**53)] = None,
    routine: bool = False,
) -> Response:
    asking = (visit.context, visit.caller)
    entries = read_audit_log(*asking, station_id or None, before_id, _PAGE_LENGTH + 1, routine=routine)
    stations = _stations(visit)
    return visit.page(
        "audit.html",
        lines=[describe(entry, stations.get(station_id)) for entry in entries[:_PAGE_LENGTH]],
        stations=stations.values(),
        station_id=station_id,
        routine=routine,
        older=entries[_PAGE_LENGTH - 1].id if len(entries) > _PAGE_LENGTH else None,
        is_newest=before_id is None,
    )
