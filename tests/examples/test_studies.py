"""Each worked study runs, draws its figure and agrees with theory."""

import copy
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

pytestmark = pytest.mark.slow

STUDIES = Path(__file__).parents[2] / "examples" / "studies"


@pytest.fixture
def run(tmp_path):
    def run(name):
        results = runpy.run_path(str(STUDIES / f"{name}.py"))["main"](tmp_path / "figure.png")
        assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
        return results

    return run


def test_qpsk_agrees_with_theory_down_to_1e_4(run):
    rows = run("qpsk_ber")
    for name, ebn0_db, ber, interval, theory in rows:
        assert abs(ber - theory) < interval < 0.3 * theory, (name, ebn0_db)
    assert len({name for name, *_, theory in rows if theory < 1e-4}) == 3
    assert rows[-1][-1] == pytest.approx((1 - (1 + 10**-3.5) ** -0.5) / 2)  # Rayleigh, closed form


def test_three_rays(run):
    rows = run("three_ray")
    for number, ebn0_db, ber, interval, reference in rows:
        # Scenario 1 has no randomness: all that differs is the 16-bit level, by 0.0004 dB.
        slack = 0.005 * reference if number == 1 else interval
        assert abs(ber - reference) < slack or reference < 1e-10, (number, ebn0_db)
    at_20_db = {number: ber for number, ebn0_db, ber, *_ in rows if ebn0_db == 20}
    assert at_20_db[1] < at_20_db[3] < at_20_db[4] < at_20_db[5] < at_20_db[6]  # as the book finds


def test_two_rays(run):
    power, spread, received = run("two_ray")
    # 2,000 Doppler cycles leave a standard error of 2.3% in the power, and 0.7% in the spread.
    assert power == pytest.approx(1.5, rel=0.08)
    assert spread == pytest.approx(100 / np.sqrt(2), rel=0.025)
    assert np.ptp(np.abs(received)) > 1


def test_three_taps_keep_an_ofdm_links_capacity(run):
    results = run("ofdm_three_taps")
    # Capacity as the SNR of a flat channel, in dB. Its 10% point has a standard error of 0.15 dB.
    full, optimal, equal = (
        10 * np.log10(2 ** np.quantile(capacity, [0.1, 0.5]) - 1)
        for capacity, _ in results.values()
    )
    assert np.abs(optimal - full).max() < 0.7
    assert abs(optimal[0] - full[0]) < full[0] - equal[0]
    snr, rates = 10 ** (np.arange(0, 31, 5) / 10), results["full profile"][1]
    errors = rates.mean(axis=1) - (1 - np.sqrt(snr / (1 + snr))) / 2
    assert np.all(np.abs(errors) < 4 * stats.sem(rates, axis=1))


def test_six_nodes(run):
    (full_taps, full), (capped_taps, capped), (optimal_taps, optimal) = run("six_nodes").values()
    assert (full_taps, capped_taps, optimal_taps) == (999, 57, 15)
    # Sixteen equal Rayleigh taps have a gamma law. 6,000 looks leave 0.04 dB at the 5% point.
    law = 10 * np.log10(stats.gamma.ppf([0.05, 0.5, 0.95], 16) / 16)
    np.testing.assert_allclose(capped, law, atol=0.15)
    assert capped[2] - full[2] == pytest.approx(0.8, abs=0.15)  # the paper's figure
    np.testing.assert_allclose(optimal, full, atol=0.2)


def test_coded_blocks_fail_alike_as_samples_and_on_the_grid(run):
    results = run("coded_cdl")
    for as_samples, on_grid in (rates.T for rates in results.values()):
        # Four sigma of the difference between two independent counts of 1,000 blocks.
        mean = (as_samples + on_grid) / 2
        assert np.all(np.abs(as_samples - on_grid) <= 4 * np.sqrt(2 * mean * (1 - mean) / 1000))
        assert as_samples[0] > 0.5 and as_samples[-1] < 0.1
    assert results["cdl-d"][3, 0] < results["cdl-c"][3, 0] / 3  # a line of sight hardly fades


def test_a_loader_fades_each_epoch_afresh_and_alike_in_every_worker(run):
    data = run("fading_loader")
    worker = copy.copy(data)
    worker.channel = pickle.loads(pickle.dumps(data.channel))
    samples = np.concatenate([batch for batch, _ in data])
    np.testing.assert_array_equal(worker[5][0], samples[5 * 64 : 6 * 64])
    worker.epoch += 1
    assert not np.array_equal(worker[5][0], data[5][0])
    # At 1 MS/s, EPA is one Rayleigh tap: a mean power of one, and a tenth of the draws 10 dB down.
    powers = np.mean(np.abs(samples) ** 2, axis=1)
    assert powers.mean() == pytest.approx(1.01, abs=4 / np.sqrt(len(powers)))
    assert np.mean(powers < 0.11) == pytest.approx(0.095, abs=4 * 0.3 / np.sqrt(len(powers)))
