"""The calls that the gateway makes. Its only write is to its own station's telemetry and limits."""

import asyncio
import re
import ssl
from collections.abc import Sequence
from typing import Any, TypeVar

import httpx
from pydantic import ValidationError

from app.gateway.answers import Answer, from_ms
from app.gateway.faults import CannotStart
from app.gateway.readings import Reading

READ_TIMEOUT_S = 2.0
_WRITE_TIMEOUT_S = 10.0

_Answer = TypeVar("_Answer", bound=Answer)


class CallFailed(Exception):
    def __init__(self, detail: str, status: int | None = None) -> None:
        """`status` is given only for the service's own refusal, and not for a proxy's."""
        super().__init__(detail)
        self.status = status

    @property
    def refuses_access(self) -> bool:
        """A wrong or revoked key, too low a role, or a station that is unknown or archived."""
        return self.status in (401, 403, 404, 409)

    @property
    def refuses_content(self) -> bool:
        return self.status in (413, 422)


class Service:
    def __init__(self, url: str, station_id: str, key: str) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", station_id):
            raise CannotStart("invalid_input", f"--station: {station_id!r} is not the id of a station.")
        if not re.fullmatch(r"[ -~]+", key):
            raise CannotStart(
                "missing_key", "Put the station's API key in ISDC_KEY. It needs the role operate."
            )
        self._url = f"{_root(url)}/api/v1/stations/{station_id}"
        self._http = httpx.AsyncClient(
            headers={"Authorization": f"Bearer {key}", "Cache-Control": "no-cache"},
            timeout=None,
            verify=ssl.create_default_context(),
            trust_env=False,
        )

    async def get(self, path: str, model: type[_Answer], **query: str) -> _Answer:
        response = await self._call("GET", path, READ_TIMEOUT_S, params=query)
        try:
            return model.model_validate_json(response.content)
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, fault["loc"])) or "its body"
            raise CallFailed(f"The answer is not ISDC's. {place}: {fault['msg']}.") from None

    async def send(self, readings: Sequence[Reading]) -> None:
        """All of one kind. Of two at the same time, the later one counts."""
        values = {reading.time_ms: reading.value for reading in readings}
        points = [
            {"time": from_ms(time_ms).isoformat(), "value": values[time_ms]} for time_ms in sorted(values)
        ]
        path = f"/series/{readings[0].kind}"
        response = await self._call("POST", path, _WRITE_TIMEOUT_S, json={"points": points})
        if "accepted" not in _fields(response):
            raise CallFailed("The answer is not ISDC's.")

    async def close(self) -> None:
        await self._http.aclose()

    async def _call(self, method: str, path: str, seconds: float, **options: Any) -> httpx.Response:
        try:
            # One deadline for the whole call, because an answer may drip.
            async with asyncio.timeout(seconds):
                response = await self._http.request(method, self._url + path, **options)
        except TimeoutError:
            raise CallFailed(f"No answer came within {seconds:g} s.") from None
        except (httpx.HTTPError, OSError) as error:
            raise CallFailed(f"{str(error).rstrip('.') or type(error).__name__}.") from None
        if response.is_success:
            return response
        problem = _fields(response)
        if "code" not in problem:
            raise CallFailed(f"The answer was HTTP {response.status_code}.")
        raise CallFailed(f"{problem.get('detail')} [{problem['code']}]", response.status_code)


def _fields(response: httpx.Response) -> dict[str, Any]:
    try:
        body = response.json()
    except ValueError:
        return {}
    return body if isinstance(body, dict) else {}


def _root(url: str) -> str:
    try:
        parsed = httpx.URL(url)
        is_plain = parsed.host and not (parsed.query or parsed.fragment or parsed.userinfo)
        if parsed.scheme in ("http", "https") and is_plain and 0 < (parsed.port or 1) < 2**16:
            return url.rstrip("/").removesuffix("/api/v1")
    except httpx.InvalidURL:
        pass
    raise CannotStart(
        "invalid_input", "--url must be the service's address, such as https://isdc.example:8443."
    )
