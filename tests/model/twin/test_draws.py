"""Batches of seeds, and gains at chosen samples, against the golden model."""

import numpy as np
import pytest
from support.programs import random_program, random_samples

from fadeforge.model.golden import Golden
from fadeforge.model.program import formats
from fadeforge.model.program.curves import phasor
from fadeforge.model.twin.batch import BatchTwin
from fadeforge.model.twin.gains import GainReader

SEEDS = [5, 0, (1 << 64) - 1, 5, *range(20, 40)]


@pytest.mark.parametrize(("threads", "length"), [(1, 3), (2, 150), (3, 1100)])
def test_each_row_of_a_batch_has_the_golden_bits_and_counts(threads, length):
    program = random_program(length, frame_bits=8, spacings=(1, 4, 8), loud=True)
    seeds = SEEDS[: 4 if length > 1000 else None]
    rows = random_samples(1, len(seeds) * length, 2).reshape(len(seeds), length, 2, 2)
    goldens = [Golden(program.reseeded(seed)) for seed in seeds]
    expected = [golden.process(row) for golden, row in zip(goldens, rows, strict=True)]
    twin = BatchTwin(program, 0, seeds, threads)
    np.testing.assert_array_equal(twin.process(np.concatenate(rows)), np.concatenate(expected))
    np.testing.assert_array_equal(twin.clipped, sum(golden.clipped for golden in goldens))
    assert twin.clipped_gains == sum(golden.clipped_gains for golden in goldens)


def golden_gains(program, time):
    elapsed = time % program.frame
    golden = Golden(program, time - elapsed)
    golden.process(np.zeros((1, len(program.inputs), 2), np.int16))
    tables = golden.tables
    gains = formats.gain_values(*golden.mantissa[:, elapsed].T, golden.exponent[:, elapsed])
    for tap in np.flatnonzero(tables.tap_source >= len(program.inputs)):
        phases = tables.rotator_phases(time - int(tables.tap_delay[tap]))
        turn = phasor(phases, formats.ROTATOR_BITS)[tables.tap_source[tap] - len(program.inputs)]
        gains[tap] *= complex(*turn) / (1 << formats.PHASOR_FRACTION_BITS)
    return tables.tap_delay, gains


@pytest.mark.parametrize("loud", [False, True])
@pytest.mark.parametrize("cue_frames", [(), (0, 1, 2, 5, 17, 400, 401)])
def test_gains_are_exactly_those_of_the_golden_model(cue_frames, loud):
    program = random_program(
        7 + loud, taps=12, spacings=(0, 2, 6), cue_frames=cue_frames, loud=loud
    )
    assert (program.tables.tap_source >= len(program.inputs)).any()
    frames = np.array([0, 0, 1, 2, 2, 4, 5, 16, 17, 18, 40, 400, 401, 402, 1 << 30])
    times = np.sort(frames * program.frame + np.resize([0, 63, 1, 30], len(frames)))
    seeds = [program.seed] if cue_frames else SEEDS[:3]
    delays, gains = GainReader(program).read(times, seeds)
    for seed, row in zip(seeds, gains, strict=True):
        expected = [golden_gains(program.reseeded(seed), time) for time in times.tolist()]
        np.testing.assert_array_equal(delays, [each[0] for each in expected])
        np.testing.assert_array_equal(row, [each[1] for each in expected])
