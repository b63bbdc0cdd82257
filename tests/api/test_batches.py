"""`batch`, `frequency_response`, and what `reset` can change."""

import pickle

import numpy as np
import pytest
from support.recordings import as_pairs, random_signal

import fadeforge as ff

pytestmark = pytest.mark.filterwarnings("error")

RATE = 1.92e6
EVA = {"model": "eva", "sample_rate": RATE, "doppler": 700}
SEEDS = [3, 0, 1 << 63, 3, 9]
ROWS = random_signal(5 * 300).reshape(5, 300)
SHADOWED = EVA | {"shadowing": {"sigma": 4, "time": "10 ms"}}
DRAWN = {"model": "rummler-random", "sample_rate": 30e6}
BATCHES = {
    "floats": (EVA | {"snr": 10}, ROWS),
    "two threads": (EVA | {"snr": 10, "threads": 2}, ROWS),
    "silence first": (EVA | {"snr": 10}, ROWS * np.array([0, 0, 1, 0, 1])[:, None]),
    "int16": (EVA | {"gain": -6}, as_pairs(ROWS.ravel()).reshape(5, 300, 2)),
    "antennas": (EVA | {"rx_antennas": 3}, ROWS.reshape(5, 2, 150).swapaxes(1, 2)),
    "shifted": (EVA | {"frequency_shift": 2e3}, ROWS),
    "impaired": (
        EVA | {"snr": 20, "rx_impairments": {"phase_noise": [[1e3, -70], [1e5, -95]]}},
        ROWS,
    ),
    "clock offset": (EVA | {"snr": 20, "clock_offset": "-500 ppm"}, ROWS),
    "disturbed": (EVA | {"disturbances": [{"model": "tone", "level": -40}]}, ROWS),
    "rays": (EVA | {"model": "cdl-c", "delay_spread": 1e-7, "rx_array": {"columns": 2}}, ROWS),
    "shadowed": (SHADOWED, ROWS),
    "drawn paths": (DRAWN, ROWS),
    "audio": ({"model": "hf-poor", "sample_rate": 8000, "level": -20}, ROWS.real),
    "no samples": (EVA, ROWS[:, :0]),
}


@pytest.mark.filterwarnings("ignore:.*outside the band")
@pytest.mark.parametrize("case", BATCHES)
def test_a_row_of_a_batch_is_a_reset_and_one_call(case):
    keys, rows = BATCHES[case]
    looped, expected = ff.Channel(**keys), []
    for seed, row in zip(SEEDS, rows, strict=True):
        looped.reset(seed)
        expected.append(looped(row))
    got = ff.Channel(**keys).batch(rows, seeds=SEEDS)
    np.testing.assert_array_equal(got, np.stack(expected), strict=True)


@pytest.mark.parametrize("case", ["floats", "shadowed", "audio"])
def test_a_batch_leaves_the_stream_where_it_was(case):
    keys, rows = BATCHES[case]
    channel = ff.Channel(**keys, seed=4)
    channel(rows[0])
    undisturbed = pickle.loads(pickle.dumps(channel))
    channel.batch(rows, np.arange(5))
    channel.frequency_response([0, 9000], [0], seeds=[1, 2])
    np.testing.assert_array_equal(channel(rows[1]), undisturbed(rows[1]))


def test_a_batch_tells_of_clipping_once_and_refuses_nan():
    channel = ff.Channel(**EVA, level=-20)
    with pytest.warns(ff.ChannelWarning, match="^3 samples clipped") as told:
        channel.batch(np.where(np.arange(300) == 299, [[9], [0], [9], [0], [9]], ROWS), SEEDS)
    assert len(told) == 1
    with pytest.raises(ff.InputError, match="NaN"):
        channel.batch(ROWS * np.array([1, 1, 1, np.nan, 1])[:, None], SEEDS)


@pytest.mark.parametrize(
    ("rows", "seeds", "message"),
    [
        (ROWS, range(4), "4 seeds"),
        (ROWS[0], range(300), "one seed for each row"),
        (ROWS, 5, "seeds: expected one for each draw"),
        (ROWS, [0, 1, 2, 3, -1], "seeds: '-1'"),
        (ROWS, np.arange(5.0), "seeds: '0.0'"),
    ],
)
def test_a_wrong_batch_is_refused(rows, seeds, message):
    with pytest.raises(ff.InputError, match=message):
        ff.Channel(**EVA).batch(rows, seeds)


def test_the_frequency_response_of_two_rays_is_their_closed_form():
    paths = [{"delay": 0, "power": 0}, {"delay": 0.3e-6, "power": -6}]
    paths = [path | {"spectrum": "static"} for path in paths]
    channel = ff.Channel(sample_rate=RATE, bandwidth=1e6, paths=paths, gain=-10)
    frequencies = (np.arange(21) - 10) * 1e6 / 21
    weak = 10 ** (-6 / 20)
    theory = (1 + weak * np.exp(-2j * np.pi * frequencies * 0.3e-6)) / np.sqrt(10 * (1 + weak**2))
    response = channel.frequency_response([0, 10**9], frequencies)
    assert channel.latency > 0
    assert (response.shape, response.dtype) == ((2, 1, 1, 21), np.complex64)
    assert np.mean(np.abs(response - theory) ** 2) < 0.1 * 1e-4  # fractional delays: -40 dB


@pytest.mark.parametrize("keys", [EVA, SHADOWED, EVA | {"frequency_shift": 2e3}])
def test_the_frequency_response_is_what_the_engine_does_to_tones(keys):
    channel = ff.Channel(**keys, tx_antennas=2, rx_antennas=3, level=0)
    frequencies, times = np.array([-4e5, 1.1e5]), np.array([2999, 100, 1024, 100])
    tones = np.exp(2j * np.pi * np.arange(3000)[:, None] * frequencies / RATE) / np.sqrt(2)
    response = channel.frequency_response(times, frequencies)
    own = response[:, :, [0, 1], [0, 1]]  # each antenna sends one of the tones
    expected = np.einsum("nrt,nt->nr", own, tones[times - channel.latency])
    steps = (
        channel.program.outputs[0].full_scale + 4 * channel.program.inputs[0].full_scale
    ) / 2**15
    assert np.abs(channel(tones)[times] - expected).max() < steps  # the samples have 16 bits


@pytest.mark.parametrize("keys", [EVA | {"threads": 2, "tx_antennas": 2}, SHADOWED, DRAWN])
def test_a_row_of_frequency_responses_is_that_after_a_reset(keys):
    channel, asked = ff.Channel(**keys), (np.arange(700) * 37, [0, -1e5, 3e5])
    for seed, row in zip(SEEDS, channel.frequency_response(*asked, seeds=SEEDS), strict=True):
        fresh = ff.Channel(**keys, seed=seed)
        np.testing.assert_array_equal(row, fresh.frequency_response(*asked))


def test_an_emulator_gives_the_response_of_one_link_of_many():
    emulator = ff.Emulator("examples/three-radios.toml")
    frequencies, times = np.array([-2e5, 0, 3e5]), [0, 5000]
    drawn = emulator.frequency_response("base", "car", times, frequencies, seeds=[7, 8])
    emulator.reset(8)
    before = emulator.frequency_response("base", "car", times, frequencies)
    np.testing.assert_array_equal(before, drawn[1])
    emulator.set(link="base:car", gain="-30 dB")
    impulse = emulator.impulse_response("base", "car", times)
    lags = np.arange(impulse.shape[-1]) - emulator.latency
    turns = np.exp(-2j * np.pi * np.outer(lags, frequencies) / emulator.program.sample_rate)
    after = emulator.frequency_response("base", "car", times, frequencies)
    np.testing.assert_allclose(after, impulse @ turns, atol=1e-6)
    assert not np.allclose(after, before)
    assert not emulator.frequency_response("car", "car", times, frequencies).any()


@pytest.mark.parametrize(
    ("samples", "frequencies", "message"),
    [
        ([0.5], [0], "samples: expected whole"),
        ([0], [3.5e9], "Subtract the carrier"),
        ([0], [np.nan], "frequencies"),
        ([0], ["1 kHz"], "numbers in Hz"),
        ([0], [[0, 1], [2]], "numbers in Hz"),
    ],
)
def test_a_wrong_grid_is_refused(samples, frequencies, message):
    with pytest.raises(ff.InputError, match=message):
        ff.Channel(**EVA).frequency_response(samples, frequencies)


def test_a_reset_to_another_doppler_gives_the_bits_of_a_new_channel():
    keys = {"model": "eva", "sample_rate": RATE, "snr": 20, "level": -20}
    channel = ff.Channel(**keys, speed=30, carrier=2e9)
    for seed, doppler in enumerate([5, "300 Hz", 5]):
        channel.reset(seed, doppler=doppler)
        fresh = ff.Channel(**keys, doppler=doppler, seed=seed)
        np.testing.assert_array_equal(channel(ROWS[0]), fresh(ROWS[0]))
    with pytest.raises(ff.InputError, match="doppler"):
        channel.reset(doppler=RATE)
    np.testing.assert_array_equal(channel(ROWS[1]), fresh(ROWS[1]))


def test_a_noise_seed_draws_the_noise_alone_and_is_saved(tmp_path):
    channel, silence = ff.Channel(**EVA, snr=10, level=-20), np.zeros(300, np.complex64)

    def draw(**seeds):
        channel.reset(**seeds)
        return channel.impulse_response([0]), channel(silence)

    (fading, noise), (other_fading, other_noise) = draw(seed=1), draw(seed=2)
    assert not np.array_equal(fading, other_fading) and not np.array_equal(noise, other_noise)
    np.testing.assert_equal(draw(seed=1, noise_seed=2), (fading, other_noise))
    np.testing.assert_equal(draw(), (fading, other_noise))
    ff.save(channel.program, tmp_path / "saved.json")
    golden = ff.Emulator(tmp_path / "saved.json", "golden")
    golden.reset()
    np.testing.assert_array_equal(golden.process({"tx": silence})["rx"], other_noise)
    np.testing.assert_equal(draw(noise_seed=1), (fading, noise))
    channel.reset(noise_seed=5)
    np.testing.assert_equal(draw(seed=2), (other_fading, other_noise))
