"""The audio example, and the signals that go through an I2S codec."""

from functools import cache
from pathlib import Path

import numpy as np

from fadeforge.boards.catalogue import find_board
from fadeforge.hw.transports.i2s.model import AudioModel
from fadeforge.hw.transports.i2s.transport import sides
from fadeforge.model.twin import Twin
from fadeforge.runtime.loading import load, program_and_plan
from fadeforge.runtime.true_rate import fit_at_true_rate

EXAMPLE = Path(__file__).parents[2] / "examples" / "audio.toml"
RAIL = 1 << 23


@cache
def example_fit(board="icebreaker"):
    return fit_at_true_rate(*program_and_plan(load(EXAMPLE)), find_board(board), "i2s")[0][0]


def model_of(chosen, program=None):
    """Of this board, running `program` or else its own."""
    program, transport = program or chosen.program, chosen.transport
    latency = transport.core_samples(chosen.core())
    return AudioModel(transport.path, latency, lambda x: Twin(program).process(x), *sides(program))


def adc_noise(frames, loud=slice(0)):
    """White, but for a square wave from rail to rail in the frames `loud`."""
    words = np.random.default_rng(0).integers(-RAIL // 2, RAIL // 2, (frames, 2))
    words[loud] = np.where(np.arange(frames)[loud, None] % 40 < 20, RAIL - 1, -RAIL)
    return words


def assert_as_modelled(model, words, heard):
    """Returns the frame at which the channel began."""
    words = words[: len(heard)]
    start = model.find_start(words, heard)
    assert start is not None, "the DAC does not begin as the model's does"
    np.testing.assert_array_equal(heard, model.process(words, start))
    assert np.count_nonzero(heard[:, model.outputs].all(axis=1)) > 200
    return start
