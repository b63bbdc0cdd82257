"""An input that is not what the scenario assumes is told, and each remedy is followed."""

import re
import shlex
import warnings

import numpy as np
import pytest
from scipy.io import wavfile
from support.cli import fadeforge
from support.recordings import as_pairs, band_limited, load_sigmf, power_db, random_signal
from support.scenarios import link_file

import fadeforge as ff
from fadeforge.runtime.measuring import StreamMonitor

pytestmark = pytest.mark.filterwarnings("error")

TDLA = {"model": "tdla30", "doppler": 0}
HALF_A_SAMPLE = {"delay": "0.5 us"}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(tmp_path):
    def run(scenario, source, *arguments):
        """What rx got, and the outcome."""
        outcome = fadeforge("run", scenario, "--in", f"tx={source}", "--out", "out", *arguments)
        assert outcome.exit_code == 0, outcome.stderr
        return load_sigmf(tmp_path / "out/rx")[0], outcome

    return run


def apply(source, *arguments):
    outcome = fadeforge("apply", source, "out.npy", "--rate", "1M", "--json", *arguments)
    assert outcome.exit_code == 0, outcome.stderr
    return np.load("out.npy"), outcome


def saved(samples):
    np.save("in.npy", samples)
    return "in.npy"


def flags_in(message):
    """The flags of every remedy, as a shell would pass them."""
    found = re.findall(r"(?:Add|Give|with) (--.*)\.$", message, re.MULTILINE)
    assert found, message
    return shlex.split(" ".join(found))


def settings_in(message):
    return re.search(r"In the scenario, set (.*)\.$", message)[1].split(" and ")


def the_warning(call, *arguments):
    with pytest.warns(ff.ChannelWarning) as caught:
        call(*arguments)
    (warning,) = caught
    assert warning.filename == __file__
    return str(warning.message)


def error_db(got, sent):
    return power_db(got - sent) - power_db(sent)


def tone(frequency, samples=20_000, amplitude=0.1):
    return (amplitude * np.exp(2j * np.pi * frequency * np.arange(samples))).astype(np.complex64)


def delay_error_db(got, frequency, delay):
    """Against a tone that is exactly `delay` samples late."""
    expected = tone(frequency, len(got)) * np.exp(-2j * np.pi * frequency * delay)
    return error_db(got[500:-500], expected[500:-500])


# The power of 100,000 samples of noise has a sigma of 0.014 dB, and a level is stated to 0.05 dB.
SNR = pytest.approx(20, abs=0.11)


@pytest.mark.parametrize(("level", "delivered"), [(-34, "1.0"), (-20.5, "14.5"), (-13, "22.0")])
def test_run_says_the_snr_that_a_wrong_level_gives_and_mends_it(tmp_path, run, level, delivered):
    scenario, sent = link_file(tmp_path, rx={"snr": 20}), band_limited(100_000, 0.5, level)
    got, outcome = run(scenario, saved(sent))
    assert f"the SNR at rx is {delivered} dB, not 20 dB" in outcome.stderr
    assert -error_db(got, sent) == pytest.approx(float(delivered), abs=0.06)
    for remedy in (flags_in(outcome.stderr), ["--set", "nodes.tx.level=auto"]):
        got, outcome = run(scenario, "in.npy", *remedy)
        assert (-error_db(got, sent), outcome.stderr) == (SNR, "")


def test_a_saved_program_is_not_offered_a_setting_that_it_refuses(tmp_path, run):
    scenario, sent = link_file(tmp_path, rx={"snr": 20}), band_limited(100_000, 0.5, -34)
    ff.save(scenario, "program.json")
    said = run("program.json", saved(sent))[1].stderr
    assert "Run this Program's scenario" in said
    assert -error_db(run(scenario, "in.npy", *flags_in(said))[0], sent) == SNR


def test_an_auto_level_does_not_depend_on_the_stretch_or_the_block(tmp_path, run):
    scenario = link_file(tmp_path, tx={"level": "auto"}, rx={"snr": 20})
    sent = np.concatenate([band_limited(9000, 0.5, -20), band_limited(9000, 0.5, -30)])
    whole, _ = run(scenario, saved(sent))
    part, _ = run(scenario, "in.npy", "--start", 12_000, "--block", 333)
    assert np.array_equal(part, whole[12_000:])


def test_an_auto_level_sets_a_power_and_a_test_signal_keeps_the_default(tmp_path, run):
    tx = {"level": "auto", "power": "0 dBm"}
    scenario = link_file(tmp_path, {"gain": -20}, tx)
    for source in (saved(band_limited(100_000, 0.5, -34)), "qpsk"):
        got, outcome = run(scenario, source)
        assert (power_db(got), outcome.stderr) == (pytest.approx(-20, abs=0.06), "")
    assert "measured only by `run` and `serve`" in the_warning(ff.Emulator, scenario)


@pytest.mark.parametrize("pairs", [False, True])
def test_an_emulator_makes_the_same_check_once(tmp_path, pairs):
    path = link_file(tmp_path, rx={"snr": 20}, full_scale=4)
    sent = band_limited(100_000, 0.5, -34) * 4
    given = {"tx": as_pairs(sent / 4) if pairs else sent}
    emulator = ff.Emulator(path)
    said = the_warning(emulator.process, given)
    assert "the SNR at rx is 1.0 dB" in said
    emulator.process(given)
    got = ff.Emulator(ff.load(path, settings_in(said))).process({"tx": sent})["rx"]
    # The level is that of 40,000 samples, half of them independent: a sigma of 0.03 dB.
    assert -error_db(got, sent) == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize("live", [False, True])
def test_an_snr_that_an_event_sets_relies_on_the_level_too(live):
    event, sent = {"node": "b", "snr": 20}, {"a": band_limited(20_000, 0.5, -34)}
    keys = {"nodes": {"a": {}, "b": {}}, "links": [{"from": "a", "to": "b"}]}
    events = [] if live else [event | {"at": "1 ms"}]
    emulator = ff.Emulator(ff.Scenario(sample_rate=1e6, events=events, **keys))
    if live:
        emulator.process(sent)
        emulator.set(**event)
    assert "but its level is -15 dBFS" in the_warning(emulator.process, sent)


@pytest.mark.parametrize("stated", [None, 0])
def test_a_channel_whose_input_has_another_level_says_so(stated):
    channel, sent = ff.Channel(sample_rate=1e6, snr=20, level=stated), band_limited(100_000, 0.5)
    channel(sent * 10)
    channel.reset(level=stated)
    said = the_warning(channel, sent)
    assert "the SNR is 0.0 dB, not 20 dB" in said.replace("-0.0", "0.0")
    eval("channel." + re.search(r"Call (.*)\.$", said)[1])
    assert -error_db(channel(sent), sent) == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize("piped", [False, True])
def test_apply_checks_a_stated_level_even_on_a_live_pipe(piped):
    sent = band_limited(100_000, 0.5, -34)
    sent.tofile("in.cf32")
    arguments = "apply", "-" if piped else "in.cf32", "o.npy", "--rate", "1M", "--snr", 20
    said = fadeforge(*arguments, "--level", "-15dBFS", stdin=sent.tobytes()).stderr
    outcome = fadeforge(*arguments, *flags_in(said), stdin=sent.tobytes())
    assert "warning" not in outcome.stderr
    assert -error_db(np.load("o.npy"), sent) == pytest.approx(20, abs=0.2)


def bursts(duty, length):
    gate = np.arange(400_000) % round(length / duty) < length
    return band_limited(400_000, 0.5, -15) * gate


@pytest.mark.parametrize(
    "make",
    [
        lambda: bursts(0.1, 3000),
        lambda: bursts(0.3, 700),
        lambda: band_limited(400_000, 0.002, -15),
        lambda: np.repeat(random_signal(100_000, rms=10 ** (-15 / 20)), 4),  # square pulses
        lambda: np.repeat(random_signal(50_000, rms=10 ** (-15 / 20)), 8),
        lambda: random_signal(400_000, rms=10 ** (-15 / 20)),
    ],
)
@pytest.mark.parametrize("block", [1000, 400_000])
def test_a_right_level_and_band_bring_no_warning(tmp_path, make, block):
    emulator = ff.Emulator(link_file(tmp_path, TDLA | {"gain": -10}, rx={"snr": 20}))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for piece in make().reshape(-1, block):
            emulator.process({"tx": piece})
    assert not caught


def test_a_streams_measurement_does_not_depend_on_its_blocks_and_reads_little():
    sent, levels, read = bursts(0.3, 5000)[:, None], set(), []
    for block in (400_000, 997, 20_000):
        monitor = StreamMonitor()
        for start in range(0, len(sent), block):
            monitor.add(len(piece := sent[start : start + block]), piece.__getitem__)
        levels.add(monitor.measurement().level)
    assert len(levels) == 1
    monitor.add(10**9, lambda part: read.append(part) or sent[: part.stop - part.start])
    assert sum(part.stop - part.start for part in read) < 10**9 / 800


def weak_input(kind):
    sent = tone(0.01237, amplitude=10 ** (-78 / 20))
    if kind == "floats":
        return saved(sent), sent
    if kind == "signal":
        return "tone:12.37kHz", tone(0.01237, 100_000, 10 ** (-78 / 20))
    parts = np.rint(sent.view(np.float32).reshape(-1, 2) * 2**23).astype(np.int32)
    wavfile.write("in.wav", 10**6, parts << 8)
    return "in.wav", parts @ [1, 1j] / 2**23


@pytest.mark.parametrize("kind", ["floats", "24 bits", "signal"])
def test_a_weak_input_gets_a_remedy_that_keeps_its_precision_and_its_level(tmp_path, run, kind):
    source, sent = weak_input(kind)
    scenario = link_file(tmp_path, tx={"level": -78} if kind == "signal" else {})
    got, outcome = run(scenario, source)
    told = int(re.search(r"an error only (\d+) dB below it", outcome.stderr)[1])
    assert -error_db(got, sent) == pytest.approx(told, abs=0.7) and told < 22
    got, outcome = run(scenario, source, *flags_in(outcome.stderr), "--json")
    if kind == "signal":  # it follows the stated level, which is rounded to 0.1 dB
        assert power_db(got) == pytest.approx(-78, abs=0.05)
        sent *= 10 ** ((power_db(got) + 78) / 20)
    assert power_db(got - sent + 1e-20) < -78 - 60 and outcome.stderr == ""
    if kind == "24 bits":
        assert outcome.json["inputs"][0]["level_dbfs"] == pytest.approx(-78, abs=0.01)


def test_the_shared_24_bit_case(shared, tmp_path):
    cases = shared / "cases"
    arguments = "run", cases / "wire.toml", "--in", f"a={cases / '24-bits.sigmf-meta'}", "--out=o"
    assert fadeforge(*arguments).stderr == ""
    fadeforge("apply", cases / "24-bits.sigmf-meta", "sent.cf32")
    assert error_db(load_sigmf(tmp_path / "o/b")[0], np.fromfile("sent.cf32", "c8")) < -60


def test_a_weak_input_under_a_fixed_noise_is_raised_with_it(tmp_path, run):
    source, sent = weak_input("24 bits")
    scenario = link_file(tmp_path, rx={"noise": -108})
    remedy = flags_in(run(scenario, source)[1].stderr)
    got, outcome = run(scenario, source, *remedy, "--json")
    gain = 10 ** (outcome.json["links"][0]["gain_db"] / 20)
    assert -error_db(got / gain, sent) == pytest.approx(30, abs=0.15) and outcome.stderr == ""


@pytest.mark.parametrize("link", [{}, {"model": "flat", "doppler": 0}, {"matrix": [[3]]}])
def test_an_automatic_gain_never_refuses_itself(tmp_path, run, link):
    source, sent = weak_input("24 bits")
    scenario = link_file(tmp_path, link, {"level": -78}, {"rx_gain": "auto"})
    said = run(scenario, source)[1].stderr
    assert '"auto" stops at' in said
    got, outcome = run(scenario, source, *flags_in(said))
    assert error_db(got, sent * np.vdot(sent, got) / np.vdot(sent, sent)) < -60
    assert outcome.stderr == ""


def test_the_python_objects_mend_a_weak_input_too(tmp_path):
    path, sent = link_file(tmp_path), tone(0.01, amplitude=1e-4)
    said = the_warning(ff.Emulator(path).process, {"tx": sent})
    got = ff.Emulator(ff.load(path, settings_in(said))).process({"tx": sent})["rx"]
    assert error_db(got, sent) < -60
    channel = ff.Channel(sample_rate=1e6, level=-20)
    eval("channel." + re.search(r"Call (.*)\.$", the_warning(channel, sent))[1])
    assert error_db(channel(sent), sent) < -60


def test_16_bit_integers_lose_only_at_a_weak_output(tmp_path, run):
    pairs = as_pairs(tone(0.01, amplitude=0.001))
    assert run(link_file(tmp_path), saved(pairs))[1].stderr == ""
    scenario, expected = link_file(tmp_path, {"gain": -20}), pairs @ [1, 1j] / 32768 / 10
    said = run(scenario, "in.npy")[1].stderr
    got, outcome = run(scenario, "in.npy", *flags_in(said))
    assert "rx receives only -80.0 dBFS" in said and outcome.stderr == ""
    assert error_db(got, expected) < -60


@pytest.mark.parametrize("snr", [70, 75, 80])
def test_a_channel_says_how_far_rounding_takes_its_snr(snr):
    sent = np.exp(2j * np.pi * np.random.default_rng(0).random(100_000)).astype(np.complex64)
    channel, got = ff.Channel(sample_rate=1e6, snr=snr), []
    said = the_warning(lambda: got.append(channel(sent)))
    told = float(re.search(r"the SNR is ([\d.]+) dB", said)[1])
    assert -error_db(got[0], sent) == pytest.approx(told, abs=0.06)
    channel.reset(snr=(highest := int(re.search(r"an SNR of (\d+) dB or less", said)[1])))
    assert -error_db(channel(sent), sent) == pytest.approx(highest, abs=0.26)


def test_floats_mend_the_rounding_of_an_8_bit_file():
    sent = band_limited(100_000, 0.5)
    said = fadeforge("apply", saved(sent), "o.cs8", "--rate=1M", "--snr=30").stderr
    stored = np.fromfile("o.cs8", np.int8).reshape(-1, 2) @ [1, 1j] / 128
    told = float(re.search(r"the SNR is ([\d.]+) dB.*as floats", said)[1])
    assert -error_db(stored, sent) == pytest.approx(told, abs=0.06)
    assert -error_db(apply("in.npy", "--snr=30")[0], sent) == pytest.approx(30, abs=0.06)


@pytest.mark.parametrize("keys", [{}, {"tx_full_scale": 0.5}])
def test_each_remedy_for_clipping_ends_it(tmp_path, run, keys):
    sent = band_limited(5000, 0.5, 0)
    scenario = link_file(tmp_path, {"gain": 12}, keys)
    said = run(scenario, saved(sent))[1].stderr
    fits = "--set", re.search(r"(\S+ = \S+) would fit", said)[1]
    said = run(scenario, "in.npy", *fits)[1].stderr
    assert "of the input" not in said and "Lower nodes.rx.rx_gain, or raise" in said
    for setting, gain in (("rx_gain=-24", -12), ("rx_full_scale=16", 12)):
        got, outcome = run(scenario, "in.npy", *fits, "--set", f"nodes.rx.{setting}", "--json")
        assert outcome.json["clipped"] == 0 and error_db(got, sent * 10 ** (gain / 20)) < -60


def test_a_full_scale_that_would_not_end_clipping_is_not_offered(tmp_path, run):
    scenario = link_file(tmp_path, {"gain": -3}, {"power": "0 dBm"})
    said = run(scenario, "noise", "--set", "nodes.tx.level=0")[1].stderr
    assert "rx_full_scale" not in said and "a test signal follows nodes.tx.level" in said
    assert run(scenario, "noise", "--set", "nodes.rx.rx_gain=-15")[1].stderr == ""


def test_more_headroom_ends_the_clipping_of_one_link():
    sent = band_limited(5000, 0.5, 0)
    channel = ff.Channel(sample_rate=1e6, level=-20)
    assert "reset(level=...)" in the_warning(channel, sent)
    channel.reset(level=0)
    assert error_db(channel(sent), sent) < -70
    arguments = "apply", "-", "o.npy", "--rate=1M", "--level"
    assert "higher --level" in fadeforge(*arguments, -20, stdin=sent.tobytes()).stderr
    assert "warning" not in fadeforge(*arguments, 0, stdin=sent.tobytes()).stderr


@pytest.mark.parametrize("frequency", [0.44, -0.485])
@pytest.mark.parametrize("source", ["file", "signal"])
def test_a_tone_outside_the_band_gets_the_bandwidth_to_set(tmp_path, run, frequency, source):
    name = saved(tone(frequency)) if source == "file" else f"tone:{frequency}MHz"
    scenario = link_file(tmp_path, HALF_A_SAMPLE, {"level": -20})
    got, outcome = run(scenario, name, "--json")
    assert "100% of the power of the input of tx is outside" in outcome.stderr
    assert delay_error_db(got, frequency, outcome.json["latency"] + 0.5) > -20
    got, outcome = run(scenario, name, *flags_in(outcome.stderr), "--json")
    assert outcome.stderr == ""
    assert delay_error_db(got, frequency, outcome.json["latency"] + 0.5) < -27


def mean_gain_db(program, frequency):
    """Each fading process is independent and has unit power."""
    tables = program.tables
    weights = (tables.mix_real + 1j * tables.mix_imag) / 2.0 ** (8 + 4 * tables.mix_exponent)
    first = tables.tap_output[tables.mix_tap] == 0
    responses = np.zeros(tables.processes, complex)
    turns = np.exp(-2j * np.pi * frequency * tables.tap_delay[tables.mix_tap])
    np.add.at(responses, tables.mix_process, weights * turns * first)
    return 10 * np.log10(np.sum(np.abs(responses) ** 2))


@pytest.mark.parametrize("occupancy", [0.83, 0.9, 0.95])
@pytest.mark.parametrize("model", ["tdla30", "tdlc300"])
def test_a_wide_signal_gets_a_band_that_is_right_to_its_edge(tmp_path, occupancy, model):
    link, sent = {"model": model, "doppler": 0, "gain": -10}, band_limited(50_000, occupancy, -15)
    path = link_file(tmp_path, link, rx={"snr": 20}, sample_rate="30.72 MS/s")
    narrow = ff.Emulator(path)
    wide = ff.Emulator(ff.load(path, settings_in(the_warning(narrow.process, {"tx": sent}))))
    wide.process({"tx": sent})
    assert mean_gain_db(narrow.program, occupancy / 2) < -10.1
    assert mean_gain_db(wide.program, occupancy / 2) == pytest.approx(-10, abs=0.3)
    assert wide.noise_power == narrow.noise_power  # though `bandwidth` is an SNR's default band


def test_the_srsran_example_holds_an_nr_carrier(request):
    levels = ["nodes.base.level=-19dBFS", "nodes.ue.level=-15dBFS"]  # which `serve` would measure
    emulator = ff.Emulator(ff.load(request.config.rootpath / "examples/srsran.toml", levels))
    occupancy = 106 * 12 * 15e3 / 23.04e6
    emulator.process({"base": band_limited(50_000, occupancy, -7)})
    assert mean_gain_db(emulator.program, occupancy / 2) == pytest.approx(-6, abs=0.15)


def test_a_shift_that_takes_the_signal_out_of_the_band_is_told(tmp_path, run):
    scenario = link_file(tmp_path, HALF_A_SAMPLE | {"frequency_shift": "150 kHz"})
    said = run(scenario, saved(tone(0.3)))[1].stderr
    got, outcome = run(scenario, "in.npy", *flags_in(said))
    assert "once it is shifted" in said and outcome.stderr == ""
    assert power_db(got[500:]) == pytest.approx(-20, abs=0.3)


def test_whole_delays_have_no_band_and_the_very_edge_needs_a_higher_rate(tmp_path, run):
    assert run(link_file(tmp_path, {"delay": "3 us"}), "tone:495kHz")[1].stderr == ""
    scenario = link_file(tmp_path, HALF_A_SAMPLE)
    assert "resample to a higher rate" in run(scenario, "tone:495kHz")[1].stderr
    assert run(scenario, "tone:495kHz", "--set", "sample_rate=1.5MS/s")[1].stderr == ""


@pytest.mark.parametrize("real", [False, True])
def test_apply_chooses_the_band_and_keeps_the_snr(real):
    sent = tone(0.44).real.copy() if real else tone(0.44)
    got, outcome = apply(saved(sent), "--delay", "0.5us")
    late = tone(0.44) * np.exp(-2j * np.pi * 0.44 * (outcome.json["latency"] + 0.5))
    assert error_db(got[3000:-3000], (late.real if real else late)[3000:-3000]) < -27
    assert "Taking the band" in outcome.stderr and "warning" not in outcome.stderr
    if not real:
        assert apply("in.npy", "--delay", "0.5us", "--snr", 10)[1].json["snr_bandwidth"] == 1e6
    stated = "--delay", "0.5us", "--snr", 10, "--bandwidth", "300kHz"
    narrow = apply("in.npy", *stated)[1]
    wide = apply("in.npy", *stated, *flags_in(narrow.stderr))[1]
    assert wide.stderr == "" and wide.json["snr_bandwidth"] == narrow.json["snr_bandwidth"]


def test_a_slow_pipe_gets_the_band_that_its_file_does(tmp_path):
    tone(0.44, 6000).tofile("in.cf32")
    arguments = "--rate", "8k", "--delay", "60us"
    fadeforge("apply", "in.cf32", "out.cf32", *arguments)
    piped = fadeforge("apply", "-", "-", *arguments, stdin=(tmp_path / "in.cf32").read_bytes())
    assert "Taking the band" in piped.stderr
    assert piped.stdout_bytes == (tmp_path / "out.cf32").read_bytes()


def test_a_channel_names_the_bandwidth_to_give():
    keys = {"sample_rate": 1e6, "delay": 0.5e-6}
    said = the_warning(ff.Channel(**keys), tone(0.44))
    channel = eval(f"ff.{re.search(r'Give (Channel.*).[.]$', said)[1]}, **keys)")
    assert delay_error_db(channel(tone(0.44)), 0.44, channel.latency + 0.5) < -27


@pytest.mark.parametrize("flag", ["--noise-figure", "--full-scale"])
def test_a_key_that_only_a_scenario_has_is_sent_to_one(flag):
    outcome = fadeforge("apply", saved(tone(0.1)), "o.npy", "--rate=1M", flag, "3")
    assert outcome.exit_code == 2 and f"{flag}: one link alone does not take" in outcome.stderr
    assert "Write a scenario file" in outcome.stderr and "Move it" not in outcome.stderr


def test_the_scenario_that_apply_points_to_takes_disturbances(tmp_path, run):
    scenario = link_file(tmp_path)
    setting = 'nodes.rx.disturbances=[{model = "tone", level = -30}]'
    got, _ = run(scenario, saved(tone(0.1)), "--set", setting)
    assert power_db(got - tone(0.1)) == pytest.approx(-30, abs=0.05)
