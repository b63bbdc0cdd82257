"""The compiled loop of `fast_path`, which calls the C library of a 64-bit Linux."""

import select
import socket
from typing import Any

import numpy as np
from numba import from_dtype, njit, types
from numba.extending import intrinsic

from fadeforge.device.fast_path import CRC_WORDS, SCRATCH_WORDS, UDP_SEGMENT, Slot
from fadeforge.hw.transports.protocol import (
    ACCEPTED_BIT,
    ECHO_BITS,
    FRAMING_WORDS,
    REQUEST_BIT,
    SEQUENCE_BITS,
    SEQUENCES,
)
from fadeforge.model.twin.kernel.binding import OPTIONS

Pointer = Any

_ONES = 0xFFFF_FFFF
_MOST_SEGMENTS = 64
_POLLIN, _SEGMENT_OPTION = select.POLLIN, socket.IPPROTO_UDP | UDP_SEGMENT << 32
_LONG = types.int64
_send = types.ExternalFunction("send", _LONG(_LONG, _LONG, _LONG, _LONG))
_sendmsg = types.ExternalFunction("sendmsg", _LONG(_LONG, _LONG, _LONG))
_recv = types.ExternalFunction("recv", _LONG(_LONG, _LONG, _LONG, _LONG))
_poll = types.ExternalFunction("poll", types.int32(_LONG, _LONG, _LONG))
_copy = types.ExternalFunction("memcpy", _LONG(_LONG, _LONG, _LONG))
# Left for LLVM to inline, which is far quicker at it than Numba.
_compiled = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


def _pointer_to(element: type) -> Any:
    kind = types.CPointer(from_dtype(np.dtype(element)))

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return intrinsic(lambda _, address: (kind(_LONG), lower))


_bytes_at, _words_at, _longs_at = map(_pointer_to, (np.uint8, np.uint32, np.int64))


def exchange(address: int, _: int, __: int) -> None:
    """Sends what the window allows and takes replies, until one is missing or is not the next."""
    slots = _longs_at(address)
    taken, count = _longs_at(slots[Slot.WINDOW_STARTS.value]), slots[Slot.COUNT.value]
    sent, done = slots[Slot.SENT.value], slots[Slot.DONE.value]
    length = 0
    while done < count and length <= 0:
        stop = max(sent, done + 1)
        most = min(count, done + slots[Slot.MOST_IN_FLIGHT.value])
        while stop < most and taken[stop + 1] - taken[done] <= slots[Slot.WINDOW.value]:
            stop += 1
        while sent < stop:
            sent = _send_alike(slots, sent, stop)
        if not _is_readable(slots):
            break
        length = _receive(slots)
        if length <= 0:  # an error, which the caller's own calls will meet again
            break
        while length > 0 and done < sent and _take_reply(slots, done, length):
            done += 1
            length = _receive(slots) if done < sent else 0
    slots[Slot.SENT.value], slots[Slot.DONE.value] = sent, done
    slots[Slot.STRAY_BYTES.value] = max(length, 0)


@_compiled
def _send_alike(slots: Pointer, first: int, stop: int) -> int:
    """Sends a run of requests of one length. Returns the next. Any that fail count as lost."""
    starts, scratch = _longs_at(slots[Slot.COMMAND_STARTS.value]), slots[Slot.SCRATCH.value]
    commands = starts[first + 1] - starts[first]
    words, number = commands + FRAMING_WORDS, first
    stop = min(stop, first + min(_MOST_SEGMENTS, SCRATCH_WORDS // words))
    while number < stop and starts[number + 1] - starts[number] == commands:
        place = scratch + 4 * words * (number - first)
        packet, sequence = _words_at(place), (slots[Slot.FIRST.value] + number) % SEQUENCES
        packet[0] = sequence | words << SEQUENCE_BITS | 1 << REQUEST_BIT
        _copy(place + 4, slots[Slot.COMMANDS.value] + 4 * starts[number], 4 * commands)
        packet[words - 1] = _crc(slots, packet, words - 1)
        number += 1
    if slots[Slot.SEGMENTS.value] and number - first > 1:
        if _send_segments(slots, 4 * words, number - first):
            return number
        slots[Slot.SEGMENTS.value] = 0  # the card cannot sum them, or the route's MTU is small
    for n in range(number - first):
        _send(slots[Slot.SOCKET.value], scratch + 4 * words * n, 4 * words, 0)
    return number


@_compiled
def _send_segments(slots: Pointer, length: int, count: int) -> bool:
    address = slots[Slot.STRUCTURES.value]
    fields = _longs_at(address)
    fields[0], fields[1] = slots[Slot.SCRATCH.value], length * count  # an iovec
    fields[2], fields[3], fields[4] = 18, _SEGMENT_OPTION, length  # a cmsghdr with two bytes
    # A msghdr from field 5 on, with no name: one iovec, and 24 bytes of control.
    fields[7], fields[8], fields[9], fields[10] = address, 1, address + 8 * 2, 24
    return bool(_sendmsg(slots[Slot.SOCKET.value], address + 8 * 5, 0) >= 0)


@_compiled
def _is_readable(slots: Pointer) -> bool:
    address = slots[Slot.STRUCTURES.value]
    _longs_at(address)[0] = slots[Slot.SOCKET.value] | _POLLIN << 32  # a pollfd
    return bool(_poll(address, 1, slots[Slot.POLL_MS.value]) > 0)


@_compiled
def _receive(slots: Pointer) -> int:
    """The bytes of a datagram, or -1: Python keeps a socket with a timeout non-blocking."""
    length: int = _recv(slots[Slot.SOCKET.value], slots[Slot.SCRATCH.value], 4 * SCRATCH_WORDS, 0)
    return length


@_compiled
def _take_reply(slots: Pointer, number: int, length: int) -> bool:
    """Whether the datagram is whole, and says that this request was executed."""
    starts, scratch = _longs_at(slots[Slot.REPLY_STARTS.value]), slots[Slot.SCRATCH.value]
    words, packet = starts[number + 1] - starts[number], _words_at(scratch)
    sequence = slots[Slot.FIRST.value] + number
    echo = sequence % (1 << ECHO_BITS)
    if (
        length != 4 * (words + FRAMING_WORDS)
        or packet[0] != (sequence + 1) % SEQUENCES | echo << SEQUENCE_BITS | 1 << ACCEPTED_BIT
        or packet[words + 1] != _crc(slots, packet, words + 1)
    ):
        return False
    _copy(slots[Slot.REPLIES.value] + 4 * starts[number], scratch + 4, 4 * words)
    _bytes_at(slots[Slot.CAME.value])[number] = 1
    return True


@_compiled
def _crc(slots: Pointer, words: Pointer, count: int) -> int:
    """The CRC-32 of zlib, by slicing: each byte of a step is looked up in a table of its own."""
    tables, register = _words_at(slots[Slot.CRC_TABLES.value]), _ONES
    whole = count - count % CRC_WORDS
    for at in range(0, whole, CRC_WORDS):
        later = 0
        for n in range(1, CRC_WORDS):
            later ^= _added(tables, words[at + n], CRC_WORDS - 1 - n)
        register = later ^ _added(tables, register ^ words[at], CRC_WORDS - 1)
    for at in range(whole, count):
        register = _added(tables, register ^ words[at], 0)
    return register ^ _ONES


@_compiled
def _added(tables: Pointer, word: int, words_after: int) -> int:
    total = 0
    for byte in range(4):
        total ^= tables[256 * (4 * words_after + 3 - byte) + (word >> 8 * byte & 255)]
    return total
