"""A model of the SDRAM itself, which starts full of garbage and checks its data sheet's rules.

It knows the times of `sdram_timing`, and nothing of the controller. Numba compiles it, so that the
simulations of the core and of a bitstream can both call it on every clock edge. It has no bursts
of more than a word, no automatic precharge and no power-down, and takes their use for a fault.
"""

from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numba import carray, cfunc, njit, types
from numpy.typing import NDArray

from fadeforge.hw import sdram_timing as timing
from fadeforge.hw.sdram.pins import ALL_BANKS, LATENCY_SHIFT, PINS, SdramCommand

ChipState = NDArray[np.int64]
ChipCells = NDArray[np.uint16]

UNDRIVEN = -1
_BANKS, _ROWS = 1 << timing.BANK_BITS, 1 << timing.ROW_BITS
_CELLS = _BANKS * _ROWS << timing.COLUMN_BITS
_LONG_AGO, _CLOSED, _UNKNOWN = -(1 << 40), -1, -2
_FEMTOSECOND = 1e-15
_T_CK2, _T_CK3 = timing.T_CK[2], timing.T_CK[3]
_DATA, _ADDRESS, _BANK, _COMMAND, _CLOCK_ENABLE, _DATA_ENABLE, _DRIVE = (
    (field.offset, (1 << field.width) - 1) for _, field in PINS
)

# Places in the state. Times are counts of clock edges.
(
    _NOW,
    _SHORTEST_PERIOD,
    _LONGEST_PERIOD,
    _STUCK_LOW,
    _STUCK_HIGH,
    _FAULT,
    _FAULT_AT,
    _ENABLED_AT,
    _REFRESHED_AT,
    _MODE_AT,
    _LATENCY,
    _REFRESHES,
    _WORDS_READ,
    _WAS_UNMASKED,
    _SENT_AT,
    _IN_PADS,  # and the next
) = range(16)
_COMING = _IN_PADS + 2  # [edges ahead]: the word to send
_OPEN_ROW, _OPENED_AT, _CLOSED_AT, _WRITTEN_AT, _ROW_REFRESHED_AT = (
    _COMING + 3 + _BANKS * n for n in range(5)
)
_STATE = _ROW_REFRESHED_AT + _ROWS


class SdramFault(IntEnum):
    """Those in mixed case are the data sheet's times."""

    POWER_UP_PAUSE = 1
    NOT_INITIALISED = 2
    BANK_OPEN = 3
    BANK_CLOSED = 4
    BUS_CONTENTION = 5
    NO_WRITE_DATA = 6
    NOT_MODELLED = 7
    tCK, tRCD, tRP, tRAS, tRAS_max, tRC, tRRD, tWR, tRFC, tMRD, tREF = range(8, 19)


@njit(cache=True, inline="always")
def _field(pins: int, field: tuple[int, int]) -> int:
    return pins >> field[0] & field[1]


@njit(cache=True)
def _require(state: ChipState, holds: bool, fault: SdramFault) -> None:
    if not holds and not state[_FAULT]:
        state[_FAULT], state[_FAULT_AT] = fault.value, state[_NOW]


@njit(cache=True)
def _at_least(state: ChipState, since: int, seconds: float, fault: SdramFault) -> None:
    passed = (state[_NOW] - state[since]) * _FEMTOSECOND * state[_SHORTEST_PERIOD]
    _require(state, passed >= seconds * (1 - 1e-9), fault)


@njit(cache=True)
def _at_most(state: ChipState, since: int, seconds: float, fault: SdramFault) -> None:
    passed = (state[_NOW] - state[since]) * _FEMTOSECOND * state[_LONGEST_PERIOD]
    _require(state, passed <= seconds, fault)


@njit(cache=True)
def _refresh_or_mode(state: ChipState, command: int, address: int, bank: int) -> None:
    for each in range(_BANKS):
        _require(state, state[_OPEN_ROW + each] != _UNKNOWN, SdramFault.NOT_INITIALISED)
        _require(state, state[_OPEN_ROW + each] == _CLOSED, SdramFault.BANK_OPEN)
        _at_least(state, _CLOSED_AT + each, timing.T_RP, SdramFault.tRP)
    if command == SdramCommand.REFRESH.value:
        if not state[_REFRESHES]:
            state[_ROW_REFRESHED_AT:] = state[_NOW]
        state[_REFRESHED_AT] = state[_ROW_REFRESHED_AT + state[_REFRESHES] % _ROWS] = state[_NOW]
        state[_REFRESHES] += 1
        return
    known = not bank and address in (2 << LATENCY_SHIFT, 3 << LATENCY_SHIFT)
    _require(state, known, SdramFault.NOT_MODELLED)
    state[_MODE_AT], state[_LATENCY] = state[_NOW], known * (address >> LATENCY_SHIFT)
    shortest = _T_CK2 if state[_LATENCY] == 2 else _T_CK3
    _require(state, _FEMTOSECOND * state[_SHORTEST_PERIOD] >= shortest, SdramFault.tCK)


@njit(cache=True)
def _activate(state: ChipState, row: int, bank: int) -> None:
    powered = state[_LATENCY] > 0 and state[_REFRESHES] >= timing.POWER_UP_REFRESHES
    _require(state, powered, SdramFault.NOT_INITIALISED)
    _require(state, state[_OPEN_ROW + bank] == _CLOSED, SdramFault.BANK_OPEN)
    _at_least(state, _OPENED_AT + bank, timing.T_RC, SdramFault.tRC)
    _at_least(state, _CLOSED_AT + bank, timing.T_RP, SdramFault.tRP)
    for each in range(_BANKS):
        _at_least(state, _OPENED_AT + each, timing.T_RRD, SdramFault.tRRD)
    state[_OPEN_ROW + bank], state[_OPENED_AT + bank] = row, state[_NOW]


@njit(cache=True)
def _precharge(state: ChipState, address: int, bank: int) -> None:
    for each in range(_BANKS):
        if (each == bank or address & ALL_BANKS) and state[_OPEN_ROW + each] != _CLOSED:
            _at_least(state, _OPENED_AT + each, timing.T_RAS, SdramFault.tRAS)
            _at_least(state, _WRITTEN_AT + each, timing.T_WR, SdramFault.tWR)
            state[_OPEN_ROW + each], state[_CLOSED_AT + each] = _CLOSED, state[_NOW]


@njit(cache=True)
def _access(state: ChipState, cells: ChipCells, pins: int, address: int, bank: int) -> None:
    row = state[_OPEN_ROW + bank]
    _require(state, row >= 0, SdramFault.BANK_CLOSED)
    _require(state, not address & ALL_BANKS, SdramFault.NOT_MODELLED)
    _at_least(state, _OPENED_AT + bank, timing.T_RCD, SdramFault.tRCD)
    if row < 0 or not state[_LATENCY]:
        return
    cell = (bank * _ROWS + row << timing.COLUMN_BITS) + address % (1 << timing.COLUMN_BITS)
    if _field(pins, _COMMAND) == SdramCommand.READ.value:
        state[_COMING + state[_LATENCY] - 1] = cells[cell]
        state[_WORDS_READ] += 1
    elif _field(pins, _DATA_ENABLE):
        _require(state, _field(pins, _DRIVE) == 1, SdramFault.NO_WRITE_DATA)
        cells[cell], state[_WRITTEN_AT + bank] = _field(pins, _DATA), state[_NOW]


@njit(cache=True)
def clock_edge(state: ChipState, cells: ChipCells, pins: int) -> int:
    """Take the word of PINS at a rising edge. Returns the data that follows it, or UNDRIVEN."""
    state[_NOW] += 1
    pins = pins & ~state[_STUCK_LOW] | state[_STUCK_HIGH]
    command, address, bank = _field(pins, _COMMAND), _field(pins, _ADDRESS), _field(pins, _BANK)
    if not _field(pins, _CLOCK_ENABLE):
        _require(state, not state[_ENABLED_AT], SdramFault.NOT_MODELLED)
        return UNDRIVEN
    if not state[_ENABLED_AT]:
        _at_least(state, _ENABLED_AT, timing.POWER_UP_PAUSE, SdramFault.POWER_UP_PAUSE)
        state[_ENABLED_AT] = state[_NOW]

    for each in range(_BANKS):
        if state[_OPEN_ROW + each] >= 0:
            _at_most(state, _OPENED_AT + each, timing.T_RAS_MAX, SdramFault.tRAS_max)
    if state[_REFRESHES]:
        oldest = _ROW_REFRESHED_AT + state[_REFRESHES] % _ROWS
        _at_most(state, oldest, timing.T_REF, SdramFault.tREF)
    if command != SdramCommand.NOP.value:
        _at_least(state, _ENABLED_AT, timing.POWER_UP_PAUSE, SdramFault.POWER_UP_PAUSE)
        _at_least(state, _REFRESHED_AT, timing.T_RFC, SdramFault.tRFC)
        _at_least(state, _MODE_AT, timing.T_MRD, SdramFault.tMRD)
    if command in (SdramCommand.READ.value, SdramCommand.WRITE.value):
        _access(state, cells, pins, address, bank)
    elif command == SdramCommand.ACTIVE.value:
        _activate(state, address, bank)
    elif command == SdramCommand.PRECHARGE.value:
        _precharge(state, address, bank)
    elif command in (SdramCommand.REFRESH.value, SdramCommand.MODE.value):
        _refresh_or_mode(state, command, address, bank)

    word = int(state[_COMING]) if state[_WAS_UNMASKED] else UNDRIVEN
    state[_COMING], state[_COMING + 1] = state[_COMING + 1], state[_COMING + 2]
    state[_COMING + 2], state[_WAS_UNMASKED] = UNDRIVEN, _field(pins, _DATA_ENABLE)
    if word != UNDRIVEN:
        state[_SENT_AT] = state[_NOW]
    # A word is on the pins until tHZ after the next edge, so the one after that is too soon.
    clear = state[_NOW] - state[_SENT_AT] > 2
    _require(state, clear or not _field(pins, _DRIVE), SdramFault.BUS_CONTENTION)
    return word


@njit(cache=True)
def floating_word(state: ChipState) -> int:
    """What data pins that nothing drives read as: something else on every edge."""
    return int(state[_NOW] * 0x9E3779B1 >> 16 & 0xFFFF)


def _through_pads(chip: Any, pins: int) -> int:
    """One cycle of the core's SDRAM_PORT. The caller's register is the last of the pads'."""
    state = carray(chip, _STATE, np.int64)
    cells = carray(chip, 4 * _STATE + _CELLS, np.uint16)[4 * _STATE :]
    word, taken = clock_edge(state, cells, pins), int(state[_IN_PADS + 1])
    state[_IN_PADS + 1] = state[_IN_PADS]
    state[_IN_PADS] = floating_word(state) if word == UNDRIVEN else word
    return taken


@cache
def _c_function() -> Any:
    return cfunc(types.uint16(types.voidptr, types.int64), cache=True)(_through_pads)


class SdramChip:
    """Just powered. It holds its rules at every clock from `slowest` to `fastest`, in Hz."""

    def __init__(
        self, slowest: float = timing.SLOWEST_CLOCK, fastest: float = timing.FASTEST_CLOCK
    ) -> None:
        self._memory = np.random.PCG64(0).random_raw(_STATE + _CELLS // 4).view(np.int64)
        state = self.state
        state[:] = 0
        state[_SHORTEST_PERIOD] = round(1 / fastest / _FEMTOSECOND)
        state[_LONGEST_PERIOD] = round(1 / slowest / _FEMTOSECOND)
        state[[_REFRESHED_AT, _MODE_AT, _SENT_AT]] = state[_OPENED_AT:_ROW_REFRESHED_AT] = _LONG_AGO
        state[_COMING:_OPEN_ROW], state[_OPEN_ROW:_OPENED_AT] = UNDRIVEN, _UNKNOWN

    @property
    def state(self) -> ChipState:
        return self._memory[:_STATE]

    @property
    def cells(self) -> ChipCells:
        return self._memory[_STATE:].view(np.uint16)

    def stick(self, low: int = 0, high: int = 0) -> None:
        """Break the board: these bits of PINS reach the part at one level."""
        self.state[_STUCK_LOW], self.state[_STUCK_HIGH] = low, high

    @property
    def pointers(self) -> tuple[int, int]:
        """For compiled code: `uint16_t cycle(void* chip, int64_t pins)`, and its `chip`."""
        return _c_function().address, self.state.ctypes.data

    @property
    def refreshes(self) -> int:
        return int(self.state[_REFRESHES])

    @property
    def words_read(self) -> int:
        return int(self.state[_WORDS_READ])

    @property
    def fault(self) -> SdramFault | None:
        """The first rule that was broken."""
        return SdramFault(self.state[_FAULT]) if self.state[_FAULT] else None

    @property
    def complaint(self) -> str | None:
        if not self.fault:
            return None
        name = self.fault.name
        rule = name.replace("_", " ").lower() if name.isupper() else name
        return f"it broke a rule of the SDRAM ({rule}) at cycle {self.state[_FAULT_AT]:,}"
