"""Reads and writes the registers and tables of a board at the other end of a wire."""

import threading
from collections.abc import Iterable

import numpy as np

from fadeforge.device.request_list import ReplyList, RequestList
from fadeforge.device.requests import RequestQueue
from fadeforge.device.wires import Wire
from fadeforge.hw import registers, sdram_size
from fadeforge.hw.loader import START, BusWrite
from fadeforge.hw.registers import Register, Table
from fadeforge.hw.size import CoreSize
from fadeforge.hw.transports import protocol
from fadeforge.hw.transports.protocol import BoardRegister, BoardSource, Operation, command
from fadeforge.hw.transports.registry import TRANSPORTS
from fadeforge.hw.transports.transport import SMALLEST_BUFFER, Transport, word_cycles
from fadeforge.model.support.errors import CheckError

ATTEMPTS = 20  # in a row that bring nothing, at something whose reply was lost
STOP: BusWrite = (Register.STOP.address, 0)


class ConnectedBoard:
    """`user` is the executor that last loaded it: any other must load it again before use."""

    def __init__(self, wire: Wire, timeout: float) -> None:
        self.name = wire.name
        self.user: object = None
        self._lock = threading.Lock()
        self.buffer_words = SMALLEST_BUFFER
        self.requests = RequestQueue(wire, timeout, protocol.window_words(self.buffer_words))
        magic, core_version, length, build, self.clock = self.read(
            Register.MAGIC,
            Register.VERSION,
            Register.DESCRIPTION_BYTES,
            BoardRegister.BUILD,
            BoardRegister.CLOCK,
        )
        version, kind, buffer_bits, self.pin_width = build.to_bytes(4, "little")
        if (magic, core_version, version) != (registers.MAGIC, registers.VERSION, protocol.VERSION):
            raise CheckError(
                f"the board at {self.name} has format {core_version}.{version}, and this fadeforge "
                f"speaks {registers.VERSION}.{protocol.VERSION}. Build its bitstream again."
            )
        if not (transport := {each.number: each for each in TRANSPORTS.values()}.get(kind)):
            raise CheckError(f"the board at {self.name} has a newer transport. Upgrade fadeforge.")
        self.transport, self.free_running = transport.kind, transport.free_running
        self.traits: type[Transport] = transport
        self.buffer_words = 1 << buffer_bits
        self.requests.window = protocol.window_words(self.buffer_words)
        rows = (registers.address(Table.DESCRIPTION, row) for row in range(length))
        self.size = CoreSize.from_json(bytes(self.read(*rows)))
        # These read as 0 with no sample port, and in the bitstreams of the first release.
        self.sample_cycles, self.port_rate, self.centre, self.bandwidth, core = self.read(
            BoardRegister.SAMPLE_CYCLES,
            BoardRegister.PORT_RATE,
            BoardRegister.CENTRE,
            BoardRegister.BANDWIDTH,
            BoardRegister.ROUND,
        )
        self.has_instruments = self.reports_round = bool(self.port_rate)
        self.microcoded = bool(core >> protocol.FLAGS_SHIFT)

    @property
    def sample_rate(self) -> float | None:
        """Of a board whose own clock sets the pace."""
        return self.clock / self.sample_cycles if self.sample_cycles else None

    @property
    def default_source(self) -> BoardSource:
        """Where its samples come from when no host is sending any."""
        return BoardSource.PINS if self.free_running else BoardSource.HOST

    @property
    def port_cycles(self) -> float:
        """The fewest clock cycles in which a sample passes its sample port and its core."""
        ports = max(self.size.inputs, self.size.outputs)
        sdram = sdram_size.sample_cycles(len(self.size.sdram_lines))
        return max(self.size.fold, ports * word_cycles(ports), sdram)

    def require_host_samples(self) -> None:
        """Every board can take samples from a host, or from its self-test."""

    def exchange(self, requests: RequestList) -> ReplyList:
        """One thread at a time, so that another may watch the board's state during a run."""
        with self._lock:
            return self.requests.exchange(requests)

    def read(self, *targets: Register | BoardRegister | int) -> list[int]:
        addresses = np.array([each if isinstance(each, int) else each.address for each in targets])
        values, unread = np.empty(len(targets), np.int64), np.arange(len(targets))
        for _ in range(ATTEMPTS):
            replies = self.exchange(self.read_requests(addresses[unread].tolist()))
            values[unread], unread = replies.words, unread[~replies.words_that_came]
            if not len(unread):
                return [int(value) for value in values]
        raise self.too_lossy()

    def write(self, writes: Iterable[BusWrite]) -> None:
        self.exchange(self.write_requests(writes))

    def read_requests(self, addresses: Iterable[int]) -> RequestList:
        words = [command(Operation.READ, at) for at in addresses]
        return RequestList.cut(words, self._request_words, answered=True)

    def write_requests(self, writes: Iterable[BusWrite]) -> RequestList:
        words = [word for at, data in writes for word in (command(Operation.WRITE, at), data)]
        return RequestList.cut(words, self._request_words, answered=False)

    def too_lossy(self) -> CheckError:
        return CheckError(
            f"the link to {self.name} lost the same reply {ATTEMPTS} times. Check its cable, or "
            "build with a lower --baud."
        )

    @property
    def _request_words(self) -> int:
        return protocol.command_words(self.buffer_words) // 2 * 2  # a write is two words


def restart(source: BoardSource, load: Iterable[BusWrite] = (STOP,)) -> list[BusWrite]:
    """Go back to time 0, and take samples from `source`. A `load` begins with STOP."""
    choose = BoardRegister.SOURCE.address
    return [(choose, BoardSource.HOST), *load, (choose, source), START]
