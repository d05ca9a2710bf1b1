"""The keys that this process has seen to be valid, for when the database cannot be asked."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from app.operations.access.callers import Caller


class Verified(NamedTuple):
    caller: Caller
    at: float
    """By the monotonic clock."""


class VerifiedKeys:
    def __init__(self) -> None:
        self._by_digest: dict[str, Verified] = {}
        # A check that began before a key was revoked may end after it, and must not bring the key back.
        self._revoked_ids: set[str] = set()

    def add(self, digest: str, caller: Caller) -> None:
        self._by_digest[digest] = Verified(caller, time.monotonic())

    def discard(self, digest: str) -> None:
        self._by_digest.pop(digest, None)

    def revoke(self, key_ids: Iterable[str]) -> None:
        self._revoked_ids.update(key_ids)

    def find(self, digest: str) -> Verified | None:
        verified = self._by_digest.get(digest)
        return None if verified is None or verified.caller.id in self._revoked_ids else verified
