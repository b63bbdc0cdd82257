"""The core's address map, declared once for the decoder, the loader, the header and the docs.

    address = cued << 22 | table << 18 | row << 2 | word

Table 0 is the registers. A row of another table is up to four 32-bit words, least significant
first, and takes effect when its last word is written. A write with the `cued` bit goes into the cue
queue instead: CUE_BEGIN, then rows of tables, then CUE_END. No Amaranth here.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, IntEnum, IntFlag
from functools import cache
from typing import Literal

from fadeforge.hw import impairment_map, sdram_size
from fadeforge.hw.size import ROW_BITS, CoreSize, bits_for
from fadeforge.model.program import clocks, formats

MAGIC = 0x45444146  # "FADE"
VERSION = 1  # of this map and of the size's description

DATA_BITS = 32
ADDRESS_BITS = 24
WORD_BITS = 2
TABLE_BITS = 4
TABLE_SHIFT = WORD_BITS + ROW_BITS
CUED = 1 << (TABLE_SHIFT + TABLE_BITS)
CORE_ADDRESSES = 2 * CUED  # a top level may use the addresses from here on

FILTER_CALLS = (formats.FILTER_LENGTH + 1) // 2  # generator calls for one Doppler filter output
SPACING_BITS = 4
EXPONENT_BITS = 2

Access = Literal["read", "write", "read, write", "cue"]


class Status(IntFlag):
    PRIMED = 1  # the first sample may enter
    STOPPED = 2
    CUE_OVERFLOW = 4  # a cued write found the queue full; no cue is applied after that
    CLOCK_SLIPPED = 8  # a clock offset's delay ran out, and jumped back to where it began


class RegisterRow(Enum):
    """The base of each table of registers."""

    def __init__(self, address: int, access: Access, summary: str) -> None:
        self.address = address
        self.access = access
        self.summary = summary


class Register(RegisterRow):
    """Counters stop at 2**31, and STOP or a reset zeroes them."""

    MAGIC = 0, "read", 'The letters "FADE"'
    VERSION = 1, "read", "The version of this map"
    DESCRIPTION_BYTES = 2, "read", "The length of the core's size, as JSON, in table DESCRIPTION"
    STATUS = 3, "read", "Bits from 0: primed, stopped, the cue queue overflowed, a clock slipped"
    FRAME = 4, "read", "The last frame whose cues the engine has looked for, counted from START"
    CUE_SPACE = 5, "read", "Free words in the cue queue"
    LATE_CUES = 6, "read", "Cues that were applied after their frame"
    LAST_CUE = 7, "read", "The frame on which the latest cue took effect"
    CLIPPED_ROTATORS = 8, "read", "Samples that saturated in a rotator"
    CLIPPED_GAINS = 9, "read", "Knots that saturated"
    STOP = 16, "write", "Stop, empty the delay lines and queues, and go back to time 0"
    START = 17, "write", "Prime the Doppler filters, then take samples"
    ROUND_SAMPLES = 18, "write", "Samples between the closest knots"
    FRAME_SAMPLES = 19, "write", "Samples in a frame"
    LAST_PROCESS = 20, "write", "The last row of the process tables that is in use"
    CUE_BEGIN = 24, "cue", "Begin a cue for this frame, counted from START, modulo 2**32"
    CUE_END = 25, "cue", "End the cue: from now on it may be applied"


REGISTER_BITS = bits_for(max(register.address for register in Register) + 1)


class Table(IntEnum):
    REGISTERS = 0
    SPECTRA = 1  # Doppler filter coefficients, by spectrum, parity of the oldest draw, and call
    STREAMS = 2  # where each process's draws begin
    MOTIONS = 3  # how far each process moves in a knot
    POSITIONS = 4  # where each is now; a write makes the engine prime that process again
    PHASES = 5
    MIX = 6
    TAPS = 7  # by lane, then slot
    NOISE_KEYS = 8  # a bank for each generator, a row for each of its outputs
    LEVELS = 9  # a bank for each chain, a row for each slot
    ROTATORS = 10  # a bank for each bus, a row for each slot
    CLIPPED = 11  # read only: saturated samples, a row for each output, and one for impairments
    DESCRIPTION = 12  # read only: a byte a row
    IMPAIRMENTS = 13  # the banks of `impairment_map`, end to end
    SDRAM = 14  # the delay of each line
    CLOCKS = 15  # a row for each input, and then for each output


def address(table: Table, row: int, word: int = 0) -> int:
    return table << TABLE_SHIFT | row << WORD_BITS | word


@dataclass(frozen=True)
class TableLayout:
    """A table's fields, least significant first, with their widths. Negative means signed."""

    table: Table
    rows: int
    fields: Mapping[str, int]
    bank_shift: int | None = None  # where a row number holds its bank, if the table has banks

    @property
    def width(self) -> int:
        return sum(abs(bits) for bits in self.fields.values())

    @property
    def words(self) -> int:
        return -(-self.width // DATA_BITS)


@cache
def layouts(size: CoreSize) -> Mapping[Table, TableLayout]:
    """The tables that this core has and a host writes."""
    sample, phase = -formats.MANTISSA_BITS, size.fraction_bits
    motion = {"step": phase - 2, "spacing": SPACING_BITS, "fading": 1}  # a step is at most 1/8
    if size.phasors:
        motion |= {"phase_step": phase, "seeded_phase": formats.PHASOR_INDEX_BITS}
    coefficients = {f"coefficient{n}": sample for n in range(2 * size.filter_units)}
    stream = {"draw": 65, "spectrum": bits_for(size.spectra)}  # a counter, and which of its words
    mix = {"real": sample, "imag": sample, "exponent": EXPONENT_BITS}
    tap = {"delay": size.delay_bits, "bank": size.window_bits, "spacing": SPACING_BITS}
    level = {"mantissa": formats.MANTISSA_BITS - 1, "exponent": EXPONENT_BITS, "last": 1}
    rotator = {"phase": formats.ROTATOR_BITS, "step": formats.ROTATOR_BITS}
    tables = [
        TableLayout(
            Table.SPECTRA, size.spectra * 2 * FILTER_CALLS // size.filter_units, coefficients
        ),
        TableLayout(Table.STREAMS, size.processes, stream),
        TableLayout(Table.MOTIONS, size.processes, motion),
        TableLayout(Table.POSITIONS, size.processes, {"fraction": phase, "ring": 2, "primed": 1}),
        TableLayout(Table.MIX, size.entries, mix | {"process": bits_for(size.processes)}),
        TableLayout(Table.TAPS, size.taps, tap | {"entries": size.entries.bit_length()}),
        TableLayout(Table.NOISE_KEYS, max(map(len, size.noise_units)), {"key": 64}, size.slot_bits),
        TableLayout(Table.LEVELS, size.fold, level, size.slot_bits),
    ]
    if size.phasors:
        tables.append(TableLayout(Table.PHASES, size.processes, {"phase": phase}))
    if size.rotators:
        tables.append(TableLayout(Table.ROTATORS, size.bus_slots, rotator, size.slot_bits))
    if rows := sum(bank.rows for bank in impairment_map.banks(size).values()):
        tables.append(TableLayout(Table.IMPAIRMENTS, rows, {"settings": impairment_map.ROW_WIDTH}))
    if size.resamplers:
        whole = max(side.line_bits for side, _ in size.resamplers) + 1
        delay = {"position": clocks.DELAY_FRACTION_BITS + whole, "step": -clocks.STEP_BITS}
        tables.append(TableLayout(Table.CLOCKS, size.inputs + size.outputs, delay))
    if lines := len(size.sdram_lines):
        bits = sdram_size.longest_delay(lines).bit_length()
        tables.append(TableLayout(Table.SDRAM, lines, {"delay": bits}))
    return {layout.table: layout for layout in tables}
