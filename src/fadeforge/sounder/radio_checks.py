"""Checks of a radio's impairments. Theory is the textbooks' closed forms, from the node's keys."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fadeforge.model.network import Network
from fadeforge.model.network.levels import heaviest_load
from fadeforge.model.program.formats import FULL_SCALE, SAMPLE_BITS
from fadeforge.model.scenario.impairment_keys import AmplifierKeys, ImpairmentKeys
from fadeforge.model.support.units import from_db
from fadeforge.sounder.bench import RadioBench
from fadeforge.sounder.checks import Axis, Check, Judge, Statistic, longer_run
from fadeforge.sounder.estimates import Floats, mean_of, power
from fadeforge.sounder.pulse_trains import Gains

IMAGE = Statistic("image_rejection", "Image rejection", "A tone's image, over the tone", "dBc")
DC_OFFSET = Statistic("dc_offset", "DC offset", "Power at 0 Hz", "dBFS")
COMPRESSION = Statistic("compression", "Compression (AM/AM)", "Gain", "dB")
AM_PM = Statistic("am_pm", "Phase under drive (AM/PM)", "Phase", "deg")
PHASE_NOISE = Statistic("phase_noise", "Phase noise", "L(f)", "dBc/Hz")
QUANTIZATION = Statistic("quantization", "Converter", "Largest error from an ideal one", "LSB")

_ALLOWANCE = from_db(0.1) - 1
_MASK_ALLOWANCE, _MASK_RESOLUTION = from_db(1) - 1, from_db(3) - 1
_TONE, _TONE_CYCLES = 4096, 1237  # samples, and a count that shares no factor with them
_DRIVES_DB = np.arange(-20.0, 6.5, 1.0)  # from saturation
_DWELL = 256  # samples at each drive
_WEAKEST_DRIVE = 100  # LSBs
_CARRIER = 30_000  # LSBs
_FIRST_BLOCKS, _MOST_BLOCKS, _BLOCK_BITS = 32, 512, (12, 18)  # of phase noise
_FIRST_BIN = 8  # below it, the window's leakage counts
_SALEH_BETA = 1.1517  # "Frequency-Independent and Frequency-Dependent Nonlinear Models of TWT ..."


def radio_checks(judge: Judge, bench: RadioBench, network: Network) -> Iterator[Check]:
    """Of each stage that the scenario or the Program has."""
    stated: ImpairmentKeys | None = getattr(bench.node.keys, f"{bench.side}_impairments")
    keys = stated or ImpairmentKeys()
    if keys.iq_imbalance or keys.dc_offset is not None or bench.has("iq"):
        yield from _iq_checks(judge, bench, keys)
    if keys.amplifier or bench.has("amplifier"):
        yield from _amplifier_checks(judge, bench, keys.amplifier, _level(bench, network))
    if keys.phase_noise or bench.has("phase_noise"):
        yield _phase_noise(judge, bench, keys, network)
    if keys.adc_bits or keys.clipping is not None or bench.has("quantizer"):
        yield _quantization(judge, bench, keys)


def by_antenna(quantity: Statistic, bench: RadioBench) -> Statistic:
    return replace(quantity, series=tuple(f"antenna {n}" for n in range(len(bench.ports))))


def _at_each_antenna(bench: RadioBench, stage: str, signal: Gains) -> Gains:
    """[antenna, sample]."""
    return np.concatenate([bench.send(stage, port, [0], signal) for port in bench.ports])


def _tone(amplitudes: Floats) -> Gains:
    """In whole LSBs. Its phase takes many values, which averages the rounding away."""
    turns = np.arange(len(amplitudes)) * _TONE_CYCLES % _TONE / _TONE
    return np.asarray(np.round(amplitudes * np.exp(2j * np.pi * turns)), dtype=np.complex64)


def _power_slack(expected: Floats | float, amplitude: Floats | float) -> Floats:
    """The allowance on a power whose amplitude may also be off by so much."""
    return np.asarray((1 + _ALLOWANCE) * (np.sqrt(expected) + amplitude) ** 2 - expected)


def _iq_checks(judge: Judge, bench: RadioBench, keys: ImpairmentKeys) -> Iterator[Check]:
    heard = _at_each_antenna(bench, "iq", _tone(np.full(_TONE, FULL_SCALE / 4)))
    lines = power(np.fft.fft(heard.astype(np.complex128)) / _TONE / FULL_SCALE)
    gain, cosine = 1.0, 1.0
    if imbalance := keys.iq_imbalance:
        gain, cosine = 10 ** (imbalance.gain / 20), math.cos(math.radians(imbalance.phase))
    image = max(0.0, (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2))
    measured = lines[:, [-_TONE_CYCLES]] / lines[:, [_TONE_CYCLES]]
    # The matrix has steps of 2**-16, and the offset steps of one LSB.
    yield judge.within(by_antenna(IMAGE, bench), measured, image, _power_slack(image, 2**-16))
    offset = 0.0 if keys.dc_offset is None else from_db(keys.dc_offset)
    slack = _power_slack(offset, 0.71 / FULL_SCALE)
    yield judge.within(by_antenna(DC_OFFSET, bench), lines[:, :1], offset, slack)


def _level(bench: RadioBench, network: Network) -> float:
    """The power at an antenna that `backoff` counts from, with 0 dBFS as 1."""
    node = bench.node
    if bench.side == "tx":
        return from_db(node.level_db) / node.antennas
    return heaviest_load(network, node.name) if network.arriving[node.name] else node.noise_power


def _amplified(keys: AmplifierKeys | None, r: Floats) -> tuple[Floats, Floats]:
    """The output's amplitude and its phase in degrees, for amplitudes `r` where 1 saturates."""
    if keys is None:
        return r, np.zeros_like(r)
    if keys.model == "rapp":
        lesser, order = np.minimum(r, 1), 2 * keys.smoothness  # this form cannot overflow
        return lesser / (1 + (lesser / np.maximum(r, 1)) ** order) ** (1 / order), 0 * r
    if keys.model == "saleh":
        x = r / math.sqrt(_SALEH_BETA)  # his amplitude, in which the output peaks at r = 1
        phase = keys.phase_alpha * x**2 / (1 + keys.phase_beta * x**2)
        return r / (1 + _SALEH_BETA * x**2), np.degrees(phase)
    sent, made, degrees = np.array(keys.table).T
    sent, made = (each - each[0] + sent[0] - sent[made.argmax()] for each in (sent, made))
    drive = 20 * np.log10(r)
    output = np.where(drive < sent[0], drive, np.interp(drive, sent, made))
    return 10 ** (output / 20), np.interp(drive, sent, degrees)


def _amplifier_checks(
    judge: Judge, bench: RadioBench, keys: AmplifierKeys | None, level: float
) -> Iterator[Check]:
    saturation = FULL_SCALE * math.sqrt(level * from_db(keys.backoff) if keys else 0.25)
    # An amplifier that saturates above full scale is driven as hard as it can be.
    drives_db = _DRIVES_DB + min(0, math.floor(20 * math.log10(FULL_SCALE / saturation)))
    r = 10 ** (drives_db / 20)
    output, degrees = _amplified(keys, r)
    used = (np.maximum(r, output) * saturation < FULL_SCALE - 2) & (r * saturation > _WEAKEST_DRIVE)
    if not used.any():
        yield judge.undecided(COMPRESSION, "it saturates too near one LSB. Raise the node's level")
        return
    r, output, degrees = r[used], output[used], degrees[used]
    sent = _tone(np.repeat(r * saturation, _DWELL))
    heard = _at_each_antenna(bench, "amplifier", sent).reshape(-1, len(r), _DWELL)
    sent = sent.reshape(len(r), _DWELL)
    gains = (heard * sent.conj()).sum(axis=2, dtype=np.complex128) / power(sent).sum(axis=1)
    axis = Axis("Input, from saturation", "dB", drives_db[used])
    expected, rounding = (output / r) ** 2, 2**-14 + 0.2 / (r * saturation)
    slack = _power_slack(expected, rounding)
    yield judge.within(by_antenna(COMPRESSION, bench), power(gains), expected, slack, axis)
    apart = np.angle(gains * np.exp(-1j * np.radians(degrees)), deg=True)
    slack = np.degrees(_ALLOWANCE / 2 + rounding * r / output)
    yield judge.within(by_antenna(AM_PM, bench), degrees + apart, degrees, slack, axis)


def _phase_noise(judge: Judge, bench: RadioBench, keys: ImpairmentKeys, network: Network) -> Check:
    """The density of a carrier's phase, in octaves. For a small phase, that is L(f).

    The spectrum is of the phase's steps, which is far flatter, and so leaks little.
    """
    rate, ports = network.sample_rate, bench.ports
    carrier = network.carrier_of(bench.node.name, bench.side)
    mask = keys.phase_noise and keys.phase_noise.on_carrier(carrier)
    wanted = 2 * _FIRST_BIN * rate / mask.offsets[0] if mask else 1
    length = 1 << int(np.clip(math.ceil(math.log2(wanted)), *_BLOCK_BITS))
    sent = _tone(np.full(length + 1, float(_CARRIER)))
    window = np.sin(np.pi * np.arange(length, dtype=np.float32) / length) ** 2
    frequencies = np.arange(length // 2 + 1) * rate / length
    starts = 1 << np.arange(_FIRST_BIN.bit_length() - 1, length.bit_length() - 2)
    of_steps = (2 * np.sin(np.pi * frequencies / rate)) ** 2
    weights = np.add.reduceat(of_steps, starts)

    levels = np.zeros(len(frequencies))
    if mask:
        places = np.log10(np.maximum(frequencies, 1e-9))
        levels = 10 ** (np.interp(places, np.log10(mask.offsets), mask.levels) / 10)
    expected = np.add.reduceat(levels * of_steps, starts) / weights
    rounding = 0.5 / _CARRIER**2 / rate  # the sample's, and the phasor's
    axis = Axis("Offset", "Hz", np.add.reduceat(frequencies * of_steps, starts) / weights, True)

    densities: list[Floats] = []
    random, blocks = np.random.default_rng(bench.program.seed), _FIRST_BLOCKS
    while blocks > len(densities):
        for block in range(len(densities), blocks):
            port, time = ports[block % len(ports)], int(random.integers(1 << 40))
            turned = bench.send("phase_noise", port, [time], sent)[0] * sent.conj()
            spectrum = power(np.fft.rfft(window * np.angle(turned[1:] * turned[:-1].conj())))
            densities.append(
                np.add.reduceat(spectrum, starts) / weights / power(window).sum() / rate
            )
            bench.probe.advance()
        check = judge.check(
            PHASE_NOISE,
            mean_of(densities),
            expected,
            allowance=expected * _MASK_ALLOWANCE + rounding,
            resolution=expected * _MASK_RESOLUTION + 2 * rounding,
            axis=axis,
        )
        blocks = longer_run([check], blocks, _MOST_BLOCKS)
    return check


def _quantization(judge: Judge, bench: RadioBench, keys: ImpairmentKeys) -> Check:
    """Every word on I, and on Q. A half may go either way."""
    step = 1 << SAMPLE_BITS - (keys.adc_bits or SAMPLE_BITS)
    limit = step * round(FULL_SCALE * 10 ** ((keys.clipping or 0.0) / 20) / step)
    words = np.arange(-FULL_SCALE, FULL_SCALE)
    sent = (words + 1j * words[::-1]).astype(np.complex64)
    heard, values = (
        _at_each_antenna(bench, "quantizer", sent).view(np.float32),
        sent.view(np.float32),
    )
    errors = [
        np.abs(heard - np.clip(step * np.round((values + nudge) / step), -limit, limit - step))
        for nudge in (-0.25, 0.25)
    ]
    return judge.exact(QUANTIZATION, float(np.minimum(*errors).max()), 0.5)
