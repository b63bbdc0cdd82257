"""`fadeforge serve` as users run it: with real GNU Radio flowgraphs, and with bad input."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
import zmq
from numpy.testing import assert_array_equal
from support.cli import fadeforge
from support.gnuradio import SYSTEM_PYTHON, require_gnuradio
from support.radios import PATIENCE, live_scenario, noise, radio_at, serving, wait_until

import fadeforge as ff
from fadeforge.serving.addresses import read_address

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def flowgraph():
    """The command that runs the example flowgraph."""
    require_gnuradio()
    return [SYSTEM_PYTHON, EXAMPLES / "gnuradio_node.py"]


@contextmanager
def process(*command, **options):
    with subprocess.Popen(list(map(str, command)), text=True, **options) as running:
        try:
            yield running
        finally:
            running.kill()


def serve(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return process(sys.executable, "-m", "fadeforge", "serve", *arguments, **pipes)


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in held]


def on_free_ports():
    """The example's addresses by key, and the arguments that set them."""
    keys = [f"nodes.{node}.{side}" for node in ("alice", "bob") for side in ("tx", "rx")]
    addresses = {key: f"tcp://127.0.0.1:{p}" for key, p in zip(keys, free_ports(4), strict=True)}
    return addresses, [f"--set={key}={address}" for key, address in addresses.items()]


@pytest.mark.slow
@pytest.mark.parametrize("protocols", [("gnuradio", "gnuradio-push"), ("srsran", "gnuradio")])
def test_gnu_radio_flowgraphs_get_the_output_of_run(flowgraph, tmp_path, protocols):
    """The default protocol suits GNU Radio's REP and REQ blocks too."""
    samples, scenario = 600_001, EXAMPLES / "gnuradio.toml"
    addresses, settings = on_free_ports()
    with ExitStack() as stack:
        nodes, inputs = [], []
        for seed, (node, protocol) in enumerate(zip(("alice", "bob"), protocols, strict=True)):
            sent = tmp_path / f"{node}.cf32"
            noise(samples, seed).tofile(sent)
            inputs.append(f"--in={node}={sent}")
            settings.append(f"--set=nodes.{node}.protocol={protocol}")
            arguments = [f"--{side}={addresses[f'nodes.{node}.{side}']}" for side in ("tx", "rx")]
            arguments += [f"--protocol={protocol.replace('srsran', 'gnuradio')}", f"--send={sent}"]
            command = process(*flowgraph, *arguments, f"--samples={samples}", tmp_path / node)
            nodes.append(stack.enter_context(command))
        served = fadeforge("serve", scenario, *settings, "--samples", samples, "--json")
        assert [node.wait(PATIENCE) for node in nodes] == [0, 0]
    assert served.json["samples"] == samples
    assert fadeforge("run", scenario, *inputs, "--out", tmp_path / "run").exit_code == 0
    for node in ("alice", "bob"):
        expected = (tmp_path / "run" / f"{node}.sigmf-data").read_bytes()
        assert (tmp_path / node).read_bytes() == expected


@pytest.mark.slow
def test_gnu_radio_publishes_and_subscribes(flowgraph, tmp_path, sockets):
    """A publisher drops what it sends before we subscribe, so a steady signal is compared."""
    tx, rx = (f"tcp://127.0.0.1:{port}" for port in free_ports(2))
    nodes = {"gr": {"tx": tx, "rx": rx, "protocol": "gnuradio-pub"}, "srs": {}}
    links = [{"from": "gr", "to": "srs", "gain": -20, "reciprocal": True}]
    scenario, received = live_scenario(sockets, nodes, links), tmp_path / "received"
    arguments = [f"--tx={tx}", f"--rx={rx}", "--protocol=gnuradio-pub", f"--samples={10**12}"]
    with serving(scenario), radio_at(scenario, "srs") as radio:
        with process(*flowgraph, *arguments, received):
            radio.send(sent := noise(50_000, 1))
            np.testing.assert_allclose(np.abs(radio.receive(50_000)), 0.01, atol=1e-4)
            wait_until(lambda: received.stat().st_size >= 8 * 40_000)
    expected = ff.Emulator(scenario).process({"srs": sent})["gr"]
    assert_array_equal(np.fromfile(received, np.complex64, 40_000), expected[:40_000])


@pytest.mark.slow
def test_ctrl_c_ends_it_with_a_report_after_naming_who_is_missing():
    addresses, settings = on_free_ports()
    (control,) = free_ports(1)
    with serve(EXAMPLES / "gnuradio.toml", *settings, "--control", control, "--json") as server:
        while "waiting for bob" not in (line := server.stderr.readline()):
            assert line, "it ended"
        assert addresses["nodes.bob.tx"] in line
        status = ask(f"tcp://127.0.0.1:{control}", b"status")
        server.send_signal(signal.SIGINT)
        output, _ = server.communicate(timeout=PATIENCE)
    assert server.returncode == 0
    assert json.loads(output) == status
    assert status["nodes"]["bob"]["rx"]["state"] == "waiting"


def ask(address, request):
    with zmq.Context() as context, context.socket(zmq.REQ) as client:
        client.rcvtimeo, client.linger = 1000 * PATIENCE, 0
        client.connect(address)
        client.send(request)
        return client.recv_json()


@pytest.mark.slow
def test_changes_land_on_their_reported_samples_as_they_do_in_the_emulator(sockets):
    link = {"from": "enb", "to": "ue", "model": "epa", "doppler": 100, "reciprocal": True}
    nodes = {"enb": {}, "ue": {"noise": -40, "disturbances": [{"model": "tone", "level": -30}]}}
    scenario, control = live_scenario(sockets, nodes, [link]), f"ipc://{sockets}/control"
    changes = [
        {"node": "ue", "noise": "-20 dBFS", "at": "9 ms"},
        {"link": "enb:ue", "gain": "-20 dB", "ramp": "1 ms"},
        {"link": "enb:ue", "doppler": "300 Hz"},
        {"node": "ue", "noise": "-30 dBFS"},
        {"link": "enb:ue", "delay": "50 us"},
        {"link": "enb:ue", "model": "etu"},
    ]
    emulator = ff.Emulator(scenario)
    with serving(scenario, control), radio_at(scenario, "enb") as enb:
        with radio_at(scenario, "ue") as ue:
            for number, keys in enumerate(changes):
                words = " ".join(f"{key}={value.replace(' ', '')}" for key, value in keys.items())
                reply = ask(control, (words if number % 2 else json.dumps(keys)).encode())
                assert reply["sample"] == emulator.set(**keys), reply
                sent = {"enb": noise(5000, number), "ue": noise(5000, 9 + number)}
                enb.send(sent["enb"])
                ue.send(sent["ue"])
                expected = emulator.process(sent)
                assert_array_equal(ue.receive(5000), expected["ue"])
                assert_array_equal(enb.receive(5000), expected["enb"])
            for request in (b'{"link": "enb:eu", "gain": 0}', b"{", b"[]", b"\xff", b"gain", b"'"):
                assert list(ask(control, request)) == ["error"]
            enb.send(sent["enb"])
            assert_array_equal(ue.receive(5000), emulator.process(sent)["ue"])


@pytest.mark.parametrize(
    ("text", "bind", "meant", "is_local"),
    [
        ("2000", True, "tcp://127.0.0.1:2000", True),
        (" :2000 ", True, "tcp://127.0.0.1:2000", True),
        ("tcp://localhost:2000", True, "tcp://127.0.0.1:2000", True),
        ("tcp://[::1]:2000", True, "tcp://[::1]:2000", True),
        ("tcp://*:2000", False, "tcp://127.0.0.1:2000", True),
        ("tcp://*:2000", True, "tcp://*:2000", False),
        ("ipc://radio", True, "ipc://radio", True),
    ],
)
def test_an_address_is_on_loopback_unless_it_says_otherwise(text, bind, meant, is_local):
    address = read_address("key", text, bind=bind)
    assert (address.text, address.is_local) == (meant, is_local)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("nodes.bob.rx=localhost", "nodes.bob.rx: 'localhost' is not an address"),
        ("nodes.bob.tx=tcp://127.0.0.1:70000", "is not an address"),
        ("nodes.bob.antennas=2", "one address for each antenna: 2, not 1"),
        ("nodes.bob.protocol=uhd", "gnuradio"),
        ("nodes.bob.rx={alice}", "is also nodes.alice.tx"),
        ("nodes.bob.rx=tcp://127.0.0.1:{taken}", "are tx and rx swapped"),
        ("nodes.bob.rx=ipc://{file}", "exists and is no socket"),
    ],
)
def test_a_bad_address_is_refused(tmp_path, setting, words):
    (file := tmp_path / "notes").write_text("keep")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        addresses, settings = on_free_ports()
        places = {"alice": addresses["nodes.alice.tx"], "taken": taken.getsockname()[1]}
        setting = setting.format(file=file, **places)
        done = fadeforge("serve", EXAMPLES / "gnuradio.toml", *settings, "--set", setting)
    assert done.exit_code == 2
    assert words in done.stderr and "gnuradio.toml" in done.stderr
    assert file.read_text() == "keep"


def test_a_scenario_with_no_addresses_is_refused():
    done = fadeforge("serve", EXAMPLES / "three-radios.toml")
    assert done.exit_code == 2
    assert "no node has an rx address" in done.stderr
