import numpy as np
import pytest
from support.recordings import as_pairs, power_db, random_signal

import fadeforge as ff

pytestmark = pytest.mark.filterwarnings("error")


def eva(**keys):
    return ff.Channel("eva", **{"sample_rate": "1.92 MS/s", "doppler": 700, **keys})


def faded(channel, samples):
    """What the impulse response makes of the samples, from time 0."""
    response = channel.impulse_response(np.arange(len(samples)))[:, 0, 0]
    late = [np.pad(samples, (lag, 0))[: len(samples)] for lag in range(response.shape[1])]
    return np.einsum("nl,ln->n", response, late)


@pytest.mark.parametrize(("rms", "gain", "snr"), [(1, 0, 20), (1e-6, -120, -15), (900, 50, 50)])
def test_floats_of_any_size_get_their_gain_and_their_snr(rms, gain, snr):
    samples = random_signal(30_000).astype(complex) * (rms / 0.1)
    channel = eva(gain=gain, snr=snr)
    assert channel.level is channel.noise_power is None
    noise = channel(samples) - faded(channel, samples)
    assert channel.level == pytest.approx(power_db(samples), abs=1e-4)
    assert 10 * np.log10(channel.noise_power) == pytest.approx(channel.level + gain - snr, abs=0.01)
    assert power_db(noise) == pytest.approx(channel.level + gain - snr, abs=0.1)  # four sigma


def test_a_long_run_at_unit_power_neither_clips_nor_loses_precision():
    samples, channel = (
        random_signal(1_000_000) * 10,
        ff.Channel("flat", sample_rate=1e5, doppler=500),
    )
    got = channel(samples)
    assert power_db(got) == pytest.approx(0, abs=0.25)  # four sigma of 5,000 Doppler cycles
    assert power_db(got[:5000] - faded(channel, samples[:5000])) < -70


def test_the_level_is_measured_on_the_first_sound_and_then_held():
    channel, samples = eva(snr=10), random_signal(2000)
    assert not channel(np.zeros(777, complex)).any() and channel.level is None
    got = channel(samples)
    level, noise = channel.level, channel.noise_power
    channel(samples / 10)
    channel.reset()
    assert (channel.level, channel.noise_power) == (level, noise)
    assert np.array_equal(channel(np.pad(samples, (777, 0)))[777:], got)


def test_with_a_stated_level_no_split_changes_a_bit():
    samples, channel = random_signal(3000) * 10, eva(snr=10, level="0 dBFS")
    assert channel.noise_power == pytest.approx(0.1, rel=1e-3)
    whole = channel(samples)
    channel.reset()
    assert np.array_equal(
        np.concatenate([channel(x) for x in np.split(samples, [0, 1, 900])]), whole
    )


@pytest.mark.parametrize("model", [{}, {"model": "rummler-random", "doppler": None}])
def test_a_reset_is_a_new_channel_with_that_seed_and_snr(model):
    keys, samples = {"model": "eva", "sample_rate": 3e7, "doppler": 70} | model, random_signal(500)
    channel = ff.Channel(snr=20, **keys)
    channel(samples)
    for seed, snr in ((8, 15), (9, -10), (9, np.inf), (10, "20 dB")):
        channel.reset(seed=seed, snr=snr)
        assert np.array_equal(channel(samples), ff.Channel(seed=seed, snr=snr, **keys)(samples))


def test_draws_are_rayleigh_with_unit_power():
    channel = ff.Channel("flat", sample_rate=1e6, doppler=0)
    powers = []
    for seed in range(1000):
        channel.reset(seed)
        powers.append(abs(channel([1 + 0j])[0]) ** 2)
    assert np.mean(powers) == pytest.approx(1, abs=4 / np.sqrt(1000))
    assert np.mean(np.less(powers, 0.1)) == pytest.approx(0.095, abs=4 * np.sqrt(0.086 / 1000))


def test_int16_pairs_keep_their_scale():
    samples, channel = random_signal(2000, rms=0.02), eva()
    got = np.concatenate([channel(as_pairs(samples)), channel.flush()])
    expected = as_pairs(faded(channel, np.pad(samples, (0, len(got) - 2000))))
    assert got.dtype == np.int16 and np.abs(got - expected).max() <= 1
    with pytest.warns(ff.ChannelWarning, match="int16 has no room"):
        eva(gain=12)(as_pairs(random_signal(2000, rms=0.2)))


def test_antennas_follow_the_input_unless_they_are_given():
    assert (
        eva()(random_signal(50, 2)).shape == eva(rx_antennas=2)(random_signal(50)).shape == (50, 2)
    )
    assert eva()(random_signal(50, 1)).shape == (50, 1)
    assert eva(tx_antennas=2, rx_antennas=4).impulse_response([0, 9, 5]).shape[:3] == (3, 4, 2)
    assert eva(rx_antennas=1)(as_pairs(random_signal(50, 2))).shape == (50, 1, 2)


@pytest.mark.parametrize(("dtype", "scale"), [(np.float64, 1), (np.int16, 32768)])
def test_audio_comes_back_real_and_late_by_the_latency(dtype, scale):
    audio = (0.2 * scale * np.sin(0.9 * np.arange(40_000))).astype(dtype)
    channel = ff.Channel(sample_rate=8000, snr=10, snr_bandwidth="3 kHz")
    got = np.concatenate([channel(audio[:999]), channel(audio[999:]), channel.flush()])
    assert got.dtype.kind == audio.dtype.kind and len(got) == len(audio) + channel.latency
    assert np.argmax(np.abs(channel.impulse_response())) == channel.latency
    noise = (got[channel.latency :] - audio.astype(float)) / scale
    assert channel.noise_power == pytest.approx(0.02 / 10 * 4 / 3, rel=0.01)
    assert np.var(noise) == pytest.approx(channel.noise_power, rel=0.03)  # four sigma


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: eva(level=-20)(random_signal(99) * 30), "reset.level="),
        (lambda: eva(snr=75)(random_signal(99)), "rounding the output adds"),
        (lambda: eva()(np.ones(99)), "astype.complex"),
    ],
)
def test_what_may_not_be_meant_is_a_warning(call, cause):
    with pytest.warns(ff.ChannelWarning, match=cause) as caught:
        call()
    assert caught[0].filename == __file__


def in_turn(channel, *inputs):
    return [channel(samples) for samples in inputs]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: eva(doppler=None), "doppler: a fading link needs"),
        (lambda: eva(dopler=3), 'dopler: unknown key "dopler". Did you mean "doppler"?'),
        (lambda: eva(snr="high"), "snr: "),
        (lambda: eva(rx_antennas=0), "rx_antennas: "),
        (lambda: eva(snr=3, sample_rate=96e3)(np.ones(9)), "snr_bandwidth: the input is real"),
        (lambda: eva()([1, -1, 1]), "the input is int64"),
        (lambda: eva()([1j, np.nan]), "the input: sample 1 is NaN"),
        (lambda: eva()(np.ones((1, 99), complex)), "the input: complex128 of shape (1, 99)"),
        (lambda: eva(tx_antennas=2)([1j]), "the input: complex128 of shape (1,)"),
        (lambda: in_turn(eva(), [1j], np.ones((1, 2), np.int16)), "the input's type has changed"),
    ],
)
def test_bad_input_raises_an_error_that_names_the_key_as_it_was_typed(call, cause):
    with pytest.raises(ff.Error) as error:
        call()
    assert str(error.value).startswith(cause)


GAINS = np.array([0.8, 0.3j, -0.2], np.complex64)
IN_MEMORY = {
    "impulse-response": ({"a": GAINS, "tau": np.array([0, 45e-9, 310e-9])}, {}),
    "transfer-function": ({"H": np.linspace(1, 0.5j, 9), "f_MHz": np.linspace(-16, 16, 9)}, {}),
    "replay": ({"h": np.stack([GAINS, GAINS * 0.9]), "fs": 30.72e6}, {"interval": "1 ms"}),
}


@pytest.mark.parametrize("model", IN_MEMORY)
def test_arrays_from_memory_give_the_bits_of_their_file(model, tmp_path):
    (arrays, keys), samples = IN_MEMORY[model], random_signal(300)
    np.savez(tmp_path / "saved.npz", **arrays)
    from_file = ff.Channel(model, sample_rate=30.72e6, file=tmp_path / "saved.npz", **keys)
    from_memory = ff.Channel(model, sample_rate=30.72e6, arrays=arrays, **keys)
    np.testing.assert_array_equal(from_memory(samples), from_file(samples))
    with pytest.raises(ff.InputError, match="arrays: a is not an array of numbers"):
        ff.Channel(model, sample_rate=30.72e6, arrays={"a": [[1], [1, 2]]}, **keys)


def test_plan_and_sound_take_a_channel():
    channel = ff.Channel("flat", sample_rate=1e5, doppler=20, snr=30, level=0)
    channel.reset(7, doppler=300)
    (link,) = ff.plan(channel).describe()["links"]
    assert link["doppler"] == 300
    sounding = ff.sound(channel)
    assert sounding.passed and sounding.describe()["seed"] == 7
