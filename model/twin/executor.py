"""The twin's Python side: it checks the caller's arrays, fetches cues and shares out the time."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import Program
from fadeforge.model.program.cues import CueList
from fadeforge.model.program.executor import Executor, PortSamples
from fadeforge.model.program.formats import Samples
from fadeforge.model.program.tables import Tables
from fadeforge.model.twin import native
from fadeforge.model.twin.cue_stream import CueStream
from fadeforge.model.twin.port_stages import PortStages, has_stages
from fadeforge.model.twin.state import (
    CLIPPED_GAINS,
    CLIPPED_PORTS,
    CLIPPED_ROTATORS,
    TILE,
    MemoryLayout,
    State,
    address_of,
)

_FRAMES_A_CALL = 1024  # for each thread; it bounds the memory that cues take
_WORK_A_THREAD = 1 << 20  # tap-samples: less is done before a second thread has woken
_WORTH_A_JUMP = 1 << 16  # samples: each new part starts its Doppler filters afresh
_SILENCE = np.zeros(2, dtype=np.int16)
_SILENT_PORT = address_of(_SILENCE), 0, False
_COMPLEX64, _INT16 = np.dtype(np.complex64), np.dtype(np.int16)


class Twin(Executor):
    """The golden model's bits and counts, from compiled vector code.

    Threads share a long call by time, each filling its delay lines from the samples before its
    part.
    """

    def __init__(self, program: Program, start: int = 0, threads: int = 1) -> None:
        super().__init__(program, start)
        if threads < 1:
            raise ValueError(f"threads must be 1 or more, not {threads}")
        self.threads = threads
        self._advance = native.entry()
        self._layout, self._frame = MemoryLayout(program), program.frame
        self._cues = CueStream(self._layout)
        self._stages = PortStages(program, threads) if has_stages(program) else None
        tables = program.tables_before(start // program.frame)
        self._states = [State(self._layout, tables, start)]  # the first is where the run has got to
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process: a fork leaves threads behind
        ports = len(program.inputs) + len(program.outputs)
        work = _WORK_A_THREAD // (tables.taps + 4 * ports + 1)
        self._shortest_part = max(2 * TILE, work, 2 * self._layout.max_delay)
        self._longest_part = max(self._frame * _FRAMES_A_CALL, self._shortest_part)

    def process(self, samples: Samples) -> Samples:
        samples = self._checked(samples)
        result = np.empty((len(samples), len(self.program.outputs), 2), dtype=np.int16)
        self._through_stages(_ports_of(samples, result), len(samples))
        return result

    def process_into(
        self, inputs: Sequence[PortSamples | None], outputs: Sequence[PortSamples]
    ) -> None:
        """The kernel reads and writes the arrays where they lie, with any stride in time."""
        expected = len(self.program.inputs), len(self.program.outputs)
        if (len(inputs), len(outputs)) != expected:
            raise ValueError("this Program has {} inputs and {} outputs".format(*expected))
        for output in outputs:
            if not output.flags.writeable:
                raise ValueError("an output array is read-only")
        ports: list[int] = []
        lengths = set()
        for array in (*inputs, *outputs):
            if array is None:
                ports += _SILENT_PORT
            else:
                ports += address_of(array), array.strides[0], _is_float(array)
                lengths.add(len(array))
        if len(lengths) > 1:
            raise ValueError(f"every port needs as many samples, not {sorted(lengths)}")
        self._through_stages(ports, max(lengths, default=0))

    def bursts(self, times: Sequence[int], samples: Samples) -> Samples | None:
        if self._stages:  # with a DC offset, say, the time between bursts is not silence
            return None
        program, frame, count = self.program, self._frame, len(samples)
        padded = np.zeros((frame + count, len(program.inputs), 2), dtype=np.int16)
        padded[frame:] = self._checked(samples)
        heard = np.empty((frame + count, len(program.outputs), 2), dtype=np.int16)
        result = np.empty((len(times), count, *heard.shape[1:]), dtype=np.int16)
        self._layout.shared["ports"][:] = _ports_of(padded, heard)
        changes = not isinstance(program.cues, CueList) or bool(program.cues.cues)
        for number, time in enumerate(map(int, times)):
            if time < 0:
                raise ValueError(f"a burst cannot be at sample {time}")
            self.time = time - time % frame
            self._states[0].restart(self.time)
            if changes:
                self._states[0].load(program.tables_before(time // frame))
                self._cues = CueStream(self._layout)
            self._run(time - frame, time + count)
            result[number] = heard[frame:]
        return result

    def present_tables(self) -> Tables:
        return self._states[0].tables()

    def close(self) -> None:
        if pool := self._pools.pop(os.getpid(), None):
            pool.shutdown()

    def _checked(self, samples: Samples) -> Samples:
        inputs = len(self.program.inputs)
        if samples.dtype != _INT16 or samples.shape[1:] != (inputs, 2):
            raise ValueError(f"samples must be int16[n, {inputs}, 2], not {_describe(samples)}")
        return samples if samples.strides[2] == samples.itemsize else np.ascontiguousarray(samples)

    def _through_stages(self, ports: list[int], count: int) -> None:
        if self._stages:
            self._stages.run(self, ports, count, self._channel, self._map)
        else:
            self._channel(ports, count)

    def _channel(self, ports: list[int], count: int) -> None:
        self._layout.shared["ports"][:] = ports
        self._run(self.time, self.time + count)

    def _pool(self) -> ThreadPoolExecutor:
        if not (pool := self._pools.get(os.getpid())):
            pool = ThreadPoolExecutor(self.threads - 1, thread_name_prefix="twin")
            self._pools = {os.getpid(): pool}
        return pool

    def _map(self, function: Callable[[Any], Any], items: Iterator[Any]) -> list[Any]:
        """As `map`, with this thread doing the first."""
        own, jobs = next(items), [self._pool().submit(function, item) for item in items]
        try:
            return [function(own), *(job.result() for job in jobs)]
        finally:
            wait(jobs)

    def _run(self, origin: int, stop: int) -> None:
        """`origin` is the time of the first sample of the ports' arrays."""
        frame, states = self._frame, self._states
        while self.time < stop:
            end = min(stop, self.time + self._longest_part * self.threads)
            writes = self._cues.writes(self.program, -(-self.time // frame), -(-end // frame))
            end, copies = min(end, writes.stop * frame), writes.address_from(self.time)
            if self.threads > 1 and self.program.cues.end == 0:
                end = stop  # there are no cues to fetch, so the threads need not meet
            parts = max(1, min(self.threads, (end - self.time) // self._shortest_part))
            while len(states) < parts:
                states.append(State(self._layout, self.program.tables, 0))
            for state in states[:parts]:
                state.set(origin=origin, copies=copies, next_copy=0)
            if parts == 1:
                self._advance(states[0].address, self.time, end)
            else:
                self._share(parts, end)
            for state in states[:parts]:
                self._collect(state.counts)
            self.time = end

    def _share(self, threads: int, stop: int) -> None:
        """Each thread takes the next part when it is free, so a slow one holds nobody up."""
        states = self._states[:threads]
        least = min((stop - self.time) // threads, max(self._shortest_part, _WORTH_A_JUMP))
        parts = deque(_parts(self.time, stop, threads, least, self._longest_part))
        own = parts.popleft()  # only the first state has the samples before it
        pool, jobs = self._pool(), []
        try:
            for state in states[1:]:
                state.copy_tables(states[0])
                jobs.append(pool.submit(self._take_parts, state, parts, None))
            self._advance(states[0].address, *own)
            reached = [self._take_parts(states[0], parts, own[1])]
        finally:
            parts.clear()
            wait(jobs)  # they write to the caller's arrays, so even an interrupt waits for them
        last = [*reached, *(job.result() for job in jobs)].index(stop)
        self._states[0], self._states[last] = states[last], states[0]

    def _take_parts(
        self, state: State, parts: deque[tuple[int, int]], reached: int | None
    ) -> int | None:
        """Until none is left. Gives the end of the last that this state ran."""
        while True:
            try:
                first, end = parts.popleft()
            except IndexError:
                return reached
            if first == reached:
                self._advance(state.address, first, end)
            else:
                counted = state.counts.copy()  # filling the delay lines clears them
                state.set(time=first - max(1, self._layout.max_delay), span_stop=first, primed=0)
                self._advance(state.address, first, end)
                state.counts += counted
            reached = end

    def _collect(self, counts: NDArray[np.int64]) -> None:
        if not np.count_nonzero(counts):
            return
        inputs, outputs = len(self.program.inputs), len(self.program.outputs)
        ports = counts[CLIPPED_PORTS:]
        self.clipped_gains += int(counts[CLIPPED_GAINS])
        self.clipped_rotators += int(counts[CLIPPED_ROTATORS])
        self.clipped_inputs += ports[:inputs]
        self.clipped += ports[inputs : inputs + outputs]
        self.invalid_inputs += ports[inputs + outputs :]
        counts[:] = 0


def _parts(first: int, stop: int, threads: int, least: int, most: int) -> Iterator[tuple[int, int]]:
    """Ever shorter, so that the threads finish together. All but the first begin on a tile."""
    while stop - first >= 2 * least:
        end = (first + max(least, min(most, (stop - first) // (threads + 1)))) & -TILE
        yield first, end
        first = end
    yield first, stop


def _ports_of(*arrays: Samples) -> list[int]:
    """The PORT_FIELDS of each port in turn."""
    ports: list[int] = []
    for array in arrays:
        first, (stride, port_stride, _) = address_of(array), array.strides
        for port in range(array.shape[1]):
            ports += first + port * port_stride, stride, False
    return ports


def _describe(array: NDArray[Any]) -> str:
    return f"{array.dtype}{list(array.shape)}"


def _is_float(array: NDArray[Any]) -> bool:
    if array.dtype == _COMPLEX64 and array.ndim == 1:
        return True
    if array.dtype != _INT16 or array.shape[1:] != (2,):
        raise ValueError(f"a port is complex64[n] or int16[n, 2], not {_describe(array)}")
    if len(array) and array.strides[1] != array.itemsize:
        raise ValueError("the I and Q of an int16 port must be next to each other in memory")
    return False
