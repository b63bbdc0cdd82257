"""A few compiled cores of unlike shapes, each loaded with many Programs under cocotb."""

from dataclasses import replace

import numpy as np
import pytest
from support.cores import random_scenario, size_for_all
from support.families import family_scenarios
from support.programs import random_program

import fadeforge as ff
from fadeforge.hw.core import Core, Parts
from fadeforge.hw.primitives import Primitives
from fadeforge.hw.size import bits_for
from fadeforge.hw.vendor.ecp5 import Ecp5
from fadeforge.model.compiler.compile import compile_scenario
from fadeforge.model.twin import Twin
from fadeforge.sim.trials import STALL, standard_trials, trial
from fadeforge.sim.verify import verify

pytestmark = pytest.mark.slow


class FourMultipliers(Primitives):
    pre_add = False


def loaded(core, programs, samples):
    """Every other one stalls, and every third starts in mid-run. The twin must agree too."""
    for number, (name, program) in enumerate(programs):
        start = 3 * program.frame * (number % 3 == 2)
        run = trial(name, core, program, samples, seed=number, start=start)
        twin = Twin(program, start).process(run.inputs[:, : len(program.inputs)].copy())
        assert np.array_equal(twin, run.expected[:, : len(program.outputs)]), name
        yield replace(run, stall=STALL * (number % 2))


@pytest.mark.parametrize(
    ("seed", "fold", "parallel", "primitives"),
    [
        (1, 1, 1, Primitives),
        (2, 2, 4, FourMultipliers),
        (3, 11, 1, Ecp5),
        (4, 1, 2, Ecp5),
        (5, 9, 8, Primitives),
    ],
)
def test_random_programs_and_scenarios_on_a_core_of_random_size(seed, fold, parallel, primitives):
    rng = np.random.default_rng(seed)
    shape = {"inputs": 2, "outputs": int(rng.integers(2, 4)), "max_delay": int(rng.integers(60))}
    raw = random_program(seed, taps=3 + 2 * fold, cue_frames=(0, 1, 2, 5), **shape)
    wiring = {name: getattr(raw.tables, name) for name in WIRING}
    programs = [("raw", raw)]
    for other in range(10 * seed, 10 * seed + 5):
        spacings = [(0, 2), (3, 4, 6), (6,), (5, 6), (1, 6)][other % 5]
        spacings = np.maximum(spacings, bits_for(parallel))  # a beat lies on one segment
        keys = {"taps": raw.tables.taps, "spacings": spacings, "loud": other % 2 == 0, **shape}
        program = random_program(other, cue_frames=(0, 1, 3, 4), **keys)
        programs.append(
            (f"raw {other}", replace(program, tables=replace(program.tables, **wiring)))
        )
        scenario = ff.Scenario(**random_scenario(other))
        programs.append((f"scenario {other}", compile_scenario(scenario)))
    programs = [(name, p) for name, p in programs if p.min_spacing >= bits_for(parallel)]
    assert len(programs) >= 9
    units = int(rng.choice([1, 2, 4]))
    size = size_for_all([p for _, p in programs], fold, parallel, filter_units=units)
    core = Parts(primitives()).build(size, raw)

    trials = [*standard_trials(core, 400), *loaded(core, programs[1:], 328)]
    verdict = verify(core, trials=trials, waveform=False)
    assert verdict.passed, verdict.failure
    assert [run["name"] for run in verdict.trials] == [run.name for run in trials]
    if (
        fold <= 2 and raw.min_spacing > bits_for(parallel) + 1
    ):  # lone samples then meet every slot of the beat
        seen = verdict.trials[0]["latencies"]
        assert (min(seen), max(seen)) == (core.fewest_pipeline_cycles, core.pipeline_cycles)


def test_a_short_chain_beside_a_long_one_keeps_the_full_rate():
    """The rig reads all outputs at once, so the short chain's queue must cover the wait."""
    paths = [{"delay": 10e-9 * n, "power": 0, "spectrum": "static"} for n in range(9)]
    links = [{"from": "a", "to": "b"}, {"from": "a", "to": "c", "paths": paths}]
    scenario = ff.Scenario(sample_rate=100e6, nodes={"a": {}, "b": {}, "c": {}}, links=links)
    core = Core(scenario, clock=100e6)
    assert [len(chain.lanes) for chain in core.size.chains] == [1, 9]
    hurried = replace(trial("hurried", core, core.program, 1000, load=False), cycles_a_sample=1)
    verdict = verify(core, trials=[hurried], waveform=False)
    assert verdict.passed, verdict.failure


WIRING = ("tap_source", "tap_output", "rotator_input")


def test_one_model_of_each_family():
    scenarios = family_scenarios()
    # A lower rate shortens its delay line, which every load must empty.
    scenarios["Satellite pass"] = scenarios["Satellite pass"].overridden(["sample_rate=200kS/s"])
    programs = {family: compile_scenario(scenario) for family, scenario in scenarios.items()}
    core = Parts().build(size_for_all(list(programs.values()), 12))
    verdict = verify(core, trials=list(loaded(core, programs.items(), 600)), waveform=False)
    assert verdict.passed, verdict.failure
    assert len(verdict.trials) == len(programs)
