"""The real driver against the real gateware, on wires that misbehave."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from support import benches
from support.benches import CHANGING, PATIENCE, DirectWire, lossy, noise, scenario, twin

import fadeforge as ff
from fadeforge.device import requests
from fadeforge.device.board import STOP, ConnectedBoard
from fadeforge.device.executor import BoardExecutor
from fadeforge.hw.loader import START
from fadeforge.hw.self_test_model import expected_crc
from fadeforge.hw.transports import protocol
from fadeforge.hw.transports.ethernet import EthernetTransport
from fadeforge.hw.transports.protocol import BoardRegister, Operation
from fadeforge.hw.transports.serial import SerialTransport
from fadeforge.model.twin import Twin
from fadeforge.runtime.loading import program_of

pytestmark = pytest.mark.slow

CONNECTED = set()


@pytest.fixture(autouse=True)
def simulated_time(monkeypatch):
    """The driver's timers follow the board's clock, so a busy machine changes nothing."""
    clock = SimpleNamespace(monotonic=lambda: sum(board.cycles for board in CONNECTED) / 1e5)
    monkeypatch.setattr(requests, "time", clock)
    yield
    CONNECTED.clear()


def connect(virtual, kind):
    CONNECTED.add(virtual)
    wire = DirectWire(virtual, kind)
    return ConnectedBoard(wire, PATIENCE), wire


def changing(board):
    return BoardExecutor(board, [], program_of(scenario(CHANGING)))


def test_power_up_tests_itself_and_tells_a_terminal(ethernet_board):
    core = ethernet_board.core
    line = f"fadeforge test passed {expected_crc(core.size, core.program):08x}\r\n".encode()
    ethernet_board.run(100)
    assert not ethernet_board.leds  # it is still in reset
    ethernet_board.run(1000)
    assert ethernet_board.leds == {"testing"}
    ethernet_board.run(200_000)
    assert ethernet_board.leds == {"passed", "primed"}
    assert ethernet_board.take_serial() == line
    ethernet_board.put_serial(b"\r")
    ethernet_board.run(2000)
    assert ethernet_board.take_serial() == line


def test_a_wrong_crc_lights_the_other_led(pin_board):
    board, _ = connect(pin_board, "serial")
    (crc,) = board.read(BoardRegister.TAG)
    source = BoardRegister.SOURCE.address
    board.write([(source, 0), STOP, (BoardRegister.EXPECT.address, crc ^ 1 << 20), (source, 1)])
    board.write([START])
    pin_board.run(100_000)
    assert board.read(BoardRegister.CRC) == [crc]
    assert pin_board.leds == {"failed", "host", "primed"}


def test_ethernet_carries_two_nodes_at_11_52_megasamples(ethernet_board):
    """The host answers within 256 cycles. The harness holds datagrams to a gigabit wire's pace."""
    program, samples = ethernet_board.core.program, noise(46_000, 2)
    executor = BoardExecutor(connect(ethernet_board, "ethernet")[0], [], program)
    first = executor.process(samples[:1])
    began = ethernet_board.cycles
    rest = executor.process(samples[1:])
    rate = len(rest) / (ethernet_board.cycles - began) * ethernet_board.clock
    assert np.array_equal(np.concatenate([first, rest]), twin(program, samples))
    assert rate >= 11.52e6
    assert rate == pytest.approx(EthernetTransport().carried_rate(2, 2, 100e6, 8), rel=0.03)


def test_serial_carries_one_node_at_48_kilosamples(pin_board, monkeypatch):
    monkeypatch.setattr(requests, "FIRST_WAIT", 1)  # longer than a request takes on the wire
    program, samples = pin_board.core.program, noise(3_000, 1, peak=32768)
    executor = BoardExecutor(connect(pin_board, "serial")[0], [], program)
    pin_board.run(pin_board.core.priming_cycles)
    began = pin_board.cycles
    received = executor.process(samples)
    rate = len(samples) / (pin_board.cycles - began) * pin_board.clock
    assert np.array_equal(received, twin(program, samples))
    assert pin_board.transport.baud == 3_000_000
    assert rate >= 48e3
    assert rate == pytest.approx(
        SerialTransport().carried_rate(1, 1, 12e6, 4), rel=0.06
    )  # less a request


@pytest.mark.parametrize("far_error", [200e-6, -200e-6])
def test_a_serial_port_whose_far_clock_is_off_loses_nothing(monkeypatch, far_error):
    """At the fewest cycles a bit, and with no pause for the receiver to catch up in."""
    monkeypatch.setattr(requests, "FIRST_WAIT", 1)
    with closing(benches.pin_board(far_error)) as virtual:
        board, samples = connect(virtual, "serial")[0], noise(1500, 1, peak=32768)
        executor = BoardExecutor(board, [], virtual.core.program)
        assert np.array_equal(executor.process(samples), twin(executor.program, samples))
        assert not executor.replays and not board.requests.resent


def test_floats_are_rounded_limited_and_counted_as_the_twin_does(ethernet_board):
    program = ethernet_board.core.program
    sent = noise(300, 2).astype(np.float32).view(np.complex64)[..., 0] / 65536  # halves too
    sent[200:205, 1] = [1, -1 - 1j, np.nan, 3e38j, np.inf]
    heard = []
    for executor in (
        BoardExecutor(connect(ethernet_board, "ethernet")[0], [], program),
        Twin(program),
    ):
        outputs = np.empty_like(sent)
        for part in (slice(0, 200), slice(200, None)):
            executor.process_into([*sent[part].T], [*outputs[part].T])
        heard.append([outputs.tobytes(), *executor.clipped_inputs, *executor.invalid_inputs])
    assert heard[0] == heard[1] and heard[0][-1] == 2


def noisy(rng, chance):
    """Changes, drops or adds a byte."""

    def pass_on(data):
        data = bytearray(data)
        for at in np.flatnonzero(rng.random(len(data)) < chance)[::-1]:
            data[at : at + rng.integers(2)] = rng.choice([b"", b"\xc0", b"\xdb", b"Z"])
        return [bytes(data)]

    return pass_on


@pytest.mark.parametrize("seed", range(2))
def test_datagrams_lost_repeated_damaged_or_late_change_no_bit(ethernet_board, seed):
    board, wire = connect(ethernet_board, "ethernet")
    wire.outward, wire.inward = (lossy(np.random.default_rng([seed, n]), 0.15) for n in (0, 1))
    executor, samples = changing(board), noise(6000, 1, seed, peak=32768)
    received = np.concatenate([executor.process(part) for part in np.split(samples, [700, 2500])])
    reference = Twin(executor.program)
    assert np.array_equal(received, reference.process(samples))
    assert executor.clipped[0] == reference.clipped[0] > 0  # a replay counts nothing twice
    assert executor.replays and board.requests.resent


def test_serial_noise_changes_no_bit(pin_board):
    board, wire = connect(pin_board, "serial")
    wire.outward, wire.inward = (noisy(np.random.default_rng(n), 5e-4) for n in (0, 1))
    executor, samples = changing(board), noise(1000, 1)
    assert np.array_equal(executor.process(samples), twin(executor.program, samples))
    assert executor.replays and board.requests.resent


def test_a_board_that_stops_gives_an_error_and_the_run_can_go_on(ethernet_board):
    board, wire = connect(ethernet_board, "ethernet")
    executor, samples = changing(board), noise(3000, 1)
    first = executor.process(samples[:1000])
    replies = iter(range(4))
    wire.inward = lambda data: [data] * (next(replies, None) is not None)
    board.requests.timeout = 0.3
    with pytest.raises(ff.CheckError, match="has done nothing for 0.3 s"):
        executor.process(samples[1000:])
    with pytest.raises(ff.CheckError, match="no board answers"):
        executor.process(samples[1000:])
    wire.inward, board.requests.timeout = lambda data: [data], PATIENCE
    received = np.concatenate([first, executor.process(samples[1000:])])
    assert np.array_equal(received, twin(executor.program, samples))


def test_a_link_that_loses_every_long_reply_gives_an_error(ethernet_board):
    board, wire = connect(ethernet_board, "ethernet")
    executor = changing(board)
    wire.inward = lambda data: [data] * (len(data) < 100)
    with pytest.raises(ff.CheckError, match="lost the same reply"):
        executor.process(noise(20, 1))


def test_a_second_host_stops_the_first(ethernet_board):
    executor = changing(connect(ethernet_board, "ethernet")[0])
    executor.process(noise(100, 1))
    connect(ethernet_board, "serial")
    with pytest.raises(ff.CheckError, match="another host has taken it"):
        executor.process(noise(100, 1))


def test_two_executors_may_take_turns_on_one_board(ethernet_board):
    board, _ = connect(ethernet_board, "ethernet")
    executors = changing(board), BoardExecutor(board, [], ethernet_board.core.program)
    inputs = noise(2400, 1), noise(2400, 2)
    halves = [
        executor.process(samples[part])
        for part in (slice(0, 1200), slice(1200, None))
        for executor, samples in zip(executors, inputs, strict=True)
    ]
    for n, executor in enumerate(executors):
        assert np.array_equal(np.concatenate(halves[n::2]), twin(executor.program, inputs[n]))


@pytest.mark.parametrize("kind", ["ethernet", "serial"])
def test_a_new_host_clears_what_an_earlier_one_left(ethernet_board, kind):
    """A request waits for outputs that will never come, and others fill the buffer behind it."""
    wire = DirectWire(ethernet_board, "ethernet")
    stuck = protocol.command(Operation.SAMPLES, 300).to_bytes(4, "little")
    wire.send(protocol.request(0, np.array([1 << 30 | 1 << 23, 0], "<u4").tobytes(), claim=True))
    for number in range(1, 20):
        wire.send(protocol.request(number, stuck + bytes(1400)))
    ethernet_board.run(30_000)
    executor, samples = changing(connect(ethernet_board, kind)[0]), noise(200, 1)
    assert np.array_equal(executor.process(samples), twin(executor.program, samples))
