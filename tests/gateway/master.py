"""An IEC 104 master on c104, which shares no code with the gateway. It runs in its own process, in UTC.

It interrogates, sets points in each way, and prints what it saw as JSON.
"""

import json
import sys
import time
from datetime import UTC, datetime

import c104


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def main(port):
    client, seen = c104.Client(), []
    connection = client.add_connection(ip="127.0.0.1", port=port, init=c104.Init.MUTED)
    station = connection.add_station(common_address=1)

    def note(
        point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
    ) -> c104.ResponseState:
        tag = point.recorded_at and point.recorded_at.replace(tzinfo=UTC).timestamp()
        seen.append(
            [point.io_address, message.cot.name, point.value, point.quality.is_good(), tag, time.time()]
        )
        return c104.ResponseState.SUCCESS

    def send(point, value, **tag):
        point.info = c104.ShortCmd(target=value, **tag)
        return point.transmit(cause=c104.Cot.ACTIVATION)

    def declare(number_type, flag_type):
        """The library drops an ASDU unless its type is that of the points."""
        types = dict.fromkeys(range(0x4001, 0x4017), number_type) | dict.fromkeys(range(1, 14), flag_type)
        for address, kind in types.items():
            station.remove_point(io_address=address)
            station.add_point(io_address=address, type=kind).on_receive(note)
        return station.get_point(io_address=0x4001)

    declare(c104.Type.M_ME_NC_1, c104.Type.M_SP_NA_1)
    soc = station.add_point(io_address=0x6201, type=c104.Type.C_SE_NC_1)
    frequency = station.add_point(io_address=0x6202, type=c104.Type.C_SE_TC_1)
    available = station.add_point(
        io_address=0x6205, type=c104.Type.C_SE_NC_1, command_mode=c104.CommandMode.SELECT_AND_EXECUTE
    )
    client.start()
    # The library's own start does not always leave the muted state on loopback.
    wait_for(lambda: connection.state == c104.ConnectionState.OPEN_MUTED)
    connection.unmute()
    wait_for(lambda: connection.state == c104.ConnectionState.OPEN)
    is_interrogated = connection.interrogation(common_address=1)
    wait_for(lambda: len(seen) >= 35)
    power = declare(c104.Type.M_ME_TF_1, c104.Type.M_SP_TB_1)
    confirmed = {
        "interrogation": is_interrogated,
        "clock": connection.clock_sync(common_address=1),
        "test": connection.test(common_address=1),
        "direct": send(soc, 0.47),
        "tagged": send(frequency, 49.97, recorded_at=datetime.now(UTC)),
        "implausible": send(soc, 47.0),
        "selected": send(available, 0.0),
    }
    wait_for(lambda: [0x4001, "SPONTANEOUS", 0] in [row[:3] for row in seen])
    confirmed["lifted"] = send(available, 2.0)
    wait_for(lambda: power.value == 1)
    client.stop()
    print(json.dumps({"confirmed": confirmed, "seen": seen}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
