import io
import os
import threading

import numpy as np
import pytest
from scipy.io import wavfile
from support.cli import fadeforge
from support.recordings import as_pairs, load_sigmf, power_db, random_signal, save_sigmf

import fadeforge as ff

EVA = "--model", "eva", "--doppler", "700Hz", "--sample-rate", "1MS/s"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def apply(*arguments, stdin=None):
    outcome = fadeforge("apply", *arguments, stdin=stdin)
    assert outcome.exit_code == 0, outcome.stderr
    return outcome


def through(samples, *arguments):
    np.save("in.npy", samples)
    outcome = apply("in.npy", "out.npy", "--json", *arguments)
    return np.load("out.npy"), outcome


@pytest.mark.parametrize("rms", [1e-9, 0.1, 1, 3000])
def test_floats_of_any_size_keep_their_level_and_get_the_snr_while_they_transmit(rms):
    burst = np.pad(random_signal(40_000) * np.float32(rms / 0.1), 30_000)
    got, outcome = through(burst, "--snr", "13dB", "--rate", "1M", "--gain", "-6dB")
    noise = got - burst * 10 ** (-6 / 20)
    # The mean power of 100,000 samples of noise has a sigma of 0.014 dB.
    assert power_db(burst[30_000:-30_000]) - 6 - power_db(noise) == pytest.approx(13, abs=0.06)
    assert power_db(noise) == pytest.approx(
        10 * np.log10(outcome.json["outputs"][0]["noise_power"]), abs=0.06
    )
    assert (outcome.json["clipped"], outcome.stderr) == (0, "")


def test_it_says_what_it_found():
    np.pad(np.full(12_800, 0.1, "c8"), (0, 38_400)).tofile("in.cf32")
    outcome = apply("in.cf32", "out.cf32", *EVA, "--snr", "20", "--snr-bandwidth", "200kHz")
    assert "-20.0 dBFS while it transmits (25% of the time)" in outcome.stderr
    assert "20 dB in 200 kHz" in outcome.stderr and "over 35.8 Doppler cycles" in outcome.stderr


def test_channel_and_a_run_of_the_recorded_scenario_give_the_same_bits(tmp_path):
    samples = random_signal(20_000, rms=0.5)
    samples.tofile("in.cf32")
    apply("in.cf32", "out.sigmf-meta", *EVA, "--snr=15dB", "--seed", 4, "--flush")
    got, document = load_sigmf(tmp_path / "out")
    channel = ff.Channel("eva", sample_rate=1e6, doppler=700, snr=15, seed=4)
    assert np.array_equal(got, np.concatenate([channel(samples), channel.flush()]))
    emulator = ff.Emulator(ff.Scenario(**document["global"]["fadeforge:scenario"]))
    assert np.array_equal(got[:20_000], emulator.process({"tx": samples})["rx"])
    apply("in.cf32", "golden.cf32", *EVA, "--snr=15dB", "--seed", 4, "--engine", "golden")
    assert np.array_equal(got[:20_000], np.fromfile("golden.cf32", "c8"))


@pytest.mark.parametrize("name", ["a.cs16", "a.cs8", "a.cu8", "a.s16"])
def test_integers_come_back_identical_through_a_plain_link(tmp_path, name):
    data = np.random.default_rng(0).bytes(8000)
    (tmp_path / name).write_bytes(data)
    apply(name, f"out-{name}", "--rate", "48k")
    assert (tmp_path / f"out-{name}").read_bytes() == data


def test_an_integer_output_is_lowered_to_fit_unless_the_gain_is_given():
    as_pairs(random_signal(200_000, rms=0.25)).tofile("in.cs16")
    fitted = apply("in.cs16", "fitted.cs16", *EVA, "--json")
    kept = apply("in.cs16", "kept.cs16", *EVA, "--json", "--gain", "0dB")
    lowered = fitted.json["links"][0]["gain_db"]
    assert (
        fitted.json["clipped"] == 0 and f"Lowering the output by {-lowered:.0f} dB" in fitted.stderr
    )
    assert kept.json["clipped"] > 0 and "clipped. Lower --gain" in kept.stderr
    levels = [power_db(np.fromfile(name, "<i2")) for name in ("fitted.cs16", "kept.cs16")]
    assert levels[0] - levels[1] == pytest.approx(lowered, abs=0.05)


@pytest.mark.parametrize(("rate", "dtype"), [(8000, np.int16), (48000, np.float32)])
def test_mono_audio_comes_back_as_mono_audio_with_the_snr_in_its_band(rate, dtype):
    scale = 32768 if dtype is np.int16 else 1
    tone = (0.2 * scale * np.sin(2 * np.pi * 1500 / rate * np.arange(10 * rate))).astype(dtype)
    wavfile.write("in.wav", rate, tone)
    outcome = apply("in.wav", "out.wav", "--snr", "10dB", "--snr-bandwidth", "3kHz", "--json")
    got_rate, got = wavfile.read("out.wav")
    assert (got_rate, got.dtype, got.shape) == (rate, dtype, tone.shape)
    noise = np.fft.rfft(got - tone.astype(float)) / len(tone)
    in_band = 2 * np.sum(np.abs(noise[3000:33000]) ** 2)  # 300 to 3,300 Hz; sigma is 0.025 dB
    assert power_db(tone) - 10 * np.log10(in_band) == pytest.approx(10, abs=0.1)
    assert outcome.json["snr_bandwidth"] == 3000
    reported = outcome.json["outputs"][0]["noise_power"] * scale**2
    assert reported == pytest.approx(np.var(got - tone.astype(float)), rel=0.02)


def test_shifted_audio_has_one_sideband_and_loud_audio_does_not_clip():
    time = np.arange(16000) / 8000
    square = np.sign(np.sin(2 * np.pi * 400 * time + 0.1)) * 32000
    wavfile.write("loud.wav", 8000, square.astype(np.int16))
    assert apply("loud.wav", "out.wav", "--model", "hf-poor", "--json").json["clipped"] == 0
    got, _ = through(np.cos(2 * np.pi * 1000 * time), "--rate", 8000, "--frequency-shift", "+50Hz")
    assert power_db((got - np.cos(2 * np.pi * 1050 * time))[500:-500]) < -60


@pytest.mark.parametrize("length", [1, 5000, 1 << 16])
@pytest.mark.parametrize("options", [[], ["--level", "-20dBFS", "--block", 1000], ["--flush"]])
def test_a_pipe_gives_what_a_file_does(tmp_path, length, options):
    samples = random_signal(length) if length > 1 else np.full(1, 0.1, "c8")
    samples.tofile("in.cf32")
    arguments = *EVA, "--snr", 20, *options
    apply("in.cf32", "out.cf32", *arguments)
    piped = apply("-", "-", *arguments, stdin=samples.tobytes())
    assert piped.stdout_bytes == (tmp_path / "out.cf32").read_bytes()


def test_a_pipe_keeps_the_form_of_its_input(tmp_path):
    wavfile.write("in.wav", 8000, as_pairs(random_signal(3000))[:, 0])
    arguments = "--model", "hf-poor", "--flush"
    apply("in.wav", "out.wav", *arguments)
    expected = wavfile.read("out.wav")[1]
    assert np.array_equal(
        wavfile.read(io.BytesIO(apply("in.wav", "-", *arguments).stdout_bytes))[1], expected
    )
    apply("-", "piped.wav", *arguments, stdin=(tmp_path / "in.wav").read_bytes())
    assert np.array_equal(wavfile.read("piped.wav")[1], expected)
    bare = wavfile.read("in.wav")[1].tobytes()
    piped = apply("-", "-", "--in-format", "s16", "--rate", 8000, *arguments, stdin=bare)
    assert piped.stdout_bytes == expected.tobytes()


def test_a_named_pipe_is_read(tmp_path):
    os.mkfifo("in.cs16")
    data = as_pairs(random_signal(500)).tobytes()
    writer = threading.Thread(target=(tmp_path / "in.cs16").write_bytes, args=[data], daemon=True)
    writer.start()
    assert apply("in.cs16", "-", "--rate", "1M").stdout_bytes == data


def test_any_key_of_a_model_is_a_flag():
    samples = random_signal(500)
    paths = '[{delay = "0 us", power = 0, spectrum = "static", phase = 90}]'
    got, _ = through(samples, "--rate=1e6", "--paths", paths, "--frequency_shift", 0)
    assert power_db(got - 1j * samples) < -85


def test_the_gain_in_a_run_follows_the_rays_of_a_cdl():
    np.save("in.npy", np.full(20_000, 0.1, np.complex64))
    link = "--model=cdl-c", "--delay-spread=10ns", "--doppler=100Hz", "--method=nearest"
    (report,) = apply("in.npy", "out.npy", "--rate=100k", *link, "--json").json["links"]
    assert report["doppler_cycles"] == pytest.approx(20)
    assert report["realised_gain_db"] == pytest.approx(power_db(np.load("out.npy")) + 20, abs=0.1)


def test_the_rate_the_carrier_and_the_channels_come_from_the_recording(tmp_path):
    captures = [{"core:sample_start": 0, "core:frequency": 2.99792458e9}]
    samples = random_signal(1000, 2)
    save_sigmf(tmp_path / "in", samples, sample_rate=1e5, captures=captures, num_channels=2)
    arguments = "--model", "flat", "--speed", "10", "--rx-antennas", 4, "--json"
    outcome = apply("in.sigmf-data", "out.npy", *arguments)
    assert outcome.json["links"][0]["doppler_cycles"] == pytest.approx(1)
    assert np.load("out.npy").shape == (1000, 4)


def test_the_summary_says_that_only_the_first_snapshot_of_a_series_is_played():
    random_signal(100).tofile("in.cf32")
    np.savez("rays.npz", coeff=np.ones((1, 1, 2, 3), complex), delay=[[0] * 3, [2e-6] * 3])
    outcome = apply("in.cf32", "out.cf32", "--rate=1M", "--model=rays.npz")
    assert "Model: it is the first of 3 snapshots" in outcome.stderr


def test_noise_that_an_8_bit_output_would_swamp_is_reported():
    random_signal(1000).tofile("in.cf32")
    assert "rounding the output adds" in apply("in.cf32", "o.cs8", "--rate=1M", "--snr=30").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in.cf32 out.cf32", "--sample-rate"),
        ("in.wav out.wav --rate 16k", "its sample rate is 8 kS/s"),
        ("in.wav out.wav --snr 10", "--snr-bandwidth: the input is real"),
        ("in.wav out.wav --snr 10 --snr-bandwidth 5kHz", "half their sample rate"),
        ("in.wav out.wav --model eva", "--doppler: a fading link needs"),
        ("in.wav out.wav --paths [{delay=0}]", "--doppler: a fading link needs"),
        ("in.wav out.wav --model eva --dopler 3", 'Did you mean "doppler"?'),
        ("in.wav out.wav --model flat --doppler 3 --speed 3", "not both"),
        ("in.wav out.wav --snr 10dBm", "--snr:"),
        ("in.wav out.wav --jsn", "--json"),
        ("in.wav out.wav --reciprocal true", "no meaning for one link"),
        ("in.wav out.mp3", "the extension does not say"),
        ("in.wav - --json", "standard output"),
        ("in.wav in.wav", "is an input"),
        ("in.wav h.npy --model h.npy", "is an input"),
        ("in.cf32 out.f32 --rate 1M", "holds I and Q"),
        ("zeros.cf32 out.cf32 --rate 1M --snr 3", "is silent"),
        ("- out.cf32 --rate 1M", "standard input is empty"),
    ],
)
def test_bad_input_gets_one_error_and_changes_no_file(tmp_path, arguments, cause):
    random_signal(100).tofile("in.cf32")
    np.zeros(100, "c8").tofile("zeros.cf32")
    np.save("h.npy", np.array([1, 0.5j]))
    wavfile.write("in.wav", 8000, as_pairs(random_signal(100))[:, 0])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = fadeforge("apply", *arguments.split(), stdin=b"")
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert cause in outcome.stderr and outcome.stderr.lower().count("error:") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
