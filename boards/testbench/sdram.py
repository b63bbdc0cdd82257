"""A decoded chip with the model of an SDRAM on its pins.

The SDRAM must answer within a few cycles, so it is stepped inside the simulator's compiled loop,
and not between two runs as the other far ends are.
"""

from collections.abc import Mapping
from copy import copy, deepcopy

import numpy as np
from numba import njit

from fadeforge.boards.board_tables import Sdram
from fadeforge.boards.simulator import kernel
from fadeforge.boards.simulator.engine import SECOND, ChipSimulation, PadTrace
from fadeforge.boards.simulator.kernel import Times
from fadeforge.boards.simulator.schedule import Bits, NetlistState, Schedule, Wiring
from fadeforge.hw import sdram_timing as timing
from fadeforge.hw.sdram import chip as part
from fadeforge.hw.sdram.pins import PINS
from fadeforge.model.support.errors import CheckError

_ARRIVES, _LEAVES = (round(time * SECOND) for time in (timing.WORD_ARRIVES, timing.WORD_LEAVES))
_BITS, _DRIVE = timing.DATA_BITS, PINS["drive"].offset
_COMMANDS = 0b111 << PINS["command"].offset
_ACTIVE_LOW = _COMMANDS | 1 << PINS["data_enable"].offset | 1 << _DRIVE
_CHANGES = 1 << 17  # of the output pads, in one call


def has_sdram(schedule: Schedule, table: Sdram) -> bool:
    return table.clk in schedule.outputs and table.dq[0] in schedule.inputs


class ChipWithSdram(ChipSimulation):
    """A word that is read is on the pins only when `sdram_timing` is sure of it."""

    def __init__(
        self,
        schedule: Schedule,
        clocks: Mapping[str, float],
        levels: Mapping[str, int],
        table: Sdram,
    ) -> None:
        super().__init__(schedule, clocks, levels)
        clock, outputs = self.main_clock or 1, schedule.outputs
        self.sdram = part.SdramChip(clock, clock)
        released = [f"{pin} released" for pin in table.dq]
        word = *table.dq, *table.a, *table.ba, table.we, table.cas, table.ras, table.cke
        # The part has one mask and one direction, so the pins of each must agree.
        groups = (*([pin] for pin in word), table.dqm, released)
        pins = [(pin, bit) for bit, group in enumerate(groups) for pin in group]
        named = [pin for pin, _ in pins] + [table.cs]
        loose = [p for p in named if not self.drives(p)] + [
            p for p in table.dq if not self.reads(p)
        ]
        if loose:
            raise CheckError(f"it clocks the SDRAM, but does not use its pin {loose[0].split()[0]}")
        self._pins = np.array([(outputs[pin], bit) for pin, bit in pins])
        self._controls = np.array([outputs[table.clk], outputs[table.cs]])
        self._data = np.array([schedule.inputs[pin] for pin in table.dq])
        self._words = np.array([[kernel.NEVER, 0]] * 8)  # (time, word) to come, in order
        self._traced = {pin: row for pin, row in outputs.items() if pin not in (*named, table.clk)}

    def run(self, duration: int) -> dict[str, PadTrace]:
        """What each output pad did meanwhile, but for the SDRAM's."""
        initial, pieces, reached = self._seen.tolist(), [], False
        self.now += duration
        while not reached:
            changes = np.empty((_CHANGES, 3), np.int64)
            used, count, reached = _run(
                *(self.schedule.wiring, self._state, self._clocks, self._events, self.now),
                *(self._seen, changes, self.sdram.state, self.sdram.cells),
                *(self._pins, self._controls, self._data, self._words),
            )
            self._events = self._events[used:]
            pieces.append(changes[:count][np.isin(changes[:count, 1], list(self._traced.values()))])
        times, outputs, _ = np.concatenate(pieces).T
        rows = self._traced.items()
        return {pin: PadTrace(initial[row], times[outputs == row]) for pin, row in rows}

    def fork(self) -> ChipSimulation:
        other = copy(self)
        vars(other).update(
            vars(super().fork()), _words=self._words.copy(), sdram=deepcopy(self.sdram)
        )
        return other


@njit  # Numba's cache would not notice a change in the two other files that this compiles in
def _run(
    wiring: Wiring,
    state: NetlistState,
    clocks: Times,
    events: Times,
    until: int,
    seen: Bits,
    changes: Times,
    chip: part.ChipState,
    cells: part.ChipCells,
    pins: Times,
    controls: Times,
    data: Times,
    words: Times,
) -> tuple[int, int, bool]:
    """As `kernel.run`, which it stops at each edge of a clock and each change of the data."""
    used = count = 0
    while count + 8 * len(seen) <= len(changes):
        now, was_high = min(clocks[:, 2].min(), words[0, 0], until), seen[controls[0]]
        taken, made, reached = kernel.run(
            wiring, state, clocks, events[used:], now, seen, changes[count:]
        )
        used, count = used + taken, count + made
        if not reached:
            break
        if now == words[0, 0]:
            # Only the pads' registers read these nets, so no logic need settle.
            for bit in range(_BITS):
                state.level[wiring.sources[data[bit], 0]] = words[0, 1] >> bit & 1
            words[:-1], words[-1, 0] = words[1:].copy(), kernel.NEVER
        if seen[controls[0]] and not was_high:
            word = part.clock_edge(chip, cells, _pin_word(seen, pins, controls[1]))
            word = part.floating_word(chip) if word == part.UNDRIVEN else word
            _schedule(words, now + _LEAVES, ~word)
            _schedule(words, now + _ARRIVES, word)
        if now == until:
            return used, count, True
    return used, count, False


@njit(cache=True)
def _pin_word(seen: Bits, pins: Times, chip_select: int) -> int:
    """As PINS. If the masks or the directions differ, the part sees any that is high."""
    word = 0
    for row in range(len(pins)):
        word |= int(seen[pins[row, 0]]) << pins[row, 1]
    word ^= _ACTIVE_LOW
    return int(word & ~_COMMANDS if seen[chip_select] else word)


@njit(cache=True)
def _schedule(words: Times, time: int, word: int) -> None:
    at = len(words) - 1
    while at and words[at - 1, 0] > time:
        words[at], at = words[at - 1], at - 1
    words[at, 0], words[at, 1] = time, word
