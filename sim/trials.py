"""What `verify` asks of a core: runs of a Program, each with the golden model's answer."""

from dataclasses import replace

import numpy as np

from fadeforge.hw import sdram_size
from fadeforge.hw.core import SizedCore
from fadeforge.hw.loader import START, Loader
from fadeforge.hw.long_delays import with_line_delays
from fadeforge.hw.registers import Register, Table, address
from fadeforge.model.channels.paths import JAKES
from fadeforge.model.compiler.doppler_filter import doppler_filter
from fadeforge.model.golden import Golden
from fadeforge.model.program import Program, formats
from fadeforge.model.program.cues import CueList
from fadeforge.model.program.formats import Samples
from fadeforge.sim.rtl import bus_words, patience
from fadeforge.sim.trial_file import Trial

KNOTS = 8  # a run crosses at least so many, by default
FILTER_STEPS = 6  # and the run at capacity, so many: every point of each spline is then a new one
FEWEST_SAMPLES = 1024
STALL = 64  # cycles of 256


def standard_trials(core: SizedCore, samples: int | None = None) -> list[Trial]:
    program = core.program
    count = samples or max(FEWEST_SAMPLES, KNOTS << program.min_spacing) + program.clocks.latency
    count += -count % core.size.samples_per_clock
    steady = replace(program, cues=CueList())  # all that a core knows with no host
    trials = [
        replace(
            trial("preloaded", core, steady, count, load=False),
            priming_cycles=core.priming_cycles,
            latency=(core.fewest_pipeline_cycles, core.pipeline_cycles),
            round_samples=1 << program.min_spacing,
        ),
        replace(
            trial("reset in mid-run", core, steady, count, load=False, seed=1),
            stall=STALL,
            reset_after=min(count, 104 + (1 << program.min_spacing)) - core.size.samples_per_clock,
        ),
    ]
    if core.size.sdram_lines:
        program = _with_short_lines(core, count)
        count += program.max_delay
        through = trial("through the SDRAM", core, program, count, seed=4)
        trials.append(replace(through, stall=STALL))
    elif program.cues.end != 0:
        trials.append(replace(trial("with its cues", core, program, count, seed=2), stall=STALL))
    fastest = at_capacity(core, program)
    steps = FILTER_STEPS * formats.OVERSAMPLING << fastest.min_spacing
    hurried = trial("at the engine's capacity", core, fastest, max(count, steps), seed=3)
    if core.cycles_a_sample(fastest) <= (pace := _pace(core)):
        hurried = replace(hurried, cycles_a_sample=pace)
    return [*trials, hurried]


def _pace(core: SizedCore) -> float:
    return max(core.size.pace, sdram_size.sample_cycles(len(core.size.sdram_lines)))


def _with_short_lines(core: SizedCore, count: int) -> Program:
    """The core's Program and its first cues, with SDRAM lines that a run has time to get through.

    They stay too far apart for one line to serve the taps of two.
    """
    size, program = core.size, core.program
    apart = 2 * size.max_delay + sdram_size.BLOCK_SAMPLES + 1
    delays = sdram_size.SHORTEST_DELAY + apart * np.arange(1, len(size.sdram_lines) + 1)
    frames = (count + int(delays[-1]) + apart) // program.frame + 2
    return with_line_delays(program, size.max_delay, delays, frames)


def trial(
    name: str,
    core: SizedCore,
    program: Program,
    count: int,
    *,
    load: bool = True,
    seed: int = 0,
    start: int = 0,
) -> Trial:
    """`count` samples of a Program. With `load`, it and its cues go over the bus first."""
    size, inputs = core.size, stimulus(count, len(program.inputs), seed)
    golden = Golden(program, start)
    expected = golden.process(inputs)
    requests: dict[int, list[int]] = {}
    if load:
        loader = Loader(size, program, start)
        for sample in range(0, count, program.frame):
            cues = loader.cues(loader.frames_due(start + sample + 1))
            writes = [write for cue in cues for write in cue.writes]
            if writes := writes if sample else [*loader.load(), *writes, START]:
                requests[sample] = bus_words(writes)
    counters = {address(Table.CLIPPED, row): int(n) for row, n in enumerate(golden.clipped)}
    counters |= {
        Register.CLIPPED_ROTATORS.address: golden.clipped_rotators,
        address(Table.CLIPPED, size.outputs): golden.clipped_impairments,
        Register.LATE_CUES.address: 0,
    }
    return Trial(
        name=name,
        inputs=_widened(inputs, size.inputs),
        expected=_widened(expected, size.outputs),
        requests=list(requests.items()),
        counters=list(counters.items()),
        patience=patience(core.parts.build(size, program)),
        samples_per_clock=size.samples_per_clock,
    )


def stimulus(count: int, inputs: int, seed: int) -> Samples:
    """Noise near -15 dBFS, with stretches at the corners of full scale."""
    rng = np.random.default_rng(seed)
    moderate = rng.integers(-7000, 7000, (count, inputs, 2))
    corners = rng.choice([-formats.FULL_SCALE, formats.FULL_SCALE - 1], moderate.shape)
    return np.where((np.arange(count) % 97 < 16)[:, None, None], corners, moderate).astype(np.int16)


def at_capacity(core: SizedCore, program: Program) -> Program:
    """On another seed, with every path fading as fast as the core keeps up."""
    allowed = max(core.size.pace, core.cycles_a_sample(program))
    for spacing in range(
        core.size.closest_spacing, min(program.frame_bits, core.size.widest_spacing) + 1
    ):
        fastest = _fading(program, spacing, turning=core.size.phasors)
        if core.cycles_a_sample(fastest) <= allowed:
            break
    return fastest


def _fading(program: Program, spacing: int, *, turning: bool) -> Program:
    rng, tables = np.random.default_rng(0), program.tables.copy()
    spectra = program.spectra if len(program.spectra) else doppler_filter(JAKES[0].shape)[None]
    step = formats.MAX_KNOT_STEP >> spacing
    tables.process_spectrum[:] = np.maximum(0, tables.process_spectrum)
    tables.process_spacing[:] = tables.tap_spacing[:] = spacing
    # Nearly equal, so that they all ask the filter for a point at once.
    tables.process_step[:] = step - rng.integers(0, step // 100, tables.processes)
    tables.process_phase_step[:] = turning * rng.integers(0, step // 8, tables.processes)
    return replace(program, tables=tables, spectra=spectra, seed=program.seed ^ 1, cues=CueList())


def _widened(samples: Samples, ports: int) -> Samples:
    """A port that the Program does not use carries zeros."""
    return np.pad(samples, ((0, 0), (0, ports - samples.shape[1]), (0, 0)))
