"""Exchanges datagrams in compiled code for as long as nothing is amiss. For Linux.

Python takes about 20 us for a request and its reply, and a gigabit wire 13 us. Whatever is not the
next reply in order, silence included, goes back to `RequestQueue`, which alone recovers.
"""

import socket
import sys
import zlib
from contextlib import suppress
from enum import IntEnum, auto
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeforge.device.request_list import WORD, ReplyList, RequestList, Words
from fadeforge.device.wires import POLL, UdpWire, Wire

WORTHWHILE = 32  # requests; fewer are not worth loading the code for
SCRATCH_WORDS = 1 << 13  # of the datagrams that go in one call: under 64 KiB
CRC_WORDS = 4  # that one step of the CRC takes
UDP_SEGMENT = 103  # of <linux/udp.h>: the kernel cuts one buffer into datagrams, at half the cost


class Slot(IntEnum):
    """The int64 array that the compiled code works on: numbers, and the addresses of arrays."""

    SOCKET = 0
    SEGMENTS = auto()  # whether to use UDP_SEGMENT
    POLL_MS = auto()
    WINDOW = auto()
    MOST_IN_FLIGHT = auto()
    FIRST = auto()  # the sequence number of request 0
    COUNT = auto()
    SENT = auto()
    DONE = auto()
    STRAY_BYTES = auto()  # of a datagram that it left in SCRATCH
    COMMANDS = auto()
    COMMAND_STARTS = auto()
    REPLY_STARTS = auto()
    WINDOW_STARTS = auto()
    REPLIES = auto()
    CAME = auto()
    CRC_TABLES = auto()
    SCRATCH = auto()
    STRUCTURES = auto()  # room for those of the system's calls


class FastPath:
    """For one exchange."""

    def __init__(
        self,
        udp: socket.socket,
        requests: RequestList,
        replies: ReplyList,
        window: int,
        most_in_flight: int,
    ) -> None:
        from fadeforge.model.twin import native  # loads LLVM

        self._exchange = native.entry("fadeforge.device.fast_path_kernel.exchange")
        self._scratch = np.empty(SCRATCH_WORDS, WORD)
        # Held, since the code has only their addresses.
        self._arrays: dict[Slot, NDArray[Any]] = {
            Slot.COMMANDS: requests.commands,
            Slot.COMMAND_STARTS: requests.command_starts,
            Slot.REPLY_STARTS: requests.reply_starts,
            Slot.WINDOW_STARTS: requests.window_starts,
            Slot.REPLIES: replies.words,
            Slot.CAME: replies.came,
            Slot.CRC_TABLES: _crc_tables(),
            Slot.SCRATCH: self._scratch,
            Slot.STRUCTURES: np.zeros(16, np.int64),
        }
        values = {slot: array.ctypes.data for slot, array in self._arrays.items()} | {
            Slot.SOCKET: udp.fileno(),
            Slot.SEGMENTS: _can_segment(udp),
            Slot.POLL_MS: round(1000 * POLL),
            Slot.WINDOW: window,
            Slot.MOST_IN_FLIGHT: most_in_flight,
            Slot.COUNT: len(requests),
        }
        self._slots = np.array([values.get(slot, 0) for slot in Slot], np.int64)

    def run(self, first: int, sent: int, done: int) -> tuple[int, int, list[bytes]]:
        """(sent, done, any datagram that it has read and did not expect)."""
        slots = self._slots
        slots[Slot.FIRST], slots[Slot.SENT], slots[Slot.DONE] = first, sent, done
        self._exchange(slots.ctypes.data, 0, 0)
        stray = self._scratch.view(np.uint8)[: slots[Slot.STRAY_BYTES]].tobytes()
        return int(slots[Slot.SENT]), int(slots[Slot.DONE]), [stray] if stray else []


def socket_for(wire: Wire, requests: RequestList) -> socket.socket | None:
    """The wire's socket, if these requests are to take the fast path."""
    suits = sys.platform == "linux" and sys.maxsize > 1 << 32 and len(requests) >= WORTHWHILE
    return wire.socket if suits and isinstance(wire, UdpWire) else None


def _can_segment(udp: socket.socket) -> bool:
    """Asked first, since a kernel before 4.18 would send the buffer as one datagram."""
    with suppress(OSError):
        return udp.getsockopt(socket.IPPROTO_UDP, UDP_SEGMENT) == 0
    return False


@cache
def _crc_tables() -> Words:
    """[k, byte]: what a byte adds to the CRC-32's register, once k more have followed it."""
    ones = 0xFFFF_FFFF  # zlib inverts the register on the way in and out
    added = [
        [zlib.crc32(bytes([byte]) + bytes(k), ones) ^ ones for byte in range(256)]
        for k in range(4 * CRC_WORDS)
    ]
    return np.array(added, WORD)
