"""The plan of the path from the codec's ADC to its DAC: its rates, its filter and its delay.

    ADC -> decimator -> queue -> core -> queue -> interpolator -> DAC

One complex band-pass filter serves both ways. It passes only positive frequencies, so on the way
in it is the Hilbert filter too, and on the way out it keeps the noise below 0 Hz from folding into
the band. A *frame* is a word for each side, left and right. A *block* is RATIO frames, and one of
the core's samples.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from fadeforge.model.program.formats import Integers

BAND = 300.0, 3300.0  # Hz
WORD_BITS = 24  # on the pins. Only the top 16 are used
MCLK_PERIODS = 256  # in a frame
# At that ratio, the CS5343 takes 43 to 54 kS/s and the CS4344 2 to 50.
SLOWEST_FRAMES, USUAL_FRAMES, FASTEST_FRAMES = 43e3, 48e3, 50e3
RATIO = 6
TAPS = 256
SPAN = ceil(TAPS / RATIO)  # the most samples of the core that make one word for the DAC
FRACTION_BITS, COEFFICIENT_BITS = 14, 13
STOPBAND_WEIGHT = 4  # ripple in the band, over that outside it

# One RAM holds the ADC's last frames, and a ring of samples for each way through the core.
HISTORY_BITS, RING_BITS = 9, 7
RAM_ROWS = (2 << HISTORY_BITS) + 2 * (4 << RING_BITS)
LONGEST_LATENCY = (1 << RING_BITS) - SPAN


@dataclass(frozen=True)
class AudioPath:
    """`clock` is the core's, in Hz. MCLK has a period of `divider` cycles, an even number."""

    clock: float
    divider: int

    @classmethod
    def on_clock(cls, clock: float) -> "AudioPath | None":
        path = cls(round(clock), 2 * max(1, round(clock / USUAL_FRAMES / MCLK_PERIODS / 2)))
        return path if SLOWEST_FRAMES <= path.frame_rate <= FASTEST_FRAMES else None

    @property
    def frame_cycles(self) -> int:
        return self.divider * MCLK_PERIODS

    @property
    def frame_rate(self) -> float:
        return self.clock / self.frame_cycles

    @property
    def sample_cycles(self) -> int:
        return RATIO * self.frame_cycles

    @cached_property
    def taps(self) -> Integers:
        """[(I, Q), tap] of the decimator. I is symmetric, and Q antisymmetric.

        It is an equiripple low-pass, moved up to the band. Its stopband begins at the mirror image
        of the band's lower edge. Its gain is 2, since half of a real tone is below 0 Hz.
        """
        from scipy.signal import remez

        low, high = BAND
        centre, rate = (low + high) / 2, self.frame_rate
        edges = 0, high - centre, centre + low, rate / 2
        lowpass = remez(TAPS, edges, (2, 0), weight=(1, STOPBAND_WEIGHT), fs=rate)[: TAPS // 2]
        times = np.arange(TAPS // 2) - (TAPS - 1) / 2
        half = lowpass * np.exp(2j * np.pi * centre / rate * times) * (1 << FRACTION_BITS)
        whole = np.concatenate([half, half[::-1].conj()])
        return np.rint([whole.real, whole.imag]).astype(np.int64)

    def delay(self, latency: int) -> float:
        """Seconds from the ADC's data pin to the DAC's, if the core answers `latency` samples late.

        The two filters take TAPS - 1 frames, and a word waits a frame at each end.
        """
        return (TAPS + 1 + RATIO * latency) / self.frame_rate
