"""One Program as several, by receiver. Together their outputs equal its own, bit for bit.

Randomness is named by stream, not by row, so a part only has to keep its rows and renumber them.
"""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fadeforge.model.program import Program
from fadeforge.model.program.cues import Cue, CueList, Cues, CueWindow, Write
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.tables import COLUMNS, Tables, table_of
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.validation import unknown

_DROPPED = -1
# The columns whose values are rows of another table.
_POINTS_TO = {
    "mix_tap": "tap",
    "mix_process": "process",
    "tap_source": "source",
    "tap_output": "noise",
    "rotator_input": "input",
}

_Numbering = Mapping[str, Integers]  # by table: each old row's new number, or _DROPPED


def share_receivers(program: Program, parts: int) -> list[list[str]]:
    """At most `parts` groups of receivers, with about as many taps in each."""
    if parts < 1:
        raise InputError(f"a network cannot be split into {parts} parts.")
    load: Counter[str] = Counter()
    taps = np.bincount(program.tables.tap_output, minlength=len(program.outputs))
    for port, count in zip(program.outputs, taps.tolist(), strict=True):
        load[port.node] += count + 1  # its noise is about one more
    totals = [(0, group) for group in range(min(parts, len(load)))]
    group_of = {}
    for node, count in load.most_common():
        total, group_of[node] = totals[0]
        heapq.heapreplace(totals, (total + count, group_of[node]))
    return [[node for node in load if group_of[node] == group] for group in range(len(totals))]


def split_program(program: Program, groups: Iterable[Sequence[str]]) -> list[Program]:
    """A Program for each group of receivers, with the ports of only the nodes that they hear."""
    return [_part(program, group) for group in groups]


def _part(program: Program, receivers: Sequence[str]) -> Program:
    known = dict.fromkeys(port.node for port in program.outputs)
    for name in receivers:
        if name not in known:
            raise InputError(unknown("receiver", name, known))
    numbering = _number_rows(program, set(receivers))
    columns = {}
    for name in COLUMNS:
        values = getattr(program.tables, name)[numbering[table_of(name)] != _DROPPED]
        columns[name] = _renumbered(numbering, name, values)
    cues: Cues = _PartCues(program.cues, numbering)
    if isinstance(program.cues, CueList):
        cues = CueList(list(_narrowed(program.cues.cues, numbering)), program.cues.frames)
    return replace(
        program,
        inputs=tuple(program.inputs[row] for row in _kept(numbering["input"])),
        outputs=tuple(program.outputs[row] for row in _kept(numbering["noise"])),
        tables=Tables(**columns),
        cues=cues,
        clocks=program.clocks.of_ports(_kept(numbering["input"]), _kept(numbering["noise"])),
        notes=_notes(program.notes, numbering, receivers),
    )


def _kept(numbers: Integers) -> list[int]:
    rows: list[int] = np.flatnonzero(numbers != _DROPPED).tolist()
    return rows


def _number_rows(program: Program, receivers: set[str]) -> _Numbering:
    tables, inputs = program.tables, len(program.inputs)
    outputs = np.array([port.node in receivers for port in program.outputs], dtype=bool)
    taps = outputs[tables.tap_output]
    mix = taps[tables.mix_tap]

    sources = np.zeros(program.sources, dtype=bool)
    sources[tables.tap_source[taps]] = True
    sources[tables.rotator_input[sources[inputs:]]] = True
    heard = {program.inputs[row].node for row in np.flatnonzero(sources[:inputs])}
    sources[:inputs] = [port.node in heard for port in program.inputs]

    # A cue may point a mix entry at a process that none uses yet.
    processes = np.zeros(tables.processes, dtype=bool)
    processes[tables.mix_process[mix]] = True
    if isinstance(program.cues, CueList):
        for write in (write for cue in program.cues.cues for write in cue.writes):
            if write.column == "mix_process":
                processes[write.values[mix[write.rows]]] = True
    for link in program.notes.get("links", ()):
        if link["to"] in receivers:
            processes[slice(*link["processes"])] = True

    kept = {
        "input": sources[:inputs],
        "rotator": sources[inputs:],
        "source": sources,
        "process": processes,
        "mix": mix,
        "tap": taps,
        "noise": outputs,
    }
    return {table: np.where(rows, np.cumsum(rows) - 1, _DROPPED) for table, rows in kept.items()}


def _renumbered(numbering: _Numbering, column: str, values: Integers) -> Integers:
    if column not in _POINTS_TO:
        return values
    rows = numbering[_POINTS_TO[column]][values]
    if np.any(rows == _DROPPED):
        raise InputError(f"this Program cannot be split: a cue's {column} joins two receivers.")
    return rows


def _narrowed(cues: Iterable[Cue], numbering: _Numbering) -> Iterator[Cue]:
    for cue in cues:
        narrowed = (_narrowed_write(write, numbering) for write in cue.writes)
        if writes := tuple(write for write in narrowed if len(write.rows)):
            yield Cue(cue.frame, writes)


def _narrowed_write(write: Write, numbering: _Numbering) -> Write:
    rows = numbering[table_of(write.column)][write.rows]
    ours = rows != _DROPPED
    return Write(write.column, rows[ours], _renumbered(numbering, write.column, write.values[ours]))


@dataclass(frozen=True, eq=False)
class _PartCues:
    """Cues that are made as the run goes, less the writes to other parts' rows."""

    whole: Cues
    numbering: _Numbering

    @cached_property
    def longest_delays(self) -> Write:
        return _narrowed_write(self.whole.longest_delays, self.numbering)

    @property
    def shortest_delays(self) -> Write:
        return _narrowed_write(self.whole.shortest_delays, self.numbering)

    @property
    def min_spacing(self) -> int:
        return self.whole.min_spacing

    @property
    def end(self) -> int | None:
        return self.whole.end

    def between(self, first: int, stop: int) -> Iterable[Cue]:
        return list(_narrowed(self.whole.between(first, stop), self.numbering))

    def catch_up(self, frame: int) -> Iterable[Cue]:
        return _narrowed(self.whole.catch_up(frame), self.numbering)

    def reseeded(self, seed: int) -> "_PartCues":
        return replace(self, whole=self.whole.reseeded(seed))

    def window(self, first: int, stop: int) -> CueWindow | None:
        if (whole := self.whole.window(first, stop)) is None:
            return None
        blocks = []
        for block in whole.blocks:
            rows = self.numbering[table_of(block.column)][block.rows.start : block.rows.stop]
            if (ours := rows != _DROPPED).any():
                values = _renumbered(self.numbering, block.column, block.values[:, ours])
                kept = range(rows[ours][0], rows[ours][-1] + 1)
                blocks.append(
                    replace(block, rows=kept, values=values, changed=block.changed[:, ours])
                )
        return replace(whole, blocks=tuple(blocks))


def _notes(
    notes: Mapping[str, Any], numbering: _Numbering, receivers: Sequence[str]
) -> dict[str, Any]:
    def span(table: str, rows: Sequence[int]) -> list[int]:
        kept = numbering[table][slice(*rows)]
        return [int(kept[0]), int(kept[-1]) + 1] if len(kept) else [0, 0]

    links = [
        link | {"taps": span("tap", link["taps"]), "processes": span("process", link["processes"])}
        for link in notes.get("links", ())
        if link["to"] in receivers
    ]
    return {**notes, "links": links, "part": list(receivers)}
