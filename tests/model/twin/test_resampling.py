"""Random clocks: the twin has the golden model's bits, however a run is cut, begun or split."""

from itertools import pairwise

import numpy as np
import pytest
from support.clocks import with_random_clocks
from support.impairments import impaired
from support.programs import random_program

from fadeforge.model.golden import Golden
from fadeforge.model.program.executor import lead_in
from fadeforge.model.program.program_file import from_json, to_json
from fadeforge.model.program.split import split_program
from fadeforge.model.support.errors import InputError
from fadeforge.model.twin import Twin
from fadeforge.sim.trials import stimulus

SAMPLES = 1500


@pytest.mark.parametrize("seed", range(9))
def test_any_cut_any_start_and_any_part(seed):
    rng = np.random.default_rng(seed)
    program = random_program(seed, taps=4, cue_frames=(1, 3), loud=seed % 4 == 0)
    program = with_random_clocks(program, seed, taps=2 * rng.integers(4, 57, 2))
    if seed % 2:
        program = impaired(program, seed)
    x, golden = stimulus(SAMPLES, 2, seed), Golden(program)
    expected = golden.process(x)

    twin = Twin(from_json(to_json(program)))
    cuts = [0, *sorted(rng.integers(0, SAMPLES, 12)), SAMPLES]
    assert np.array_equal(np.vstack([twin.process(x[a:b]) for a, b in pairwise(cuts)]), expected)
    assert twin.clipped_impairments == golden.clipped_impairments

    sample = int(rng.integers(900, SAMPLES - 50))
    start = lead_in(program, sample)
    assert start > 0
    assert np.array_equal(
        Twin(program, start).process(x[start:])[sample - start :], expected[sample:]
    )

    (part,) = split_program(program, [[program.outputs[1].node]])
    inputs = [program.inputs.index(port) for port in part.inputs]
    assert np.array_equal(Twin(part).process(x[:, inputs])[:, -1], expected[:, 1])


@pytest.mark.parametrize(
    ("old", "new"),
    [('"taps":8,', '"taps":9,'), ('"steps":[', '"steps":[0,'), ('"growth":15', '"growth":-1')],
)
def test_damaged_clocks_are_refused(old, new):
    text = to_json(with_random_clocks(random_program(0), 1))
    assert old in text
    with pytest.raises(InputError, match=r"clocks\.inputs\..*damaged"):
        from_json(text.replace(old, new))
