"""The twin's resamplers: the golden model's delay lines, with a compiled filter."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from fadeforge.model.program import clocks
from fadeforge.model.program.clocks import Resampling
from fadeforge.model.program.formats import Samples
from fadeforge.model.twin import native
from fadeforge.model.twin.kernel.resample_job import TAPS_A_VECTOR
from fadeforge.model.twin.state import address_of

_LONGEST_JOB = 1 << 62 - clocks.STEP_BITS  # samples: step * time fits 64 bits


@cache
def _padded_filters(taps: int) -> NDArray[np.int16]:
    """[phase, tap]: oldest first, after the zeros that fill whole vectors."""
    oldest_first = clocks.filters(taps)[:, ::-1]
    return np.pad(oldest_first, ((0, 0), (-taps % TAPS_A_VECTOR, 0))).astype(np.int16, order="C")


def interpolate(side: Resampling, port: int, time: int, line: Samples, output: Samples) -> int:
    """As `resamplers.interpolate`. Both arrays are contiguous."""
    kernel, filters, clipped = native.entry("resample.resample"), _padded_filters(side.taps), 0
    width = filters.shape[1]
    for first in range(0, len(output), _LONGEST_JOB):
        newest, fraction = divmod(
            side.position(port, time + first), 1 << clocks.DELAY_FRACTION_BITS
        )
        oldest = len(line) - len(output) + first - newest - (width - 1)
        arrays = map(address_of, (line[oldest:], output[first:], filters))
        job = np.array([*arrays, width, fraction, side.steps[port], 0], dtype=np.int64)
        kernel(address_of(job), 0, min(_LONGEST_JOB, len(output) - first))
        clipped += int(job[-1])
    return clipped
