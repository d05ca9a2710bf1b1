"""The command that lets a station's RTU or PLC connect."""

import os
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import read_input
from app.errors import InvalidInput
from app.logs import configure_logs

_DEFAULT_PORTS = ("5020", "2404")
_EXTRA = ("pymodbus", "hat")


def _address(protocol: str) -> object:
    return typer.Option(metavar="HOST:PORT", help=f"Where to serve {protocol}. A port alone means loopback.")


def gateway(
    url: Annotated[str | None, typer.Option(help="The service's address.")] = None,
    station: Annotated[str | None, typer.Option(metavar="ID", help="The station's id.")] = None,
    modbus: Annotated[str | None, _address("Modbus TCP")] = None,
    iec104: Annotated[str | None, _address("IEC 60870-5-104")] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="A peer's IP address or network. Needed beyond loopback."),
    ] = None,
    points: Annotated[Path | None, typer.Option(help="A TOML file of changes to the point table.")] = None,
    print_points: Annotated[
        bool, typer.Option("--print-points", help="Print the point table as CSV, and stop.")
    ] = False,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where readings wait. The default is ISDC_DATA_DIR.")
    ] = None,
    buffer_readings: Annotated[
        int, typer.Option(min=1, max=10**9, help="How many readings may wait on disk.")
    ] = 3_000_000,
) -> None:
    """Serve one station's order over Modbus TCP and IEC 104, and send on its telemetry.

    The API key is read from ISDC_KEY. With neither protocol given, both listen on loopback, at 5020 and 2404.
    """
    from app.gateway.faults import CannotStart
    from app.gateway.peers import read_address, read_networks
    from app.gateway.point_file import read_table
    from app.gateway.points import PointTable
    from app.gateway.service import Service
    from app.settings import load_settings

    try:
        table = read_table(read_input(points), str(points)) if points else PointTable()
        if print_points:
            print(table.as_csv(), end="")
            return
        from app.gateway.running import Options, run

        if url is None or station is None:
            raise InvalidInput(
                "invalid_input", "Give the service with --url, and the station with --station."
            )
        if modbus is None and iec104 is None:
            modbus, iec104 = _DEFAULT_PORTS
        settings, allowed = load_settings(), read_networks(allow or [])
        options = Options(
            table,
            None if modbus is None else read_address("--modbus", modbus, allowed),
            None if iec104 is None else read_address("--iec104", iec104, allowed),
            allowed,
            (data_dir or settings.data_dir) / "gateway" / station,
            buffer_readings,
        )
        service = Service(url, station, os.environ.get("ISDC_KEY", "").strip())
        configure_logs(settings.log_level)
        run(service, options)
    except CannotStart as error:
        raise InvalidInput(error.code, error.detail) from None
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _EXTRA:
            raise
        detail = (
            "The gateway needs its extra. In ISDC's folder, run: pip install -c constraints.txt '.[gateway]'"
        )
        raise InvalidInput("gateway_not_installed", detail) from None
