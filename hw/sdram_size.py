"""How the SDRAM is shared among delay lines, and what that takes in cycles. No Amaranth here.

Each line has an equal share of it as a ring, which is written and read a block at a time. The
counts of cycles hold at every clock at which the pins work.
"""

import math

from fadeforge.hw import sdram_timing as timing

MOST_LINES = 8
FEWEST_SLOTS = 4  # of a beat: a line takes so many cycles to offer its next sample

BURST_BITS = 8  # a block's words, two to a sample
BLOCK_SAMPLES = 1 << BURST_BITS - 1
QUEUE_SAMPLES = 4 * BLOCK_SAMPLES  # that wait on each side of the SDRAM: one block RAM
BLOCK_NUMBER_BITS = timing.BANK_BITS + timing.ROW_BITS + timing.COLUMN_BITS - BURST_BITS
SHORTEST_DELAY = 2 * QUEUE_SAMPLES
TEST_DELAY = 10 * BLOCK_SAMPLES  # in the self-test: the queues hold six blocks of it at most
WHOLE_TEST_SAMPLES = TEST_DELAY + (BLOCK_NUMBER_BITS + 1) * BLOCK_SAMPLES  # a block for each pin

CAS_LATENCY = 3
RCD_CYCLES, WR_CYCLES, RP_CYCLES, RFC_CYCLES = (
    math.ceil(time * timing.FASTEST_CLOCK)
    for time in (timing.T_RCD, timing.T_WR, timing.T_RP, timing.T_RFC)
)
BURST_CYCLES = RCD_CYCLES + (1 << BURST_BITS) - 1 + WR_CYCLES + RP_CYCLES
# From one refresh to the next. Any may have to wait for a burst.
REFRESH_PERIOD = int(timing.T_REF * timing.SLOWEST_CLOCK - BURST_CYCLES) >> timing.ROW_BITS
# Power-up is counted in those periods: two pauses, PRECHARGE, the refreshes, and MODE.
PAUSE_PERIODS = math.ceil(timing.POWER_UP_PAUSE * timing.FASTEST_CLOCK / REFRESH_PERIOD)
POWER_UP_PERIODS = 2 * PAUSE_PERIODS + timing.POWER_UP_REFRESHES + 2
POWER_UP_CYCLES = (POWER_UP_PERIODS + 1) * REFRESH_PERIOD


def ring_bits(lines: int) -> int:
    """Of a block's number within a line."""
    return BLOCK_NUMBER_BITS - (lines - 1).bit_length()


def longest_delay(lines: int) -> int:
    """In samples, of each of so many lines."""
    return ((1 << ring_bits(lines)) - 1) * BLOCK_SAMPLES


def sample_cycles(lines: int) -> float:
    """The clock cycles that the SDRAM takes to write and read a sample of every line."""
    return 2 * lines * BURST_CYCLES / BLOCK_SAMPLES / (1 - RFC_CYCLES / REFRESH_PERIOD)
