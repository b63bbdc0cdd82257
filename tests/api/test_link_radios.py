"""Impairments and disturbances in `Channel` and `apply`, where 0 dBFS is an amplitude of 1."""

import pickle

import numpy as np
import pytest
from support.cli import fadeforge
from support.links import db, power

import fadeforge as ff
from fadeforge.model.support.errors import ChannelWarning, InputError

TIMES = np.arange(40_000)
TONE, OTHER = (np.exp(2j * np.pi * cycles * TIMES).astype(np.complex64) for cycles in (0.01, 0.1))
JAMMER = {"model": "tone", "frequency": "100 kHz"}


def level_of(part, heard):
    return db(abs(np.vdot(part, heard) / len(heard)) ** 2)


@pytest.mark.parametrize("size", [0.003, 1, 20])
def test_levels_in_dbfs_do_not_follow_the_inputs_size(size):
    level = db(size**2)
    channel = ff.Channel(
        sample_rate=1e6,
        gain=-6,
        snr=30,
        tx_impairments={"iq_imbalance": {"gain": "0.5 dB", "phase": "3 deg"}},
        rx_impairments={"dc_offset": level - 20},
        disturbances=[JAMMER | {"level": level + 10}, JAMMER | {"frequency": -1e5, "inr": 25}],
    )
    heard = channel(size * TONE)
    parts = TONE, TONE.conj(), np.ones(len(TONE)), OTHER, OTHER.conj()
    measured = [level_of(part, heard) - level for part in parts]
    assert measured == pytest.approx([-6, -34.2, -20, 10, -11], abs=0.1)


def test_a_disturbance_in_dbm_counts_0_dbm_as_an_amplitude_of_1():
    heard = ff.Channel(sample_rate=1e6, disturbances=JAMMER | {"power": "-7 dBm"})(TONE)
    assert level_of(OTHER, heard) == pytest.approx(-7, abs=0.02)


def test_an_amplifier_backs_off_from_the_level_that_is_measured_or_given():
    channel = ff.Channel(sample_rate=1e6, tx_impairments={"amplifier": {"backoff": 0}})
    assert db(power(channel(5 * TONE)) / 25) == pytest.approx(db(2**-0.5), abs=0.02)
    channel.reset(level=db(25) + 0.5)
    assert db(power(channel(5 * TONE)) / 25) == pytest.approx(-db(1 + 10**-0.1) / 2, abs=0.02)


def test_a_converters_full_scale_is_1_and_clipping_there_is_said():
    channel = ff.Channel(sample_rate=1e6, rx_impairments={"adc_bits": 3})
    assert set(channel(0.7 * TONE).real * 4) == {-3, -2, -1, 0, 1, 2, 3}
    with pytest.warns(ChannelWarning, match="With adc_bits, full scale is an amplitude of 1"):
        heard = ff.Channel(sample_rate=1e6, rx_impairments={"adc_bits": 3})(2 * TONE)
    assert (heard.real.min(), heard.real.max()) == (-1, 0.75)
    limited = ff.Channel(sample_rate=1e6, rx_impairments={"clipping": -20})(0.2 * TONE)
    assert limited.real.max() == pytest.approx(0.1, rel=1e-3)


def test_a_pickle_goes_on_with_the_same_phase_noise():
    keys = {"tx_impairments": {"phase_noise": "3gpp-a"}, "disturbances": JAMMER | {"level": -20}}
    channel = ff.Channel("flat", sample_rate=1e6, doppler=10, **keys)
    channel(TONE[:3333])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(channel))(TONE), channel(TONE))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"disturbances": JAMMER | {"inr": 3}}, "^disturbances: an `inr` counts from the noise"),
        ({"disturbances": JAMMER}, "^disturbances: it needs a strength"),
        ({"disturbances": "thunder"}, "^disturbances.model: unknown disturbance"),
        ({"tx_impairments": {"adc_bits": 0}}, "^tx_impairments.adc_bits: it must be at least 1"),
    ],
)
def test_errors_name_the_argument(keys, said):
    with pytest.raises(InputError, match=said):
        ff.Channel(sample_rate=1e6, **keys)


def test_apply_takes_them_as_flags(tmp_path):
    np.save(tmp_path / "in.npy", 0.1 * TONE)
    outcome = fadeforge(
        *("apply", tmp_path / "in.npy", tmp_path / "out.npy", "--rate", "1M", "--snr", "30dB"),
        *("--tx-impairments", "{ iq_imbalance = { gain = 0.5, phase = 3 } }"),
        *("--rx-impairments.dc-offset", "-40dBFS"),
        *("--disturbances", '{ model = "tone", frequency = "100 kHz", inr = "20 dB" }'),
    )
    assert outcome.exit_code == 0, outcome.stderr
    heard = np.load(tmp_path / "out.npy")
    measured = [level_of(part, heard) for part in (TONE.conj(), np.ones(len(TONE)), OTHER)]
    assert measured == pytest.approx([-48.2, -40, -30], abs=0.1)


def test_names_that_look_like_numbers_need_no_quotes(tmp_path):
    np.save(tmp_path / "in.npy", 0.1 * TONE[:500])
    link = "--rate=1M", "--model=cdl-a", "--delay-spread=10ns", "--doppler=10", "--method=nearest"
    for name, quote in ("bare", ""), ("quoted", '"'):
        keys = ["--tx-array.pattern", f"{quote}38.901{quote}", "--carrier", "1GHz"]
        keys += ["--rx-impairments.phase-noise", f"{quote}38.803{quote}"]
        outcome = fadeforge("apply", tmp_path / "in.npy", tmp_path / f"{name}.npy", *link, *keys)
        assert outcome.exit_code == 0, outcome.stderr
    assert np.array_equal(np.load(tmp_path / "bare.npy"), np.load(tmp_path / "quoted.npy"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"array": {"columns": 2}}, "array: one link takes tx_array and rx_array"),
        ({"phase_noise": "3gpp-a"}, "phase_noise: this is an impairment. Put it in tx_imp"),
        ({"rx_impairments": {"dc_offset": 0.01}}, 'dc_offset: a bare 0.01 .* "-40 dBFS"'),
        ({"rx_impairments": {"adc_bits": 8}, "level": 40}, "adc_bits: .* 40 dB above"),
    ],
)
def test_a_likely_slip_is_told_its_fix(keys, message):
    with pytest.raises(InputError, match=message):
        ff.Channel(sample_rate=1e6, **keys)


def test_a_warning_gives_the_level_as_typed_and_hides_no_other():
    with pytest.warns(ChannelWarning, match=r"where -40.0 dBFS was asked for.* not 90 dB"):
        ff.Channel(sample_rate=1e6, level=40, snr=90, rx_impairments={"dc_offset": -40})


def test_a_signal_under_the_converters_first_step_brings_a_warning():
    channel = ff.Channel(sample_rate=1e6, rx_impairments={"adc_bits": 3})
    with pytest.warns(ChannelWarning, match=r"a step is -12.0 dBFS, .* -40.0 dBFS"):
        assert not channel(0.01 * TONE).any()


def test_rows_that_end_within_a_clocks_reserve_bring_a_warning():
    channel = ff.Channel(sample_rate=1e6, clock_offset="20 ppm")
    with pytest.warns(ChannelWarning, match=r"256 samples ends within .* clock_reserve"):
        assert not channel.batch(TONE[None, :256], seeds=[1]).any()


def test_a_quantity_may_be_an_array_of_no_axes():
    channel = ff.Channel(sample_rate=1e6, level=np.float32(0), snr=np.array(10.0))
    assert channel.noise_power == pytest.approx(0.1, rel=0.01)
