"""Clock offsets on compiled cores: the golden model, the twin and the gateware give one answer."""

from dataclasses import replace

import numpy as np
import pytest
from support.clocks import FASTEST, with_random_clocks
from support.cores import size_for_all
from support.impairments import impaired
from support.programs import random_program

from fadeforge.hw.clock_limits import core_ends
from fadeforge.hw.core import Parts
from fadeforge.hw.impairment_images import with_stages
from fadeforge.hw.registers import Register, Status
from fadeforge.hw.resampler_size import ResamplerSize
from fadeforge.hw.vendor.ecp5 import Ecp5
from fadeforge.model.program.clocks import Clocks, Resampling
from fadeforge.model.twin import Twin
from fadeforge.sim.trials import STALL, standard_trials, trial
from fadeforge.sim.verify import verify

pytestmark = pytest.mark.slow

TAPS, MOVING, LINE_BITS = (8, 10), (True, False), 6


def test_random_clocks_and_both_ends_of_the_delay_line():
    fold = 3  # tests/hw/test_resampler.py has others
    plain = random_program(fold, taps=3, rotators=0, max_delay=5, cue_frames=(1, 2))
    sizes = [ResamplerSize(taps, LINE_BITS, MOVING) for taps in TAPS]
    size = size_for_all([plain], fold, input_resamplers=sizes[0], output_resamplers=sizes[1])
    first, *others = (with_random_clocks(plain, seed, TAPS, MOVING) for seed in range(6))
    first = impaired(first, 0, tx=("iq",), rx=("quantizer",), share=1)  # the order of stages counts
    core = Parts(Ecp5()).build(with_stages(size, first), first)

    runs = [
        (program, 5 * program.frame * (number % 2), 400) for number, program in enumerate(others)
    ]
    runs.append((plain, 0, 200))
    for step in (FASTEST, -FASTEST):  # up to the very last sample that the core can make
        program = replace(plain, clocks=Clocks(Resampling(TAPS[0], 30, (step, 0))))
        (end,) = core_ends(size, program).values()
        start = (end - 400) // program.frame * program.frame
        runs.append((program, start, end - start))

    trials = standard_trials(core, 400)
    for number, (program, start, count) in enumerate(runs):
        run = trial(f"run {number}", core, program, count, seed=number, start=start)
        assert run.expected.any()
        assert np.array_equal(Twin(program, start).process(run.inputs.copy()), run.expected)
        counters = [*run.counters, (Register.STATUS.address, Status.PRIMED)]
        trials.append(replace(run, stall=STALL * (number % 2), counters=counters))
    verdict = verify(core, trials=trials, waveform=False)
    assert verdict.passed, verdict.failure
    assert len(verdict.trials) == len(trials)
