"""What carries packets to a board and back, and may lose or damage them: a serial port or UDP."""

import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

import serial
from serial.tools import list_ports

from fadeforge.boards.catalogue import listed_usb_ids
from fadeforge.hw.transports import protocol
from fadeforge.hw.transports.ethernet import DEFAULT_UDP_PORT
from fadeforge.model.support.errors import CheckError, InputError

POLL = 0.02  # seconds: the longest that `receive` waits
LONGEST_FRAME = 1 << 13  # bytes: no reply is longer, even if every byte is escaped
_UDP = re.compile(r"(?:udp:(?://)?([\w.-]+)|(\d+\.\d+\.\d+\.\d+))(?::(\d{1,5}))?/?", re.IGNORECASE)


class Wire(Protocol):
    name: str

    def send(self, packet: bytes) -> None: ...

    def receive(self) -> list[bytes]:
        """Whatever has come. It returns at once if there is something, and soon in any case."""

    def close(self) -> None: ...


class SerialWire:
    def __init__(self, name: str, baud: int, timeout: float) -> None:
        self.name, self._unfinished = name, b""
        try:
            self._port = serial.Serial(name, baud, timeout=POLL, write_timeout=timeout)
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"--port: cannot open {name}: {_advice(error)}") from None
        # A USB adapter otherwise holds a short reply back for 16 ms. Not every driver has this.
        with suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._port.set_low_latency_mode(True)

    def send(self, packet: bytes) -> None:
        with _as_lost(self.name):
            self._port.write(protocol.framed(packet))

    def receive(self) -> list[bytes]:
        with _as_lost(self.name):
            received = self._port.read(max(1, self._port.in_waiting))
        packets, rest = protocol.unframed(self._unfinished + received)
        self._unfinished = rest[-LONGEST_FRAME:]
        return packets

    def close(self) -> None:
        self._port.close()


class UdpWire:
    def __init__(self, host: str, port: int) -> None:
        self.name = f"udp://{host}:{port}"
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.settimeout(POLL)
        try:
            self.socket.connect((host, port))
        except (OSError, UnicodeError) as error:
            self.socket.close()
            raise InputError(f"--port: cannot reach {self.name}: {_advice(error)}") from None

    def send(self, packet: bytes) -> None:
        with _as_lost(self.name), suppress(TimeoutError):
            self.socket.send(packet)

    def receive(self) -> list[bytes]:
        with _as_lost(self.name), suppress(TimeoutError):
            return [self.socket.recv(LONGEST_FRAME)]
        return []

    def close(self) -> None:
        self.socket.close()


def udp_address(port: str) -> tuple[str, int] | None:
    """(host, port) if this names one, and None for a serial port."""
    found = _UDP.fullmatch(port.strip())
    if not found and not re.match(r"udp:|\w+://", port, re.IGNORECASE):
        return None
    if not found or not 0 < int(found[3] or DEFAULT_UDP_PORT) < 1 << 16:
        raise InputError(
            f"--port: {port[:100]!r} is neither a serial port, such as /dev/ttyUSB0 or COM3, nor "
            f"an address, such as udp://192.168.1.50:{DEFAULT_UDP_PORT}."
        )
    return (found[1] or found[2]).lower(), int(found[3] or DEFAULT_UDP_PORT)


def open_wire(port: str, baud: int, timeout: float) -> Wire:
    address = udp_address(port)
    return UdpWire(*address) if address else SerialWire(port, baud, timeout)


def find_port() -> str:
    """The serial port of the one USB adapter that a listed board has. Nothing is sent to look."""
    known = listed_usb_ids()
    adapters: dict[str, list[str]] = {}
    for port in sorted(list_ports.comports()):
        if (port.vid, port.pid) in known:
            adapter = (port.location or "").partition(":")[0] or port.device
            adapters.setdefault(adapter, []).append(port.device)
    # An adapter with several channels has JTAG on its first.
    found = [port for channels in adapters.values() for port in channels[1:] or channels]
    if not found:
        raise InputError(
            "found no board on USB. Plug one in, or give --port: a serial port, or udp://ADDRESS "
            "for Ethernet. With no board at hand, `fadeforge device virtual` simulates one."
        )
    if len(found) > 1:
        raise InputError(f"these may all be boards: {', '.join(found)}. Choose one with --port.")
    return str(found[0])


def _advice(error: Exception) -> str:
    cause = error.__context__ or error
    if isinstance(cause, PermissionError):
        return "permission denied. On Linux, join the group that owns it, often dialout."
    if isinstance(cause, FileNotFoundError):
        return "there is no such port. `fadeforge device info` with no --port looks for the board."
    if isinstance(cause, OSError) and cause.strerror:
        return f"{cause.strerror}."
    return "it is no serial port or address, or does not take this --baud."


@contextmanager
def _as_lost(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CheckError(
            f"lost the board at {name}: {error.strerror or error}. Check its cable and its power."
        ) from None
