"""The audio path: its gateware against its model, and its model against closed forms."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.signal.windows import blackmanharris
from support.audio import RAIL, adc_noise, assert_as_modelled, example_fit, model_of
from support.looped import Looped

from fadeforge.hw import self_test_model
from fadeforge.hw.top import LEDS, Top
from fadeforge.hw.transports.i2s.filters import SUM_BITS
from fadeforge.hw.transports.i2s.model import AudioModel
from fadeforge.hw.transports.i2s.path import COEFFICIENT_BITS, RATIO, SPAN, AudioPath
from fadeforge.hw.transports.i2s.port import I2sPort
from fadeforge.hw.vendor.ecp5 import Ecp5
from fadeforge.sim.cocotb_runner import run_bench
from fadeforge.sim.verilog import plain_verilog

# The iCEBreaker's and a ULX3S's, and those of the codec's slowest and fastest frames.
CLOCKS = [24e6, 49.166667e6, 22.016e6, 25.6e6]
LOOP_LATENCY = 4


@pytest.fixture
def play(tmp_path, monkeypatch):
    """Runs the bench. Returns (the DAC's words, the last values of the ports in `read`)."""
    monkeypatch.syspath_prepend(Path(__file__).parent)

    def run(design, primitives, **settings):
        (tmp_path / "bench.pickle").write_bytes(pickle.dumps(settings))
        files = {"design.v": plain_verilog(design, "design_"), **primitives.verilog_models}
        run_bench(files, "design_", "i2s_bench", tmp_path)
        seen = pickle.loads((tmp_path / "seen.pickle").read_bytes())
        return np.load(tmp_path / "heard.npy"), seen

    return run


def unchanged(samples):
    return samples


@pytest.mark.slow
def test_a_pause_of_the_core_is_counted_and_leaves_the_latency_as_it_was(play):
    """On an ECP5's clock, 200 ppm slow. The first pause is one that the queue absorbs."""
    path, words = AudioPath.on_clock(CLOCKS[1]), adc_noise(1250) // 4
    block = path.sample_cycles
    pauses = [("paused", at * block, n % 2) for n, at in enumerate((0, 100, 102, 140, 150))]
    heard, seen = play(
        Looped(I2sPort(path, (1, 1), LOOP_LATENCY, Ecp5(), own_registers=True), "i2s", mode=0b01),
        Ecp5(),
        words=words,
        clock=path.clock * (1 - 200e-6),
        levels={"enable": 1},
        changes=pauses,
        wait=1,
        read=["clipped", "overruns"],
    )
    model = AudioModel(path, LOOP_LATENCY, unchanged, inputs=[1], outputs=[0])
    expected = model.process(words, assert_as_modelled(model, words, heard[: 140 * RATIO]))
    assert not seen["clipped"] and 10 - LOOP_LATENCY <= seen["overruns"] < 10
    assert np.count_nonzero(heard[140 * RATIO : 151 * RATIO, 0] == 0) >= RATIO * seen["overruns"]
    mended = (151 + LOOP_LATENCY + SPAN) * RATIO
    assert np.array_equal(heard[mended:], expected[mended:]) and expected[mended:].any()


@pytest.mark.slow
def test_the_example_equals_its_model_from_power_up(play, monkeypatch):
    """The whole iCEBreaker, on a crystal that is 200 ppm fast."""
    monkeypatch.setattr(self_test_model, "SAMPLES", 4)
    chosen = example_fit()
    core, words = chosen.core(), adc_noise(1450, loud=slice(850, 1000))
    heard, seen = play(
        Top(core, chosen.transport, chosen.clock, virtual=True),
        core.parts.primitives,
        words=words,
        clock=chosen.clock * (1 + 200e-6),
        levels={"uart_rx": 1},
        changes=[],
        wait=100_000,
        read=["leds"],
    )
    assert_as_modelled(model_of(chosen), words, heard)
    assert heard.max() == RAIL - 256 or heard.min() == -RAIL
    lit = {name for bit, name in enumerate(LEDS) if seen["leds"] >> bit & 1}
    assert lit == {"passed", "primed", "signal", "overload"}


def tone(path, frequency, count):
    """(complex, of amplitude 1; its real part as words at -6 dBFS, on both sides)."""
    carrier = np.exp(2j * np.pi * frequency / path.frame_rate * np.arange(count))
    return carrier, np.rint(np.outer(carrier.real, [RAIL / 2] * 2)).astype(np.int64)


def tone_response(path, frequency, shift=0, latency=2, count=1 << 12):
    """Through a channel that shifts it: (its gain, the worst other line at the DAC in dBc)."""

    def shifted(samples):
        turns = shift * RATIO / path.frame_rate * np.arange(len(samples))
        turned = samples @ [1, 1j] * np.exp(2j * np.pi * turns)[:, None]
        return np.rint(np.stack([turned.real, turned.imag], axis=-1))

    model, window = AudioModel(path, latency, shifted), blackmanharris(count)
    length = count + 2 * model.silent_frames
    heard = model.process(tone(path, frequency, length)[1])[-count:, 0] / (RAIL / 2)
    wanted = tone(path, frequency + shift, length)[0][-count:]
    gain = 2 * (window * heard) @ wanted.conj() / window.sum()
    rest = 2 * np.fft.rfft(window * (heard - (gain * wanted).real)) / window.sum()
    return gain, decibels(np.abs(rest).max() / gain)


def sideband(path, frequency):
    """The core's input at -frequency, in dB from that at +frequency."""
    carrier, words = tone(path, frequency, 1 << 11)
    samples = AudioModel(path, 2, unchanged).decimated(words)[SPAN:, 0] @ [1, 1j]
    turns = carrier[::RATIO][SPAN:]
    (upper, lower), *_ = np.linalg.lstsq(np.stack([turns, turns.conj()], axis=1), samples)
    assert decibels(upper / (1 << 14)) == pytest.approx(0, abs=0.05)
    return decibels(lower / upper)


def decibels(amplitude):
    return 20 * np.log10(np.abs(amplitude))


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_band_is_flat_and_has_one_sideband(clock):
    path, tones = AudioPath.on_clock(clock), np.linspace(300, 3300, 61)
    gains, spurs = zip(*(tone_response(path, frequency) for frequency in tones), strict=True)
    levels, unwanted = decibels(gains), max(sideband(path, frequency) for frequency in tones)
    print(f"\n{path.frame_rate:g} S/s: {np.ptp(levels)=:.3f} {unwanted=:.1f} {max(spurs)=:.1f}")
    assert np.ptp(levels) < 0.2 and np.abs(levels).max() < 0.1
    assert unwanted < -50 and max(spurs) < -50
    assert np.abs(path.taps).max() < 1 << COEFFICIENT_BITS - 1
    by_phase = np.pad(3 * np.abs(path.taps), ((0, 0), (0, 2))).reshape(-1, RATIO).sum(axis=0)
    assert max(*by_phase, *np.abs(path.taps).sum(axis=1)) < 1 << SUM_BITS - 16


@pytest.mark.parametrize(("frequency", "shift"), [(300, 100), (1500, -200), (3300, -50)])
def test_a_shifted_tone_comes_out_alone(frequency, shift):
    gain, spur = tone_response(AudioPath.on_clock(24e6), frequency, shift)
    assert abs(decibels(gain)) < 0.1 and spur < -50


def test_noise_in_the_band_is_as_strong_as_snr_says():
    """Taking I alone would fold in the noise from below 0 Hz, and lose 3 dB."""
    chosen = example_fit()
    model, count = model_of(chosen), 1 << 15
    heard = model.process(np.zeros((model.silent_frames + count, 2), np.int64))[-count:] / RAIL
    frequencies = np.fft.rfftfreq(count, 1 / model.path.frame_rate)
    lines = np.fft.rfft(heard, axis=0)[(frequencies > 300) & (frequencies < 3300)]
    # As a complex level, in which a sine of full scale is 0 dBFS. The level is -15 dBFS.
    snr = -15 - 10 * np.log10(4 * np.sum(np.abs(lines) ** 2) / count**2 / 2)
    assert snr == pytest.approx(10, abs=4 * 4.34 / np.sqrt(lines.size))


def test_the_delay_is_the_slope_of_the_phase():
    chosen = example_fit()
    path, latency = chosen.transport.path, chosen.transport.core_samples(chosen.core())
    low, high = (tone_response(path, frequency, latency=latency)[0] for frequency in (1000, 1020))
    delay = np.angle(low / high) / (2 * np.pi * 20)
    assert chosen.describe()["converter_delay"] == pytest.approx(delay, abs=0.1 / path.frame_rate)
