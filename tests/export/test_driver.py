"""The C driver and `device` through UIO, against the Verilated export and against `run`."""

import ctypes
import subprocess
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from support.benches import noise, scenario, twin
from support.cli import fadeforge
from support.exports import STRICT_C, as_words, export, lint, run

import fadeforge as ff
from fadeforge.device import cue_feeder, uio
from fadeforge.runtime.loading import program_of
from fadeforge.sim import simulator

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
FRAME, RATE = 64, 100e3
STILL = """
format = 1
sample_rate = "100 kS/s"
seed = 4
carrier = "100 MHz"
[nodes.west]
clock_offset = "-2 ppm"
[nodes.east]
[nodes."téléphone"]
noise = "-45 dBFS"
[[links]]
from = "west"
to = "téléphone"
frequency_shift = "3 kHz"
doppler = "10 Hz"
paths = [{ delay = 0, power = "0 dB" }, { delay = "50 us", power = "-4 dB" }]
[[links]]
from = "east"
to = "téléphone"
gain = "-25 dB"
doppler = "20 Hz"
paths = [{ delay = "20 us", power = "0 dB", k_factor = "5 dB" }]
"""
HANDOVER = f"""{STILL}
[[events]]
at = "4 ms"
link = "east:téléphone"
gain = "-2 dB"
ramp = "6 ms"
[[events]]
at = "1 ms"
link = "west:téléphone"
gain = "-14 dB"
ramp = "2 ms"
"""


def event(frame, **keys):
    lines = (f"{key} = {value!r}\n".replace("'", '"') for key, value in keys.items())
    return f"[[events]]\nat = {frame * FRAME / RATE}\n{''.join(lines)}"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """(the export, a library with rig.cpp's functions)."""
    flags = "--clock", "6.4 MHz", "--control-clock"
    folder = export(HANDOVER, tmp_path_factory.mktemp("handover"), *flags)
    (built := folder.parent / "rig").mkdir()
    files = {path.name: path.read_text() for path in (folder / "urban.v", HERE / "rig.cpp")}
    shared = "-CFLAGS", "-fPIC", "-LDFLAGS", "-shared -static-libstdc++", "-o", "rig.so"
    sources = simulator.write_files(built, files)
    simulator.compile_verilog(built, ["--exe", *shared, "-MAKEFLAGS", "OPT_FAST=-O0", *sources])
    return folder, built / "obj" / "rig.so"


def users_program(folder, library, samples):
    sources = HERE / "handover.c", "fadeforge_driver.c", "urban_emulator.c", library
    run([*STRICT_C, "-I.", *sources, "-lm", "-o", "handover"], folder)
    return subprocess.run([folder / "handover"], input=samples.tobytes(), capture_output=True)


def test_a_module_with_a_control_clock_lints_clean(rig):
    lint(rig[0])


def test_a_c_program_plays_a_handover_and_makes_changes_with_the_bits_of_run(rig):
    samples = noise(44 * FRAME, 2, peak=3000)
    done = users_program(*rig, samples)
    assert done.returncode == 0, done.stderr
    west, east = "west:téléphone", "east:téléphone"
    changes = [
        {"link": west, "frequency_shift": -2345.6},
        {"link": east, "doppler": 55},
        {"link": east, "gain": -11.5},
        {"node": "téléphone", "noise": -31},
        {"link": east, "frequency_shift": 17.25},
        {"link": east, "doppler": 4},
    ]
    frames = list(map(int, done.stderr.split()))
    events = [event(frame, **keys) for frame, keys in zip(frames, changes, strict=True)]
    expected = twin(program_of(scenario(HANDOVER + "".join(events))), samples)
    assert np.array_equal(np.frombuffer(done.stdout, "<u4"), as_words(expected)[:, 0])
    assert max(frames) < 40 and not np.array_equal(
        expected, twin(program_of(scenario(HANDOVER + "".join(events[:-1]))), samples)
    )


def test_a_program_for_another_core_is_refused(rig, tmp_path):
    other = export(HANDOVER, tmp_path, "--clock", "6.4 MHz", "--max-delay", "9 ms", verilog=False)
    done = users_program(other, rig[1], noise(FRAME, 2))
    assert done.returncode and b"for another core" in done.stderr and not done.stdout


class RigWords:
    def __init__(self, library):
        self.library = ctypes.CDLL(str(library))
        self.library.rig_read.restype = ctypes.c_uint32
        self.library.rig_power_up()

    def __getitem__(self, address):
        return self.library.rig_read(None, 4 * address)

    def __setitem__(self, address, data):
        self.library.rig_write(None, 4 * address, ctypes.c_uint32(data))

    def stream(self, samples):
        inputs, outputs = as_words(samples), np.zeros(len(samples), "<u4")
        self.library.rig_stream(inputs.ctypes, outputs.ctypes, len(samples))
        return outputs


@pytest.mark.filterwarnings("ignore:no samples are coming")
def test_device_loads_and_changes_it_through_uio(rig, tmp_path, monkeypatch):
    words, port = RigWords(rig[1]), tmp_path / "uio3"
    monkeypatch.setattr(uio, "mapped_words", lambda _: nullcontext(words))
    monkeypatch.setattr(cue_feeder, "NOTICE", 0.01)
    (source := tmp_path / "still.toml").write_text(STILL.replace("seed = 4", "seed = 5"))
    assert fadeforge("device", "load", source, "--port", port).exit_code == 0
    samples = noise(40 * FRAME, 2, peak=3000)
    before = words.stream(samples[: 3 * FRAME])
    keys = "link=east:téléphone", "gain=-3dB", "doppler=45Hz", f"at={30 * FRAME / RATE}"
    changed = fadeforge("device", "set", *keys, "--port", port, "--timeout", "0.2s", "--json")
    assert changed.exit_code == 0, changed.stderr
    text = source.read_text() + event(30, link="east:téléphone", gain=-3, doppler=45)
    expected = as_words(twin(program_of(scenario(text)), samples))[:, 0]
    assert np.array_equal([*before, *words.stream(samples[3 * FRAME :])], expected)

    with ff.Device(port) as device:
        report = device.info()
        assert (report["transport"], report["clock"], report["late_cues"]) == ("uio", 6.4e6, 0)
        for refused in (device.selftest, device.emulator):
            with pytest.raises(ff.InputError, match="come from your own design"):
                refused(source)
        with pytest.raises(ff.InputError, match="cannot keep up"):
            device.load(scenario(STILL.replace("100 kS/s", "2 MS/s")))


def test_a_uio_device_that_is_no_module_gets_a_short_error(tmp_path):
    port = tmp_path / "uio0"
    for size, text in ((None, "cannot open"), (4096, "32 MB"), (uio.MAP_BYTES, "is no module")):
        if size:
            with port.open("wb") as file:
                file.truncate(size)
        outcome = fadeforge("device", "info", "--port", port)
        assert outcome.exit_code and text in outcome.stderr
