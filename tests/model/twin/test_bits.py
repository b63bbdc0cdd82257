"""The twin against the golden model: every bit and every count."""

from dataclasses import replace

import numpy as np
import pytest
from support.programs import random_program, random_samples

from fadeforge.model.golden import Golden
from fadeforge.model.program.cues import Cue, CueList, Write
from fadeforge.model.program.formats import MAX_KNOT_STEP
from fadeforge.model.twin import Twin


def assert_same(program, samples, *, start=0, cuts=(), threads=1):
    golden = Golden(program, start)
    expected = golden.process(samples)
    with Twin(program, start, threads) as twin:
        actual = np.concatenate([twin.process(block) for block in np.split(samples, cuts)])
    np.testing.assert_array_equal(actual, expected)
    np.testing.assert_array_equal(twin.clipped, golden.clipped)
    assert twin.clipped_rotators == golden.clipped_rotators
    assert twin.clipped_gains == golden.clipped_gains
    assert twin.time == golden.time
    return golden


SHAPES = {
    "small frames": {"frame_bits": 6, "spacings": (3, 4, 6)},
    "a knot a sample": {"frame_bits": 5, "spacings": (0, 1, 2)},
    "frames of one": {"frame_bits": 0, "spacings": (0,)},
    "wide knots": {"frame_bits": 10, "spacings": (10,)},
    "mixed knots": {"frame_bits": 10, "spacings": (2, 5, 7, 10), "taps": 12},
    "long delays": {"frame_bits": 9, "spacings": (6, 9), "max_delay": 2500},
    "no rotators": {"frame_bits": 8, "spacings": (8,), "inputs": 1, "outputs": 1, "rotators": 0},
    "close knots": {"frame_bits": 10, "spacings": (0, 1, 3), "taps": 4},
    "several runs": {"frame_bits": 7, "spacings": (6,), "outputs": 1, "taps": 60},
    "idle outputs": {"frame_bits": 8, "spacings": (7,), "outputs": 9, "taps": 3},
}


@pytest.mark.parametrize("loud", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_any_blocks_give_the_golden_bits(shape, loud):
    seed = 2 * list(SHAPES).index(shape) + loud
    program = random_program(seed, cue_frames=(0, 2, 3, 3, 7, 20), loud=loud, **SHAPES[shape])
    count = 24 * program.frame + 37
    cuts = np.sort(np.random.default_rng(seed).integers(0, count, 5))
    samples = random_samples(seed, count, len(program.inputs))
    assert_same(program, samples, cuts=[0, 1, *cuts[cuts > 0]])


@pytest.mark.parametrize("frame", [3, 4, 1 << 20, (1 << 40) + 1])
def test_a_late_start_gives_the_golden_bits(frame):
    program = random_program(frame, cue_frames=(1, 3, frame + 2))
    assert_same(program, random_samples(1, 700, 2), start=frame * program.frame)


@pytest.mark.parametrize("threads", [1, 2])
def test_delay_lines_of_unlike_lengths_give_the_golden_bits(threads):
    """Each source's line has its own length, and a cue lengthens one delay."""
    program = random_program(8, taps=16, rotators=2, frame_bits=10, spacings=(10,))
    tables = program.tables.copy()
    tables.tap_delay[:] += np.array([0, 1000, 4090, 0])[tables.tap_source]
    (rows,) = np.nonzero(tables.tap_source == 3)
    assert len(rows) and len(set(tables.tap_source.tolist())) == 4
    cues = CueList([Cue(9, (Write("tap_delay", rows, 2100 + rows),))])
    program = replace(program, tables=tables, cues=cues)
    count = 30_000 if threads == 1 else 300_000
    assert_same(program, random_samples(8, count, 2), cuts=[1, 5000, 8193], threads=threads)


def test_a_seed_may_use_all_64_bits():
    assert_same(random_program(1).reseeded((1 << 64) - 3), random_samples(1, 200, 2))


CUTS = [333, 70_001, 990_007]


@pytest.mark.parametrize("cues", [range(0, 900, 5), ()])
@pytest.mark.parametrize("threads", [2, 3])
def test_threads_change_no_bit_and_no_count(threads, cues):
    """The third call has more parts than threads, so each thread jumps over the others'."""
    program = random_program(
        threads, taps=40, frame_bits=10, spacings=(7, 10), cue_frames=cues, loud=True
    )
    samples = random_samples(threads, 1_000_000, 2)
    alone = Twin(program)
    expected = alone.process(samples)
    with Twin(program, threads=threads) as twin:
        actual = np.concatenate([twin.process(part) for part in np.split(samples, CUTS)])
        assert len(twin._states) == threads
    np.testing.assert_array_equal(actual, expected)
    np.testing.assert_array_equal(twin.clipped, alone.clipped)
    assert twin.clipped_rotators == alone.clipped_rotators > 0
    assert twin.clipped_gains == alone.clipped_gains


def test_sums_beyond_32_bits_cancel_exactly():
    """Twenty taps at +41 dB, then their negatives, and a weak tap that must survive them."""
    program = random_program(5, inputs=1, outputs=1, rotators=0, frame_bits=8, spacings=(8,))
    tables = type(program.tables).of(
        process_spectrum=[-1],
        process_spacing=[8],
        mix_tap=range(41),
        mix_real=[32000] * 20 + [-32000] * 20 + [100],
        mix_imag=[32000] * 20 + [-32000] * 20 + [0],
        tap_spacing=[8] * 41,
        noise_stream=[1],
    )
    golden = assert_same(replace(program, tables=tables), random_samples(5, 600, 1), cuts=[77])
    assert golden.clipped.sum() == 0


def test_long_noise_reaches_the_rare_tail():
    program = random_program(3, inputs=1, outputs=1, rotators=0, frame_bits=10, spacings=(10,))
    tables = type(program.tables).of(noise_stream=[7], noise_mantissa=[4096], noise_exponent=[1])
    program, silence = replace(program, tables=tables), np.zeros((300_000, 1, 2), np.int16)
    assert_same(program, silence)
    assert np.abs(Twin(program).process(silence)).max() > 4.4 * 2048


@pytest.mark.parametrize("counter", ["noise", "process"])
def test_a_counter_carries_into_its_high_word(counter):
    program = random_program(3, inputs=1, outputs=1, rotators=0, frame_bits=10, spacings=(0,))
    step = MAX_KNOT_STEP  # a point every 8 samples, and so a counter every 16
    tables = type(program.tables).of(
        process_step=[step], mix_real=[256], tap_delay=[0], noise_mantissa=[99], noise_stream=[7]
    )
    (key,) = program.keys(getattr(tables, f"{counter}_stream")).tolist()
    carry = -key % (1 << 32) * (1 if counter == "noise" else 16)
    start = carry // program.frame * program.frame
    assert_same(replace(program, tables=tables), random_samples(3, 6000, 1), start=start)


@pytest.mark.parametrize("cue_frames", [(), (1, 5, 30)])
def test_bursts_in_any_order_each_meet_empty_delay_lines(cue_frames):
    program = random_program(6, cue_frames=cue_frames)
    times, samples = [0, 28 * program.frame + 5, 255, 1], random_samples(6, 200, 2)
    for time, heard in zip(times, Twin(program).bursts(times, samples), strict=True):
        golden = Golden(program, time - time % program.frame)
        golden.process(np.zeros((time - golden.time, 2, 2), np.int16))
        np.testing.assert_array_equal(heard, golden.process(samples))
