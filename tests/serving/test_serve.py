"""`serve` between stand-ins for srsRAN. What arrives is compared with the offline emulator."""

import re
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import zmq
from numpy.testing import assert_array_equal
from support.radios import (
    PATIENCE,
    SrsRadio,
    live_scenario,
    noise,
    radio_at,
    serving,
    wait_until,
)

import fadeforge as ff
from fadeforge.serving.endpoints import WINDOW

SUBFRAME = 1920
FADING = {"model": "tdla30", "doppler": 300, "gain": -6}
TWO_WAY = [{"from": "enb", "to": "ue", "reciprocal": True, **FADING}]
ONE_WAY = [{"from": "enb", "to": "ue", **FADING}]
NOISY = {"noise": -50}


def closed_loop(radio, seed, subframes, subframe=SUBFRAME):
    """As an LTE stack: it reads a subframe, and only then sends the one that is 4 ms later."""
    heard = []
    for number in range(subframes):
        heard.append(radio.receive(subframe))
        burst = noise(subframe, [seed, number], heard[-1].size // subframe)
        radio.send(burst + 0.1 * heard[-1].reshape(burst.shape), at=radio.rx_time + 3 * subframe)
    return np.concatenate(heard)


def together(*calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return [job.result() for job in [pool.submit(*call) for call in calls]]


def offline(scenario, samples, **stretches):
    """The emulator's output, for each node's (first sample, radio) stretches."""
    inputs = {}
    for node, pieces in stretches.items():
        inputs[node] = np.zeros((samples, scenario.nodes[node].antennas), np.complex64)
        for first, radio in pieces:
            sent = np.concatenate(radio.transmitted)[: max(0, samples - first)]
            inputs[node][first : first + len(sent)] = sent
    return ff.Emulator(scenario).process(inputs)


def sample_in(message):
    return int(re.search(r"sample ([\d,]+)", message)[1].replace(",", ""))


@pytest.mark.parametrize("order", ["serve enb ue", "ue enb serve", "enb serve ue"])
def test_a_closed_loop_gets_the_offline_bits_in_any_order_of_starting(sockets, order):
    scenario = live_scenario(sockets, {"enb": NOISY, "ue": NOISY}, TWO_WAY)
    with ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        radios, jobs = {}, {}
        for seed, name in enumerate(order.split()):
            if name == "serve":
                stack.enter_context(serving(scenario))
            else:
                radios[name] = stack.enter_context(radio_at(scenario, name))
                jobs[name] = pool.submit(closed_loop, radios[name], seed, 40)
            time.sleep(0.05)
        heard = {name: job.result() for name, job in jobs.items()}
    expected = offline(scenario, 40 * SUBFRAME, **{n: [(0, r)] for n, r in radios.items()})
    for name in radios:
        assert_array_equal(heard[name], expected[name])


def test_radios_whose_clocks_differ_get_the_offline_bits(sockets):
    nodes = {"enb": NOISY, "ue": NOISY | {"clock_offset": "50 ppm"}}
    scenario = live_scenario(sockets, nodes, TWO_WAY, carrier="800 MHz")
    with serving(scenario), radio_at(scenario, "enb") as enb, radio_at(scenario, "ue") as ue:
        heard = together((closed_loop, enb, 0, 10), (closed_loop, ue, 1, 10))
    expected = offline(scenario, 10 * SUBFRAME, enb=[(0, enb)], ue=[(0, ue)])
    assert_array_equal(heard, [expected["enb"], expected["ue"]])


def test_an_echo_needs_no_zeros_to_start_and_one_sample_is_forwarded_at_once(sockets):
    scenario = live_scenario(sockets, {"enb": NOISY, "ue": NOISY}, TWO_WAY)
    sent, echoes, answers = noise(400, 1), [], []
    with serving(scenario), ExitStack() as stack:
        enb = stack.enter_context(radio_at(scenario, "enb"))
        ue_tx = stack.enter_context(SrsRadio(tx=scenario.nodes["ue"].tx))
        ue_rx = stack.enter_context(SrsRadio(rx=scenario.nodes["ue"].rx))
        for piece in np.split(sent, [1, 2, 9, 200]):
            enb.send(piece)
            echoes.append(ue_rx.receive(len(piece)))
            ue_tx.send(echoes[-1])
            answers.append(enb.receive(len(piece)))
    expected = ff.Emulator(scenario).process({"enb": sent, "ue": np.concatenate(echoes)})
    assert_array_equal(np.concatenate(echoes), expected["ue"])
    assert_array_equal(np.concatenate(answers), expected["enb"])


def test_a_mesh_with_antennas_and_unequal_messages(sockets):
    nodes = {"a": {"antennas": 2, **NOISY}, "b": {"antennas": 2}, "c": NOISY}
    scenario = live_scenario(sockets, nodes, [{"from": "*", "to": "*", **FADING}], seed=4)
    subframes = {"a": 1000, "b": 1500, "c": 2000}
    with serving(scenario), ExitStack() as stack:
        radios = {name: stack.enter_context(radio_at(scenario, name)) for name in nodes}
        loops = [
            (closed_loop, radios[n], size, 24_000 // size, size) for n, size in subframes.items()
        ]
        heard = dict(zip(nodes, together(*loops), strict=True))
    expected = offline(scenario, 24_000, **{n: [(0, r)] for n, r in radios.items()})
    for name in nodes:
        assert_array_equal(heard[name], expected[name])


def test_a_restarted_radio_sends_and_hears_on_one_clock(sockets):
    scenario = live_scenario(sockets, {"enb": NOISY, "ue": NOISY}, TWO_WAY)
    with serving(scenario) as running, radio_at(scenario, "enb") as enb:
        with ThreadPoolExecutor(1) as pool:
            base = pool.submit(closed_loop, enb, 1, 40)
            with radio_at(scenario, "ue") as before:
                closed_loop(before, 2, 10)
            running.hear("ue: its tx left")
            running.hear("ue: its rx left")
            with radio_at(scenario, "ue") as after:
                heard = closed_loop(after, 3, 24)
                base_heard = base.result()
        joined = sample_in(running.hear("ue: its tx joined", 2))
        assert joined == sample_in(running.hear("ue: its rx joined", 2)) >= 14 * SUBFRAME
    expected = offline(scenario, 50 * SUBFRAME, enb=[(0, enb)], ue=[(0, before), (joined, after)])
    assert_array_equal(heard, expected["ue"][joined:][: len(heard)])
    assert_array_equal(base_heard, expected["enb"][: len(base_heard)])


def test_a_transmitter_that_restarts_alone_goes_on_where_it_stopped(sockets):
    scenario = live_scenario(sockets, {"enb": {"rx": []}, "ue": {"tx": []}}, ONE_WAY)
    sent = noise(9000, 1)
    with serving(scenario) as running:
        for life, piece in enumerate(np.split(sent, 3), 1):
            with radio_at(scenario, "enb") as enb:
                enb.send(piece)
            running.hear("enb: its tx left", life)
        with radio_at(scenario, "ue") as ue:
            assert_array_equal(ue.receive(9000), ff.Emulator(scenario).process({"enb": sent})["ue"])


def test_a_missing_radio_is_named_and_holds_the_stream_in_bounded_memory(sockets):
    scenario = live_scenario(sockets, {"enb": {"rx": []}, "ue": {"tx": []}}, ONE_WAY)
    block = noise(50_000, 1)
    with serving(scenario) as running, radio_at(scenario, "enb") as enb:
        assert f"{sockets}/ue-rx0" in running.hear("waiting for ue")
        with pytest.raises(TimeoutError):
            for _ in range(100):
                enb.send(block, patience=0.5)
        assert WINDOW <= enb.tx_time <= 2 * WINDOW + len(block)
        with radio_at(scenario, "ue") as ue:
            heard = ue.receive(enb.tx_time)
            enb.send(block)
    assert ue.longest_message <= 300_000  # OpenAirInterface's limit
    assert_array_equal(heard, offline(scenario, len(heard), enb=[(0, enb)])["ue"])


def test_an_absent_radio_is_silence_and_may_join_and_leave(sockets):
    nodes = {"enb": NOISY, "ue": {"absent": "silence", **NOISY}}
    scenario = live_scenario(sockets, nodes, TWO_WAY)
    size = 20_000  # so that few subframes cover the window by which a receiver of noise may lead
    with serving(scenario) as running, radio_at(scenario, "enb") as enb:
        heard = [closed_loop(enb, 1, 5, size)]
        running.hear("going on without ue")
        with radio_at(scenario, "ue") as ue:
            joined = sample_in(running.hear("ue: its tx joined"))
            assert joined == sample_in(running.hear("ue: its rx joined")) >= 5 * size
            heard.append(closed_loop(enb, 2, (joined - enb.rx_time) // size, size))
            during, ue_heard = together(
                (closed_loop, enb, 3, 5, size), (closed_loop, ue, 4, 5, size)
            )
            heard.append(during)
            wait_until(lambda: running.radios["ue"].transmitted == joined + ue.tx_time)
        heard.append(closed_loop(enb, 5, 30, size))
    expected = offline(scenario, enb.rx_time, enb=[(0, enb)], ue=[(joined, ue)])
    assert_array_equal(np.concatenate(heard), expected["enb"])
    assert_array_equal(ue_heard, expected["ue"][joined:][: len(ue_heard)])


def test_an_optional_radio_that_is_already_there_starts_at_time_0(sockets):
    nodes = {"enb": {"rx": [], "absent": "silence"}, "ue": {"tx": [], "absent": "silence", **NOISY}}
    scenario = live_scenario(sockets, nodes, ONE_WAY)
    with radio_at(scenario, "ue") as ue, radio_at(scenario, "enb") as enb, serving(scenario):
        enb.send(noise(5000, 1))
        assert_array_equal(ue.receive(5000), offline(scenario, 5000, enb=[(0, enb)])["ue"])


def test_time_does_not_start_while_nobody_is_there(sockets):
    scenario = live_scenario(sockets, {"enb": NOISY, "ue": {"absent": "silence"}}, TWO_WAY)
    with serving(scenario) as running:
        running.hear("going on without ue")
        with radio_at(scenario, "ue"):
            assert sample_in(running.hear("ue: its tx joined")) == 0


def test_a_one_way_link_still_feeds_and_drains_both_radios(sockets):
    scenario = live_scenario(sockets, {"enb": {}, "ue": {}}, ONE_WAY)
    with pytest.warns(ff.ChannelWarning) as warned, serving(scenario):
        with radio_at(scenario, "enb") as enb, radio_at(scenario, "ue") as ue:
            loops = [(closed_loop, radio, 1, 40, 20_000) for radio in (enb, ue)]
            base_heard, heard = together(*loops)
    assert [str(warning.message)[:20] for warning in warned] == [
        "no link ends at enb ",
        "no link starts at ue",
    ]
    assert not base_heard.any()
    assert_array_equal(heard, offline(scenario, len(heard), enb=[(0, enb)])["ue"])


def test_a_request_with_a_count_gets_no_more_than_that(sockets):
    scenario = live_scenario(sockets, {"enb": {"rx": []}, "ue": {"tx": []}}, ONE_WAY)
    with serving(scenario), radio_at(scenario, "enb") as enb, zmq.Context() as context:
        enb.send(noise(1000, 1))
        with context.socket(zmq.REQ) as socket:
            socket.rcvtimeo, lengths = 1000 * PATIENCE, []
            socket.connect(scenario.nodes["ue"].rx[0])
            for count in (7, 900, 900):
                socket.send(struct.pack("=I", count))
                lengths.append(len(socket.recv()) // 8)
    assert lengths == [7, 900, 93]


def test_levels_clipping_and_nans_are_reported_and_the_stream_goes_on(sockets):
    link = {"from": "enb", "to": "ue", "gain": -20}
    scenario = live_scenario(sockets, {"enb": {"rx": []}, "ue": {"tx": []}}, [link])
    with serving(scenario) as running, radio_at(scenario, "enb") as enb:
        with radio_at(scenario, "ue") as ue:
            enb.send(np.array([3, 0.5, np.nan, 2.5j], np.complex64))
            np.testing.assert_allclose(ue.receive(4), [0.1, 0.05, 0, 0.1j], atol=1e-4)
            assert "full_scale = 4 would fit" in running.hear("2 samples of the input of enb")
            running.hear("1 samples from enb held NaN")


def test_the_status_has_each_level_in_dbfs(sockets):
    link = {"from": "enb", "to": "ue", "gain": -20}
    scenario = live_scenario(sockets, {"enb": {"rx": []}, "ue": {"tx": []}}, [link], full_scale=10)
    with serving(scenario) as running, radio_at(scenario, "enb") as enb:
        update, running.status.update = running.status.update, lambda: None
        with radio_at(scenario, "ue") as ue:
            enb.send(np.full(5000, 1j, np.complex64))
            ue.receive(5000)
    update()
    nodes = running.status.describe()["nodes"]
    assert nodes["enb"]["tx"]["level_dbfs"] == pytest.approx(-20, abs=0.02)
    assert nodes["ue"]["rx"]["level_dbfs"] == pytest.approx(-40, abs=0.02)
    assert nodes["ue"]["rx"]["samples"] == 5000


def test_a_radio_that_stops_sending_is_named(sockets, monkeypatch):
    monkeypatch.setattr("fadeforge.serving.status._PATIENCE", 0.1)
    scenario = live_scenario(sockets, {"enb": {"rx": []}, "ue": {"tx": []}}, ONE_WAY)
    with serving(scenario) as running, radio_at(scenario, "enb"), radio_at(scenario, "ue"):
        running.hear("enb is connected, but is not sending samples")
    assert not any("ue is connected" in message for message in running.said)


def test_the_wrong_kind_of_socket_is_named_and_the_right_one_can_follow(sockets):
    scenario = live_scenario(sockets, {"enb": {"rx": []}, "ue": {"tx": []}}, ONE_WAY)
    with serving(scenario) as running:
        with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
            socket.bind(scenario.nodes["enb"].tx[0])
            running.hear("Check nodes.enb.protocol")
        with radio_at(scenario, "enb") as enb, radio_at(scenario, "ue") as ue:
            enb.send(noise(100, 1))
            assert ue.receive(100).any()


@pytest.mark.parametrize(
    ("message", "advice"),
    [
        (bytes(12), "complex floats"),
        (struct.pack("=HBQQ", 0x5FF0, 1, 0, 0) + bytes(8), "Pass Tags"),
    ],
)
def test_a_message_that_is_not_samples_is_an_error(sockets, message, advice):
    scenario = live_scenario(sockets, {"enb": {"rx": []}, "ue": {"tx": []}}, ONE_WAY)
    with (
        pytest.raises(ff.InputError, match=f"nodes.enb.tx.*{advice}"),
        serving(scenario) as running,
    ):
        with zmq.Context() as context, context.socket(zmq.REP) as socket:
            socket.rcvtimeo = 1000 * PATIENCE
            socket.bind(scenario.nodes["enb"].tx[0])
            socket.recv()
            socket.send(message)
            running.hear("error")


def test_a_slow_subscriber_loses_nothing_and_gets_its_key(sockets):
    nodes = {"enb": {"rx": []}, "ue": {"tx": [], "protocol": "gnuradio-pub"}}
    scenario, pieces = live_scenario(sockets, nodes, ONE_WAY), np.split(noise(1_500_000, 1), 100)
    with (
        serving(scenario) as server,
        radio_at(scenario, "enb") as enb,
        ThreadPoolExecutor(1) as pool,
    ):
        server.hear("enb: its tx joined")  # so that the subscription is the last thing to happen
        sending = pool.submit(lambda: [enb.send(piece) for piece in pieces])
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.rcvtimeo, socket.hwm, heard = 1000 * PATIENCE, 1, b""
            socket.subscribe(b"iq")
            socket.connect(scenario.nodes["ue"].rx[0])
            time.sleep(0.3)
            while len(heard) < 8 * 1_500_000:
                key, samples = socket.recv_multipart()
                heard += samples
        sending.result()
    assert key == b"iq"
    assert heard == offline(scenario, 1_500_000, enb=[(0, enb)])["ue"].tobytes()
