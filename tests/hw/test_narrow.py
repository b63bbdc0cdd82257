"""The microcoded core against the golden model, all on one compiled size."""

from dataclasses import replace

import numpy as np
import pytest
from support.programs import random_program, random_samples

from fadeforge.hw.narrow import memory
from fadeforge.hw.narrow.core import NARROW, cycles_a_sample
from fadeforge.hw.narrow.sizing import narrow_size
from fadeforge.model.golden import Golden
from fadeforge.model.program import Program, randomness
from fadeforge.model.program.curves import cosine_table, spline_table
from fadeforge.sim.rtl import Rtl

SIZE = replace(narrow_size(random_program(0)), fold=8, rotators=(0, 1), cue_words=1024)


def agree(program, count, start=0):
    samples = random_samples(program.seed, count, len(program.inputs))
    golden, core = Golden(program, start), Rtl(program, start, SIZE, NARROW)
    np.testing.assert_array_equal(core.process(samples), golden.process(samples))
    assert core.clipped.tolist() == golden.clipped.tolist()
    assert core.clipped_rotators == golden.clipped_rotators
    return golden, core


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_programs_with_cues_and_late_starts(seed):
    program = random_program(seed, cue_frames=(0, 1, 3) * (seed % 2), loud=seed % 4 > 1)
    # The last start makes the time carry out of its low word.
    agree(program, 384, start=(0, 128, (1 << 32) - 64)[seed % 3])


@pytest.mark.slow
def test_sums_that_outgrow_a_word_saturate_on_the_right_side():
    program = random_program(3, taps=7, loud=True)
    tables = program.tables
    tables.tap_output[:] = tables.mix_exponent[:] = 0
    tables.tap_source[:], tables.tap_delay[:] = 0, np.arange(7) // 6
    tables.mix_real[:], tables.mix_imag[:] = 32767, -32767
    tables.mix_process[:] = tables.process_spacing[:] = tables.tap_spacing[:] = 3
    tables.process_spectrum[:], tables.process_step[:] = 0, 1 << 42
    golden, core = agree(program, 512)
    assert core.clipped_gains == golden.clipped_gains > 0
    assert golden.clipped[0] > 400


def unmixed(first, second):
    """The counter whose Threefry words are these."""
    schedule, mask = randomness.key_schedule(0), (1 << 32) - 1
    for number in reversed(range(randomness.ROUNDS)):
        turn, second = randomness.ROTATIONS[number % 8], second ^ first
        second = (second >> turn | second << 32 - turn) & mask
        first = first - second & mask
        if number % 4 == 0:
            added = schedule[number // 4]
            first, second = first - added[0] & mask, second - added[1] & mask
    return second << 32 | first


@pytest.mark.slow
@pytest.mark.parametrize("words", [(0, 0), (1 << 31, 0), (0, 1 << 16), (0, 3 << 20), (5, 77)])
def test_the_far_tail_of_the_noise(monkeypatch, words):
    program = random_program(1)
    program.tables.mix_real[:] = program.tables.mix_imag[:] = 0
    program.tables.noise_mantissa[:], program.tables.noise_exponent[:] = 256, 0
    key = np.uint64(unmixed(*words))
    monkeypatch.setattr(Program, "noise_keys", lambda own: np.full(len(own.outputs), key))
    silence = np.zeros((1, 2, 2), dtype=np.int16)
    output = Rtl(program, 0, SIZE, NARROW).process(silence)
    np.testing.assert_array_equal(output, Golden(program).process(silence))
    assert np.abs(output).max() > 5.5 * 2048  # sigmas


@pytest.mark.slow
def test_the_stated_cycles_are_enough_and_not_many_more():
    program = random_program(4, spacings=(5,))
    core, count = Rtl(program, 0, SIZE, NARROW), 4096
    core.process(random_samples(0, 1, 2))
    primed = core.cycles
    core.process(random_samples(0, count, 2) // 8)
    assert 0.85 < (core.cycles - primed) / count / cycles_a_sample(SIZE, program) <= 1


def test_the_packed_curves_hold_every_entry():
    words, step = np.array(memory.curve_image()[: 2 * memory.CURVE_WORDS])[:, None], np.arange(8)
    values = (4 * (words >> 16) - (words & 255) * step >> 3) + (words >> 8 + step & 1)
    expected = [spline_table()[:, 0], spline_table()[:, 1], cosine_table()[:2048]]
    np.testing.assert_array_equal(values.ravel(), np.concatenate(expected))
