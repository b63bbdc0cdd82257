"""What the self-test's CRC must be, from the golden model. No Amaranth here.

With P = x^32 + x^7 + x^6 + x^2 + 1, which is primitive and sparse enough for a word a cycle:

    pattern   p[n + 1] = p[n] * x^32 mod P                      a PRBS of period 2^32 - 1
    input     p[n], with I and Q each shifted down 2 bits       -14 dBFS, so that little clips
    CRC       c[n + 1] = (c[n] * x^32 mod P) xor y[n]

Here n counts words: all the core's ports take turns, those that the Program does not use as well.
"""

from dataclasses import replace

import numpy as np

from fadeforge.hw.long_delays import with_line_delays
from fadeforge.hw.sdram_size import TEST_DELAY
from fadeforge.hw.size import CoreSize
from fadeforge.model.golden import Golden
from fadeforge.model.program import Program
from fadeforge.model.program.cues import CueList
from fadeforge.model.program.formats import Samples

SAMPLES = 1 << 14
SEED = 0x9E3779B9  # the first state of both the pattern and the CRC
HEADROOM_BITS = 2
WORD_MASK = (1 << 32) - 1


def advance(state: int) -> int:
    """state * x^32 mod P."""
    state <<= 32
    while high := state >> 32:
        state = state & WORD_MASK ^ high ^ high << 2 ^ high << 6 ^ high << 7
    return state


def pattern(inputs: int) -> Samples:
    words = [SEED]
    for _ in range(SAMPLES * inputs - 1):
        words.append(advance(words[-1]))
    samples: Samples = np.array(words, dtype="<u4").view("<i2") >> HEADROOM_BITS
    return samples.reshape(SAMPLES, inputs, 2)


def checksum(outputs: Samples) -> int:
    crc = SEED
    for word in np.ascontiguousarray(outputs, dtype="<i2").view("<u4").ravel().tolist():
        crc = advance(crc) ^ word
    return crc


def vectors(size: CoreSize, program: Program, count: int) -> tuple[Samples, Samples]:
    """The pattern's first samples and a core's answer, each [time, port, (I, Q)].

    The channel stands as it is at time 0, which is all that gateware knows with no host. Its
    SDRAM lines are cut to TEST_DELAY, so that the pattern comes out of them in time.
    """
    if lines := len(size.sdram_lines):
        program = with_line_delays(program, size.max_delay, np.full(lines, TEST_DELAY))
    golden = Golden(replace(program, tables=program.tables_before(0), cues=CueList()))
    inputs, outputs = pattern(size.inputs)[:count], np.zeros((count, size.outputs, 2), np.int16)
    outputs[:, : len(program.outputs)] = golden.process(inputs[:, : len(program.inputs)])
    return inputs, outputs


def hears_sdram(size: CoreSize, program: Program, count: int) -> bool:
    """Whether the answer depends on what comes out of the SDRAM lines."""
    never = with_line_delays(program, size.max_delay, np.full(len(size.sdram_lines), count))
    unheard = vectors(replace(size, sdram_lines=()), never, count)[1]
    return not np.array_equal(vectors(size, program, count)[1], unheard)


def expected_crc(size: CoreSize, program: Program, count: int | None = None) -> int:
    return checksum(vectors(size, program, count or SAMPLES)[1])
