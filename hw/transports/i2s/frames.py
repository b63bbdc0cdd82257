"""Between words [frame, (left, right)] and each frame's 64 bits on a pin, the first at the top."""

import numpy as np
from numpy.typing import NDArray

from fadeforge.hw.transports.i2s.path import WORD_BITS
from fadeforge.model.program.formats import Integers

FRAME_BITS = 64
_LOWEST_BITS = np.array([FRAME_BITS, FRAME_BITS // 2]) - 1 - WORD_BITS  # a word is one bit late


def frame_bits(words: Integers) -> NDArray[np.uint64]:
    return np.asarray((words % (1 << WORD_BITS) << _LOWEST_BITS).sum(axis=1), np.uint64)


def frame_words(bits: NDArray[np.uint64]) -> Integers:
    half = 1 << WORD_BITS - 1
    return np.asarray(((bits.astype(np.int64)[:, None] >> _LOWEST_BITS) + half) % (2 * half) - half)
