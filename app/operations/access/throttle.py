"""Slow down the guessing of keys, without letting a guesser lock SCADA out."""

import threading
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from app.errors import TooMany

MAX_WRONG_KEYS = 20
WINDOW = timedelta(minutes=1)
_MAX_ADDRESSES = 10_000


@dataclass
class _Guesses:
    since: datetime
    digests: set[str] = field(default_factory=set)


class KeyThrottle:
    """Counts different wrong keys by address: a client that repeats one revoked key is not guessing."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._guesses: dict[str, _Guesses] = {}
        self._proven: set[tuple[str, str]] = set()

    def check(self, address: str, digest: str, now: datetime) -> None:
        """A key that has worked from this address always gets through, since many may share a proxy."""
        guesses = self._guesses.get(address)
        blocked = (
            guesses is not None and len(guesses.digests) >= MAX_WRONG_KEYS and now < guesses.since + WINDOW
        )
        if blocked and (address, digest) not in self._proven:
            raise TooMany(
                "too_many_failed_sign_ins", "Too many wrong keys came from this address. Wait a minute."
            )

    def succeeded(self, address: str, digest: str) -> None:
        if len(self._proven) < _MAX_ADDRESSES:
            self._proven.add((address, digest))

    def failed(self, address: str, digest: str, now: datetime) -> None:
        with self._lock:
            guesses = self._guesses.pop(address, None)
            if guesses is None or now >= guesses.since + WINDOW:
                guesses = _Guesses(now)
            guesses.digests.add(digest)
            self._guesses[address] = guesses
            if len(self._guesses) > _MAX_ADDRESSES:
                del self._guesses[next(iter(self._guesses))]
