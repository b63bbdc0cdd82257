"""The driver and a virtual iCEBreaker with an I2S codec."""

from contextlib import closing

import numpy as np
import pytest
from support.audio import EXAMPLE, RAIL, adc_noise, assert_as_modelled, example_fit, model_of
from support.benches import PATIENCE, DirectWire

import fadeforge as ff
from fadeforge.device import board, board_session
from fadeforge.hw import self_test_model
from fadeforge.hw.transports.i2s.frames import frame_bits, frame_words
from fadeforge.runtime.loading import load, program_of
from fadeforge.sim.virtual_board import VirtualBoard, hurried

pytestmark = pytest.mark.slow

RATE, FRAME_CYCLES = 7812.5, 512


@pytest.fixture
def bench(request, monkeypatch, tmp_path):
    monkeypatch.setattr(self_test_model, "SAMPLES", 4)
    chosen, far_error = example_fit(), getattr(request, "param", 0)
    transport = hurried(chosen.transport, chosen.clock)
    virtual = VirtualBoard(chosen.core(), transport, chosen.clock, far_error)
    monkeypatch.setattr(board_session, "open_wire", lambda *_: DirectWire(virtual, "serial"))
    virtual.run(1000)
    with closing(virtual), ff.Device(tmp_path / "port", timeout=PATIENCE) as device:
        yield virtual, device


def at_true_rate(settings, **keys):
    document = load(EXAMPLE, [*settings, f"sample_rate={RATE}"]).document
    return program_of(ff.Scenario(**document, **keys))


@pytest.mark.parametrize("bench", [200e-6], indirect=True)
def test_a_load_and_a_live_change_are_made_for_the_true_rate(bench):
    (virtual, device), settings = bench, ["links.0.model=hf-good"]
    device.load(load(EXAMPLE, settings))
    words = adc_noise(20_000)
    virtual.put_beats(frame_bits(words))
    virtual.run(300_000)
    keys = {"link": "west:east", "doppler": "5 Hz", "frequency_shift": "1.5 Hz", "gain": "-3 dB"}
    sample = device.set(**keys)
    virtual.run(600 * FRAME_CYCLES)
    heard = frame_words(virtual.take_beats())
    model = model_of(example_fit(), at_true_rate(settings, events=[{"at": sample / RATE, **keys}]))
    start = assert_as_modelled(model, words, heard)
    assert len(heard) > start + 6 * (sample + model.latency) + 300
    assert virtual.leds == {"host", "primed", "signal"}


@pytest.mark.parametrize("bench", [-200e-6], indirect=True)
def test_the_queue_hides_the_longest_pauses_of_a_busy_core(bench):
    """Eight Doppler filters fall due at once, on a processor that has 3% of its time to spare."""
    virtual, device = bench
    document = load(EXAMPLE).document
    for link in document["links"]:
        del link["model"]
        link |= {"paths": [{"delay": n / RATE, "power": -6} for n in range(4)], "doppler": 9.5}
    device.load(ff.Scenario(**document))
    words = adc_noise(3000)
    virtual.put_beats(frame_bits(words))
    virtual.run(len(words) * FRAME_CYCLES)
    program = program_of(ff.Scenario(**document | {"sample_rate": RATE}))
    core = example_fit().core()
    assert program.tables.processes == core.size.processes
    assert core.cycles_a_sample(program) > 0.97 * 6 * FRAME_CYCLES
    assert_as_modelled(model_of(example_fit(), program), words, frame_words(virtual.take_beats()))


def test_a_one_way_scenario_keeps_its_nodes_sides_and_the_meter_reads_them(bench):
    virtual, device = bench
    link = {"from": "second", "to": "first", "gain": "-10 dB"}
    device.load(ff.Scenario(sample_rate=48e3, nodes={"first": {}, "second": {}}, links=[link]))
    tone = np.cos(2 * np.pi * 1000 / 46875 * np.arange(20_000))
    virtual.put_beats(frame_bits(np.rint(RAIL * np.outer(tone, [0.1, 0.5])).astype(np.int64)))
    virtual.run(1200 * FRAME_CYCLES)
    info = device.info()
    assert (info["sample_rate"], info["bandwidth"], info["overruns"]) == (RATE, 3000, 0)
    levels = [level["rms_db"] for side in ("input", "output") for level in info[f"{side}_levels"]]
    assert levels[:3] == pytest.approx([-6, -20, -16], abs=0.11) and levels[3] is None
    left, right = np.abs(frame_words(virtual.take_beats())[-500:]).max(axis=0) / RAIL
    assert left == pytest.approx(0.5 / np.sqrt(10), rel=0.01) and right == 0

    device.set(link="second:first", frequency_shift="25 Hz")
    virtual.run(1200 * FRAME_CYCLES)
    spectrum = np.fft.rfft(frame_words(virtual.take_beats())[-600:, 0] * np.hanning(600), 46875)
    assert np.abs(spectrum).argmax() == 1025


def test_what_the_codec_cannot_carry_is_refused_or_warned_of(bench, monkeypatch):
    _, device = bench
    with pytest.warns(ff.ChannelWarning, match="pass 300 Hz to 3.3 kHz.*0 Hz to 3.5 kHz"):
        device.load(load(EXAMPLE, ["bandwidth=3.5kHz"]))
    monkeypatch.setattr(board.ConnectedBoard, "write_requests", None)
    fast = [f"links.{n}.model=hf-high-disturbed" for n in range(2)]
    for source, reason in (
        (load(EXAMPLE, fast), "cannot keep up.*Lower the Doppler"),
        (load(EXAMPLE, ["nodes.west.antennas=2"]), "two nodes of one antenna each"),
        (program_of(EXAMPLE), "saved Program is for 8 kS/s"),
    ):
        with pytest.raises(ff.InputError, match=reason):
            device.load(source)
