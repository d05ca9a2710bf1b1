"""What can go wrong, and a log that a fault which repeats each second does not flood."""

import logging
import time

logger = logging.getLogger("app.gateway")

_QUIET_S = 60.0
_last_logged: dict[str, float] = {}


class CannotStart(Exception):
    """A flag, a file or the machine keeps the gateway from starting."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code, self.detail = code, detail


class Implausible(Exception):
    """A written value that is refused."""


def warn(topic: str, message: str) -> None:
    """At most once a minute for each topic. Topics must not come from what a peer sends."""
    now = time.monotonic()
    if now - _last_logged.get(topic, -_QUIET_S) >= _QUIET_S:
        _last_logged[topic] = now
        logger.warning(message)
