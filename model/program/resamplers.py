"""The resamplers of one side as they run: their delay lines, and the definition of their bits."""

from collections.abc import Callable, Iterable

import numpy as np

from fadeforge.model.program import clocks
from fadeforge.model.program.clocks import Resampling
from fadeforge.model.program.formats import FULL_SCALE, Integers, Samples, round_shift

SPARE_HISTORY = 16  # samples before the oldest tap, for whole vectors that reach past it

# (side, port, time, line, output): fills `output` [time, IQ] from the sample `time` on, and gives
# how many of its samples saturated. `line` is the input [time, IQ], and ends with the same times.
Interpolate = Callable[[Resampling, int, int, Samples, Samples], int]


def windows(side: Resampling, port: int, samples: Integers) -> tuple[Integers, Integers]:
    """[time]: the delay of the newest tap, and the row of `clocks.filters`."""
    positions = side.position(port, 0) + side.steps[port] * samples.astype(object)
    phases = (positions >> clocks.PHASE_SHIFT).astype(np.int64)
    return phases >> clocks.PHASE_BITS, phases % (1 << clocks.PHASE_BITS)


def interpolate(side: Resampling, port: int, time: int, line: Samples, output: Samples) -> int:
    """The golden model's `Interpolate`."""
    offsets = np.arange(len(output))
    newest, phase = windows(side, port, time + offsets)
    places = (len(line) - len(output) + offsets - newest)[:, None] - np.arange(side.taps)
    total = (line[places] * clocks.filters(side.taps)[phase, :, None]).sum(axis=1)
    exact = round_shift(total, clocks.COEFFICIENT_BITS)
    output[:] = np.clip(exact, -FULL_SCALE, FULL_SCALE - 1)
    return int((output != exact).any(axis=1).sum())


class Resamplers:
    """They start with silence in their lines, and each port must then be given every sample."""

    def __init__(self, side: Resampling, interpolate: Interpolate = interpolate) -> None:
        self._side, self._interpolate = side, interpolate
        self._lines = [np.zeros((0, 2), np.int16) for _ in side.steps]
        self._filled = [0] * len(side.steps)

    def process(self, time: int, ports: Iterable[Samples]) -> int:
        """Replaces each port's contiguous samples [time, IQ]. Gives how many saturated."""
        numbered = zip(range(len(self._lines)), ports, strict=False)
        return sum(self._resample(port, time, samples) for port, samples in numbered)

    def _resample(self, port: int, time: int, samples: Samples) -> int:
        side, count = self._side, len(samples)
        history = max(side.reach(time), side.reach(time + count)) + SPARE_HISTORY
        line = self._extended(port, samples, history)
        if side.steps[port]:
            return self._interpolate(side, port, time, line, samples)
        samples[:] = line[history - side.delay :][:count]
        return 0

    def _extended(self, port: int, samples: Samples, history: int) -> Samples:
        """So much of the past, and then `samples`. A line is moved only when it is full."""
        line, filled, count = self._lines[port], self._filled[port], len(samples)
        if filled < history or filled + count > len(line):
            kept = line[max(0, filled - history) : filled]
            line = self._lines[port] = np.zeros((2 * history + count, 2), np.int16)
            line[history - len(kept) : history] = kept
            filled = history
        line[filled : filled + count] = samples
        self._filled[port] = filled + count
        return line[filled - history : filled + count]
