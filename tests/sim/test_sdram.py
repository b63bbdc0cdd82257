"""A core with SDRAM lines, against the model of the part. benchmarks/sdram.py runs 300 ms."""

from contextlib import closing

import numpy as np
import pytest
from support.benches import PATIENCE, noise, served, twin
from support.sdram import sdram_core, sliding, two_way

import fadeforge as ff
from fadeforge.hw import sdram_size, self_test_model
from fadeforge.hw.sdram.pins import PINS
from fadeforge.hw.transports.ethernet import EthernetTransport
from fadeforge.model.support.errors import InputError
from fadeforge.runtime.loading import program_of
from fadeforge.sim.verify import verify
from fadeforge.sim.virtual_board import VirtualBoard, hurried

pytestmark = pytest.mark.slow

CLOCK = 125e6


@pytest.fixture(autouse=True)
def short_self_test(monkeypatch):
    """Just long enough for every bit of a block's number to change."""
    samples = sdram_size.TEST_DELAY + 17 * sdram_size.BLOCK_SAMPLES
    monkeypatch.setattr(self_test_model, "SAMPLES", samples)


def board():
    return closing(VirtualBoard(sdram_core(), hurried(EthernetTransport(), CLOCK), CLOCK))


def verdict(simulated):
    while not (lit := simulated.leds & {"passed", "failed"}):
        simulated.run(1024)
        assert simulated.cycles < 400_000
    return lit.pop()


def pin(field, bit=0):
    return 1 << PINS[field].offset + bit


def test_verify_goes_through_the_sdram():
    result = verify(sdram_core(), 256)
    assert result.passed, result.failure
    (through,) = (run for run in result.trials if run["name"] == "through the SDRAM")
    assert through["samples"] > sdram_size.SHORTEST_DELAY + 256


def test_a_board_tests_its_sdram_and_then_runs_other_delays_with_the_twins_bits():
    with board() as simulated:
        assert verdict(simulated) == "passed" and simulated.sdram.words_read > 8000
        with served(simulated) as port, ff.Device(port, timeout=PATIENCE) as device:
            assert device.info()["sdram_lines"] == 2
            # The shortest line, a moving delay, and one that is left to the lanes.
            for scenario in two_way(1024, 4097), sliding(), sliding(1500, 1470), two_way(1300, 9):
                x = noise(7000, 2)
                y = device.emulator(scenario).process({"a": x[:, 0], "b": x[:, 1]})
                expected = twin(program_of(scenario), x)
                assert np.array_equal(np.stack([y["a"], y["b"]], axis=1), expected)
                assert (expected[-500:].std(axis=(0, 2)) > 300).all()
            assert device.selftest(two_way(2_000_000, 5000))["passed"]
            with pytest.raises(InputError, match="a delay of 5 s, and the SDRAM holds 4.19 s"):
                device.load(two_way(5_000_000))
        assert simulated.sdram.fault is None


def test_a_reset_in_the_midst_of_a_burst_breaks_no_rule():
    with board() as simulated:
        simulated.run(sdram_size.POWER_UP_CYCLES)
        for length in 1, 7, 300, 20_000:
            before = simulated.sdram.words_read
            while simulated.sdram.words_read < before + 300:
                simulated.run(50)
            simulated.reset(length)
            simulated.run(length + 400)
        assert verdict(simulated) == "passed" and simulated.sdram.fault is None


@pytest.mark.parametrize(
    "stuck",
    [
        {"low": pin("clock_enable")},  # dead
        {"high": pin("data", 0)},
        {"low": pin("data", 15)},
        {"low": pin("address", 0)},
        {"high": pin("address", 9)},
        {"low": pin("address", 12)},
        {"low": pin("bank", 0)},
        {"low": pin("bank", 1)},
    ],
)
def test_the_self_test_fails_with_a_stuck_pin(stuck):
    with board() as simulated:
        simulated.sdram.stick(**stuck)
        assert verdict(simulated) == "failed"
