"""Background work on many stations shares one interpreter with the polls."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_REST_PER_WORK = 2.0
"""More leaves polls more of the processor, and makes a pass over all stations take longer."""
_LONGEST_REST_S = 0.03

_T = TypeVar("_T")


def paced(items: Iterable[_T]) -> Iterator[_T]:
    """Rests after the work on each item, so that the polls that queued behind it are answered."""
    for item in items:
        started = time.thread_time()
        yield item
        if (worked_s := time.thread_time() - started) > 0.001:
            time.sleep(min(_REST_PER_WORK * worked_s, _LONGEST_REST_S))
