"""The installed blocks, in a flowgraph that `grcc` makes and GNU Radio's own Python runs."""

import json
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.cli import fadeforge
from support.gnuradio import SYSTEM_PYTHON, require_gnuradio
from support.radios import noise

import fadeforge as ff
from fadeforge.gnuradio.worker import one_link_scenario

HERE = Path(__file__).parent
RATE, STRETCH = 7.68e6, 7 * 1024  # whole frames, which fit a pipe

TWO = """
format = 1
sample_rate = "7.68 MS/s"
[nodes.base]
antennas = 2
[nodes.phone]
[[links]]
from = "base"
to = "phone"
model = "epa"
doppler = "5 Hz"
[[links]]
from = "phone"
to = "base"
model = "epa"
doppler = "5 Hz"
"""


def flowgraph_file():
    """Pipes 0 to 2 go through the scenario to sinks 0 to 2, and pipe 3 through one link."""
    live = {"gain": "gain", "doppler": "doppler", "snr": "snr"}
    file = {"scenario": "two.toml", "settings": "['seed=4']", "inputs": 3, "outputs": 3}
    values = {"gain": -3, "doppler": 70, "snr": 20}
    blocks = {name: ("variable", {"value": value}) for name, value in values.items()}
    blocks["scenario"] = "fadeforge_scenario", file | live | {"link": "base:phone"}
    cleared = dict.fromkeys(("model", "doppler", "delay_spread", "keys"), "")
    blocks["link"] = "fadeforge_channel", live | cleared | {"sample_rate": RATE}
    connections = []
    for port, (block, own) in enumerate([*(("scenario", n) for n in "012"), ("link", "0")]):
        blocks[f"pipe{port}"] = "blocks_file_descriptor_source", {"fd": 100 + port, "repeat": False}
        blocks[f"sink{port}"] = "blocks_vector_sink_x", {}
        connections += [[f"pipe{port}", "0", block, own], [block, own, f"sink{port}", "0"]]

    def entry(parameters):
        states = {"coordinate": [0, 0], "state": "enabled"}
        return {"parameters": {k: str(v) for k, v in parameters.items()}, "states": states}

    return json.dumps(
        {
            "options": entry({"id": "faded", "generate_options": "no_gui", "run_options": "run"}),
            "blocks": [{"name": n, "id": kind} | entry(p) for n, (kind, p) in blocks.items()],
            "connections": connections,
            "metadata": {"file_format": 1},
        }
    )


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    require_gnuradio()
    folder = tmp_path_factory.mktemp("gnuradio")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRC_HIER_PATH", str(folder / "my blocks"))
        assert fadeforge("gnuradio", "install", "--json").json["folder"].endswith("my blocks")
        # Many users of GNU Radio have its modules, and so NumPy 1, on their PYTHONPATH.
        environment = os.environ | {"PYTHONPATH": "/usr/lib/python3/dist-packages"}
    (folder / "two.toml").write_text(TWO)
    (folder / "faded.grc").write_text(flowgraph_file())
    sent = noise(3 * STRETCH, 1, antennas=4) * np.float32([1, 1, 1, 200**0.5])
    np.save(folder / "sent.npy", sent.reshape(3, STRETCH, 4).transpose(0, 2, 1))

    def run(*command, **settings):
        keys = {"cwd": folder, "env": environment | settings, "timeout": 300}
        done = subprocess.run([SYSTEM_PYTHON, *command], capture_output=True, text=True, **keys)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    example = HERE.parents[1] / "examples/gnuradio_block.grc"
    run("/usr/bin/grcc", "faded.grc", example, HOME=str(folder))
    done = run(HERE / "drive_flowgraph.py")
    heard = np.load(folder / "heard.npy")
    return SimpleNamespace(folder=folder, sent=sent, heard=heard, said=done.stdout + done.stderr)


@pytest.mark.slow
def test_the_scenario_block_gives_the_bits_of_run_with_its_changes_as_events(ran):
    def event(stretch, **keys):
        lines = [f"{k} = {v!r}" for k, v in {"at": stretch * STRETCH / RATE, **keys}.items()]
        return "\n".join(["[[events]]", *lines, ""])

    link, node = {"link": "base:phone"}, {"node": "phone"}
    events = [
        *(event(0, **link, gain=-3, doppler=70), event(0, **node, snr=20)),
        *(event(1, **link, gain=-12), event(1, **link, doppler=300), event(1, **node, snr=0)),
    ]
    (file := ran.folder / "events.toml").write_text(TWO + "".join(events))
    inputs = []
    for name, ports in {"base": slice(0, 2), "phone": slice(2, 3)}.items():
        ran.sent[:, ports].tofile(ran.folder / f"{name}.sigmf-data")
        form = {"core:datatype": "cf32_le", "core:num_channels": ports.stop - ports.start}
        meta = {"global": form | {"core:version": "1.2.0", "core:sample_rate": RATE}}
        (ran.folder / f"{name}.sigmf-meta").write_text(json.dumps(meta))
        inputs.append(f"--in={name}={ran.folder / name}.sigmf-meta")
    out = ran.folder / "run"
    assert fadeforge("run", file, "--set=seed=4", *inputs, "--out", out).exit_code == 0
    base, phone = (np.fromfile(out / f"{n}.sigmf-data", np.complex64) for n in ("base", "phone"))
    assert_array_equal(ran.heard[:2].T, base.reshape(-1, 2))
    assert_array_equal(ran.heard[2, : 2 * STRETCH], phone[: 2 * STRETCH])
    assert np.mean(ran.heard[2, 2 * STRETCH :] != phone[2 * STRETCH :]) > 0.5  # the message's delay


@pytest.mark.slow
def test_the_link_block_has_its_gain_and_snr_before_and_after_a_change(ran):
    """The noise counts against the first gain. 0.3 dB is five sigma of 6,000 samples' power."""
    for stretch, gain_db, noise_db in ((0, -3, -23), (2, -12, -3)):
        part = slice(stretch * STRETCH, (stretch + 1) * STRETCH)
        rest = ran.heard[3, part] - 10 ** (gain_db / 20) * ran.sent[part, 3]
        assert 10 * np.log10(np.mean(np.abs(rest) ** 2)) == pytest.approx(noise_db, abs=0.3)


@pytest.mark.slow
def test_bad_keys_are_named(ran):
    assert "dopler" in ran.said and "doppler" in ran.said and "Traceback" not in ran.said
    assert "['base[0]', 'base[1]', 'phone']. Set Inputs to 3" in ran.said


def test_with_no_headroom_one_link_is_a_channel():
    keys = {"sample_rate": 1.92e6, "doppler": 70, "snr": 10, "level": -3, "seed": 2}
    scenario = one_link_scenario(model="eva", headroom=0, tx_antennas=1, **keys)
    sent = 10 * noise(3000, 1)
    heard = ff.Emulator(scenario).process({"tx": sent})["rx"]
    assert_array_equal(heard, ff.Channel("eva", **keys)(sent))


@pytest.mark.parametrize(
    "radio",
    [
        {"rx_impairments": {"dc_offset": "-20 dBFS"}},
        {"rx_impairments": {"clipping": "-20 dBFS"}},
        {"rx_impairments": {"adc_bits": 6}},
        {"disturbances": {"model": "tone", "frequency": 1e3, "level": "-20 dBFS"}},
    ],
)
def test_headroom_moves_no_level_of_the_receivers(radio):
    keys = {"sample_rate": 1e6, "level": -15, "snr": None, **radio}
    scenario = one_link_scenario(headroom=12, tx_antennas=1, **keys)
    sent = noise(3000, 1)
    heard = ff.Emulator(scenario).process({"tx": sent})["rx"]
    np.testing.assert_allclose(heard, ff.Channel(**keys)(sent), atol=1e-3)  # a few 16-bit steps
