"""An array channel's statistics, measured on its output, beside Sionna's and quadriga-lib's."""

import json
from pathlib import Path

import numpy as np

import fadeforge as ff

_DATA = Path(__file__).parents[1] / "model" / "channels" / "data"
CASES = {
    name: case
    for file in ("sionna-cdl.json", "quadriga-tgn.json")
    for name, case in json.loads((_DATA / file).read_text(encoding="utf-8")).items()
}
SPREAD = 2  # samples of a CDL's delay spread, which keeps a pulse's answer short
RATE = 1e6


def responses(channel, seeds, rounds=1):
    """h[seed, round, rx, tx, lag]. In each round, the antennas send a pulse in turn."""
    sent, period = len(channel.program.inputs), channel.program.max_delay + 1
    pulses = np.zeros((rounds, sent, period, sent), np.complex64)
    pulses[:, range(sent), 0, range(sent)] = 1
    rows = np.broadcast_to(pulses.reshape(-1, sent), (seeds, rounds * sent * period, sent))
    heard = channel.batch(rows, range(seeds))
    return np.moveaxis(heard.reshape(seeds, rounds, sent, period, -1), -1, 2)


def errors(name, draws, runs):
    """The largest distance of each statistic from the oracle's. Delays are on whole samples.

    `draws` are held still, and `runs` of six Doppler cycles give the time correlation.
    """
    case = CASES[name]
    keys, delays = case["link"] | {"method": "nearest", "level": -9}, np.array(case["delays"])
    if "time_correlation" in case:
        keys |= {"sample_rate": RATE, "delay_spread": SPREAD / RATE}
        delays = np.floor(delays * SPREAD + 0.5)
    else:
        keys["sample_rate"] = 1 / keys["tap_spacing"]
    true = np.bincount(delays.astype(int), 10 ** (np.array(case["powers_db"]) / 10))

    h = responses(ff.Channel(**keys, doppler=0), draws)[:, 0]
    assert h.shape[-1] == len(true) and not h[..., true == 0].any()
    h = h[..., true > 0]
    profile = np.mean(abs(h) ** 2, axis=(0, 1, 2), dtype=float)
    found = {"profile_db": abs(10 * np.log10(profile / true[true > 0])).max()}
    ends = [
        (_covariance(h, axis), _complex(case[f"{end}_covariance"]))
        for axis, end in ((1, "rx"), (2, "tx"))
    ]
    found["eigenvalues"] = max(abs(np.subtract(*np.linalg.eigvalsh(both))).max() for both in ends)
    found["covariance"] = max(abs(ours - theirs).max() for ours, theirs in ends)
    if "time_correlation" in case:
        theirs, rounds = _complex(case["time_correlation"]), 24
        doppler = case["lag_step"] * RATE / (h.shape[2] * len(true))
        h = responses(ff.Channel(**keys, doppler=doppler), runs, rounds)[..., true > 0]
        lagged = [h[:, k:] * h[:, : rounds - k].conj() for k in range(len(theirs))]
        ours = np.array([each.mean(dtype=complex) for each in lagged])
        found["time_correlation"] = abs(ours / ours[0] - theirs).max()
    return found


def _covariance(h, axis):
    """With a trace of one."""
    rows = np.moveaxis(h, axis, 0).reshape(h.shape[axis], -1).astype(complex)
    return rows @ rows.conj().T / np.vdot(rows, rows).real


def _complex(pairs):
    return np.array(pairs) @ [1, 1j]
