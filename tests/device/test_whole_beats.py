"""A board whose core takes several samples a clock, with calls of any length."""

from contextlib import closing

import numpy as np
import pytest
from support import benches
from support.programs import random_program, random_samples

import fadeforge as ff
from fadeforge.device.whole_beats import WholeBeats
from fadeforge.hw.core import SizedCore
from fadeforge.hw.sizing import size_for
from fadeforge.hw.transports.serial import SerialTransport
from fadeforge.model.golden import Golden
from fadeforge.runtime.loading import program_of
from fadeforge.sim.virtual_board import VirtualBoard


@pytest.mark.parametrize("count", [2, 8])
def test_calls_of_any_length_give_the_bits_of_one(count):
    program, start = random_program(3, max_delay=100, cue_frames=(2, 5)), 64
    samples, lengths = random_samples(0, 700, 2), []

    class Watched(Golden):
        def process(self, samples):
            lengths.append(len(samples))
            return super().process(samples)

    executor = WholeBeats(Watched, count, program, start)
    pieces = np.split(samples, [1, 2, 2, 64, 67, 300, 304, 309, 699])
    received = np.concatenate([executor.process(piece) for piece in pieces])
    assert np.array_equal(received, Golden(program, start).process(samples))
    assert not any(length % count for length in lengths)


@pytest.mark.slow
def test_a_board_passes_its_self_test_and_runs_an_odd_number_of_samples():
    scenario = benches.scenario(benches.CHANGING.replace("[[events]]", BACK + "[[events]]", 1))
    program = program_of(scenario)
    core = SizedCore(size_for(program, 3, samples_per_clock=2), program)
    sent = dict(zip(("base", "phone"), benches.noise(1501, 2).swapaxes(0, 1), strict=True))
    with closing(VirtualBoard(core, SerialTransport(), 12e6)) as board:
        board.run(200_000)
        assert board.leds == {"passed", "primed"}
        with benches.served(board) as port, ff.Device(port, timeout=benches.PATIENCE) as device:
            emulator, twin = device.emulator(scenario), ff.Emulator(scenario)
            for rows in (slice(0, 1001), slice(1001, None)):
                piece = {node: samples[rows] for node, samples in sent.items()}
                received, expected = emulator.process(piece), twin.process(piece)
                assert all(np.array_equal(received[node], expected[node]) for node in sent)


BACK = '[[links]]\nfrom = "phone"\nto = "base"\n'
