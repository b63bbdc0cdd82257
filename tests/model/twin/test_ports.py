"""The twin's own conversion of floats and strides, and its checks of what it is given."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.programs import random_program, random_samples

from fadeforge.model.golden import Golden
from fadeforge.model.program import Port
from fadeforge.model.program.cues import Cue, CueList, Write
from fadeforge.model.program.tables import Tables
from fadeforge.model.support.errors import InputError
from fadeforge.model.twin import Twin


def wire(full_scale=1.0):
    """A Program whose output is its input."""
    tables = Tables.of(
        process_spectrum=[-1],
        process_spacing=[6],
        mix_real=[256],
        tap_spacing=[6],
        noise_stream=[0],
    )
    inputs = (Port("a", full_scale=full_scale),)
    return replace(random_program(0, inputs=1, outputs=1), tables=tables, inputs=inputs)


@pytest.mark.parametrize("full_scale", [1.0, 0.3, 1e4])
@pytest.mark.parametrize("stride", [1, 3, -1])
def test_floats_round_half_to_even_and_clip_with_a_count(full_scale, stride):
    edges = [0.5, 1.5, 2.5, 32766.5, 32767.4, 32767.5, 32768.5, 32769, 65536, 2**23, 2**24, 1e30]
    rng = np.random.default_rng(1)
    parts = [*edges, *np.negative(edges), np.nan, np.inf, -np.inf, -0.0, 1e-42]
    parts = rng.permutation([*parts * 3, *rng.normal(0, 9000, 2 * 1000 - 3 * len(parts) + 2)])
    parts = (parts * full_scale / 32768).astype(np.float32).reshape(-1, 2)
    signal = np.zeros(abs(stride) * len(parts), np.complex64)[::stride]
    signal[:] = parts.view(np.complex64)[:, 0]

    twin, output = Twin(wire(full_scale)), np.empty((len(parts), 2), np.int16)
    twin.process_into([signal], [output])

    whole = np.rint(np.where(np.isnan(parts), 0, parts) * np.float32(32768 / full_scale))
    assert_array_equal(output, whole.clip(-32768, 32767))
    assert twin.clipped_inputs == (whole != whole.clip(-32768, 32767)).any(axis=1).sum()
    assert twin.invalid_inputs == (~np.isfinite(parts)).any(axis=1).sum()


@pytest.mark.parametrize("count", [0, 1, 15, 17, 1031])
def test_each_port_has_its_own_format_and_nothing_beside_it_is_written(count):
    program = random_program(4, inputs=3, outputs=3, frame_bits=8, spacings=(4, 8))
    samples = random_samples(4, count, 3)
    samples[:, 2] = 0
    expected = Golden(program).process(samples)
    as_floats = (samples[:, 0] / np.float32(32768)).view(np.complex64)[:, 0]
    packed, strided = (
        np.full(count + 40, 7, np.complex64),
        np.full((count + 40, 2), 7, np.complex64),
    )
    pairs = np.full((count + 40, 2, 2), 7, np.int16)
    outputs = [packed[20:-20], strided[20:-20, 1], pairs[20:-20, 0]]

    Twin(program).process_into([as_floats, samples[:, 1], None], outputs)

    for port in (0, 1):
        assert_array_equal(outputs[port] * 32768, expected[:, port] @ [1, 1j])
    assert_array_equal(outputs[2], expected[:, 2])
    for output, whole in zip(outputs, (packed, strided, pairs), strict=True):
        output[:] = 7
        assert np.all(whole == 7)


def test_one_sample_with_no_negative_is_right_at_every_delay():
    """The quick tap loop uses conjugates, and -32768 has none."""
    program = random_program(8, inputs=1, taps=20, max_delay=3000, frame_bits=10, spacings=(10,))
    samples = random_samples(8, 12_000, 1) // 2
    samples[[1023, 7000], 0, 1] = -32768
    assert_array_equal(Twin(program).process(samples), Golden(program).process(samples))


SIGNAL = np.zeros(8, np.complex64)


@pytest.mark.parametrize(
    ("inputs", "outputs", "words"),
    [
        ([SIGNAL, SIGNAL], [SIGNAL], "1 inputs"),
        ([SIGNAL[:7]], [SIGNAL], "as many samples"),
        ([SIGNAL.astype(complex)], [SIGNAL], "complex64"),
        ([SIGNAL.astype(">c8")], [SIGNAL], "complex64"),
        ([np.zeros((2, 8), np.int16).T], [SIGNAL], "next to each other"),
        ([SIGNAL], [np.frombuffer(bytes(64), np.complex64)], "read-only"),
    ],
)
def test_arrays_that_the_kernel_would_misread_are_refused(inputs, outputs, words):
    with pytest.raises(ValueError, match=words):
        Twin(wire()).process_into(inputs, outputs)


@pytest.mark.parametrize(
    ("column", "row", "value"),
    [
        ("mix_real", 1, 0),
        ("mix_real", -1, 0),
        ("mix_process", 0, 1),
        ("process_spectrum", 0, 2),
        ("tap_delay", 0, -1),
        ("tap_source", 0, 0),
    ],
)
def test_a_cue_that_would_reach_outside_the_tables_is_refused(column, row, value):
    cues = CueList([Cue(1, (Write(column, np.array([row]), np.array([value])),))])
    with pytest.raises(InputError, match=f"a cue .*{column}"):
        Twin(replace(wire(), cues=cues)).process(random_samples(0, 200, 1))


def test_sums_at_the_ends_of_full_scale_round_and_clip_as_the_golden_models_do():
    """Two taps, of gain 1 and 1/64, reach every sum on both sides of each limit."""
    program = random_program(0, inputs=2, outputs=1, rotators=0, frame_bits=6, spacings=(6,))
    tables = type(program.tables).of(
        process_spectrum=[-1],
        process_spacing=[6],
        mix_tap=[0, 1],
        mix_real=[256, 4],
        tap_source=[0, 1],
        tap_spacing=[6, 6],
        noise_stream=[1],
    )
    fine = np.tile(np.arange(-100, 100), 3)
    coarse = np.repeat([-32768, 0, 32767], 200)
    inputs = [np.column_stack([x, x[::-1]]).astype(np.int16) for x in (coarse, fine)]
    for empty in (np.empty(600, np.complex64), np.empty((600, 2), np.int16)):
        results = []
        for executor in (kind(replace(program, tables=tables)) for kind in (Golden, Twin)):
            executor.process_into(inputs, [empty])
            results.append((empty.tobytes(), executor.clipped.tolist()))
        assert results[0] == results[1] and results[0][1] > [0]
