"""Small scenarios and boards for the tests of the driver, the transports and the exported IP."""

import threading
import tomllib
from contextlib import contextmanager
from functools import cache

import numpy as np

import fadeforge as ff
from fadeforge.hw.core import SizedCore
from fadeforge.hw.sizing import size_for
from fadeforge.hw.transports import protocol
from fadeforge.hw.transports.ethernet import EthernetTransport
from fadeforge.hw.transports.pins import PinTransport
from fadeforge.model.twin import Twin
from fadeforge.runtime.loading import program_of
from fadeforge.sim.virtual_board import VirtualBoard, hurried
from fadeforge.sim.virtual_port import VirtualPort

ETHERNET_BOARD_CLOCK = 100e6
PATIENCE = 60  # seconds, for a simulated board on a busy machine
PEER = 0x7F000001 << 16 | 5000

TWO_NODES = """
format = 1
sample_rate = "1.92 MS/s"
seed = 3
[nodes.base]
noise = "-50 dBFS"
[nodes.phone]
noise = "-45 dBFS"
[[links]]
from = "base"
to = "phone"
model = "eva"
method = "nearest"
doppler = "70 Hz"
gain = "-6 dB"
[[links]]
from = "phone"
to = "base"
model = "epa"
method = "nearest"
doppler = "300 Hz"
"""

# Other taps, other Dopplers, a Rice path, and cues on many frames.
CHANGING = """
format = 1
sample_rate = "100 kS/s"
seed = 8
[nodes.base]
[nodes.phone]
noise = "-40 dBFS"
[[links]]
from = "base"
to = "phone"
doppler = "40 Hz"
gain = "-6 dB"
paths = [{ delay = 0, power = "0 dB", k_factor = "6 dB" }, { delay = "300 us", power = "-3 dB" }]
[[events]]
at = "3 ms"
link = "base:phone"
gain = "-1 dB"
ramp = "4 ms"
[[events]]
at = "12 ms"
link = "base:phone"
doppler = "15 Hz"
"""

ONE_LINK = """
format = 1
sample_rate = "48 kS/s"
seed = 5
[nodes.base]
[nodes.phone]
noise = "-50 dBFS"
[[links]]
from = "base"
to = "phone"
doppler = "2 Hz"
paths = [{ delay = 0, power = "0 dB" }, { delay = "250 us", power = "-3 dB" }]
"""


def scenario(text=TWO_NODES):
    return ff.Scenario(**tomllib.loads(text))


@cache
def two_node_core():
    program = program_of(scenario())
    return SizedCore(size_for(program, 8), program)


@cache
def one_link_core():
    program = program_of(scenario(ONE_LINK))
    return SizedCore(size_for(program, 4), program)


def ethernet_board():
    """Two nodes, just powered up. It has the serial port too."""
    clock = ETHERNET_BOARD_CLOCK
    return VirtualBoard(two_node_core(), hurried(EthernetTransport(), clock), clock)


def pin_board(far_error=0):
    """One link, at 3 Mbaud on the slowest clock that allows it."""
    return VirtualBoard(one_link_core(), PinTransport(pin_clock=3.7e6), 12e6, far_error)


@contextmanager
def served(board):
    """The port of a virtual board that runs in a thread."""
    stop = threading.Event()
    with VirtualPort(board) as port:
        thread = threading.Thread(target=port.serve, args=(stop.is_set,))
        thread.start()
        try:
            yield port.address
        finally:
            stop.set()
            thread.join()


def noise(count, ports, seed=0, peak=6000):
    return np.random.default_rng(seed).integers(-peak, peak, (count, ports, 2), dtype=np.int16)


def twin(program, samples):
    return Twin(program).process(samples)


class DirectWire:
    """A wire to a virtual board that runs only while the driver waits, so cycles can be counted.

    `outward` and `inward` turn each piece of traffic into those that arrive.
    """

    name = "the virtual board"

    def __init__(self, board, kind):
        self.board, self.kind = board, kind
        self.outward = self.inward = lambda data: [data]
        self._unfinished = b""

    def send(self, packet):
        if self.kind == "ethernet":
            for data in self.outward(packet):
                self.board.put_datagram(data, PEER)
        else:
            self.board.put_serial(b"".join(self.outward(protocol.framed(packet))))

    def receive(self):
        self.board.run(256)
        if self.kind == "ethernet":
            datagrams = iter(self.board.take_datagram, None)
            return [each for data, _ in datagrams for each in self.inward(data)]
        text = self.board.take_serial()
        text = b"".join(self.inward(text)) if text else b""
        packets, self._unfinished = protocol.unframed(self._unfinished + text)
        return packets

    def close(self):
        pass


def lossy(rng, chance):
    """Drops, repeats, damages, cuts short or holds back a datagram."""
    held = []

    def pass_on(data):
        fault = rng.integers(5) if rng.random() < chance else None
        late, held[:] = list(held), [data] * bool(fault == 4)
        damaged = bytearray(data)
        damaged[rng.integers(len(data))] ^= 1 << rng.integers(8)
        arriving = {0: [], 1: [data, data], 2: [bytes(damaged)], 3: [data[:-4]], 4: []}
        return arriving.get(fault, [data]) + late

    return pass_on
