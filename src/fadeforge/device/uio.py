"""An exported module in this computer's own FPGA, reached through Linux's UIO.

It passes for a board that stands alone: its samples come and go in the user's design, and the host
loads it and sends it cues.
"""

import mmap
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol

from fadeforge.device.board import ConnectedBoard
from fadeforge.hw import registers
from fadeforge.hw.loader import BusWrite
from fadeforge.hw.registers import CORE_ADDRESSES, Register, Table
from fadeforge.hw.size import CoreSize
from fadeforge.hw.transports.protocol import BoardRegister, BoardStatus
from fadeforge.hw.transports.transport import Transport
from fadeforge.hw.wrappers.addresses import AXI_ADDRESS_BITS, ModuleRegister
from fadeforge.model.support.errors import CheckError, InputError

MAP_BYTES = 1 << AXI_ADDRESS_BITS

# Where a module has what a board has. The other registers of a board read as zero.
_READ_AT = {
    BoardRegister.TAG.address: ModuleRegister.TAG.address,
    BoardRegister.OVERRUNS.address: ModuleRegister.OVERRUNS.address,
    BoardRegister.PIN_LATENCY.address: ModuleRegister.STROBE_LATENCY.address,
    BoardRegister.ROUND.address: ModuleRegister.ROUND.address,
}
_TAGGING = (BoardRegister.EXPECT.address, BoardRegister.MARK.address)


class MappedWords(Protocol):
    def __getitem__(self, address: int, /) -> int: ...

    def __setitem__(self, address: int, data: int, /) -> None: ...


def is_uio(port: str) -> bool:
    return bool(re.fullmatch(r"uio\d+", os.path.basename(os.path.realpath(port))))


@contextmanager
def mapped_words(port: str) -> Iterator[MappedWords]:
    """The device's first region. Each item is one 32-bit access, which a slice would not be."""
    try:
        with open(port, "r+b", buffering=0) as device:
            region = mmap.mmap(device.fileno(), MAP_BYTES)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"--port: cannot open {port}: {error.strerror}. It must be a UIO device that you may "
            "read and write."
        ) from None
    except (OSError, ValueError):
        raise InputError(
            f"--port: cannot map {MAP_BYTES >> 20} MB of {port}. Give its node in the device tree "
            f"a `reg` of 0x{MAP_BYTES:X} bytes."
        ) from None
    with region, memoryview(region) as view, view.cast("I") as words:
        yield words


class MappedBoard(ConnectedBoard):
    def __init__(self, name: str, words: MappedWords) -> None:
        self.name, self.user, self._words = name, None, words
        if words[Register.MAGIC.address] != registers.MAGIC:
            raise CheckError(
                f"{name} is no module from `fadeforge export`. See which device is which in "
                "/sys/class/uio/*/name."
            )
        version, length = self.read(Register.VERSION, Register.DESCRIPTION_BYTES)
        self.clock = words[ModuleRegister.CLOCK.address]
        if version != registers.VERSION or not self.clock:
            raise CheckError(f"the module at {name} is of another release. Export it again.")
        rows = (registers.address(Table.DESCRIPTION, row) for row in range(length))
        self.size = CoreSize.from_json(bytes(self.read(*rows)))
        self.transport, self.free_running = "uio", True
        self.traits = Transport  # type: ignore[type-abstract]  # only its defaults are read
        self.pin_width = self.sample_cycles = self.port_rate = self.centre = self.bandwidth = 0
        self.has_instruments = self.microcoded = False
        self.reports_round = True

    @property
    def port_cycles(self) -> float:
        return self.size.pace

    def require_host_samples(self) -> None:
        raise InputError(
            f"the samples of the module at {self.name} come from your own design, so it can run "
            "no recording and no self-test. Use `device load`, `set` and `info`."
        )

    def read(self, *targets: Register | BoardRegister | int) -> list[int]:
        return [self._read(each if isinstance(each, int) else each.address) for each in targets]

    def write(self, writes: Iterable[BusWrite]) -> None:
        for address, data in writes:
            if address < CORE_ADDRESSES:
                self._words[address] = data
            elif address in _TAGGING:
                self._words[ModuleRegister.TAG.address] = data

    def _read(self, address: int) -> int:
        if (address := _READ_AT.get(address, address)) < CORE_ADDRESSES:
            return self._words[address]
        return BoardStatus.PINS if address == BoardRegister.STATUS.address else 0
