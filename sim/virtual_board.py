"""A board's top level, compiled by Verilator, with the far ends of its wires."""

import ctypes
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeforge.hw import self_test_model
from fadeforge.hw.core import SizedCore
from fadeforge.hw.top import LEDS, Top
from fadeforge.hw.transports.converters.transport import ConverterTransport
from fadeforge.hw.transports.transport import MIN_CYCLES_PER_BIT, Transport
from fadeforge.model.program.formats import Samples
from fadeforge.sim.library import COUNT, POINTER, load_library
from fadeforge.sim.rig import gateware_key
from fadeforge.sim.rtl import sdram_for
from fadeforge.sim.trial_file import POWER_UP_CYCLES
from fadeforge.sim.verilog import plain_verilog

TOP = "board"
FRAME_MARK = 1 << 32
SLICE_CYCLES = 4096
SETTLING_CYCLES = 100_000  # beyond its priming, a core that is silent for so long has no work
SILENT_BEATS = 4096
_ROOM = 1 << 16


def hurried(transport: Transport, clock: float) -> Transport:
    """With the fastest serial port that the clock allows, since cycles are dear in simulation."""
    return replace(transport, baud=int(clock // MIN_CYCLES_PER_BIT))


class VirtualBoard:
    """Time passes only in `run`. It begins as a board does, in reset with its clocks running.

    The far ends' clocks are fast by the share `far_error`.
    """

    def __init__(
        self, core: SizedCore, transport: Transport, clock: float, far_error: float = 0
    ) -> None:
        self.core, self.transport, self.clock = core, transport, clock
        self._library = _library(core, transport, clock)
        self.has_datagrams = bool(self._library.board_has_datagrams())
        self.has_pins = bool(self._library.board_beat_bytes())
        second = transport.second_clock * (1 + far_error)
        if transport.sets_pace:  # its far end follows the board's own clock
            second = clock
        baud = transport.baud * (1 + far_error)
        self._board: int | None = self._library.board_open(clock, baud, second)
        self.sdram = sdram_for(core.size)
        if self.sdram:
            self._library.board_attach_sdram(self._board, *self.sdram.pointers)
        self._patience = SETTLING_CYCLES + 2 * core.priming_cycles
        self._buffer = ctypes.create_string_buffer(_ROOM)
        self.reset(POWER_UP_CYCLES, POWER_UP_CYCLES)
        if isinstance(transport, ConverterTransport):
            self.put_beats(transport.adc.codes(np.zeros((1, transport.adc.count), np.int64)))

    @property
    def cycles(self) -> int:
        return int(self._library.board_cycles(self._board))

    @property
    def leds(self) -> set[str]:
        """The names of those that are lit."""
        lit = self._library.board_leds(self._board)
        return {name for bit, name in enumerate(LEDS) if lit >> bit & 1}

    def run(self, cycles: int) -> int:
        """Returns the cycles since anything moved on a wire."""
        return int(self._library.board_run(self._board, cycles))

    def run_unattended(self) -> bool:
        """Run for a moment, with silence on any pin port. Returns whether it has nothing to do."""
        if self.has_pins:
            self.take_beats()
            ahead = SLICE_CYCLES * self.transport.second_clock / self.clock
            while self.put_beats(self._silence[:0]) < ahead:
                self.put_beats(self._silence)
        return self.run(SLICE_CYCLES) > self._patience and "testing" not in self.leds

    @cached_property
    def _silence(self) -> NDArray[np.uint64]:
        """Frames at the Program's sample rate. The port ignores the beats between them."""
        size = self.core.size
        frame = max(size.inputs, size.outputs) * 4 // self._library.board_beat_bytes()
        period = max(frame, self.transport.second_clock / self.core.program.sample_rate)
        starts = np.ceil(period * np.arange(max(1, SILENT_BEATS // period) + 1)).astype(int)
        beats = np.zeros(starts[-1], np.uint64)
        beats[starts[:-1]] = FRAME_MARK
        return beats

    def reset(self, cycles: int, second_cycles: int = 0) -> None:
        """Hold reset for the next cycles of the core's clock, and of Ethernet's if there is one."""
        self._library.board_reset(self._board, cycles, second_cycles)

    def put_serial(self, data: bytes) -> None:
        self._library.board_put_serial(self._board, data, len(data))

    def take_serial(self) -> bytes:
        count = self._library.board_take_serial(self._board, self._buffer, _ROOM)
        return ctypes.string_at(self._buffer, count)

    def put_datagram(self, data: bytes, peer: int) -> None:
        """`peer` is the sender's IP address, above 16 bits of its port."""
        self._library.board_put_datagram(self._board, data, len(data), peer)

    def take_datagram(self) -> tuple[bytes, int] | None:
        peer = ctypes.c_uint64()
        count = self._library.board_take_datagram(
            self._board, self._buffer, _ROOM, ctypes.byref(peer)
        )
        return (ctypes.string_at(self._buffer, count), peer.value) if count else None

    def put_frames(self, samples: Samples) -> int:
        """[time, slot, (I, Q)], to go to the pins with no pause. Returns the beats that wait."""
        parts = np.ascontiguousarray(samples, dtype="<i2").view(self._beat_type)
        beats = parts.astype(np.uint64)
        beats[:, 0, 0] |= np.uint64(FRAME_MARK)
        return self.put_beats(beats)

    def put_beats(self, beats: NDArray[np.uint64]) -> int:
        """One for each cycle of the pins' clock. Returns those that wait."""
        return int(self._library.board_put_beats(self._board, beats.ctypes.data, beats.size))

    def take_beats(self) -> NDArray[np.uint64]:
        """What has left the pins, with FRAME_MARK on each frame's first beat."""
        pieces: list[NDArray[np.uint64]] = []
        while not pieces or len(pieces[-1]) == _ROOM:
            beats = np.empty(_ROOM, dtype=np.uint64)
            count = self._library.board_take_beats(self._board, beats.ctypes.data, _ROOM)
            pieces.append(beats[:count])
        return np.concatenate(pieces)

    def close(self) -> None:
        if self._board:
            self._library.board_close(self._board)
        self._board = None

    @property
    def _beat_type(self) -> str:
        return f"<u{self._library.board_beat_bytes()}"


def _library(core: SizedCore, transport: Transport, clock: float) -> ctypes.CDLL:
    def verilog() -> dict[str, str]:
        text = plain_verilog(Top(core, transport, clock, virtual=True), TOP)
        return {f"{TOP}.v": text, **core.parts.primitives.verilog_models}

    functions: dict[str, tuple[Any, list[Any]]] = {
        "board_open": (POINTER, [ctypes.c_double] * 3),
        "board_attach_sdram": (None, [POINTER] * 3),
        "board_has_datagrams": (COUNT, []),
        "board_beat_bytes": (COUNT, []),
        "board_close": (None, [POINTER]),
        "board_cycles": (COUNT, [POINTER]),
        "board_leds": (COUNT, [POINTER]),
        "board_run": (COUNT, [POINTER, COUNT]),
        "board_reset": (None, [POINTER, COUNT, COUNT]),
        "board_put_serial": (None, [POINTER, POINTER, COUNT]),
        "board_take_serial": (COUNT, [POINTER, POINTER, COUNT]),
        "board_put_datagram": (None, [POINTER, POINTER, COUNT, COUNT]),
        "board_take_datagram": (COUNT, [POINTER, POINTER, COUNT, POINTER]),
        "board_put_beats": (COUNT, [POINTER, POINTER, COUNT]),
        "board_take_beats": (COUNT, [POINTER, POINTER, COUNT]),
    }
    key = [*gateware_key(core), repr([transport, clock, self_test_model.SAMPLES])]
    macro = f"-D{transport.kind.upper()}" + " -DSDRAM" * bool(core.size.sdram_lines)
    return load_library(TOP, "virtual_board.cpp", verilog, key, functions, macro)
