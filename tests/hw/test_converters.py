"""The converters' path: its gateware against its model, and its model against closed forms."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal.windows import blackmanharris
from support.converters import adc_noise, assert_as_modelled, example_fit, golden
from support.looped import Looped

from fadeforge.hw import self_test_model
from fadeforge.hw.primitives import Primitives
from fadeforge.hw.top import LEDS, Top
from fadeforge.hw.transports.converters.bank import Bank
from fadeforge.hw.transports.converters.model import find_start, through_converters
from fadeforge.hw.transports.converters.path import ConverterPath
from fadeforge.hw.transports.converters.port import ConverterPort
from fadeforge.sim.cocotb_runner import run_bench
from fadeforge.sim.verilog import plain_verilog

AD9226, AD9765 = Bank(2, 12, latency=7, delay=5.25e-9), Bank(2, 12, latency=1)
ODD_ADC, ODD_DAC = Bank(2, 14, False, 3, True, 5.25e-9), Bank(2, 8, False, 0, True)
# (ADCs, DACs, inputs, outputs, clock, divider, ratio, centre, bandwidth)
PATHS = {
    "I and Q at the converters' rate": (AD9226, AD9765, 1, 1, 122.88e6, 2, 1, 0, 20e6),
    "I and Q, oversampled": (AD9226, AD9765, 1, 1, 96e6, 6, 2, 0, 4e6),
    "70 MHz in an even zone": (ODD_ADC, ODD_DAC, 1, 1, 80e6, 2, 5, 70e6, 3e6),
    "HF, narrow": (AD9226, AD9765, 2, 2, 100e6, 4, 20, 7.1e6, 200e3),
}
LOOP_LATENCY = 6


@pytest.fixture
def play(tmp_path, monkeypatch):
    """Runs the bench. Returns (the DACs' words, the last values of the ports in `read`)."""
    monkeypatch.syspath_prepend(Path(__file__).parent)

    def run(files, path, words, error=0, **settings):
        settings |= {"path": path, "words": words, "clock": path.clock * (1 + error)}
        (tmp_path / "bench.pickle").write_bytes(pickle.dumps(settings))
        run_bench(files, "design_", "converter_bench", tmp_path)
        return np.load(tmp_path / "heard.npy"), pickle.loads(
            (tmp_path / "seen.pickle").read_bytes()
        )

    return run


def play_looped(play, path, words, **pulses):
    port = ConverterPort(path, LOOP_LATENCY, Primitives(), own_registers=True)
    files = {"design.v": plain_verilog(Looped(port, "converters"), "design_")}
    pulses["enable"] = 7 * path.sample_cycles + 101, 0
    levels, read = {"enable": 0, "paused": 0}, ("clipped", "overruns")
    return play(
        files, path, words, levels=levels, wait=60 * path.sample_cycles, pulses=pulses, read=read
    )


def unchanged(samples):
    return samples


@pytest.mark.slow
@pytest.mark.parametrize("name", PATHS)
def test_the_port_equals_its_model_at_the_pins(play, name):
    path = ConverterPath(*PATHS[name])
    words = adc_noise(path, max(600, 100 * path.ratio))
    heard, seen = play_looped(play, path, words)
    assert_as_modelled(path, LOOP_LATENCY, unchanged, words, heard)
    assert seen == {"clipped": 1, "overruns": 0}


@pytest.mark.slow
def test_a_pause_of_the_core_is_counted_and_leaves_the_latency_as_it_was(play):
    path = ConverterPath(*PATHS["70 MHz in an even zone"])
    words, block = adc_noise(path, 1200)[:800] // 2, path.sample_cycles
    heard, seen = play_looped(play, path, words, paused=(70 * block, 20 * block))
    start = find_start(path, LOOP_LATENCY, unchanged, words, heard)
    expected = through_converters(path, LOOP_LATENCY, unchanged, words, start)
    assert not seen["clipped"] and 20 - LOOP_LATENCY <= seen["overruns"] <= 20
    assert not np.array_equal(heard[:, :1], expected)
    assert np.array_equal(heard[650:, :1], expected[650:]) and expected[650:].any()


@pytest.mark.slow
@pytest.mark.parametrize("error", [200e-6, -200e-6])
def test_the_example_equals_its_model_from_power_up(play, monkeypatch, error):
    """The whole board, on a crystal that is off by `error`."""
    monkeypatch.setattr(self_test_model, "SAMPLES", 64)
    chosen = example_fit()
    core, transport = chosen.core(), chosen.transport
    files = {"design.v": example_verilog(), **core.parts.primitives.verilog_models}
    words = adc_noise(transport.path, 3 * core.priming_cycles // 2 + 4000)
    settings = {"levels": {"uart_rx": 1}, "wait": 400, "pulses": {}, "read": ["leds"]}
    heard, seen = play(files, transport.path, words, error, **settings)
    latency = transport.core_samples(core)
    assert_as_modelled(transport.path, latency, golden(chosen.program), words, heard)
    lit = {name for bit, name in enumerate(LEDS) if seen["leds"] >> bit & 1}
    assert lit == {"passed", "primed", "signal", "overload"}


@cache
def example_verilog():
    chosen = example_fit()
    return plain_verilog(
        Top(chosen.core(), chosen.transport, chosen.clock, virtual=True), "design_"
    )


def tone_response(path, offset, latency=0, channel=unchanged):
    """(the gain after the DAC's sin x / x, the worst other line of the Nyquist zone in dBc).

    The tone is at -6 dBFS, `offset` Hz from the centre, at every input.
    """
    rate, count = path.converter_rate, 1 << 13
    settled = 4 * path.interpolator.taps.shape[1] + path.dac_edge + latency * path.ratio
    carrier = np.exp(2j * np.pi * (path.centre + offset) / rate * np.arange(settled + count))
    parts = [carrier.real] * 2 if path.centre else [carrier.real, carrier.imag]
    words = np.rint(np.array(parts).T * (1 << path.adc.bits - 2)).astype(np.int64)
    heard = through_converters(path, latency, channel, words)[settled:] / (1 << path.dac.bits - 2)
    signal, window = heard[:, 0] if path.centre else heard @ [1, 1j], blackmanharris(count)
    scale = (2 if path.centre else 1) / window.sum()
    gain = scale * (window * signal) @ carrier[settled:].conj()
    tone = gain * carrier[settled:]
    rest = scale * np.fft.fft(window * (signal - (tone.real if path.centre else tone)))
    lines = np.fft.fftfreq(count)
    if path.centre:  # each line has one copy in the zone
        lines = np.abs(lines) * (-1) ** (path.nyquist_zone - 1) + path.nyquist_zone // 2
    gain *= abs(np.sinc((path.centre + offset) / rate))
    return gain, 20 * np.log10(np.abs(rest * np.sinc(lines)).max() / abs(gain))


def figures(path):
    """(the band's ripple, its mean gain, the worst image or spur), in dB."""
    offsets = np.linspace(-0.5, 0.5, 41) * path.bandwidth
    gains, spurs = zip(*(tone_response(path, offset) for offset in offsets), strict=True)
    levels = 20 * np.log10(np.abs(gains))
    return np.ptp(levels), levels.mean(), max(spurs)


@pytest.mark.parametrize("centre", [10.7e6, 21.4e6, 70e6])
def test_the_band_is_flat_and_clean(centre):
    chosen = example_fit(centre)
    path = chosen.transport.path
    ripple, gain, spur = figures(path)
    print(f"\n{centre:g} Hz: {ripple=:.3f} {gain=:.2f} {spur=:.1f}", chosen.transport_figures())
    assert path.bandwidth == 5e6 and ripple < 0.2 and spur < -60
    assert gain == pytest.approx(-path.dac_loss_db, abs=0.05)


@pytest.mark.parametrize("name", [name for name in PATHS if "70" not in name])
def test_other_paths_are_flat_and_clean(name):
    ripple, _, spur = figures(ConverterPath(*PATHS[name]))
    assert ripple < 0.2 and spur < -60


@pytest.mark.parametrize("name", PATHS)
def test_the_core_sees_a_tone_above_the_centre_as_a_positive_frequency(name):
    path, seen = ConverterPath(*PATHS[name]), []
    tone_response(path, path.bandwidth / 4, channel=lambda samples: seen.append(samples) or samples)
    samples = seen[0][100:, 0] @ [1, 1j]
    turn = np.angle(samples[1:] @ samples[:-1].conj()) / (2 * np.pi)
    assert turn * path.sample_rate == pytest.approx(path.bandwidth / 4, rel=1e-3)
    assert np.abs(samples).mean() == pytest.approx(1 << 14, rel=2e-3)


def test_the_delay_is_the_slope_of_the_phase_and_under_5_us():
    chosen = example_fit()
    path, latency = chosen.transport.path, chosen.transport.core_samples(chosen.core())
    low, high = (tone_response(path, offset, latency)[0] for offset in (0, 50e3))
    in_dac = (path.dac.latency + 0.5) / path.converter_rate
    delay = np.angle(low / high) / (2 * np.pi * 50e3) + in_dac
    assert chosen.describe()["converter_delay"] == pytest.approx(delay, abs=2e-9)
    assert delay + chosen.program.latency / chosen.sample_rate < 5e-6
