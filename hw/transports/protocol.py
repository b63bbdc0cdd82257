"""The packets between a host and a board, the same over serial and UDP. No Amaranth here.

A packet is little-endian 32-bit words, and its last word is the CRC-32 of the others.

    request   header, commands...
    reply     header, a word for each READ, the output words of SAMPLES

The board executes a request only if it bears the next sequence number, so a repeated request does
nothing. Every sound request gets a reply, whose header says whether it was executed and which
number the board now expects.
"""

import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag

from fadeforge.hw.registers import CORE_ADDRESSES, Access, RegisterRow

VERSION = 1

SEQUENCE_BITS = 20
SEQUENCES = 1 << SEQUENCE_BITS
LENGTH_BITS = 9  # above the sequence number: all the words of a request
ECHO_BITS = 10  # in a reply, in their place: the low bits of the request's own number
FLUSH_BIT = 29  # drop every waiting request and execute no more until a claim. It gets no reply.
CLAIM_BIT = 30  # execute this whatever its number, and count on from it
ACCEPTED_BIT = 30  # of a reply
REQUEST_BIT = 31  # tells a request from a reply that a wire has echoed

OPERATION_SHIFT = 30

MAX_PACKET_WORDS = 368  # 1,472 bytes: the most that UDP carries in one Ethernet frame
REPLY_WORDS = 2 << LENGTH_BITS  # room for the longest reply that any request can ask for
FRAMING_WORDS = 2  # header and CRC
BUFFER_SLACK_BITS = 3  # the board's buffer calls itself full 2**3 words early

# Serial framing is SLIP (RFC 1055).
END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE = 0xC0, 0xDB, 0xDC, 0xDD


class Operation(IntEnum):
    """The top two bits of a command word."""

    READ = 0  # the address is in the low bits
    WRITE = 1  # likewise; the next word is the data
    SAMPLES = 2  # the rest of the request is input words; the low bits count the output words


class BoardSource(IntEnum):
    """What the core's samples come from and go to."""

    HOST = 0
    SELF_TEST = 1
    PINS = 2


class BoardStatus(IntFlag):
    SELF_TEST = BoardSource.SELF_TEST
    PINS = BoardSource.PINS
    PASSED = 4
    FAILED = 8
    CHANGED = 16


FLAGS_SHIFT = 16  # of the flags in ROUND and METER_PEAK


class MeterFlag(IntFlag):
    MEASURING = 1  # a sample has passed since METER was written
    SIGNAL = 2  # as the LED
    OVERLOAD = 4  # at any time since the sample port started


class BoardRegister(RegisterRow):
    """What a board has beyond its core's registers."""

    BUILD = 0, "read", "By byte: protocol version, transport, log2 of buffer words, any pin width"
    CLOCK = 1, "read", "The core's clock in Hz"
    STATUS = 2, "read", "Bits 1:0: the source. 2: self-test passed. 3: failed. 4: TAG is no CRC"
    CRC = 3, "read", "What the last self-test computed"
    TAG = 4, "read", "What EXPECT or MARK last wrote; at power-up, the preloaded channel's CRC"
    OVERRUNS = 5, "read", "Frames that the pin port dropped"
    UNDERRUNS = 6, "read", "Frames that the pin port sent as zeros"
    SLIPS = 7, "read", "Frame marks that came too early at the pin port"
    PIN_LATENCY = 8, "read", "Frames from the pin port's input to its output"
    SAMPLE_CYCLES = 9, "read", "Clock cycles in a sample if the board sets the pace, or else 0"
    PORT_RATE = 10, "read", "The most samples a second that its pins were built for"
    ROUND = 11, "read", "Bits 15:0: the core's ROUND_SAMPLES. 16: it is the narrow core"
    METER_SAMPLE = 12, "read", "The latest sample of the port that METER chose"
    METER_PEAK = 13, "read", "Bits 15:0: its largest I or Q. 16: one came. 17: signal. 18: overload"
    CENTRE = 14, "read", "The intermediate frequency in Hz, or 0"
    BANDWIDTH = 15, "read", "What the sample port's filters pass, in Hz, or 0"
    SOURCE = 0, "write", "0: the host. 1: the self-test. 2: the pins. Write it after STOP"
    METER = 1, "write", "Measure this port afresh: the inputs from 0, and then the outputs"
    EXPECT = 2, "write", "The CRC that the self-test must give"
    MARK = 3, "write", "Any number, by which a host knows a channel that it has changed"
    PORT_MODE = 4, "write", "For i2s. Bit 0: input 0 is the right side. 1: output 0 is"

    def __init__(self, offset: int, access: Access, summary: str) -> None:
        super().__init__(CORE_ADDRESSES + offset, access, summary)
        self.offset = offset


def command(operation: Operation, argument: int) -> int:
    return operation << OPERATION_SHIFT | argument


def window_words(buffer_words: int) -> int:
    """How much a host may send before it must wait for a reply."""
    return buffer_words - (1 << BUFFER_SLACK_BITS)


def command_words(buffer_words: int) -> int:
    """The most that is worth sending at once: four fit the buffer, so the wire need never pause."""
    return min(MAX_PACKET_WORDS, window_words(buffer_words) // 4) - FRAMING_WORDS


def samples_per_request(buffer_words: int, ports: int) -> int:
    return max(1, (command_words(buffer_words) - 1) // ports)


def sealed(content: bytes) -> bytes:
    return content + struct.pack("<I", zlib.crc32(content))


def request(sequence: int, commands: bytes = b"", *, claim: bool = False) -> bytes:
    words = len(commands) // 4 + FRAMING_WORDS
    header = sequence % SEQUENCES | words << SEQUENCE_BITS | claim << CLAIM_BIT | 1 << REQUEST_BIT
    return sealed(struct.pack("<I", header) + commands)


FLUSH = sealed(struct.pack("<I", 1 << FLUSH_BIT | 1 << REQUEST_BIT))


@dataclass(frozen=True, slots=True)
class Reply:
    expected: int  # the sequence number that the board will execute next
    echo: int
    accepted: bool
    data: bytes


def parse_reply(packet: bytes) -> Reply | None:
    """None for anything that is damaged or is not a reply."""
    if len(packet) < 4 * FRAMING_WORDS or len(packet) % 4:
        return None
    header = int.from_bytes(packet[:4], "little")
    if zlib.crc32(packet[:-4]) != int.from_bytes(packet[-4:], "little") or header >> REQUEST_BIT:
        return None
    echo = (header >> SEQUENCE_BITS) % (1 << ECHO_BITS)
    return Reply(header % SEQUENCES, echo, bool(header >> ACCEPTED_BIT & 1), packet[4:-4])


_END, _ESCAPE = bytes([END]), bytes([ESCAPE])
_STUFFED_END, _STUFFED_ESCAPE = bytes([ESCAPE, ESCAPED_END]), bytes([ESCAPE, ESCAPED_ESCAPE])


def framed(packet: bytes) -> bytes:
    """A packet as serial bytes. The leading END closes whatever noise came before it."""
    return _END + packet.replace(_ESCAPE, _STUFFED_ESCAPE).replace(_END, _STUFFED_END) + _END


def unframed(received: bytes) -> tuple[list[bytes], bytes]:
    """The packets in some serial bytes, and the unfinished rest."""
    *frames, rest = received.split(_END)
    packets = [
        frame.replace(_STUFFED_END, _END).replace(_STUFFED_ESCAPE, _ESCAPE)
        for frame in frames
        if frame
    ]
    return packets, rest
