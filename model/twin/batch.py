"""Many short draws of one Program, with no return to Python between them."""

from collections.abc import Sequence

import numpy as np

from fadeforge.model.program import Program
from fadeforge.model.support.threads import share
from fadeforge.model.twin.cue_stream import NO_WRITES
from fadeforge.model.twin.executor import Twin
from fadeforge.model.twin.port_stages import has_stages
from fadeforge.model.twin.state import State, address_of

_WORK_A_PART = 1 << 25  # tap-samples, or about 10 ms: an interrupt is noticed between parts
_PARTS_A_THREAD = 32  # at least, so that the threads finish together
_SAMPLES_TO_START = 256  # what the start of a draw costs, as a length of samples


class BatchTwin(Twin):
    """Takes the samples of one call as equal rows, one for each seed.

    Each row has the bits of a new Twin of the Program with that seed. Threads share the rows.
    """

    def __init__(self, program: Program, start: int, seeds: Sequence[int], threads: int) -> None:
        if start or not self.can_run(program):
            raise ValueError("a batch starts at sample 0, on a Program that `can_run` allows")
        super().__init__(program, start, threads)
        self._seeds = np.array(seeds, np.uint64)

    @staticmethod
    def can_run(program: Program) -> bool:
        """Whether all that a seed changes, and all that a run remembers, is inside the kernel."""
        makes_inputs = any(port.generator for port in program.inputs)
        return program.is_steady and not (makes_inputs or has_stages(program))

    def _run(self, origin: int, stop: int) -> None:
        rows, tables, fresh = len(self._seeds), self.program.tables, self._states[0]
        length, spare = divmod(stop - origin, rows)
        if spare:
            raise ValueError(f"{stop - origin} samples are not {rows} equal rows")
        work = (length + _SAMPLES_TO_START) * (tables.taps + tables.processes + 1)
        step = max(1, min(_WORK_A_PART // work, rows // (_PARTS_A_THREAD * self.threads)))
        states = [State(self._layout, tables, 0) for _ in range(min(self.threads, rows))]
        for state in (fresh, *states):
            state.set(fresh=fresh.address, copies=NO_WRITES.address_from(0))

        def run_rows(thread: int, first: int) -> None:
            seeds, state = self._seeds[first : first + step], states[thread]
            state.set(rows=len(seeds), seeds=address_of(seeds), first_row=first)
            self._advance(state.address, 0, length)

        share(run_rows, range(0, rows, step), self.threads)
        for state in states:
            self._collect(state.counts)
