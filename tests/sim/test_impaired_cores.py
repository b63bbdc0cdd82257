"""Cores with impairment stages, loaded with random Programs under cocotb."""

from dataclasses import replace

import numpy as np
import pytest
from support.cores import size_for_all
from support.impairments import impaired
from support.programs import random_program

from fadeforge.hw.core import Parts
from fadeforge.hw.primitives import Primitives
from fadeforge.hw.vendor.ecp5 import Ecp5
from fadeforge.model.program.impairments import STAGES
from fadeforge.model.twin import Twin
from fadeforge.sim.trials import STALL, standard_trials, trial
from fadeforge.sim.verify import verify

pytestmark = pytest.mark.slow

WIRING = ("tap_source", "tap_output")


@pytest.mark.parametrize(
    ("fold", "ports", "tx", "rx", "primitives"),
    [
        (1, (1, 1), STAGES, (), Primitives),
        (3, (5, 3), ("iq",), STAGES, Ecp5),
    ],
)
def test_the_three_executors_agree(fold, ports, tx, rx, primitives):
    shape = {
        "inputs": ports[0],
        "outputs": ports[1],
        "taps": fold + 1,
        "rotators": 0,
        "spacings": (6,),
    }
    plain = random_program(fold, **shape)
    preloaded = impaired(plain, 0, tx, rx, share=1)
    programs = {"with none": plain}
    for seed in range(1, 5):
        other = random_program(seed + 10, cue_frames=(0, 2), **shape)
        tables = replace(other.tables, **{name: getattr(plain.tables, name) for name in WIRING})
        programs[f"random {seed}"] = impaired(replace(other, tables=tables), seed, tx, rx)
    size = size_for_all(list(programs.values()), fold)
    size = replace(size, tx_stages=tx, rx_stages=rx, curves=ports[1])
    core = Parts(primitives()).build(size, preloaded)

    trials = standard_trials(core, 300)
    for number, (name, program) in enumerate(programs.items()):
        start = (0, 3 << 6, 1 << 40)[number % 3]
        run = trial(name, core, program, 300, seed=number, start=start)
        assert np.array_equal(Twin(program, start).process(run.inputs), run.expected), name
        trials.append(replace(run, stall=STALL * (number % 2)))
    verdict = verify(core, trials=trials, waveform=False)
    assert verdict.passed, verdict.failure
    assert len(verdict.trials) == len(trials)
    if fold == 1:
        assert set(verdict.trials[0]["latencies"]) == {core.pipeline_cycles}
