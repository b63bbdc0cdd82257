"""program.json: it keeps the bits, and a damaged one gets a message and no traceback."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.programs import random_program, random_samples

from fadeforge.model.golden import Golden
from fadeforge.model.program.program_file import from_json, to_json
from fadeforge.model.support.errors import InputError

PROGRAM = random_program(3, cue_frames=(0, 2))
TEXT = to_json(PROGRAM)
SAMPLES = random_samples(0, 200, 2)

JUNK = st.one_of(
    st.sampled_from([None, True, "", "x", [], {}, [[]], 0.5, float("nan"), -1, 0, 1, 2, 11, 255]),
    st.sampled_from([1 << 24, 1 << 31, 1 << 48, 1 << 63, -(1 << 63), 1 << 64, 1e300, 1e-300]),
)


def test_a_saved_program_gives_the_same_bits_and_saves_to_the_same_text():
    again = from_json(TEXT)
    assert np.array_equal(Golden(again).process(SAMPLES), Golden(PROGRAM).process(SAMPLES))
    assert to_json(again) == TEXT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_opens_as_an_editor_on_windows_saves_it(encoding):
    assert to_json(from_json(TEXT.replace("\n", "\r\n").encode(encoding))) == TEXT


def test_a_newer_format_is_refused_by_name():
    with pytest.raises(InputError, match="p.json: format 3 is newer"):
        from_json(TEXT.replace('"format": 1', '"format": 3'), "p.json")


def test_a_run_past_the_saved_cues_is_refused():
    short = from_json(to_json(PROGRAM, duration=0.002))
    with pytest.raises(InputError, match="holds cues for 2 frames"):
        Golden(short).process(SAMPLES)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.data())
def test_a_changed_value_is_refused_or_runs(data):
    document = parent = json.loads(TEXT)
    while True:
        key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else [0, -1]))
        if not (isinstance(parent[key], dict | list) and parent[key]) or data.draw(ONE_IN_FIVE):
            break
        parent = parent[key]
    if data.draw(ONE_IN_FIVE):
        del parent[key]
    else:
        parent[key] = data.draw(JUNK)
    try:
        program = from_json(json.dumps(document), "p.json")
    except InputError as error:
        assert str(error).startswith("p.json: ") and len(str(error)) < 300
        assert json.dumps(document) != json.dumps(json.loads(TEXT)), "nothing was changed"
    else:
        output = Golden(program).process(np.zeros((1, len(program.inputs), 2), dtype=np.int16))
        assert output.shape == (1, len(program.outputs), 2)


ONE_IN_FIVE = st.integers(0, 4).map(lambda number: number == 4)


@settings(max_examples=50)
@given(st.integers(0, len(TEXT) - 2))
def test_a_file_that_is_cut_short_is_refused(length):
    with pytest.raises(InputError, match="p.json: not valid JSON"):
        from_json(TEXT[:length], "p.json")
