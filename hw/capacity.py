"""How long a core takes, and so whether it keeps up with the sample rate.

A core that falls behind only holds its streams back: no bit changes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

import numpy as np

from fadeforge.hw import sdram_size
from fadeforge.hw.cue_queue import CUE_WORD_CYCLES, landing_cycles
from fadeforge.hw.datapath import relay
from fadeforge.hw.datapath.datapath import pipeline_cycles, read_out_cycles
from fadeforge.hw.datapath.noise import NOISE_CYCLES, noise_lead
from fadeforge.hw.engine.doppler import FILTER_CYCLES, step_cycles
from fadeforge.hw.engine.engine import KNOTS_A_POINT, PRIMING_PASSES, SEQUENCE_CYCLES
from fadeforge.hw.engine.mixer import MIXER_CYCLES, TAP_CYCLES
from fadeforge.hw.engine.processes import PASS_CYCLES, PROCESS_CYCLES
from fadeforge.hw.engine.segments import SEGMENT_CYCLES
from fadeforge.hw.impairments.side import impairment_cycles
from fadeforge.hw.resampler import resampling_cycles
from fadeforge.hw.size import FILTER_UNITS, MAX_FOLD, SAMPLES_PER_CLOCK, CoreSize
from fadeforge.hw.sizing import size_for, useful_fold
from fadeforge.model.program import Program
from fadeforge.model.program.tables import CONSTANT
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

SLACK = 1 + 1e-9  # a clock that is a multiple of the sample rate may divide to just under it


@dataclass(frozen=True)
class Demand:
    """The clock cycles a sample that each part needs. The largest limits the sample rate."""

    lanes: float
    knots: float  # moving the processes and mixing the taps
    doppler_filter: float
    sdram: float

    @property
    def cycles(self) -> float:
        return max(self.lanes, self.knots, self.doppler_filter, self.sdram)


def through_cycles(size: CoreSize) -> int:
    """The most from a sample's last input to its last output: the datapath, and any stages."""
    return pipeline_cycles(size) + resampling_cycles(size) + impairment_cycles(size)


def flush_cycles(size: CoreSize) -> int:
    """How long a reset must last: longer than any run of registers that have none."""
    engine = FILTER_CYCLES + PASS_CYCLES + SEGMENT_CYCLES + relay.stops(size)
    return through_cycles(size) + engine + landing_cycles(size)


def _pass_cycles(processes: int) -> int:
    return PROCESS_CYCLES * max(1, processes) + PASS_CYCLES


def round_cycles(size: CoreSize, program: Program) -> int:
    """From a round's first sample until the next round is ready, with no cue."""
    tables = program.tables
    entries = np.bincount(tables.mix_tap, minlength=size.taps)
    mixing = int(np.maximum(TAP_CYCLES, entries).sum()) + MIXER_CYCLES + SEGMENT_CYCLES
    waiting = read_out_cycles(size) + relay.stops(size) + SEQUENCE_CYCLES + size.fold
    asking = CUE_WORD_CYCLES + landing_cycles(size)
    ahead = min(tables.processes, size.mix_lead or tables.processes)
    return _pass_cycles(ahead) + mixing + waiting + asking


def demand(size: CoreSize, program: Program, cue_words: int = 0) -> Demand:
    """At worst: `cue_words` arrive in one frame, and every process needs a point in one round."""
    tables, samples = program.tables, 1 << program.min_spacing
    moving = (tables.process_spectrum != CONSTANT) & (
        (tables.process_step != 0) | (program.cues.end != 0)
    )
    filtering = int(moving.sum()) * step_cycles(size) + FILTER_CYCLES + _pass_cycles(1)
    return Demand(
        lanes=size.pace,
        knots=(round_cycles(size, program) + cue_words * CUE_WORD_CYCLES) / samples,
        doppler_filter=moving.any() * filtering / (KNOTS_A_POINT * samples),
        sdram=sdram_size.sample_cycles(len(size.sdram_lines)),
    )


def priming_cycles(size: CoreSize, program: Program) -> int:
    tables = program.tables
    wiping = max(((1 << size.time_bits) + 1) * size.fold, _pass_cycles(size.processes))
    wiping = max([wiping, *(1 << side.line_bits for side, _ in size.resamplers)])
    wiping = max(wiping, sdram_size.POWER_UP_CYCLES * bool(size.sdram_lines))
    fading = int((tables.process_spectrum != CONSTANT).sum())
    priming = fading * step_cycles(size) + FILTER_CYCLES + _pass_cycles(tables.processes)
    noise = noise_lead(size) * size.fold + NOISE_CYCLES
    starting = max(noise, PRIMING_PASSES * priming + 2 * round_cycles(size, program))
    return flush_cycles(size) + wiping + starting


def with_filter_units(size: CoreSize, program: Program, cycles_a_sample: float) -> CoreSize:
    """With the fewest generators that keep up, or else the most."""
    for units in FILTER_UNITS:
        size = replace(size, filter_units=units)
        if demand(size, program).doppler_filter <= cycles_a_sample:
            break
    return size


def fewest_samples_per_clock(cycles_a_sample: float) -> int:
    """That let a beat last a whole clock cycle, or else the most."""
    enough = (count for count in SAMPLES_PER_CLOCK if count * cycles_a_sample >= 1)
    return next(enough, SAMPLES_PER_CLOCK[-1])


def size_at_clock(
    program: Program,
    clock: float,
    enlarge: Callable[[CoreSize, float], CoreSize] = lambda size, cycles: size,
    samples_per_clock: int | None = 1,
) -> CoreSize:
    """A core that keeps up on this clock, or an error that names a clock on which one would.

    `enlarge` may add room to the smallest core, given the clock cycles that a beat may take.
    With `samples_per_clock` None, it has the fewest that the clock allows.
    """
    rate = program.sample_rate
    parallel = samples_per_clock or fewest_samples_per_clock(clock / rate * SLACK)
    beat_rate = rate / parallel

    def attempt(clock: float) -> tuple[CoreSize, float]:
        """(the core for this clock, the clock that it needs)."""
        cycles = clock / beat_rate * SLACK
        fold = useful_fold(program, int(min(cycles, MAX_FOLD)))
        size = enlarge(size_for(program, fold, samples_per_clock=parallel), cycles)
        size = with_filter_units(size, program, cycles / parallel)
        return size, demand(size, program).cycles * rate

    enough = clock if clock * SLACK >= beat_rate else beat_rate
    size, needed = attempt(enough)
    while needed > enough * SLACK:  # a faster clock gives more slots, which take longer to mix
        enough = rounded_up(needed)
        size, needed = attempt(enough)
    if enough == clock:
        return size
    given, wanted = format_quantity(clock, "Hz"), format_quantity(rounded_up(enough, 6), "Hz")
    if not clock * SLACK >= beat_rate:
        share = f" over {parallel} samples a clock" * (parallel > 1)
        more = ", or more samples a clock" * (parallel < SAMPLES_PER_CLOCK[-1])
        raise InputError(
            f"a clock of {given} is below the sample rate{share}. Use a clock of {wanted}{more}."
        )
    raise InputError(
        f"at {given} the fading engine cannot keep up with this Doppler on so many taps. Use a "
        f'clock of {wanted}, a lower Doppler, or fewer taps (method = "optimal").'
    )


def rounded_up(value: float, digits: int = 4) -> float:
    """For a message: what a user then types is not short of `value`."""
    return float(Context(digits, ROUND_CEILING).create_decimal(f"{value:.12g}"))
