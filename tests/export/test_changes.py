"""The C driver's cues, word for word, against the compiler's for the same events."""

import math
import random
from pathlib import Path

import numpy as np
import pytest
from support.exports import CDriver, export

import fadeforge as ff
from fadeforge.export.sizing import SavedCore
from fadeforge.hw import registers
from fadeforge.hw.images import Imager
from fadeforge.hw.registers import CUED, TABLE_SHIFT, Register, Table
from fadeforge.model.program import formats
from fadeforge.runtime.loading import program_of

pytestmark = pytest.mark.slow

FRAME_TIME = 1024 / 1.92e6
MIXED = """
format = 1
sample_rate = "1.92 MS/s"
carrier = "2 GHz"
seed = 11
[nodes.a]
antennas = 2
rx_gain = "3 dB"
noise = "-60 dBFS"
[nodes.b]
antennas = 2
[nodes.c]
[nodes.d]
[[links]]
from = "a"
to = "b"
model = "tdl-d"
delay_spread = "300 ns"
method = "nearest"
doppler = "30 Hz"
correlation = "medium"
reciprocal = true
[[links]]
from = "c"
to = "d"
doppler = "5 Hz"
frequency_shift = "-9 kHz"
paths = [{ delay = "1.3 us", power = 0, k_factor = "3 dB" }, { delay = "4 us", power = -3 }]
[[links]]
from = "d"
to = "c"
frequency_shift = "20 kHz"
[[events]]
at = "1 ms"
link = "d:c"
frequency_shift = "25 kHz"
ramp = "40 ms"
[[events]]
at = "1 ms"
link = "a:b"
doppler = "60 Hz"
ramp = "2 ms"
"""
KEYS = {"gain": "set_gain", "doppler": "set_doppler", "frequency_shift": "set_shift"}


class Tables:
    """A core's tables behind its bus, with every cue applied at once. Its time stands still."""

    def __init__(self, folder):
        self.size = SavedCore.model_validate_json((folder / "core.json").read_text()).size
        text = self.size.to_json().encode()
        self.words = {registers.address(Table.DESCRIPTION, n): byte for n, byte in enumerate(text)}
        self.words |= {0: registers.MAGIC, 1: registers.VERSION, 2: len(text)}
        self.words |= {Register.FRAME.address: 2**32 - 1, Register.CUE_SPACE.address: 1 << 20}
        self.cued = {}  # the last cue's
        self.driver = CDriver(folder, lambda at: self.words.get(at // 4, 0), self.write)
        assert self.driver.load() == "done"

    def write(self, offset, data):
        address = offset // 4 % CUED
        if address == Register.CUE_BEGIN.address:
            self.cued = {}
        self.words[address] = self.cued[address] = data

    def expected(self, program, frame):
        images = Imager(self.size, program).cued(
            program.tables_before(frame + 1), frame * program.frame
        )
        return {
            registers.address(table, row, word): int(value) >> 32 * word & 2**32 - 1
            for table, image in images.items()
            for row, value in enumerate(image)
            for word in range(registers.layouts(self.size)[table].words)
        }


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return export(MIXED, tmp_path_factory.mktemp("mixed"), "--clock", "200 MHz", verilog=False)


def test_random_changes_write_what_the_same_events_would(mixed):
    core, chance, events, frame = Tables(mixed), random.Random(1), [], 8
    document = ff.load(mixed.parent / "scenario.toml").document
    for _ in range(24):
        key, link = chance.choice([*KEYS, "noise"]), chance.choice(["a:b", "b:a", "c:d"])
        value = {
            "gain": chance.choice([chance.uniform(-70, 12), -200]),
            "doppler": chance.choice([chance.uniform(1, 60), chance.uniform(1, 60), 0]),
            "frequency_shift": chance.uniform(-1, 1) * (4e5 if link == "c:d" else 50),
            "noise": chance.uniform(-90, -10),
        }[key]
        frame += chance.choice([1, 2, 7, 11, 100_003])
        name, whose = (link[0], "node") if key == "noise" else (link, "link")
        assert core.driver.change(KEYS.get(key, "set_noise"), name, value, frame) == "done"
        events.append({"at": frame * FRAME_TIME, whose: name, key: value})
        program = program_of(ff.Scenario(**document | {"events": [*document["events"], *events]}))
        expected = core.expected(program, frame)
        # Phases move on by themselves, so only those of this cue can be compared.
        for address, word in expected.items():
            moving = address >> TABLE_SHIFT in (Table.STREAMS, Table.POSITIONS, Table.PHASES)
            if address in core.cued or not moving:
                assert core.words.get(address, 0) == word, (events[-1], f"{address:x}")


@pytest.mark.parametrize(
    ("function", "name", "value", "frame", "answer"),
    [
        ("set_gain", "a:z", 0, 50, "no such link"),
        ("set_noise", "a:b", -30, 50, "no such link or node"),
        ("set_gain", "a:b", math.nan, 50, "out of range"),
        ("set_gain", "a:b", 50, 50, "out of range"),
        ("set_gain", "a:b", 0, 1 << 40, "out of range"),
        ("set_noise", "a", 30, 50, "out of range"),
        ("set_doppler", "a:b", -1, 50, "out of range"),
        ("set_shift", "c:d", 1e6, 50, "out of range"),
        ("set_doppler", "a:b", 5000, 50, "no room"),
        ("set_shift", "a:b", 5000, 50, "no room"),
        ("set_doppler", "a:b", 10, 3, "cues still set this"),
        ("set_gain", "d:c", -3, 50, "cues still set this"),
        ("set_doppler", "d:c", 10, 500, "cannot change"),
    ],
)
def test_a_refused_change_writes_nothing(mixed, function, name, value, frame, answer):
    core = Tables(mixed)
    before = dict(core.words)
    assert answer in core.driver.change(function, name, value, frame)
    assert core.words == before


def test_a_trim_scales_the_cues_of_a_moving_link_until_they_end(tmp_path):
    examples = Path(__file__).parents[2] / "examples"
    text = (examples / "handover.toml").read_text().replace("handover-", f"{examples}/handover-")
    folder = export(text, tmp_path, "--duration", "100 ms", verilog=False)
    core, program = Tables(folder), ff.load(folder / "program.json")
    assert "cues still set this" in core.driver.change("set_gain", "west:phone", -10, 5)
    assert core.driver.change("trim_gain", "west:phone", -10, 5) == "done"
    assert "past" in core.driver.change("trim_gain", "west:phone", -10, 4)
    core.words[Register.FRAME.address] = 190
    assert "longer --duration" in core.driver.call("play")

    def weights(words):
        rows = [registers.address(Table.MIX, row) for row in range(program.tables.entries)]
        parts = np.array([words[row] for row in rows], "<u4").view("<i2").reshape(-1, 2).T
        return formats.gain_values(*parts, [words[row + 1] & 3 for row in rows])

    trimmed, scripted = weights(core.words), weights(core.expected(program, 187))
    assert not np.array_equal(scripted, weights(core.expected(program, 5)))
    changed = trimmed != scripted
    tables, west = program.tables_before(188), range(*program.notes["links"][0]["taps"])
    heard = np.isin(tables.mix_tap, west) & ((tables.mix_real | tables.mix_imag) != 0)
    assert changed.sum() == heard.sum() > 0
    # A weight keeps 11 bits, down to the finest step of all.
    assert np.allclose(trimmed[changed], scripted[changed] * 10**-0.5, rtol=2**-11, atol=2**-20)

    core.words[Register.FRAME.address] = 3
    assert "was reset" in core.driver.call("play")
