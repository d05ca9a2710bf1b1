"""Put the parts together, and run them until the process is told to stop."""

import asyncio
import contextlib
import logging
import signal
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from app.gateway.clock import ServiceClock
from app.gateway.faults import CannotStart
from app.gateway.forwarding import Forwarder
from app.gateway.gateway import Gateway
from app.gateway.modbus import ModbusServer
from app.gateway.outstation import Outstation
from app.gateway.peers import Address, Network, check_free, listen
from app.gateway.points import PointTable
from app.gateway.polling import Poller
from app.gateway.service import Service
from app.gateway.storage import Storage


@dataclass(frozen=True)
class Options:
    table: PointTable
    modbus: Address | None
    iec104: Address | None
    allowed: Sequence[Network]
    folder: Path
    buffer_readings: int


def run(service: Service, options: Options) -> None:
    # The libraries log a traceback for every malformed frame.
    for library in ("hat", "pymodbus"):
        logging.getLogger(library).setLevel(logging.ERROR)
    with contextlib.suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(_until_terminated(service, options))


async def _until_terminated(service: Service, options: Options) -> None:
    if task := asyncio.current_task():
        with contextlib.suppress(NotImplementedError):
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    try:
        await serve(service, options, ServiceClock())
    except* CannotStart as faults:
        raise faults.exceptions[0] from None


async def serve(service: Service, options: Options, clock: ServiceClock) -> None:
    """If any part fails, all stop. So a heartbeat that moves vouches for the whole gateway."""
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(service.close)
        for flag, address in (("--modbus", options.modbus), ("--iec104", options.iec104)):
            if address:
                check_free(flag, address)
        storage = Storage(options.folder, options.buffer_readings)
        stack.callback(storage.close)
        gateway = Gateway(storage, clock, options.table)
        stack.callback(gateway.store)
        poller = Poller(gateway, service)
        forwarder = Forwarder(gateway, service, poller)
        async with asyncio.TaskGroup() as tasks:
            for part in (storage.run, gateway.run, poller.follow_orders, poller.follow_station):
                tasks.create_task(part())
            # The ports stay closed until then, so that a restart does not show an old order for a moment.
            await poller.first_round()
            modbus = options.modbus and stack.enter_context(listen("--modbus", options.modbus))
            iec104 = options.iec104 and stack.enter_context(listen("--iec104", options.iec104))
            tasks.create_task(forwarder.send_limits())
            tasks.create_task(forwarder.send_measurements())
            if modbus and options.modbus:
                tasks.create_task(ModbusServer(gateway, options.table, options.allowed).serve(modbus))
                _announce("Modbus TCP", options.modbus, modbus)
            if iec104 and options.iec104:
                tasks.create_task(Outstation(gateway, options.table, options.allowed).serve(iec104))
                _announce("IEC 104", options.iec104, iec104)


def _announce(protocol: str, address: Address, listener: socket.socket) -> None:
    # The output may go to a disk that is full.
    with contextlib.suppress(OSError):
        print(f"{protocol} on {address._replace(port=listener.getsockname()[1])}", flush=True)
