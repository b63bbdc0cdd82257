"""`serve --port`: live radios through the virtual board get the twin's bits."""

import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import benches
from support.cli import fadeforge
from support.radios import SrsRadio, live_scenario, noise, radio_at, serving

import fadeforge as ff
from fadeforge.device.board_session import BoardSession
from fadeforge.device.port_lock import PortLock
from fadeforge.device.steering import ServedBoard
from fadeforge.hw.schedule import DoesNotFit

pytestmark = pytest.mark.slow

BUILT = tomllib.loads(benches.TWO_NODES)


@pytest.fixture(scope="module")
def port():
    with closing(benches.ethernet_board()) as board, benches.served(board) as address:
        yield address


@pytest.fixture
def scenario(sockets):
    return live_scenario(sockets, BUILT["nodes"], BUILT["links"], seed=9)


def test_two_radios_get_the_twins_bits_and_take_device_set(port, scenario, tmp_path):
    (file := tmp_path / "live.toml").write_text(benches.TWO_NODES)
    sides = [(node, side) for node in scenario.nodes for side in ("tx", "rx")]
    settings = [f"--set=nodes.{n}.{s}={getattr(scenario.nodes[n], s)[0]}" for n, s in sides]
    link = "--port", port, "--timeout", benches.PATIENCE
    emulator, sent = ff.Emulator(file), {"base": noise(2500, 1), "phone": 9 * noise(2500, 2)}
    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        job = pool.submit(fadeforge, "serve", file, *settings, *link, "--samples=5000", "--json")
        radios = {name: stack.enter_context(radio_at(scenario, name)) for name in sent}
        for changes in (False, True):
            if changes:
                keys = {"link": "base:phone", "gain": "-20dB"}
                assert PortLock(port).ask(keys, benches.PATIENCE)["sample"] == emulator.set(**keys)
            for name, radio in radios.items():
                radio.send(sent[name])
            with pytest.warns(ff.ChannelWarning):
                expected = emulator.process(sent)
            for name, radio in radios.items():
                assert_array_equal(radio.receive(2500), expected[name])
        nodes = job.result().json["nodes"]
    beyond = (np.abs(sent["phone"][:, None].view(np.float32)) > 1).any(axis=1).sum()
    assert nodes["phone"]["tx"]["clipped"] == 2 * beyond > 0


def test_a_radio_may_send_only_after_it_has_heard(port, scenario):
    sent, echoes, answers = noise(400, 1), [], []
    with ExitStack() as stack:
        session = stack.enter_context(BoardSession(port, 0, benches.PATIENCE))
        running = stack.enter_context(serving(scenario, board=ServedBoard(session)))
        with pytest.raises(DoesNotFit):  # and the run goes on as it was
            running.server.timeline.change(0, {"link": "base:phone", "delay": "10 ms"})
        base = stack.enter_context(radio_at(scenario, "base"))
        phone_tx = stack.enter_context(SrsRadio(tx=scenario.nodes["phone"].tx))
        phone_rx = stack.enter_context(SrsRadio(rx=scenario.nodes["phone"].rx))
        for piece in np.split(sent, [1, 200]):
            base.send(piece)
            echoes.append(phone_rx.receive(len(piece)))
            phone_tx.send(echoes[-1])
            answers.append(base.receive(len(piece)))
    expected = ff.Emulator(scenario).process({"base": sent, "phone": np.concatenate(echoes)})
    assert_array_equal(np.concatenate(echoes), expected["phone"])
    assert_array_equal(np.concatenate(answers), expected["base"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "links.0.delay=10ms", "--port", "{port}"], "does not fit the core"),
        (["--threads", "2", "--port", "{port}"], "--threads is for the twin"),
        (["--baud", "9600"], "--baud is for a board"),
        (["--baud", "9600", "--port", "{port}"], "--baud is for a serial port"),
    ],
)
def test_what_a_board_cannot_do_is_refused(port, sockets, tmp_path, arguments, words):
    (file := tmp_path / "live.toml").write_text(benches.TWO_NODES)
    arguments = [each.format(port=port) for each in arguments]
    done = fadeforge("serve", file, f"--set=nodes.phone.rx=ipc://{sockets}/rx", *arguments)
    assert done.exit_code == 2 and words in done.stderr
