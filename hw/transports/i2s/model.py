"""The fixed-point model of the whole path, from the ADC's words to the DAC's.

Words are signed 24-bit values [frame, (left, right)]. Time counts the frames on the pins.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import upfirdn

from fadeforge.hw.transports.i2s.path import FRACTION_BITS, RATIO, SPAN, WORD_BITS, AudioPath
from fadeforge.model.program import formats
from fadeforge.model.program.formats import FULL_SCALE, Integers, Samples

UNUSED_BITS = WORD_BITS - formats.SAMPLE_BITS


@dataclass(frozen=True)
class AudioModel:
    """`channel` runs a core from its time 0. That core answers `latency` samples late.

    `inputs` and `outputs` are the side of each of its ports: 0 for left, and 1 for right.
    """

    path: AudioPath
    latency: int
    channel: Callable[[Samples], Samples]
    inputs: Sequence[int] = (0, 1)
    outputs: Sequence[int] = (0, 1)

    @property
    def silent_frames(self) -> int:
        """From the core's sample 0 until the interpolator is full of answers, and is heard."""
        return 2 + RATIO * (self.latency + SPAN - 1)

    def process(self, words: Integers, start: int = 0) -> Integers:
        """The DAC's words. The core's sample 0 is of the ADC's words up to the frame `start`."""
        answers = self.channel(self.decimated(words, start).astype(np.int16))
        first = start + 2 + RATIO * self.latency
        heard = np.zeros_like(words)
        count = max(0, len(words) - first)
        heard[first:, self.outputs] = self._interpolated(answers)[:count] << UNUSED_BITS
        heard[: start + self.silent_frames] = 0
        return heard

    def find_start(self, words: Integers, heard: Integers) -> int | None:
        """The `start` with which the model begins as the DAC was `heard` to, which no pin marks."""
        first = int(heard.any(axis=1).argmax())
        latest, stop = first - self.silent_frames, first + RATIO * SPAN
        for start in range(latest, max(-1, latest - RATIO), -1):
            if np.array_equal(self.process(words[:stop], start), heard[:stop]):
                return start
        return None

    def decimated(self, words: Integers, start: int = 0) -> Integers:
        """What the core gets: [time, input, (I, Q)]."""
        early = -start % RATIO
        audio = np.pad(words[:, self.inputs] >> UNUSED_BITS, ((early, 0), (0, 0)))
        sums = np.stack([upfirdn(taps, audio, down=RATIO, axis=0) for taps in self.path.taps], -1)
        return _narrowed(sums[(start + early) // RATIO : -(-len(audio) // RATIO)])

    def _interpolated(self, samples: Samples) -> Integers:
        """The real part of the filter's output, with the gain that the zeros between took away."""
        real, imaginary = RATIO // 2 * self.path.taps
        i, q = np.moveaxis(samples.astype(np.float64), -1, 0)
        return _narrowed(upfirdn(real, i, RATIO, axis=0) - upfirdn(imaginary, q, RATIO, axis=0))


def _narrowed(sums: np.typing.NDArray[np.float64]) -> Integers:
    """The sums are whole numbers far below 2**53, so floats hold them exactly."""
    rounded = formats.round_shift(sums.astype(np.int64), FRACTION_BITS)
    return np.clip(rounded, -FULL_SCALE, FULL_SCALE - 1)
