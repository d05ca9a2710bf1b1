"""Polls at a fixed rate, as many SCADA clients would, whether or not earlier polls have been answered."""

import asyncio
import itertools
import re
from collections.abc import Sequence

CONNECTIONS = 50


def poll_at_rate(port: int, key: str, paths: Sequence[str], rate: int, duration_s: int) -> list[float]:
    """Each latency counts from when the poll was due, so a stall counts against every poll that it delays."""
    requests = [
        f"GET {path} HTTP/1.1\r\nHost: isdc\r\nAuthorization: Bearer {key}\r\n\r\n".encode() for path in paths
    ]
    return asyncio.run(_poll(port, requests, rate, duration_s))


async def _poll(port: int, requests: Sequence[bytes], rate: int, duration_s: int) -> list[float]:
    loop, latencies = asyncio.get_running_loop(), []
    streams = [await asyncio.open_connection("127.0.0.1", port) for _ in range(CONNECTIONS)]
    start = loop.time() + 0.1

    async def client(first: int) -> None:
        reader, writer = streams[first]
        for number in itertools.islice(range(rate * duration_s), first, None, CONNECTIONS):
            due = start + number / rate
            await asyncio.sleep(due - loop.time())
            writer.write(requests[number % len(requests)])
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            latencies.append(loop.time() - due)
            assert head.startswith(b"HTTP/1.1 200"), body
            assert not re.search(rb'"source":"fallback"|"degraded":true', body), body
        writer.close()

    await asyncio.gather(*map(client, range(CONNECTIONS)))
    return latencies
