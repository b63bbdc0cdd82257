"""A clock offset against its closed form, on what the user gets."""

import json
import pickle

import numpy as np
import pytest
from support.cli import fadeforge

import fadeforge as ff

RATE = 48_000
TONES = np.array([-0.3999, -0.31, -0.127, 0.013, 0.2, 0.3999])  # of the sample rate


def tones(samples):
    """At any instants, in samples."""
    return 0.1 * np.exp(2j * np.pi * (np.outer(samples, TONES) % 1)).sum(axis=1)


def error_db(heard, ideal):
    return 10 * np.log10(np.mean(np.abs(heard - ideal) ** 2) / np.mean(np.abs(ideal) ** 2))


def pair(a=None, b=None, top=None, **link):
    links = [{"from": "a", "to": "b", **link}]
    return ff.Scenario(
        sample_rate=RATE, nodes={"a": a or {}, "b": b or {}}, links=links, **top or {}
    )


@pytest.mark.parametrize("ppm", [2000, -2000, 0.7])
@pytest.mark.parametrize("side", ["a", "b"])
def test_the_last_samples_of_an_hour(side, ppm):
    """An error of 1e-5 ppm would have slipped 0.002 samples by then, which is 50 dB down."""
    scenario = pair(**{side: {"clock_offset": f"{ppm} ppm", "clock_reserve": "7.3 s"}})
    stop, history = 3600 * RATE, 400_000
    emulator = ff.Emulator(scenario, start=stop - history)
    heard = emulator.process({"a": tones(np.arange(stop - history, stop))})["b"][-2000:]
    speed = (1 + ppm * 1e-6) ** (1 if side == "a" else -1)
    assert error_db(heard, tones(np.arange(stop - 2000, stop) * speed - emulator.latency)) < -60
    assert emulator.latency == 10 + (350_400 if speed > 1 else 0)


@pytest.mark.parametrize("share", [0.3, 0.8, 0.96])
def test_the_edge_of_any_band(share):
    channel = ff.Channel(sample_rate=RATE, bandwidth=share * RATE, clock_offset=1000, level=0)
    time = np.arange(5000)
    heard = channel(np.exp(1j * np.pi * share * time))
    ideal = np.exp(1j * np.pi * share * (time * 1.001 - channel.latency))
    assert error_db(heard[2000:], ideal[2000:]) < -55


def test_an_input_beyond_the_band_is_warned_of():
    x = np.exp(2j * np.pi * 0.45 * np.arange(20_000))
    with pytest.warns(ff.ChannelWarning, match="outside the band"):
        ff.Channel(sample_rate=RATE, clock_offset=20)(x)


def test_both_ends_and_the_carrier():
    """The transmitter's carrier is 1,000 Hz high, and the receiver's is 500 Hz low."""
    scenario = pair({"clock_offset": 100}, {"clock_offset": -50}, {"carrier": "10 MHz"})
    emulator, time = ff.Emulator(scenario), np.arange(20_000)
    heard = emulator.process({"a": 0.5 * np.exp(2j * np.pi * 0.1 * time)})["b"][3000:]
    expected = (0.1 * RATE * (1 + 100e-6) + 1500) / (1 - 50e-6)
    slope = np.polyfit(time[3000:], np.unwrap(np.angle(heard.astype(complex))), 1)[0]
    assert slope / (2 * np.pi) * RATE == pytest.approx(expected, abs=1e-3)

    emulator.set(link="a:b", frequency_shift="-1500 Hz")  # it adds to the carriers' difference
    heard = emulator.process({"a": np.full(6000, 0.5 + 0j)})["b"][3000:]
    assert np.ptp(np.unwrap(np.angle(heard))) < 0.01


def test_a_receiver_passes_the_band_that_an_event_shifts():
    shift = {"link": "a:b", "frequency_shift": 0.05 * RATE}
    emulator = ff.Emulator(pair(b={"clock_offset": 900}, top={"events": [{"at": 0.01, **shift}]}))
    heard = emulator.process({"a": 0.5 * np.exp(2j * np.pi * 0.399 * np.arange(6000))})["b"]
    assert error_db(np.abs(heard[3000:]), 0.5) < -55
    with pytest.warns(ff.ChannelWarning, match="clock_offset distorts .* An event in the scenario"):
        ff.Emulator(pair(b={"clock_offset": 900})).set(**shift)


def test_every_link_has_the_one_latency_and_disturbances_have_none():
    tone = {"model": "tone", "frequency": 0, "level": "-20 dBFS"}
    nodes = {"a": {"clock_offset": 1}, "b": {}, "c": {}, "d": {"disturbances": [tone]}}
    links = [{"from": "a", "to": "c"}, {"from": "b", "to": "c"}]
    emulator = ff.Emulator(ff.Scenario(sample_rate=RATE, nodes=nodes, links=links))
    pulse = np.zeros(1100, complex)
    pulse[0] = 0.5
    heard = emulator.process({"a": pulse, "b": 1j * pulse})
    assert heard["c"][emulator.latency] == pytest.approx(0.5 + 0.5j, abs=1e-3)
    assert abs(heard["d"][0]) == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("engine", ["twin", "golden"])
def test_running_out_is_the_error_that_the_plan_foretells(engine):
    scenario = pair({"clock_offset": "2000 ppm", "clock_reserve": "0.25 ms"})
    (clock,) = ff.plan(scenario).describe()["clocks"]
    assert (clock["uses"], clock["room"], clock["runs_out_at"]) == ("reserve", 12, 6001)
    emulator = ff.Emulator(scenario, engine)
    emulator.process({}, samples=6000)
    with pytest.raises(ff.InputError, match=r'sample 6,001 .* clock_reserve = "272 us"'):
        emulator.process({}, samples=2)
    assert emulator.time == 6000
    emulator.process({}, samples=1)


def test_a_growing_delay_ends_with_the_delay_line():
    scenario = pair({"clock_offset": "-2000 ppm"})
    (clock,) = ff.plan(scenario).describe()["clocks"]
    assert clock["runs_out_at"] == pytest.approx(2**24 / 0.002, rel=1e-5)
    with pytest.raises(ff.InputError, match="runs out of delay"):
        ff.Emulator(scenario, start=2 * clock["runs_out_at"]).process({}, samples=1)


@pytest.mark.parametrize("ppm", [2000, -2000])
def test_flushing_copying_and_saving_keep_every_sample(ppm, tmp_path):
    """By the end, a slow clock's delay is longer than the spare history that a run keeps."""
    x = np.random.default_rng(0).integers(-3000, 3000, (50_000, 2)).astype(np.int16)
    channel = ff.Channel(sample_rate=RATE, clock_offset=ppm, clock_reserve="0.11 s", level=-23)
    for _ in range(50):
        channel(x)
    copy = pickle.loads(pickle.dumps(channel))
    tail = channel.flush()
    assert np.array_equal(copy.flush(), tail)
    assert abs(np.flatnonzero(tail.any(axis=1))[-1] - (5000 if ppm < 0 else 280)) < 50
    assert not channel(np.zeros((100, 2), np.int16)).any()

    ff.save(channel.program, tmp_path / "program.json")
    assert json.loads((tmp_path / "program.json").read_text())["format"] == 2
    assert ff.load(tmp_path / "program.json").clocks == channel.program.clocks


def test_the_impulse_response_holds_both_resamplers():
    scenario = pair({"clock_offset": 900}, {"clock_offset": 1500}, model="epa", doppler=20)
    emulator, x = ff.Emulator(scenario), tones(np.arange(4000)) / 2
    heard, times = emulator.process({"a": x})["b"], [2500, 3333, 3999]
    for time, h in zip(times, emulator.impulse_response("a", "b", times)[:, 0, 0], strict=True):
        assert h @ x[time - np.arange(len(h))] == pytest.approx(heard[time], abs=2e-4)
    grid = emulator.frequency_response("a", "b", times, TONES * RATE)[:, 0, 0]
    sent = 0.05 * np.exp(2j * np.pi * np.outer(np.subtract(times, emulator.latency), TONES))
    assert (grid * sent).sum(axis=1) == pytest.approx(heard[times], abs=2e-4)


def test_annotations_follow_the_slip(tmp_path):
    tones(np.arange(20_000)).astype(np.complex64).tofile(tmp_path / "in.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": RATE, "core:version": "1.0.0"}
    burst = {"core:sample_start": 15_000, "core:sample_count": 1000}
    meta = {"global": fields, "captures": [], "annotations": [burst]}
    (tmp_path / "in.sigmf-meta").write_text(json.dumps(meta))
    files = tmp_path / "in.sigmf-meta", tmp_path / "out.sigmf-meta"
    assert fadeforge("apply", *files, "--clock-offset", "-2000ppm").exit_code == 0
    (moved,) = json.loads(files[1].read_text())["annotations"]
    assert (moved["core:sample_start"], moved["core:sample_count"]) == (15_040, 1002)


def test_apply_refuses_a_run_that_is_too_long_before_it_writes(tmp_path):
    np.save(tmp_path / "in.npy", tones(np.arange(8000)).astype(np.complex64))
    words = ["apply", tmp_path / "in.npy", tmp_path / "out.npy", "--rate", "48kS/s"]
    words += ["--clock-offset", "2000ppm", "--clock-reserve"]
    refused = fadeforge(*words, "0.25ms")
    assert "clock_reserve" in refused.stderr
    assert not (tmp_path / "out.npy").exists()
    latency = json.loads(fadeforge(*words, "1ms", "--json").stdout)["latency"]
    ideal = tones(np.arange(100, 8000) * 1.002 - latency)
    assert error_db(np.load(tmp_path / "out.npy").ravel()[100:8000], ideal) < -60


@pytest.mark.parametrize(
    ("node", "top", "message"),
    [
        ({"clock_offset": "2001 ppm"}, {}, "nodes.a.clock_offset: 2001 ppm is over the limit"),
        ({"clock_offset": 20e-6}, {}, 'Give the unit: "20 ppm"'),
        ({"clock_offset": "20 Hz"}, {}, "is a frequency; this must be a clock offset"),
        ({"clock_reserve": "1 ms"}, {}, "it is for a `clock_offset`"),
        ({"clock_offset": 1, "clock_reserve": "1 h"}, {}, "nodes.a.clock_reserve: at this sample"),
        ({"clock_offset": 20}, {"carrier": "2.4 GHz"}, "clock_offset of a moves the carrier by 48"),
        ({"clock_offset": 20}, {"bandwidth": RATE}, "only within 23.04 kHz of the centre"),
    ],
)
def test_nonsense_is_refused(node, top, message):
    with pytest.raises(ff.InputError, match=message):
        ff.Emulator(pair(node, top=top))
