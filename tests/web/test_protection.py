import re
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient

from app.operations.access.keys import authenticate
from app.operations.access.sessions import open_session
from tests.support.service import ADMIN_KEY, bearer


@pytest.fixture
def visitor(api):
    return TestClient(api.http.app, follow_redirects=False)


def sign_in(visitor, key=ADMIN_KEY):
    assert visitor.post("/sign-in", data={"key": key}).status_code == 303
    return re.search(r'name="form_token" value="(\w+)"', visitor.get("/").text)[1]


def issue(api, role, stations=None):
    return api.call("POST", "/keys", json={"name": role, "role": role, "stations": stations})


def test_the_cookie_is_out_of_reach_of_scripts_and_other_sites_and_is_not_the_key(visitor):
    cookie = visitor.post("/sign-in", data={"key": ADMIN_KEY}).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=strict" in cookie
    assert ADMIN_KEY not in cookie
    assert visitor.get("/api/v1/stations").status_code == 401
    assert "default-src 'self'" in visitor.get("/").headers["content-security-policy"]


def test_a_page_asks_for_a_sign_in_and_returns_only_to_the_console(visitor):
    assert visitor.get("/studies").headers["location"] == "/sign-in?next=/studies"
    assert visitor.post("/sign-in", data={"key": "wrong"}).status_code == 401
    for wanted, reached in (
        ("/studies", "/studies"),
        ("//elsewhere.invalid", "/"),
        ("/\\elsewhere.invalid", "/"),
    ):
        assert (
            visitor.post("/sign-in", data={"key": ADMIN_KEY, "next": wanted}).headers["location"] == reached
        )


def test_a_form_needs_its_token_and_its_own_site(api, site, visitor):
    token, hold = sign_in(visitor), {"power_mw": "1", "minutes": "5"}
    for data, headers in [
        (hold, {}),
        ({**hold, "form_token": "é"}, {}),
        ({**hold, "form_token": token}, {"Origin": "http://elsewhere.invalid"}),
        ({**hold, "form_token": token}, {"Sec-Fetch-Site": "same-site"}),
    ]:
        assert visitor.post(f"{site.path}/hold", data=data, headers=headers).status_code == 403
    assert (
        visitor.post(
            "/sign-in", data={"key": ADMIN_KEY}, headers={"Sec-Fetch-Site": "cross-site"}
        ).status_code
        == 403
    )
    assert site.setpoint()["source"] == "fallback"
    assert visitor.post(f"{site.path}/hold", data={**hold, "form_token": token}).status_code == 303
    assert site.setpoint()["source"] == "hold"


def test_a_reader_is_offered_no_action_and_refused_each(api, site, visitor):
    api.station("other")
    token = sign_in(visitor, issue(api, "read", ["site"])["key"])
    for page in ("/", site.path, "/studies"):
        assert not re.search(
            "data-open|/new-station|/acknowledge|Run the example|/upload|other", visitor.get(page).text
        )
    fields = {"form_token": token, "date": "2025-03-10", "power_mw": "0", "minutes": "5", "source": "example"}
    for action in (
        "hour-ahead",
        "day-ahead",
        "hold",
        "release",
        "settings",
        "upload",
        "archive",
        "alarms/a/acknowledge",
    ):
        assert visitor.post(f"{site.path}/{action}", data=fields).status_code == 403
    for path in ("/studies/errand", "/new-station"):
        assert visitor.post(path, data=fields).status_code == 403
    assert visitor.get("/stations/other").status_code == 403


def test_a_sign_in_ends_with_signing_out_with_its_key_and_with_time(api, visitor):
    token = sign_in(visitor)
    cookies = dict(visitor.cookies)
    visitor.post("/sign-out", data={"form_token": token})
    assert TestClient(api.http.app, cookies=cookies).get("/").url.path == "/sign-in"

    issued = issue(api, "operate")
    sign_in(visitor, issued["key"])
    api.call("DELETE", f"/keys/{issued['id']}")
    assert visitor.get("/").status_code == 303

    sign_in(visitor)
    api.clock.now += timedelta(days=8)
    assert visitor.get("/").status_code == 303


def test_only_a_ticket_signs_in_from_a_link(api, visitor):
    context = api.service.context
    admin = authenticate(context, ADMIN_KEY)
    for as_ticket, status in ((False, 303), (True, 200)):
        visitor.get("/sign-in", params={"ticket": open_session(context, admin, as_ticket=as_ticket)})
        assert visitor.get("/").status_code == status


def test_a_guesser_is_told_to_stop_and_a_valid_key_is_not(api, monkeypatch):
    client = TestClient(api.http.app, client=("127.0.0.77", 1))
    working, unused = (bearer(issue(api, "read")["key"]) for _ in range(2))

    def status(headers):
        return client.get("/api/v1/stations", headers=headers).status_code

    assert status(working) == 200
    assert {status(bearer("revoked")) for _ in range(30)} == {401}
    assert [status(bearer(f"guess {n}")) for n in range(21)] == [401] * 19 + [429] * 2
    assert (status(working), status(unused)) == (200, 200)
    assert client.post("/sign-in", data={"key": "guess"}).status_code == 429
    monkeypatch.setattr("app.operations.access.throttle.WINDOW_S", 0)
    assert status(bearer("a minute later")) == 401


def test_a_browser_checks_its_copy_of_a_script_before_using_it(api):
    headers = api.http.get("/static/console.js").headers
    again = api.http.get("/static/console.js", headers={"If-None-Match": headers["etag"]})
    assert (headers["cache-control"], again.status_code) == ("no-cache", 304)
