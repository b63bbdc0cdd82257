"""Measures the CDL models of Sionna and the TGn models of quadriga-lib, for the tests to match.

    pip install sionna-no-rt quadriga-lib
    python benchmarks/peers/array_oracles.py cdl > tests/model/channels/data/sionna-cdl.json
    python benchmarks/peers/array_oracles.py tgn > tests/model/channels/data/quadriga-tgn.json

It does not import fadeforge. A case's `link` is the keys that give a Channel the same channel.
Covariances have a trace of one, and a complex number is [real, imaginary].
"""

import json
import sys
from importlib.metadata import version

import numpy as np
import quadriga_lib
import torch
from sionna.phy import SPEED_OF_LIGHT, config
from sionna.phy.channel.tr38901 import CDL, PanelArray

CARRIER = 3.5e9
CDL_DRAWS, BATCH, TGN_DRAWS = 5000, 100, 30
LAGS, LAG_STEP = 9, 0.25  # Doppler cycles

SINGLE = {"tx_array": {"columns": 4}, "rx_array": {"columns": 2}, "heading": 60}
DUAL = {
    "tx_array": {"columns": 2, "polarization": "cross", "pattern": "38.901"},
    "rx_array": {"polarization": "vh"},
    "heading": 100,
}
TURNED = {
    "direction": "uplink",
    "tx_array": {"polarization": "cross", "pattern": "38.901"},
    "tx_orientation": {"bearing": 150, "downtilt": -20, "slant": 25},
    "rx_array": {"rows": 2, "columns": 2, "spacing": [0.8, 0.5], "pattern": "38.901"},
    "rx_orientation": {"bearing": -30, "downtilt": 12, "slant": 40},
    "heading": 200,
    "climb": 20,
}


def covariances(h):
    """From [draw, rx, tx, ...]."""
    h = h.reshape(*h.shape[:3], -1)
    sums = {
        "rx": np.einsum("drtp,dstp->rs", h, h.conj(), optimize=True),
        "tx": np.einsum("drtp,drup->tu", h, h.conj(), optimize=True),
    }
    return {f"{end}_covariance": pairs(r / r.trace().real) for end, r in sums.items()}


def pairs(values):
    return np.stack([values.real, values.imag], axis=-1).astype(float).round(4).tolist()


def sionna_panel(keys):
    """The panel, and its ports in fadeforge's order."""
    kind = {"v": "V", "vh": "VH", "cross": "cross"}[keys.get("polarization", "v")]
    vertical, horizontal = keys.get("spacing", [0.5, 0.5])
    panel = PanelArray(
        keys.get("rows", 1),
        keys.get("columns", 1),
        "single" if kind == "V" else "dual",
        kind,
        keys.get("pattern", "omni"),
        CARRIER,
        element_vertical_spacing=vertical,
        element_horizontal_spacing=horizontal,
    )
    _, y, z = panel.ant_pos.numpy().round(6).T
    second = np.arange(len(y)) >= len(y) // (1 if kind == "V" else 2)
    return panel, np.lexsort((second != (kind == "cross"), y, z))  # its first slant is -45


def sionna_cdl(link):
    (sent, tx_order), (received, rx_order) = (
        sionna_panel(link[f"{e}_array"]) for e in ("tx", "rx")
    )
    uplink = link.get("direction") == "uplink"
    turns = {}
    for end, role in zip(("tx", "rx"), ("ut", "bs") if uplink else ("bs", "ut"), strict=True):
        if own := link.get(f"{end}_orientation"):
            turns[f"{role}_orientation"] = torch.tensor(np.radians(list(own.values())))
    heading, climb = np.radians([link["heading"], link.get("climb", 0)])
    travel = [np.cos(heading) * np.cos(climb), np.sin(heading) * np.cos(climb), np.sin(climb)]
    model = CDL(
        link["model"][-1].upper(),
        1.0,
        CARRIER,
        *((sent, received) if uplink else (received, sent)),
        direction="uplink" if uplink else "downlink",
        ut_velocity=torch.tensor(travel) * SPEED_OF_LIGHT / CARRIER,  # a Doppler of 1 Hz
        **turns,
    )
    draws = [model(BATCH, LAGS, 1 / LAG_STEP) for _ in range(CDL_DRAWS // BATCH)]
    h = torch.cat([gains for gains, _ in draws]).numpy()[:, 0, :, 0]  # [draw, rx, tx, path, time]
    h = h[:, rx_order][:, :, tx_order]
    powers = (abs(h) ** 2).mean(axis=(0, 1, 2, 4), dtype=float)
    lagged = [(h[..., k:] * h[..., : LAGS - k].conj()).mean(dtype=complex) for k in range(LAGS)]
    return {
        "link": link,
        "delays": draws[0][1][0, 0, 0].double().numpy().round(4).tolist(),  # over the spread
        "powers_db": (10 * np.log10(powers)).round(2).tolist(),
        "lag_step": LAG_STEP,
        "time_correlation": pairs(np.array(lagged) / lagged[0].real),
        **covariances(h),
    }


def quadriga_line(columns):
    line = quadriga_lib.arrayant.generate("omni", 30)
    line = quadriga_lib.arrayant.copy_element(line, 0, np.arange(1, columns))
    line["element_pos"] = np.outer([0, 1, 0], np.arange(columns)) * 0.5 * SPEED_OF_LIGHT / CARRIER
    return line


def quadriga_tgn(letter, tap_spacing):
    """Beyond the breakpoint, where there is no line of sight.

    It scales each path by the power that it drew at the array's origin. Over one snapshot that
    makes the other antennas stronger, so a draw here is many snapshots, far apart.
    """
    ends = quadriga_line(4), quadriga_line(3)
    draws = []
    for seed in range(TGN_DRAWS * {"a": 20, "b": 3}.get(letter, 1)):  # these have few paths
        (drawn,) = quadriga_lib.channel.get_ieee_indoor(
            *ends,
            letter.upper(),
            CARRIER,
            tap_spacing_s=tap_spacing,
            observation_time=40.0,
            update_rate=1.0,
            Dist_m=np.array([1.0]),  # much further, and it drops the weakest taps
            dBP_m=0.5,
            n_subpath=200,  # its default of 20 is up to 0.06 from a Laplacian's correlation
            Doppler_effect=0.0,
            seed=seed,
        )
        gains = np.mean(drawn["path_gain"], axis=0).ravel()
        draws.append(np.stack(drawn["coeff"], axis=-1) / np.sqrt(gains.sum()))
    delays = drawn["delay"][0][0, 0]
    taps, tap = np.unique(np.rint((delays - delays.min()) / tap_spacing), return_inverse=True)
    link = {"tx_array": {"columns": 4}, "rx_array": {"columns": 3}, "tap_spacing": tap_spacing}
    return {
        "link": {"model": f"tgn-{letter}", **link},
        "delays": taps.tolist(),  # over the tap spacing
        "powers_db": (10 * np.log10(np.bincount(tap, gains / gains.sum()))).round(2).tolist(),
        **covariances(np.array(draws)),
    }


def cdl_cases():
    config.seed = 1
    for name, keys, letters in (
        ("single", SINGLE, "abcde"),
        ("dual", DUAL, "abcde"),
        ("turned", TURNED, "bd"),
    ):
        for letter in letters:
            yield f"cdl-{letter} {name}", sionna_cdl({"model": f"cdl-{letter}", **keys})


def tgn_cases():
    for letter in "abcdef":
        yield f"tgn-{letter}", quadriga_tgn(letter, 10e-9)
    yield "tgn-c 160 MHz", quadriga_tgn("c", 2.5e-9)


if __name__ == "__main__":
    peer, cases = {"cdl": ("sionna-no-rt", cdl_cases), "tgn": ("quadriga-lib", tgn_cases)}[
        sys.argv[1]
    ]
    made_by = {"peer": f"{peer} {version(peer)}"}
    lines = [f"{json.dumps(name)}: {json.dumps(made_by | case)}" for name, case in cases()]
    print("{", ",\n".join(lines), "}", sep="\n")
