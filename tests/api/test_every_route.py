"""Each route in the OpenAPI schema, with each kind of key. A route that the table lacks fails the test."""

from tests.support.service import at, bearer

STATION = "/api/v1/stations/{station_id}"
OPEN = {("GET", "/healthz"), ("GET", "/readyz")}
# The least role, and whether a key that is limited to another station is refused.
RULES = {
    **{
        ("GET", STATION + tail): ("read", True)
        for tail in ("", "/status", "/settlement", "/earnings", "/hold", "/series/{kind}", "/alarms")
    },
    **{
        ("GET", STATION + tail): ("read", True)
        for tail in ("/setpoint", "/droop", "/plan", "/plans", "/offers")
    },
    ("GET", STATION + "/plans/{plan_id}"): ("read", True),
    **{(method, STATION): ("admin", True) for method in ("PUT", "DELETE")},
    ("DELETE", STATION + "/series/{kind}"): ("operate", True),
    ("POST", STATION + "/alarms/{alarm_id}/acknowledge"): ("operate", True),
    **{(method, STATION + "/hold"): ("operate", True) for method in ("PUT", "DELETE")},
    **{
        ("POST", STATION + tail): ("operate", True)
        for tail in ("/series/{kind}", "/day-ahead", "/hour-ahead")
    },
    **{
        ("GET", path): ("read", False)
        for path in ("/api/v1/stations", "/api/v1/studies", "/api/v1/jobs", "/metrics")
    },
    **{("GET", "/api/v1/jobs/{job_id}" + tail): ("read", True) for tail in ("", "/result")},
    ("POST", "/api/v1/jobs/{job_id}/cancel"): ("operate", True),
    ("GET", "/api/v1/audit"): ("admin", False),
    **{
        (method, f"/api/v1/{what}"): ("admin", True)
        for method in ("GET", "POST")
        for what in ("keys", "webhooks")
    },
    ("DELETE", "/api/v1/keys/{key_id}"): ("admin", True),
    ("DELETE", "/api/v1/webhooks/{webhook_id}"): ("admin", True),
    ("GET", "/api/v1/webhooks/{webhook_id}/deliveries"): ("admin", True),
}
QUERIES = {("DELETE", STATION + "/series/{kind}"): {"start": "2025-01-01T00:00Z", "end": "2025-01-02T00:00Z"}}
ROLES = ["read", "operate", "admin"]


def test_every_route_admits_its_roles_and_no_other_and_no_key_of_another_station(api, site):
    job = api.job(f"{site.path}/day-ahead", {"date": "2025-03-10"})
    names = {"station_id": "site", "kind": "price", "job_id": job["id"], "plan_id": site.versions()[0]["id"]}
    names |= {"key_id": "absent", "webhook_id": "absent", "alarm_id": "absent"}

    def key(role, stations=None):
        return bearer(
            api.call("POST", "/keys", json={"name": role, "role": role, "stations": stations})["key"]
        )

    keys, outsider = {role: key(role) for role in ROLES}, key("admin", ["other"])
    api.clock.now = at("10:00")
    seen = set()
    for path, operations in api.http.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            seen.add(route := (method.upper(), path))
            content = (
                operation.get("requestBody", {}).get("content", {}).get("application/json", {"example": None})
            )
            body = content["example"] if "example" in content else content["schema"]["examples"][0]

            def status(headers, route=route, body=body):
                answer = api.http.request(
                    route[0], route[1].format(**names), headers=headers, json=body, params=QUERIES.get(route)
                )
                if answer.status_code == 202:
                    api.call("POST", f"/jobs/{answer.json()['id']}/cancel")
                return (
                    answer.status_code
                    if answer.status_code in (401, 403) or answer.is_server_error
                    else "admitted"
                )

            assert status({"Authorization": ""}) == ("admitted" if route in OPEN else 401), route
            if route in OPEN:
                continue
            least, per_station = ("operate", False) if path.startswith("/api/v1/studies/") else RULES[route]
            for role in ROLES:
                assert status(keys[role]) == (
                    "admitted" if ROLES.index(role) >= ROLES.index(least) else 403
                ), route
            assert status(outsider) == (403 if per_station else "admitted"), route
    assert seen >= set(RULES) | OPEN


def test_a_study_of_a_stored_station_needs_a_key_for_that_station(api, site):
    outsider = api.call("POST", "/keys", json={"name": "other", "role": "admin", "stations": ["other"]})[
        "key"
    ]
    case = {"station_id": "site", "first_day": "2025-03-10", "last_day": "2025-03-10"}
    api.refused("POST", "/studies/backtest", 403, json=case, headers=bearer(outsider))
