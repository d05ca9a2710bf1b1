import base64
import hashlib
import hmac
import json
import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from app.errors import InvalidInput
from app.operations.webhooks.receivers import allowed_url
from app.settings import Settings
from tests.support.receiver import Receiver
from tests.support.service import eventually

pytestmark = pytest.mark.both_databases


def register(api, receiver, **fields):
    return api.call("POST", "/webhooks", json={"url": receiver.url, **fields})


def attempted(api, webhook, attempts):
    def newest():
        api.service.courier.send_due()
        return [d for d in api.get(f"/webhooks/{webhook['id']}/deliveries")[:1] if d["attempts"] >= attempts]

    return eventually(newest)[0]


def documented_check(api):
    """The manual's way to verify a message, on the service's clock."""
    page, names = Path(__file__).resolve().parents[3] / "docs/webhooks.md", {}
    exec(re.search(r"```python\n(.*?)```", page.read_text(), re.DOTALL)[1], names)
    names["time"] = SimpleNamespace(time=api.clock.now.timestamp)
    return names["is_genuine"]


def test_a_new_plan_and_its_job_arrive_signed_and_only_where_they_are_wanted(api, site):
    with Receiver() as receiver, Receiver() as other:
        webhook = register(api, receiver.listen())
        unconcerned = register(api, other.listen(), stations=["elsewhere"])
        plan = site.day_ahead(initial_soc=0.5)
        assert attempted(api, webhook, 1)["state"] == "delivered"
    messages = [json.loads(body) for _, body in receiver.received]
    assert [message["type"] for message in messages] == ["plan.created", "job.finished"]
    assert (messages[0]["data"], messages[1]["data"]["state"]) == (plan, "succeeded")
    for headers, body in receiver.received:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        digest = hmac.new(base64.b64decode(webhook["secret"][6:]), signed, hashlib.sha256).digest()
        assert headers["webhook-signature"] == "v1," + base64.b64encode(digest).decode()
        assert documented_check(api)(webhook["secret"], headers, body)
        assert not documented_check(api)(webhook["secret"], headers, body + b" ")
    assert api.get(f"/webhooks/{unconcerned['id']}/deliveries") == other.received == []
    assert webhook["secret"] not in json.dumps([api.get("/webhooks"), api.get("/audit")])


def test_a_receiver_that_is_down_gets_the_same_message_when_it_is_back(api):
    with Receiver() as receiver:
        webhook = register(api, receiver)
        api.job("/studies/errand", {"action": "refuse"})
        first = attempted(api, webhook, 1)
        assert (first["state"], first["last_outcome"][:12]) == ("pending", "ConnectError")
        receiver.listen().status = 500
        api.clock.now += timedelta(seconds=2)
        assert attempted(api, webhook, 2)["next_attempt_at"] == "2025-03-09T16:00:06Z"
        receiver.status = 200
        api.clock.now += timedelta(seconds=4)
        assert attempted(api, webhook, 3)["state"] == "delivered"
    assert [headers["webhook-id"] for headers, _ in receiver.received] == [first["id"]] * 2


def test_a_redirect_is_not_followed_and_a_day_of_refusals_ends_the_attempts(api):
    with Receiver() as receiver, Receiver() as elsewhere:
        receiver.status, receiver.headers = 307, {"Location": elsewhere.listen().url}
        webhook = register(api, receiver.listen())
        api.job("/studies/errand", {})
        assert attempted(api, webhook, 1)["last_outcome"] == "HTTP 307"
        api.clock.now += timedelta(days=1)
        assert attempted(api, webhook, 2)["state"] == "failed"
    assert elsewhere.received == []


def test_a_host_that_has_left_the_list_is_sent_nothing(api, monkeypatch):
    context = api.service.context
    with Receiver() as receiver:
        webhook = register(api, receiver.listen())
        monkeypatch.setattr(
            api.service.courier, "_context", replace(context, settings=Settings(webhook_hosts=""))
        )
        api.job("/studies/errand", {})
        assert attempted(api, webhook, 1)["last_outcome"] == "host_not_allowed"
    assert receiver.received == []


def test_only_listed_hosts_and_ports_pass():
    settings = Settings(webhook_hosts="ems.test, Scada.test:8443")
    for url in ("https://EMS.test/a", "http://ems.test:81", "https://scada.test:8443/a"):
        assert allowed_url(settings, url).host.endswith(".test")
    for url in (
        "https://scada.test/a",
        "https://ems.test.other.test/",
        "https://ems.test@other.test/",
        "https://other.test#@ems.test/",
        "ftp://ems.test/",
        "ems.test",
        "http://\n",
    ):
        with pytest.raises(InvalidInput):
            allowed_url(settings, url)
