"""The compiled exchange, through a real socket to the gateware."""

import sys

import numpy as np
import pytest
from support.benches import CHANGING, PATIENCE, lossy, noise, scenario, served, twin

from fadeforge.device import fast_path, requests
from fadeforge.device.board import ConnectedBoard
from fadeforge.device.executor import BoardExecutor
from fadeforge.device.wires import open_wire
from fadeforge.runtime.loading import program_of

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="Linux only")]


def stream(virtual, program, samples):
    with served(virtual) as port:
        board = ConnectedBoard(wire := open_wire(port, 0, PATIENCE), PATIENCE)
        executor = BoardExecutor(board, [], program)
        assert np.array_equal(executor.process(samples), twin(program, samples))
        wire.close()
    return executor.replays, board.requests.resent


@pytest.fixture
def taken(monkeypatch):
    """The replies that each call of the compiled code has taken."""
    counts, run = [], fast_path.FastPath.run

    def counted(self, first, sent, done):
        result = run(self, first, sent, done)
        counts.append(result[1] - done)
        return result

    monkeypatch.setattr(fast_path.FastPath, "run", counted)
    return counts


@pytest.mark.parametrize("segments", [True, False])
def test_it_takes_every_reply_past_the_last_sequence_number(
    ethernet_board, monkeypatch, taken, segments
):
    monkeypatch.setattr(requests, "FIRST_WAIT", PATIENCE)
    monkeypatch.setattr(requests.secrets, "randbelow", lambda count: count - 25)
    if not segments:
        monkeypatch.setattr(fast_path, "_can_segment", lambda udp: False)
    assert stream(ethernet_board, ethernet_board.core.program, noise(182 * 40 + 1, 2)) == (0, 0)
    assert sum(taken) == 42  # and the counters'


def test_faults_are_handed_back_and_change_no_bit(ethernet_board, monkeypatch, taken):
    outward, inward = (lossy(np.random.default_rng(seed), 0.08) for seed in (1, 2))
    put, take, leaving = ethernet_board.put_datagram, ethernet_board.take_datagram, []

    def lossy_take():
        while datagram := take():
            leaving.extend((data, datagram[1]) for data in inward(datagram[0]))
        return leaving.pop(0) if leaving else None

    ethernet_board.put_datagram = lambda data, peer: [put(each, peer) for each in outward(data)]
    ethernet_board.take_datagram = lossy_take
    monkeypatch.setattr(fast_path, "WORTHWHILE", 1)
    replays, resent = stream(ethernet_board, program_of(scenario(CHANGING)), noise(8000, 1))
    assert replays and resent and sum(taken) > 44
