"""The gateway's folder. One thread does all its writing, so that a slow disk never delays an order."""

import asyncio
import contextlib
import errno
import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from app.gateway.faults import CannotStart, warn
from app.gateway.readings import Reading
from app.gateway.spool import MOST_IN_MEMORY, Batch, Spool

_PATIENCE_S = 0.5
"""How long a peer's write waits for the disk before it is confirmed anyway."""
_STUCK_S = 5.0
_FAULTS_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)

_Result = TypeVar("_Result")


class Storage:
    def __init__(self, folder: Path, capacity: int) -> None:
        self._memory_path, self._lock = folder / "memory.json", FileLock(folder / "lock")
        self._spool = Spool(folder / "readings.db", capacity)
        self._thread = ThreadPoolExecutor(1, "disk")
        self._readings: deque[Reading] = deque(maxlen=MOST_IN_MEMORY)
        self._memory: str | None = None
        self._wanted, self._next_written, self._written = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._written.set()
        self._busy_since: float | None = None
        self._memory_failed = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            raise CannotStart("folder_in_use", f"Another gateway is using {folder}.") from None
        except OSError as error:
            if error.errno not in _FAULTS_OF_THE_DISK:
                detail = f"{folder}: {error.strerror}. Choose another with --data-dir."
                raise CannotStart("unusable_folder", detail) from None

    @property
    def is_stuck(self) -> bool:
        """A write has hung, and no reading can be sent until it returns."""
        return self._busy_since is not None and time.monotonic() - self._busy_since > _STUCK_S

    @property
    def has_fault(self) -> bool:
        return self.is_stuck or self._memory_failed or self._spool.is_failing or self._spool.has_dropped

    def recall(self) -> bytes | None:
        """What the last run stored. A file that cannot be changed may have missed a trip, and is left out."""
        with contextlib.suppress(OSError), self._memory_path.open("r+b") as file:
            return file.read()
        return None

    def keep(self, readings: Iterable[Reading] = (), memory: str | None = None) -> None:
        self._readings.extend(readings)
        self._memory = memory or self._memory
        self._written = self._next_written
        self._wanted.set()

    async def written(self) -> None:
        """Wait, but not for long, until all that was given to `keep` is on disk."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                await self._written.wait()

    async def oldest(self, kind: str, most: int) -> Batch:
        await self._written.wait()
        return await self._in_thread(lambda: self._spool.oldest(kind, most))

    async def remove(self, batch: Batch) -> None:
        await self._in_thread(lambda: self._spool.remove(batch))

    def redate(self, since_ms: int, by_ms: int) -> None:
        """Move what has been kept so far, and nothing that is kept later."""
        self._thread.submit(self._write, *self._take())
        self._thread.submit(self._spool.redate, since_ms, by_ms)

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            done, self._next_written = self._next_written, asyncio.Event()
            self._busy_since = time.monotonic()
            await asyncio.shield(asyncio.wrap_future(self._thread.submit(self._write, *self._take())))
            self._busy_since = None
            done.set()

    def close(self) -> None:
        self._thread.submit(self._write, *self._take())
        self._thread.submit(self._spool.close)
        self._thread.shutdown()
        self._lock.release()

    def _take(self) -> tuple[list[Reading], str | None]:
        readings, memory, self._memory = list(self._readings), self._memory, None
        self._readings.clear()
        return readings, memory

    async def _in_thread(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.wrap_future(self._thread.submit(work))

    def _write(self, readings: list[Reading], memory: str | None) -> None:
        if memory is not None:
            # A failure removes the old file, and on a full disk that may make room.
            self._memory_failed = not (self._replace_memory(memory) or self._replace_memory(memory))
        self._spool.add(readings)

    def _replace_memory(self, memory: str) -> bool:
        """After a restart, no memory is safer than one that has missed a trip or a hold."""
        draft = self._memory_path.with_suffix(".draft")
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(memory)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._memory_path)
        except OSError as error:
            warn("memory", f"{self._memory_path} cannot be written: {error.strerror}.")
            for path in (draft, self._memory_path):
                with contextlib.suppress(OSError):
                    path.unlink()
            return False
        return True
