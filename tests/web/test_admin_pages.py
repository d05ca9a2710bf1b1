import re

from tests.support.service import bearer
from tests.support.visitor import SignedIn, text_of


def secret_on(page):
    return re.search(r'<input value="([^"]+)" readonly', page.text)[1]


def test_a_key_is_shown_once_works_and_can_be_revoked(api, site):
    admin = SignedIn(api)
    assert 'id="fault-name">Fill this in.' in admin.submit("/keys", {"role": "read"}).text
    key = secret_on(admin.submit("/keys", {"name": "<b>SCADA</b>", "role": "read", "stations": "site"}))
    assert [one["id"] for one in api.call("GET", "/stations", headers=bearer(key))] == ["site"]
    listed = admin.get("/keys").text
    assert (key in listed, "<b>SCADA" in listed) == (False, False)
    admin.submit(re.search(r'action="(/keys/\w+/revoke)"', listed)[1], {})
    api.refused("GET", "/stations", 401, headers=bearer(key))


def test_a_key_for_a_mistyped_station_says_so(api, site):
    page = SignedIn(api).submit("/keys", {"name": "SCADA", "role": "read", "stations": "site\nsight"})
    assert re.findall(r"There is no station (\w+)", page.text) == ["sight"]


def test_nobody_locks_themselves_out(api):
    issued = api.call("POST", "/keys", json={"name": "Only", "role": "admin"})
    assert SignedIn(api, issued["key"]).submit(f"/keys/{issued['id']}/revoke", {}).status_code == 409
    assert api.get("/keys")[0]["revoked_at"] is None


def test_a_webhook_is_added_only_for_an_allowed_host_and_can_be_removed(api):
    admin, fields = SignedIn(api), {"events": ["plan.created"], "stations": "absent"}
    refused = admin.submit("/webhooks", {**fields, "url": "http://elsewhere.invalid/"})
    assert (refused.status_code, 'id="fault-url"' in refused.text) == (422, True)
    assert secret_on(admin.submit("/webhooks", {**fields, "url": "http://127.0.0.1/in"})).startswith("whsec_")
    (webhook,) = api.get("/webhooks")
    assert (webhook["events"], webhook["stations"]) == (["plan.created"], ["absent"])
    assert "There is no station absent" in admin.get("/webhooks").text
    admin.submit(f"/webhooks/{webhook['id']}/remove", {})
    assert api.get("/webhooks") == []


def test_the_audit_log_says_what_changed_in_the_stations_own_time(api):
    api.station(timezone="Asia/Shanghai")
    api.station(timezone="Asia/Shanghai", battery={"power_mw": 1.5})
    text = text_of(SignedIn(api).get("/audit", params={"station_id": "site"}))
    assert "10 Mar 2025, 00:00 CST Station changed at site by Administrator" in text
    assert "Battery / Power, MW: 2 → 1.5" in text


def test_the_pages_follow_the_keys_role_and_stations(api, site):
    api.station("other")
    for role, stations, audit in (("operate", None, 403), ("admin", ["site"], 200)):
        key = api.call("POST", "/keys", json={"name": role, "role": role, "stations": stations})["key"]
        visitor = SignedIn(api, key)
        for path in ("/keys", "/webhooks"):
            assert (visitor.get(path).status_code, visitor.submit(path, {}).status_code) == (403, 403)
        assert visitor.submit("/stations/other/archive", {}).status_code == 403
        page = visitor.get("/audit")
        assert (page.status_code, "/stations/other" in page.text) == (audit, False)


def test_the_services_own_plans_are_in_the_log_only_when_asked_for(api, site):
    site.day_ahead()
    api.station(battery={"power_mw": 1.5})
    api.settle()
    admin = SignedIn(api)
    assert [text_of(admin.get(path)).count("Plan stored") for path in ("/audit", "/audit?routine=true")] == [
        1,
        2,
    ]
