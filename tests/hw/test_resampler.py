"""One port's resampler: its bits, pace and latency at folds that the compiled core's test lacks."""

from dataclasses import replace

import numpy as np
import pytest
from amaranth.sim import Simulator
from support.cli import fadeforge
from support.clocks import FASTEST
from support.programs import random_program

import fadeforge as ff
from fadeforge.hw.loader import Loader
from fadeforge.hw.primitives import Primitives
from fadeforge.hw.resampler import Resampler, resampler_cycles
from fadeforge.hw.schedule import DoesNotFit
from fadeforge.hw.size import CoreSize
from fadeforge.hw.sizing import size_for
from fadeforge.hw.table_ram import CoreSpec
from fadeforge.model.program.clocks import Clocks, Resampling
from fadeforge.model.program.resamplers import Resamplers
from fadeforge.model.support.toml_text import toml_pairs
from fadeforge.runtime.cores import core_for
from fadeforge.runtime.loading import program_of
from fadeforge.sim.trials import stimulus


@pytest.mark.parametrize(("fold", "step"), [(1, -FASTEST), (2, FASTEST), (9, -FASTEST)])
def test_it_keeps_the_pace_until_it_runs_out_and_then_slips(fold, step):
    side = Resampling(8, 4 if step < 0 else 9, (step,))
    program = replace(random_program(0, inputs=1, rotators=0), clocks=Clocks(side))
    size = size_for(program, fold)
    held = size.input_resamplers
    end = side.end(0, held.longest(fold))
    assert 250 < end < 300
    x = stimulus(end + 12, 1, fold)[:, 0].copy()
    expected = x[:end].copy()
    saturated = Resamplers(side).process(0, [expected])
    port = Resampler(CoreSpec(size, Primitives(), Loader(size, program).images), held, True, 0)
    sent, made, clipped, slips = [], [], [], []

    async def bench(ctx):
        await ctx.tick().until(~port.wiping)
        ctx.set(port.run, 1)
        ctx.set(port.output.ready, 1)
        await ctx.tick().repeat(2)
        for cycle in range(len(x) * fold):
            ctx.set(port.input.valid, cycle % fold == 0)
            ctx.set(port.input.payload, int(x[cycle // fold].view("<u4")[0]))
            watched = port.input.ready, port.output.valid, port.output.payload
            *_, ready, valid, word, clip, slip = await ctx.tick().sample(
                *watched, port.clipped, port.slipped
            )
            if cycle % fold == 0:
                sent.append(ready)
                slips.append(slip)
            made.extend([(cycle, word)] * valid)
            clipped.append(clip)

    simulator = Simulator(port)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert all(sent)
    cycles, words = np.array(made[:end]).T
    assert np.array_equal(cycles, np.arange(len(cycles)) * fold + resampler_cycles(held, fold))
    assert np.array_equal(words, expected.view("<u4")[: len(words), 0])
    assert 0 < sum(clipped) == pytest.approx(saturated, abs=8)  # it runs a little past the end
    assert end < slips.index(1) <= end + 3


def scenario(**keys):
    nodes = {"a": {"clock_offset": "-20 ppm"} | keys, "b": {}}
    return ff.Scenario(sample_rate="1 MS/s", nodes=nodes, links=[{"from": "a", "to": "b"}])


def test_the_plan_states_the_core_s_shorter_line(tmp_path):
    (clock,) = ff.plan(scenario().overridden(["board=ulx3s-85f"])).describe()["clocks"]
    assert 1000 / 20e-6 <= clock["core_runs_out_at"] < 1024 / 20e-6 < clock["runs_out_at"]
    with pytest.raises(ff.InputError, match="limit is 0 ppm"):
        ff.plan(scenario().overridden(["board=icebreaker"]))
    (tmp_path / "long.toml").write_text(
        "\n".join(toml_pairs(scenario(clock_reserve="1 s").document))
    )
    refused = fadeforge("plan", tmp_path / "long.toml", "--board", "ulx3s-85f")
    assert "It holds a clock_reserve of" in refused.stderr


def test_a_core_refuses_clocks_that_it_was_not_built_for():
    size = size_for(program_of(scenario()), 8)
    assert CoreSize.from_json(size.to_json()) == size
    with pytest.raises(DoesNotFit, match="clock_reserve is 999 samples longer"):
        Loader(size, program_of(scenario(clock_offset=20, clock_reserve="2 ms")))
    plain = size_for(program_of(scenario(clock_offset=0)), 8)
    assert "resamplers" not in plain.to_json()
    with pytest.raises(DoesNotFit, match="the core has none"):
        Loader(plain, program_of(scenario()))


def test_the_core_that_is_simulated_with_no_board_has_resamplers():
    core = core_for(scenario())
    Loader(core.size, core.program)
    assert core.size.input_resamplers.filtered == (True,)
