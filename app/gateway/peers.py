"""Who may connect. Neither protocol has authentication, so a peer's address is all there is to go by."""

import contextlib
import ipaddress
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from app.gateway.faults import CannotStart, warn

MOST_CONNECTIONS = 64

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

# A peer that vanished without closing is found within a minute.
_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    "TCP_KEEPIDLE": 30,
    "TCP_KEEPINTVL": 10,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 60_000,
}


class Address(NamedTuple):
    host: ipaddress.IPv4Address | ipaddress.IPv6Address
    port: int

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if self.host.version == 6 else socket.AF_INET

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.host.version == 6 else f"{self.host}:{self.port}"


def read_networks(texts: Sequence[str]) -> list[Network]:
    networks = []
    for text in (part.strip() for listed in texts for part in listed.split(",")):
        try:
            networks.append(ipaddress.ip_network(text))
        except ValueError:
            detail = f"--allow: {text!r} is not an IP address, or a network such as 192.0.2.0/28."
            raise CannotStart("invalid_input", detail) from None
        if networks[-1].prefixlen == 0:
            raise CannotStart("invalid_input", f"--allow: {text} is everyone. Name the station's devices.")
    return networks


def read_address(flag: str, text: str, allowed: Sequence[Network]) -> Address:
    """HOST:PORT, or a port alone for loopback."""
    host, _, port = text.rpartition(":")
    try:
        host = "127.0.0.1" if host in ("", "localhost") else host.strip("[]")
        address = Address(ipaddress.ip_address(host), range(2**16).index(int(port)))
    except ValueError:
        detail = f"{flag}: {text!r} is not an IP address and a port, such as 127.0.0.1:5020."
        raise CannotStart("invalid_input", detail) from None
    if not (address.host.is_loopback or allowed):
        detail = (
            f"{flag} {text} can be reached from the network, with no password. Name each peer with --allow."
        )
        raise CannotStart("peers_required", detail)
    return address


def check_free(flag: str, address: Address) -> None:
    """Find a wrong address early, without taking a connection that cannot be answered yet."""
    with _naming_faults(flag, address), socket.socket(address.family) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind((str(address.host), address.port))


@contextlib.contextmanager
def _naming_faults(flag: str, address: Address) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CannotStart("cannot_listen", f"{flag}: cannot listen on {address}: {error.strerror}.") from None


def listen(flag: str, address: Address) -> socket.socket:
    """Connections inherit its options."""
    with _naming_faults(flag, address):
        listener = socket.create_server((str(address.host), address.port), family=address.family)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _TCP_OPTIONS.items():
        if hasattr(socket, name):
            listener.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return listener


@dataclass(eq=False)
class Peer:
    close: Callable[[], None]
    has_spoken: bool = False
    heard_at: float = field(default_factory=time.monotonic)

    def heard(self) -> None:
        self.has_spoken, self.heard_at = True, time.monotonic()


class Peers:
    """The connections of one protocol. When they are too many, the most silent makes way for a new one."""

    def __init__(self, protocol: str, allowed: Sequence[Network]) -> None:
        self._protocol, self._allowed = protocol, allowed
        self._connected: set[Peer] = set()

    def admit(self, host: str, close: Callable[[], None]) -> Peer | None:
        address = ipaddress.ip_address(host)
        if not (
            any(address in network for network in self._allowed) if self._allowed else address.is_loopback
        ):
            warn(f"stranger on {self._protocol}", f"{self._protocol}: {host} is not named by --allow.")
            close()
            return None
        if len(self._connected) >= MOST_CONNECTIONS:
            warn(
                f"crowd on {self._protocol}",
                f"{self._protocol}: too many connections. The most silent is closed.",
            )
            self.release(min(self._connected, key=lambda peer: (peer.has_spoken, peer.heard_at)))
        self._connected.add(peer := Peer(close))
        return peer

    def release(self, peer: Peer) -> None:
        self._connected.discard(peer)
        peer.close()

    def release_all(self) -> None:
        for peer in list(self._connected):
            self.release(peer)
