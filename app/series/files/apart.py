"""Read a large file in a process of its own.

Parsing holds Python's interpreter lock for seconds in all, and each request that a server answers
meanwhile would queue for that lock dozens of times. The memory goes back to the system afterwards, too.
"""

import multiprocessing
import signal
import threading
from multiprocessing.connection import Connection

from app.errors import IsdcError
from app.series.files.archive import unpacked_size, unzipped
from app.series.files.options import FileOptions
from app.series.files.reader import read_file
from app.series.files.sheet import MAX_FILE_MB, unreadable
from app.series.files.workbook import MAX_UNPACKED_MB, is_xls
from app.series.intake import Expectation
from app.series.upload import Upload

LARGE_BYTES = 4 << 20
"""Below this, reading takes less time than starting a process."""

_readers = threading.Semaphore(2)


def read_without_blocking(
    content: bytes, options: FileOptions, timezone: str, expected: Expectation
) -> Upload:
    content, options = unzipped(content, options)
    size = unpacked_size(content)
    is_refused_at_once = len(content) > MAX_FILE_MB << 20 or size > MAX_UNPACKED_MB << 20
    # An xls file cannot be checked beforehand, and a damaged one can make calamine abort its process.
    if (size < LARGE_BYTES and not is_xls(content)) or is_refused_at_once:
        return read_file(content, options, timezone, expected=expected)
    processes = multiprocessing.get_context("spawn")
    ours, theirs = processes.Pipe()
    child = processes.Process(target=_serve, args=(theirs, options, timezone, expected), daemon=True)
    with _readers, ours:
        with theirs:
            child.start()
        try:
            ours.send_bytes(content)
            answer: Upload | IsdcError = ours.recv()
        except (EOFError, OSError):
            raise unreadable("The reader stopped on this file: it is damaged, or memory ran out.") from None
        finally:
            child.kill()
            child.join()
    if isinstance(answer, IsdcError):
        raise answer
    return answer


def _serve(parent: Connection, options: FileOptions, timezone: str, expected: Expectation) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        parent.send(read_file(parent.recv_bytes(), options, timezone, expected=expected))
    except IsdcError as error:
        parent.send(error)
