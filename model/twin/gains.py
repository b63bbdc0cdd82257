"""The gains that the twin multiplies by, at any samples and for many seeds, with no signal run."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import Program
from fadeforge.model.program.formats import Integers
from fadeforge.model.twin import native
from fadeforge.model.twin.cue_stream import NO_WRITES, CueStream
from fadeforge.model.twin.state import MemoryLayout, State, address_of

Gains = NDArray[np.complex128]

_LONGEST_WALK = 256  # frames of cues to apply one by one, before seeking is quicker


class GainReader:
    """For one thread at a time. `times` are sample numbers in rising order.

    Its results are delays [time, tap] and gains [seed, time, tap], with any rotator's phase.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._record = program, native.entry("gains.record")
        self._layout = MemoryLayout(program)
        self._state = State(self._layout, program.tables, 0)

    def read(self, times: Integers, seeds: Sequence[int]) -> tuple[Integers, Gains]:
        """A Program with cues has been drawn for its own seed, and takes no other."""
        program, state, taps = self._program, self._state, self._program.tables.taps
        if not program.is_steady and list(seeds) != [program.seed]:
            raise ValueError("a Program with cues must be reseeded for another seed")
        times, keys = np.ascontiguousarray(times, np.int64), np.array(seeds, np.uint64)
        delays = np.empty((len(times), taps), np.int64)
        gains = np.empty((len(keys), len(times), taps), np.complex128)
        arrays = {"times": times, "seeds": keys, "gains": gains, "delays": delays}
        state.set(rows=len(keys), **{name: address_of(array) for name, array in arrays.items()})
        if program.is_steady:
            state.set(copies=NO_WRITES.address_from(0))
            self._record(state.address, 0, len(times))
        else:
            self._read_through_cues(times >> program.frame_bits)
        return delays, gains

    def _read_through_cues(self, frames: Integers) -> None:
        program, state, end = self._program, self._state, self._program.cues.end
        cued = frames if end is None else np.minimum(frames, end)
        first = 0
        for stop in [*(np.flatnonzero(np.diff(cued) > _LONGEST_WALK) + 1).tolist(), len(frames)]:
            while first < stop:
                frame = int(frames[first])
                state.load(program.tables_before(frame))
                writes = CueStream(self._layout).writes(program, frame, int(frames[stop - 1]) + 1)
                state.set(copies=writes.address_from(frame * program.frame), next_copy=0)
                reached = min(stop, int(frames.searchsorted(writes.stop)))
                self._record(state.address, first, reached)
                first = reached
