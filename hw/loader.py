"""A Program as writes on a core's bus: those that load it, and those of its cues."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from fadeforge.hw.images import Imager, Rows
from fadeforge.hw.impairment_images import impairment_images
from fadeforge.hw.registers import CUED, DATA_BITS, Register, Table, address
from fadeforge.hw.schedule import DoesNotFit
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import Program
from fadeforge.model.program.cues import Cue, cues_ahead

BusWrite = tuple[int, int]  # (address, data)


@dataclass(frozen=True)
class QueuedCue:
    frame: int  # of the Program
    writes: list[BusWrite]


class Loader:
    """The bus writes for one run from the sample `start`, which begins a frame.

    A host sends `load()`, then the cues that are due, then `START`. A cue is due before the first
    sample of the frame ahead of its own: see `frames_due`.
    """

    def __init__(self, size: CoreSize, program: Program, start: int = 0) -> None:
        self.size, self.program, self.start = size, program, start
        self._imager = Imager(size, program)
        self._first_frame = self.next_frame = start // program.frame
        self._tables = program.tables_before(self._first_frame)
        self.registers = self._imager.registers()
        self.images = self._imager.fixed(start) | self._imager.cued(self._tables, start)
        self.images |= impairment_images(size, program, start)

    def load(self) -> list[BusWrite]:
        """Stops the core, and leaves it stopped."""
        writes = [(Register.STOP.address, 0)]
        writes += [(register.address, value) for register, value in self.registers.items()]
        for table, image in self.images.items():
            cleared = table in (Table.POSITIONS, Table.PHASES)  # by STOP
            writes += self._rows(table, image, np.flatnonzero(image) if cleared else None)
        return writes

    def shares_lines(self, other: "Loader") -> bool:
        """Whether both use the SDRAM alike. No cue can change that."""
        ours, theirs = self._imager.schedule, other._imager.schedule
        same = np.array_equal(ours.line_delays, theirs.line_delays)
        return same and np.array_equal(ours.tap_sources, theirs.tap_sources)

    def frames_due(self, stop: int) -> int:
        """The cues before this frame must be queued before the samples up to `stop` are sent."""
        return (max(stop, self.start + 1) - 1) // self.program.frame + 2

    def cues(self, stop_frame: int) -> Iterator[QueuedCue]:
        """The cues before `stop_frame` that earlier calls have not given."""
        first, self.next_frame = self.next_frame, max(self.next_frame, stop_frame)
        due = cues_ahead(self.program.cues, first, self.next_frame)
        for frame, together in groupby(due, key=lambda cue: cue.frame):
            if queued := self.queued(frame, together):
                yield queued

    def queued(self, frame: int, cues: Iterable[Cue]) -> QueuedCue | None:
        """The rows that these cues change, or None if they change nothing."""
        sample = frame * self.program.frame
        before = self._imager.cued(self._tables, sample)
        for cue in cues:
            cue.apply(self._tables)
        after = self._imager.cued(self._tables, sample)
        changed = {table: before[table] != image for table, image in after.items()}
        if not any(rows.any() for rows in changed.values()):
            return None
        # A process that jumps is primed again, which counts its draws from its stream's row.
        jumped = changed[Table.STREAMS] | changed[Table.POSITIONS]
        changed[Table.STREAMS] = changed[Table.POSITIONS] = jumped
        if Table.ROTATORS in after:  # every rotator takes its phase from the table after any cue
            changed[Table.ROTATORS][self._rotator_rows()] = True
        writes = [(Register.CUE_BEGIN.address, (frame - self._first_frame) % (1 << DATA_BITS))]
        for table, rows in changed.items():
            writes += self._rows(table, after[table], np.flatnonzero(rows))
        writes.append((Register.CUE_END.address, 0))
        if len(writes) > self.size.cue_words:
            raise DoesNotFit(
                f"the cue at sample {sample:,} takes {len(writes):,} words, and the core's cue "
                f"queue holds {self.size.cue_words:,}"
            )
        return QueuedCue(frame, [(CUED | at, data) for at, data in writes])

    def _rotator_rows(self) -> list[int]:
        bus, slot = np.divmod(self._imager.schedule.rotator_sources, self.size.fold)
        return [int(row) for row in bus << self.size.slot_bits | slot]

    def _rows(self, table: Table, image: Rows, rows: Iterable[int] | None) -> list[BusWrite]:
        layout = self._imager.layouts[table]
        if rows is None:
            period = len(image) + 1 if layout.bank_shift is None else 1 << layout.bank_shift
            rows = (row for row in range(len(image)) if row % period < layout.rows)
        return [
            (address(table, int(row), word), image[row] >> DATA_BITS * word & (1 << DATA_BITS) - 1)
            for row in rows
            for word in range(layout.words)
        ]


START: BusWrite = (Register.START.address, 0)
