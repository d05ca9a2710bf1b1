"""Tell an address that sends many wrong keys to stop. A valid key is never refused for that."""

import threading
import time
from dataclasses import dataclass, field

from app.errors import TooMany

MAX_WRONG_KEYS = 20
WINDOW_S = 60.0
_MAX_ADDRESSES = 10_000


@dataclass
class _Guesses:
    since: float
    digests: set[str] = field(default_factory=set)


class KeyThrottle:
    """Counts different wrong keys by address: a client that repeats one revoked key is not guessing."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._guesses: dict[str, _Guesses] = {}

    def count_wrong_key(self, address: str, digest: str) -> None:
        now = time.monotonic()
        with self._lock:
            guesses = self._guesses.pop(address, None)
            if guesses is None or now >= guesses.since + WINDOW_S:
                guesses = _Guesses(now)
            self._guesses[address] = guesses
            if len(self._guesses) > _MAX_ADDRESSES:
                del self._guesses[next(iter(self._guesses))]
            if len(guesses.digests) >= MAX_WRONG_KEYS:
                raise TooMany(
                    "too_many_failed_sign_ins", "Too many wrong keys came from this address. Wait a minute."
                )
            guesses.digests.add(digest)
