"""Cues: table writes that take effect, whole, at the start of a frame.

The knot on that boundary comes from the tables as they were, and later knots from the new ones.
Delays, rotators and noise levels change with the frame's first sample.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import formats
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.tables import COLUMNS, Tables, check_range
from fadeforge.model.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Write:
    column: str
    rows: Integers
    values: Integers

    def check(self, tables: Tables) -> None:
        if self.column not in COLUMNS or not COLUMNS[self.column]["cued"]:
            raise InputError(f"a cue cannot write {self.column!r}")
        if self.rows.shape != self.values.shape:
            raise InputError(f"a cue needs one value for each row of {self.column}")
        check_range(f"a row of {self.column}", self.rows, 0, len(getattr(tables, self.column)) - 1)
        check_range(self.column, self.values, *COLUMNS[self.column]["limits"])


@dataclass(frozen=True, eq=False)
class Cue:
    frame: int
    writes: tuple[Write, ...]

    def apply(self, tables: Tables) -> None:
        for write in self.writes:
            getattr(tables, write.column)[write.rows] = write.values


@dataclass(frozen=True, eq=False)
class CueBlock:
    """Neighbouring rows of one column, on at least each frame where any of them changes."""

    column: str
    frames: Integers
    rows: range
    values: Integers  # [frame, row], in C order
    changed: NDArray[np.bool_]  # [frame, row]; writing the others does nothing

    def within(self, first: int, stop: int) -> slice:
        return slice(*self.frames.searchsorted((first, stop)))


@dataclass(frozen=True, eq=False)
class CueWindow:
    """All cues of the frames from `first` to `stop`, as arrays."""

    first: int = 0
    stop: int = 0
    blocks: tuple[CueBlock, ...] = ()  # no two have a cell in common


class Cues(Protocol):
    """Where a Program's cues come from: a saved list, or a model that makes them as it goes."""

    @property
    def longest_delays(self) -> Write:
        """No cue writes a longer tap_delay to a row than this does, which may repeat a row."""

    @property
    def shortest_delays(self) -> Write:
        """Nor a shorter one than this does. It has every row whose tap_delay a cue writes."""

    @property
    def min_spacing(self) -> int:
        """No cue writes a smaller spacing."""

    @property
    def end(self) -> int | None:
        """No cue is on this frame or after it. None if cues never stop."""

    def between(self, first: int, stop: int) -> Iterable[Cue]:
        """The cues with first <= frame < stop, in order. Each call gives the same answer."""

    def window(self, first: int, stop: int) -> CueWindow | None:
        """`between` in bulk, from the frame `first` toward `stop`. None for a plain list."""

    def catch_up(self, frame: int) -> Iterable[Cue]:
        """Cues that take the initial tables to where all cues before `frame` leave them."""

    def reseeded(self, seed: int) -> "Cues":
        """The cues of another draw of the same scenario."""


class CueList:
    """Cues held in memory. With `frames`, they are only the start of a longer run's."""

    def __init__(self, cues: Sequence[Cue] = (), frames: int | None = None) -> None:
        self.cues = sorted(cues, key=lambda cue: cue.frame)
        self.frames = frames
        self.longest_delays = self.shortest_delays = self._written("tap_delay")
        spacings = [self._written(column).values for column in ("tap_spacing", "process_spacing")]
        self.min_spacing = int(np.concatenate(spacings).min(initial=formats.MAX_SPACING))

    def _written(self, column: str) -> Write:
        """All writes to a column, end to end."""
        writes = [write for cue in self.cues for write in cue.writes if write.column == column]
        none = np.zeros(0, dtype=np.int64)
        rows, values = [write.rows for write in writes], [write.values for write in writes]
        return Write(column, np.concatenate([none, *rows]), np.concatenate([none, *values]))

    @property
    def end(self) -> int | None:
        if self.frames is not None:
            return None
        return self.cues[-1].frame + 1 if self.cues else 0

    def between(self, first: int, stop: int) -> Sequence[Cue]:
        if self.frames is not None and stop > self.frames:
            raise InputError(
                f"this Program holds cues for {self.frames} frames, and the run needs {stop}: "
                "run its scenario, or save the Program for a longer duration"
            )
        low, high = (bisect_left(self.cues, at, key=lambda cue: cue.frame) for at in (first, stop))
        return self.cues[low:high]

    def window(self, first: int, stop: int) -> None:
        return None

    def catch_up(self, frame: int) -> Sequence[Cue]:
        return self.between(0, frame)

    def reseeded(self, seed: int) -> "CueList":
        return self


def cues_ahead(cues: Cues, first: int, stop: int) -> Iterator[Cue]:
    """As `between`, for gateware's notice, which may look past the end of a saved Program."""
    if isinstance(cues, CueList) and cues.frames is not None:
        stop = min(stop, cues.frames)
    yield from cues.between(first, stop)
