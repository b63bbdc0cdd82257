"""Each impairment against its closed form, on the fixed-point output."""

import numpy as np
import pytest
from scipy import fft, stats
from support.links import as_complex, db, link_plan, link_program, power, through

from fadeforge.model.twin import Twin

SAMPLES = 4096
TONE = np.exp(2j * np.pi * 37 * np.arange(SAMPLES) / SAMPLES)
LEVEL = 32768 * 10 ** (-15 / 20)  # a node's, in LSB
both_sides = pytest.mark.parametrize("side", ["tx", "rx"])


def impaired(side, top=None, **keys):
    return link_program(**{side: {f"{side}_impairments": keys}}, top=top)


def phases(program, count, amplitude=30000):
    """[time], in radians: what it does to a carrier."""
    carrier, blocks = np.full((1 << 16, 1, 2), (amplitude, 0), np.int16), []
    with Twin(program) as twin:
        for _ in range(count >> 16):
            i, q = twin.process(carrier)[:, 0].T.astype(np.float32)
            blocks.append(np.arctan2(q, i))
    return np.concatenate(blocks)


@both_sides
def test_the_image_of_an_iq_imbalance(side, bar):
    errors = []
    for gain_db, degrees in [(0.5, 3), (-6, 30), (0, -1), (1, 0), (0.04, 0.2)]:
        keys = {"gain": gain_db, "phase": degrees}
        heard = through(impaired(side, iq_imbalance=keys), LEVEL * TONE)[:, 0]
        g, cosine = 10 ** (gain_db / 20), np.cos(np.radians(degrees))
        expected = (1 + 2 * g * cosine + g * g) / (1 - 2 * g * cosine + g * g)
        errors.append(db(abs(np.vdot(TONE, heard) / np.vdot(TONE.conj(), heard)) ** 2 / expected))
        assert db(power(heard.real) / power(heard.imag)) * np.sign(gain_db) >= 0
    bar("image rejection of 8 to 51 dB, error in dB", np.abs(errors).max(), 0.1)


@both_sides
def test_an_iq_imbalance_has_the_signs_of_mathworks_iqimbal(side):
    """An image's power is the same for either sign."""
    program = impaired(side, iq_imbalance={"gain": 3, "phase": 10})
    of_i, of_q = through(program, np.array([10_000, 10_000j]))[:, 0]
    assert db(abs(of_i / of_q) ** 2) == pytest.approx(3, abs=0.01)
    assert np.angle([of_i, of_q], deg=True) == pytest.approx([-5, 95], abs=0.02)


@both_sides
def test_a_named_mask_moves_to_its_links_own_carrier(side):
    ends = {side: {f"{side}_impairments": {"phase_noise": "3gpp-a"}}}
    plans = link_plan(**ends), link_plan(**ends, top={"carrier": 60e9}, carrier=3e9)
    stated, moved = (plan.impairments[0].figures["phase_noise"]["rms_degrees"] for plan in plans)
    assert moved / stated == pytest.approx(3 / 30, rel=0.01)


@both_sides
def test_a_dc_offset(side, bar):
    levels = np.array([-6, -25, -40, -55, -63])
    heard = [through(impaired(side, dc_offset=level), LEVEL * TONE).mean() for level in levels]
    errors = db(np.abs(heard) ** 2 / 32768**2) - levels
    bar("DC offset of -6 to -63 dBFS, error in dB", np.abs(errors).max(), 0.1)


def rapp(smoothness):
    return lambda r: r / (1 + r ** (2 * smoothness)) ** (1 / (2 * smoothness))


def saleh(r):
    """His own equations and fit, with r in units of the input that saturates."""
    r = r / np.sqrt(1.1517)
    size, angle = 2.1587 * r / (1 + 1.1517 * r**2), 4.0033 * r**2 / (1 + 9.1040 * r**2)
    return size * np.exp(1j * angle) * np.sqrt(1.1517) / 2.1587


TABLE = [["-30 dBm", "-10 dBm", 0], [-20, 0, 1], [-14, 5, 6], [-10, 7, 15], [-6, 6.5, 25]]


def tabled(r):
    sent = 20 * np.log10(r) - 10
    made = np.interp(sent, [-130, -20, -14, -10, -6], [-110, 0, 5, 7, 6.5])
    degrees = np.interp(sent, [-30, -20, -14, -10, -6], [0, 1, 6, 15, 25])
    return 10 ** ((made - 10) / 20) * np.exp(1j * np.radians(degrees))


@both_sides
@pytest.mark.parametrize(
    ("keys", "curve"),
    [
        ({"model": "rapp"}, rapp(2)),
        ({"smoothness": 100}, rapp(100)),
        ({"model": "saleh"}, saleh),
        ({"table": TABLE}, tabled),
    ],
)
def test_an_amplifiers_curves(side, keys, curve, bar):
    saturation = LEVEL * 10 ** (3 / 20)
    sent = np.rint(np.geomspace(0.04, 3.9, SAMPLES) * saturation * TONE)
    heard = through(impaired(side, amplifier={"backoff": "3 dB", **keys}), sent)[:, 0]
    ratio = heard / (saturation * curve(np.abs(sent) / saturation) * sent / np.abs(sent))
    bar("AM/AM from -28 to +12 dB, error in dB", np.abs(db(np.abs(ratio) ** 2)).max(), 0.1)
    bar("AM/PM, error in degrees", np.abs(np.angle(ratio, deg=True)).max(), 0.3)


def test_each_antenna_has_its_share_of_the_level_behind_its_amplifier():
    amplifier = {"amplifier": {"backoff": 6}}
    plan = link_plan(
        tx={"antennas": 4, "level": -12, "tx_impairments": amplifier}, model="flat", doppler=1
    )
    (side,) = plan.describe()["impairments"]
    assert side["amplifier"]["saturation_dbfs"] == pytest.approx(-12 - db(4) + 6)


@pytest.mark.parametrize("bits", [1, 4, 10, 15, 16])
def test_a_converter_rounds_to_its_steps_and_clips_as_twos_complement(bits):
    ramp, step = np.arange(-32768, 32768), 2 ** (16 - bits)
    heard = through(impaired("rx", adc_bits=bits), ramp + 1j * ramp[::-1])[:, 0]
    expected = np.clip(np.rint(ramp / step) * step, -32768, 32768 - step)
    np.testing.assert_array_equal(heard, expected + 1j * expected[::-1])


def test_a_converters_noise_and_clipping(bar):
    rng = np.random.default_rng(1)
    sent = np.rint(rng.normal(0, 4000, (1 << 18, 2))).view(complex)
    error = through(impaired("rx", adc_bits=8), sent) - sent
    bar("8 bits' noise, error in dB", abs(db(power(error) / (2 * 256**2 / 12))), 0.1)
    # Of a Gaussian that is limited at a sigmas, the power 2 ((1 + a^2) Q(a) - a p(a)) is lost.
    sigmas = 32768 * 10 ** (-18 / 20) / 4000
    lost = 2 * ((1 + sigmas**2) * stats.norm.sf(sigmas) - sigmas * stats.norm.pdf(sigmas))
    error = through(impaired("rx", clipping="-18 dBFS"), sent) - sent
    bar("clipping's distortion, error in dB", abs(db(power(error) / power(sent) / lost)), 0.1)


@pytest.mark.parametrize(
    ("side", "levels"), [("tx", [-50, -70, -90, -110, -130]), ("rx", [-50, -80, -90, -90, -120])]
)
def test_phase_noise_follows_its_mask_over_four_decades(side, levels, bar):
    offsets, rate, count = [1e2, 1e3, 1e4, 1e5, 1e6], 2.5e6, 1 << 23
    mask = list(zip(offsets, levels, strict=True))
    program = impaired(side, {"sample_rate": rate}, phase_noise=mask)
    # A difference whitens it, so one periodogram needs no taper.
    density = np.abs(fft.rfft(np.diff(phases(program, count), append=np.float32(0)))[1:]) ** 2
    at = np.arange(1, len(density) + 1) * rate / count
    density = density / (count * rate * 4 * np.sin(np.pi * at / rate) ** 2)
    ratio = density / 10 ** (np.interp(np.log(at), np.log(offsets), levels) / 10)
    # The first band has 250 bins, and so a sigma of 0.27 dB. Later ones are a third of an octave.
    edges = np.searchsorted(at, [25, 100, 200, *np.geomspace(400, rate / 2, 36)])
    errors = db(np.add.reduceat(ratio, edges[:-1]) / np.diff(edges))
    bar("phase noise from 25 Hz to 1.25 MHz, error in dB", np.abs(errors).max(), 1.0)


def test_phase_noise_is_nearly_gaussian_and_has_the_rms_of_its_mask(bar):
    mask = [["10 kHz", "-80 dBc/Hz"], ["100 kHz", "-100 dBc/Hz"]]
    variance = 2 * (1e-8 * 1e4 + 1e-8 * 1e8 * (1e-4 - 1e-5) + 1e-10 * 4e5)
    measured = phases(impaired("rx", phase_noise=mask), 1 << 21).astype(float)
    bar("phase's variance, error in dB", abs(db(measured.var() / variance)), 0.1)
    bar("its kurtosis, from 3", abs(stats.kurtosis(measured)), 0.06)
    beyond = np.mean(np.abs(measured) > 3 * measured.std())
    assert beyond == pytest.approx(2 * stats.norm.sf(3), rel=0.2)


def test_a_nodes_antennas_share_an_oscillator_and_seeds_and_sides_do_not():
    noise = {"phase_noise": [["1 kHz", "-90 dBc/Hz"]]}
    wires = {"matrix": [[1, 0], [0, 1]]}
    ends = {"tx": {"antennas": 2}, "rx": {"antennas": 2}}
    programs = [
        link_program(**ends | {side: {"antennas": 2, f"{side}_impairments": noise}}, **wires)
        for side in ends
    ]
    carrier = np.full((20_000, 2, 2), (9000, 0), np.int16)
    runs = [*programs, programs[0].reseeded(1)]
    heard = np.angle([as_complex(Twin(program).process(carrier)) for program in runs])
    np.testing.assert_array_equal(heard[..., 0], heard[..., 1])
    # 20,000 white samples give a correlation a sigma of 0.007.
    assert np.abs(np.corrcoef(heard[..., 0]) - np.eye(3)).max() < 0.03
