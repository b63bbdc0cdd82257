"""The `rtl` engine: the core's Verilog, compiled by Verilator and loaded over its bus."""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from fadeforge.hw.bus import REQUEST
from fadeforge.hw.clock_limits import check_core_clocks
from fadeforge.hw.core import PORTABLE, Parts, SizedCore
from fadeforge.hw.cue_queue import CUE_WORD_CYCLES
from fadeforge.hw.loader import START, BusWrite, Loader
from fadeforge.hw.registers import DATA_BITS, Register, Status, Table, address
from fadeforge.hw.size import CoreSize
from fadeforge.hw.sizing import general_size
from fadeforge.model.program import Program
from fadeforge.model.program.executor import Executor
from fadeforge.model.program.formats import Samples
from fadeforge.model.support.errors import CheckError
from fadeforge.sim import rig
from fadeforge.sim.library import COUNT, POINTER, load_library
from fadeforge.sim.trial_file import POWER_UP_CYCLES

if TYPE_CHECKING:
    from fadeforge.hw.sdram.chip import SdramChip

WRITE = 1 << REQUEST["write"].offset
PIECE_CYCLES = 1 << 18  # between two looks at Ctrl-C


def patience(core: SizedCore) -> int:
    """A time-out, in cycles: no working core is silent for so long."""
    return 2 * (core.priming_cycles + core.pipeline_cycles + core.size.cue_words * CUE_WORD_CYCLES)


def sdram_for(size: CoreSize) -> "SdramChip | None":
    if not size.sdram_lines:
        return None
    from fadeforge.hw.sdram.chip import SdramChip  # loads Numba

    return SdramChip()


def bus_words(writes: Sequence[BusWrite]) -> list[int]:
    return [WRITE | at << DATA_BITS | data for at, data in writes]


class Rtl(Executor):
    """Runs a Program on a simulated core of `size`, or else on one that many Programs share."""

    _rig: int | None = None

    def __init__(
        self,
        program: Program,
        start: int = 0,
        size: CoreSize | None = None,
        parts: Parts = PORTABLE,
    ) -> None:
        super().__init__(program, start)
        self.size = size or general_size(program, start=start)
        self._loader = Loader(self.size, program, start)
        self._library = _library(self.size, parts)
        self._rig = self._library.rig_open(
            patience(parts.build(self.size, program)), POWER_UP_CYCLES
        )
        self.sdram = sdram_for(self.size)
        if self.sdram:
            self._library.rig_attach_sdram(self._rig, *self.sdram.pointers)
        self._request(bus_words(self._loader.load()))
        self._started = False

    @property
    def cycles(self) -> int:
        return int(self._library.rig_cycles(self._rig))

    def process(self, samples: Samples) -> Samples:
        program, count = self.program, len(samples)
        check_core_clocks(self.size, program, self.time + count)
        inputs = np.zeros((count, self.size.inputs, 2), dtype="<i2")
        inputs[:, : len(program.inputs)] = samples
        outputs = np.empty((count, self.size.outputs, 2), dtype="<i2")
        done = 0
        while done < count:
            self._queue_cues()
            piece = min(count - done, PIECE_CYCLES // self.size.fold)
            if program.cues.end is None or program.cues.end > self._loader.next_frame:
                piece = min(piece, program.frame - self.time % program.frame)
            pointers = inputs[done:].ctypes.data, outputs[done:].ctypes.data
            self._require(self._library.rig_stream(self._rig, *pointers, piece))
            self.time += piece
            done += piece
        if count:
            last = (self.time - 1) // program.frame
            list(program.cues.between(last, last + 1))  # refuses a run past a saved Program's cues
            self._read_counters()
        return np.ascontiguousarray(outputs[:, : len(program.outputs)], dtype=np.int16)

    def close(self) -> None:
        if self._rig:
            self._library.rig_close(self._rig)
        self._rig = None

    def __del__(self) -> None:
        self.close()

    def _queue_cues(self) -> None:
        cues = self._loader.cues(self._loader.frames_due(self.time + 1))
        writes = [write for cue in cues for write in cue.writes]
        self._request(bus_words(writes if self._started else [*writes, START]))
        self._started = True

    def _read_counters(self) -> None:
        asked = (
            Register.STATUS,
            Register.LATE_CUES,
            Register.CLIPPED_ROTATORS,
            Register.CLIPPED_GAINS,
        )
        addresses = [register.address for register in asked]
        addresses += [address(Table.CLIPPED, row) for row in range(len(self.clipped))]
        addresses += [address(Table.CLIPPED, self.size.outputs)]  # zero if it has no such row
        values = self._request([at << DATA_BITS for at in addresses])
        status, late, self.clipped_rotators, self.clipped_gains, *clipped = values
        self.clipped[:], self.clipped_impairments = clipped[:-1], clipped[-1]
        if late or status & Status.CUE_OVERFLOW:
            raise CheckError("the simulated core lost a cue, or applied one late")

    def _request(self, words: Sequence[int]) -> list[int]:
        requests, responses = np.array(words, dtype=np.uint64), np.zeros(len(words), np.uint32)
        self._require(
            self._library.rig_request(
                self._rig, requests.ctypes.data, len(words), WRITE, responses.ctypes.data
            )
        )
        return [int(word) for word in responses[: sum(not word & WRITE for word in words)]]

    def _require(self, finished: bool) -> None:
        if self.sdram and self.sdram.complaint:
            raise CheckError(f"the simulated core failed: {self.sdram.complaint}")
        if not finished:
            raise CheckError(f"the simulated core stopped near sample {self.time}")


@cache
def _library(size: CoreSize, parts: Parts) -> ctypes.CDLL:
    functions: dict[str, tuple[Any, list[Any]]] = {
        "rig_open": (POINTER, [COUNT, COUNT]),
        "rig_close": (None, [POINTER]),
        "rig_cycles": (COUNT, [POINTER]),
        "rig_request": (ctypes.c_bool, [POINTER, POINTER, COUNT, COUNT, POINTER]),
        "rig_stream": (ctypes.c_bool, [POINTER, POINTER, POINTER, COUNT]),
    }
    if size.sdram_lines:
        functions["rig_attach_sdram"] = (None, [POINTER, COUNT, COUNT])
    core, macro = parts.build(size), "-DSDRAM" * bool(size.sdram_lines)
    key = rig.gateware_key(core)
    return load_library(rig.TOP, "rtl.cpp", lambda: rig.rig_files(core), key, functions, macro)
