"""Cues that are made as a run goes, from cue tracks, a window of frames at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fadeforge.model.compiler.schedule import UpdateSchedule
from fadeforge.model.program.cues import Cue, CueBlock, CueWindow, Write
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.tables import table_of

TrackName = tuple[str, str]  # a link's or a node's name, and the kind of track
_Column = tuple[str, range, Integers]  # its name, its rows, and [update, row]

_CELLS_AT_ONCE = 1 << 21  # bounds the memory, and the pause while a window is made
_UPDATES_AT_ONCE = 1 << 13  # of one track
_LONGEST_WINDOW = 1 << 16  # frames
_GROWTH = 8  # of a window over the last, while a run goes straight on
_MOSTLY_IDLE = 0.25  # a block with fewer of its cells changing is worth thinning to its busy frames
_FRAMES_OF_CUES = 256  # that are taken apart into Cue objects together


class CueTrack(Protocol):
    """Some columns of a link's or a receiver's rows: when to update them, and to what."""

    @property
    def schedule(self) -> UpdateSchedule: ...

    @property
    def columns(self) -> Sequence[str]: ...

    def values(self, first: int, stop: int, seed: int) -> Mapping[str, Integers]:
        """By column, [update, row or 1] for first <= update < stop. -1 is the initial tables.

        An update's values depend on its number alone, which is what makes a run seekable.
        """


class TrackOnRows(NamedTuple):
    track: CueTrack
    rows: Mapping[str, range]  # by table

    @property
    def cells(self) -> int:
        return sum(len(self.rows[table_of(column)]) for column in self.track.columns)

    def values(self, first: int, stop: int, seed: int) -> Iterator[_Column]:
        for column, values in self.track.values(first, stop, seed).items():
            rows = self.rows[table_of(column)]
            yield column, rows, values if values.shape[1] > 1 else values.repeat(len(rows), axis=1)


@dataclass(eq=False)
class TimedCues:
    """A cue writes only the cells that differ from the update before."""

    tracks: Mapping[TrackName, TrackOnRows]
    seed: int
    longest_delays: Write
    shortest_delays: Write
    min_spacing: int
    # By track, frames whose next update writes every cell. A live change cuts the last hold short,
    # and so alters what the update before would have been.
    whole: Mapping[TrackName, tuple[int, ...]] = field(default_factory=dict)
    as_compiled: bool = True  # the Program's initial tables are these tracks', for this seed
    _window: CueWindow = field(default=CueWindow(), init=False, repr=False)
    # By track, the updates that were worked out last, since a run's reports seek within its window.
    _recent: dict[TrackName, tuple[range, list[_Column]]] = field(
        default_factory=dict, init=False, repr=False
    )

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_window": CueWindow(), "_recent": {}}

    @cached_property
    def _schedules(self) -> dict[TrackName, UpdateSchedule]:
        """Of the tracks that write anything after the initial tables."""
        schedules = ((name, each.track.schedule) for name, each in self.tracks.items())
        return {name: own for name, own in schedules if own.end != 1 or name in self.whole}

    @cached_property
    def end(self) -> int | None:
        ends = [schedule.end for schedule in self._schedules.values()]
        return None if None in ends else max(filter(None, ends), default=0)

    def reseeded(self, seed: int) -> "TimedCues":
        return replace(self, seed=seed, as_compiled=self.as_compiled and seed == self.seed)

    def catch_up(self, frame: int) -> list[Cue]:
        """One cue with every cell. At frame 0 it has the initial tables of this seed."""
        if frame == 0 and self.as_compiled:
            return []
        writes = []
        for name, each in self.tracks.items():
            last = each.track.schedule.count_before(frame) - 1
            updates, columns = self._recent.get(name, (range(0), []))
            if last not in updates:
                updates, columns = self._evaluated(name, last, last + 1)
            for column, rows, values in columns:
                places = np.arange(rows.start, rows.stop)
                writes.append(Write(column, places, values[last - updates.start]))
        return [Cue(max(frame - 1, 0), tuple(writes))]

    def _evaluated(self, name: TrackName, first: int, stop: int) -> tuple[range, list[_Column]]:
        made = range(first, stop), list(self.tracks[name].values(first, stop, self.seed))
        self._recent[name] = made
        return made

    def between(self, first: int, stop: int) -> Iterator[Cue]:
        for window in self._windows(first, stop):
            last = min(stop, window.stop)
            for start in range(max(first, window.first), last, _FRAMES_OF_CUES):
                yield from _cues(window, start, min(start + _FRAMES_OF_CUES, last))

    def window(self, first: int, stop: int) -> CueWindow:
        """One that holds the frame `first`, and as far toward `stop` as memory allows."""
        window = self._window
        if not window.first <= first < window.stop:
            ahead = _GROWTH * (window.stop - window.first) if first == window.stop else 0
            # So that the next can have their memory.
            window = self._window = CueWindow()
            self._recent = {
                name: own for name, own in self._recent.copy().items() if len(own[0]) == 1
            }
            window = self._window = self._made(
                first, max(stop - first, min(ahead, _LONGEST_WINDOW), 1)
            )
        return window

    def _windows(self, first: int, stop: int) -> Iterator[CueWindow]:
        stop = stop if self.end is None else min(stop, self.end)
        while first < stop:
            yield (window := self.window(first, stop))
            first = window.stop

    def _made(self, first: int, length: int) -> CueWindow:
        schedules = self._schedules.items()
        done = {name: schedule.count_before(first) for name, schedule in schedules}
        widths = {name: self.tracks[name].cells for name in done}
        while True:
            due = {name: own.count_before(first + length) - done[name] for name, own in schedules}
            cells = sum(due[name] * widths[name] for name in due)
            excess = max(cells / _CELLS_AT_ONCE, max(due.values(), default=0) / _UPDATES_AT_ONCE)
            if excess <= 1 or length == 1:
                break
            length = max(1, int(length / excess))
        blocks = (
            self._blocks(name, done[name], done[name] + due[name]) for name in due if due[name]
        )
        return CueWindow(first, first + length, tuple(block for own in blocks for block in own))

    def _blocks(self, name: TrackName, first: int, stop: int) -> Iterator[CueBlock]:
        schedule = self._schedules[name]
        frames, _ = schedule.holds(first, stop)
        updates = map(schedule.count_before, self.whole.get(name, ()))
        whole = [update - first for update in updates if first <= update < stop]
        for column, rows, values in self._evaluated(name, first - 1, stop)[1]:
            changed = values[1:] != values[:-1]
            if whole:
                changed[whole] = True
            if count := np.count_nonzero(changed):
                kept: slice | Integers = slice(None)
                if count < _MOSTLY_IDLE * changed.size:
                    kept = np.unique(np.flatnonzero(changed) // changed.shape[1])
                later = np.ascontiguousarray(values[1:][kept], dtype=np.int64)
                yield CueBlock(column, frames[kept], rows, later, changed[kept])


def _cues(window: CueWindow, first: int, stop: int) -> list[Cue]:
    writes: dict[int, list[Write]] = defaultdict(list)
    for block in window.blocks:
        own = block.within(first, stop)
        for frame, values, changed in zip(
            block.frames[own].tolist(), block.values[own], block.changed[own], strict=True
        ):
            (places,) = changed.nonzero()
            if len(places):
                writes[frame].append(Write(block.column, places + block.rows.start, values[places]))
    return [Cue(frame, tuple(writes[frame])) for frame in sorted(writes)]
