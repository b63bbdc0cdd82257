"""The audio codec at a board's pins, as its `[i2s]` table places it: a CS5343 and a CS4344."""

import numpy as np

from fadeforge.boards.board_tables import I2s
from fadeforge.boards.simulator.engine import SECOND, ChipSimulation, PadTrace
from fadeforge.boards.simulator.schedule import Bits, Schedule
from fadeforge.hw.transports.i2s.frames import FRAME_BITS, frame_bits, frame_words
from fadeforge.hw.transports.i2s.path import MCLK_PERIODS
from fadeforge.model.program.formats import Integers
from fadeforge.model.support.errors import CheckError

# The ADC's bit is sure only from 10 ns before SCLK rises until 40 ns after. Pads and wires add 5.
ADC_SETTLES, ADC_HOLDS = -5 * SECOND // 10**9, 45 * SECOND // 10**9


def has_codec(schedule: Schedule, table: I2s) -> bool:
    driven = (*table.mclk, *table.lrck, *table.sclk, table.dac)
    return table.adc in schedule.inputs and all(pin in schedule.outputs for pin in driven)


class I2sCodec:
    """Words are signed 24-bit values [frame, (left, right)]. The ADC is silent but for `send`."""

    def __init__(self, chip: ChipSimulation, table: I2s) -> None:
        self._chip, self._table = chip, table
        self._frames = np.zeros(0, np.int64)  # the times at which the last two began
        self._since: int | None = None
        self._received: list[Bits] = []

    def send(self, words: Integers) -> None:
        """The ADC gives these from its next frame, from which `receive` then counts too."""
        if len(self._frames) < 2:
            raise CheckError("the codec's clocks do not run")
        earlier, last = self._frames.tolist()
        self._since, self._received = 2 * last - earlier, []
        bits = np.unpackbits(frame_bits(words).astype(">u8").view(np.uint8))
        rises = self._since + (last - earlier) // FRAME_BITS * (2 * np.arange(len(bits)) + 1) // 2
        times = np.add.outer(rises, [ADC_SETTLES, ADC_HOLDS])
        levels = np.stack([bits, 1 - bits], axis=1)  # wrong whenever it may be
        levels[-1] = 0
        self._chip.drive(self._table.adc, times, levels)

    def receive(self) -> Integers:
        """All that the DAC has taken since `send`."""
        bits = np.concatenate([np.zeros(0, np.uint8), *self._received])
        whole = bits[: len(bits) // FRAME_BITS * FRAME_BITS]
        return frame_words(np.packbits(whole).view(">u8").astype(np.uint64))

    def watch(self, pads: dict[str, PadTrace]) -> None:
        table = self._table
        mclk, lrck, sclk = (_one_clock(pads, pins) for pins in (table.mclk, table.lrck, table.sclk))
        self._frames = np.concatenate([self._frames, lrck.edges(rising=False)])[-2:]
        if self._since is None:
            return
        period, rises = int(np.diff(self._frames)[0]), sclk.edges(rising=True)
        for name, clock, count in ("MCLK", mclk, MCLK_PERIODS), ("SCLK", sclk, FRAME_BITS):
            if (2 * count * np.diff(clock.flips) != period).any():
                raise CheckError(f"{name} does not have {count} even periods in a frame")
        if np.isin(np.concatenate([lrck.flips, pads[table.dac].flips]), rises).any():
            raise CheckError("LRCK or the DAC's data changes on the edge of SCLK that takes it")
        self._received.append(pads[table.dac].at(rises[rises > self._since]))


def _one_clock(pads: dict[str, PadTrace], pins: tuple[str, ...]) -> PadTrace:
    first, *others = (pads[pin] for pin in pins)
    if not all(np.array_equal(first.edges(True), other.edges(True)) for other in others):
        raise CheckError(f"the clocks on {' '.join(pins)} are not in step")
    return first
