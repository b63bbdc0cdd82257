"""A board whose core takes several samples a clock, with calls of any length."""

from contextlib import closing
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from support import benches
from support.programs import random_program, random_samples

import fadeforge as ff
from fadeforge.device import steering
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


def test_a_call_that_is_refused_changes_nothing():
    program, samples = random_program(3, max_delay=100), random_samples(0, 300, 2)

    class Limited(Golden):
        def process(self, samples):
            if self.time + len(samples) > 200:
                raise ff.InputError("too far")
            return super().process(samples)

    executor, received = WholeBeats(Limited, 4, program), []
    for piece in np.split(samples[:150], [64, 101]):
        with pytest.raises(ff.InputError):
            executor.process(samples)
        received.append(executor.process(piece))
    assert np.array_equal(np.concatenate(received), Golden(program).process(samples[:150]))


def test_a_steered_run_loads_the_board_again_only_after_an_odd_call(monkeypatch):
    monkeypatch.setattr(steering, "PIECE_SECONDS", 0)  # as on a slow wire
    program, launch = program_of(benches.scenario(benches.ONE_LINK)), Mock(side_effect=Golden)
    session = Mock(launcher=lambda loaded: partial(WholeBeats, launch, 4))
    runner = steering.SteeredRunner(session, print, program, 0)
    for count in (3, 2001):
        runner.process({}, count)
    assert launch.call_count == 2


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
