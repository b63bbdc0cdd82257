"""The twin's impairments against the golden model's: every bit and every count."""

from dataclasses import replace

import numpy as np
import pytest
from support.impairments import impaired
from support.programs import random_program, random_samples

from fadeforge.model.golden import Golden
from fadeforge.model.program.executor import lead_in
from fadeforge.model.program.split import split_program
from fadeforge.model.twin import Twin

COUNTS = ("clipped", "clipped_impairments", "clipped_inputs", "invalid_inputs", "time")
WIDE = {"frame_bits": 10, "spacings": (10,), "taps": 4}


def assert_same_counts(twin, golden):
    for name in COUNTS:
        np.testing.assert_array_equal(getattr(twin, name), getattr(golden, name), name)


@pytest.mark.parametrize("seed", range(12))
def test_random_impairments_from_any_start_in_any_blocks(seed):
    program = impaired(random_program(seed, **WIDE), seed)
    samples, start = random_samples(seed, 3000, 2), (0, 5 << 10, 1 << 44)[seed % 3]
    golden, twin = Golden(program, start), Twin(program, start)
    cuts = np.sort(np.random.default_rng(seed).integers(0, 1500, 4))
    actual = np.concatenate([twin.process(block) for block in np.split(samples, cuts)])
    np.testing.assert_array_equal(actual, golden.process(samples))
    assert_same_counts(twin, golden)


def test_floats_silence_and_bad_samples_are_read_as_the_golden_model_reads_them():
    program = impaired(random_program(1, inputs=3, **WIDE), 1, share=1)
    scaled = tuple(replace(port, full_scale=0.3) for port in program.inputs)
    program = replace(program, inputs=scaled)
    sent = np.random.default_rng(0).normal(0, 0.12, (2000, 2, 2)).astype(np.float32)
    sent[5:9, 0, 0] = np.nan, np.inf, -3e38, -0.3
    sent = sent.view(np.complex64)[..., 0]
    heard = []
    for executor in (twin := Twin(program), golden := Golden(program)):
        heard.append([np.empty((2000, 2), np.complex64)[:, 0], np.empty((2000, 2), np.int16)])
        executor.process_into([sent[:, 0], None, sent[:, 1]], heard[-1])
    for actual, expected in zip(*heard, strict=True):
        np.testing.assert_array_equal(actual, expected)
    assert_same_counts(twin, golden)
    assert golden.clipped_impairments
    assert golden.invalid_inputs[0] == 2


def test_threads_a_seek_and_a_split_change_no_bit():
    program = impaired(random_program(2, **WIDE), 2, share=1)
    samples = random_samples(2, 600_000, 2)
    alone = Twin(program)
    whole = alone.process(samples)
    with Twin(program, threads=2) as shared:
        np.testing.assert_array_equal(shared.process(samples), whole)
    assert_same_counts(shared, alone)
    start = lead_in(program, 599_000)
    sought = Golden(program, start).process(samples[start:])
    np.testing.assert_array_equal(sought[599_000 - start :], whole[599_000:])
    (part,) = split_program(program, [["rx1"]])
    kept = [program.inputs.index(port) for port in part.inputs]
    np.testing.assert_array_equal(Twin(part).process(samples[:999, kept]), whole[:999, 1:])
