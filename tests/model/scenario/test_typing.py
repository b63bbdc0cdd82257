"""Scenarios as people type them give the clean file's Program, or a message with the cause."""
# ruff: noqa: E501 (a case a line is easier to read)

import numpy as np
import pytest
from support.cli import fadeforge

from fadeforge.model.compiler.compile import compile_scenario
from fadeforge.model.scenario import Scenario, load_scenario
from fadeforge.model.scenario.overrides import read_value
from fadeforge.model.support import units
from fadeforge.model.support.errors import InputError

CLEAN = """\
format = 1
sample_rate = "7.68 MS/s"
carrier = "2.4 GHz"
seed = 1

[nodes.base]
[nodes.phone]
snr = "20 dB"

[[links]]
from = "base"
to = "phone"
model = "tdl-c"
method = "nearest"
delay_spread = "300 ns"
speed = "36 km/h"
gain = "-10 dB"
"""


def saved(folder, old="", new="", encoding="utf-8"):
    assert old in CLEAN
    path = folder / "street.toml"
    path.write_bytes((CLEAN.replace(old, new) if old else CLEAN + new).encode(encoding))
    return path


def columns(path, *settings):
    tables = compile_scenario(load_scenario(path, settings)).tables
    return {name: values.tolist() for name, values in tables.columns().items()}


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("", "", "utf-8-sig"),
        ("", "", "utf-16"),
        *(
            (old, new, "utf-8")
            for old, news in {
                "\n": ["\r\n", "\r", "  # a remark\n", "\n\n\t"],
                " = ": ["=", "\xa0=\xa0"],
                '"tdl-c"': ['"TDL-C"', '"tdl_c"', "'TDL C'"],
                '"nearest"': ['"Nearest"'],
                '"300 ns"': ['"300ns"', '"0.3 µs"', '"0.3 μs"', '"0.3us"', "3e-7", '"300\xa0NS"'],
                '"7.68 MS/s"': ["7.68e6", "7_680_000", '"7.68 Msps"', '"7680 kS/s"', '"7.68MHz"'],
                '"36 km/h"': ['"36 kph"', '"36KM/H"', "10", '"10 m/s"'],
                '"-10 dB"': ['"−10 dB"', '"–10dB"', '"- 10 db"', "-10", '"-10"'],
                '"2.4 GHz"': ['"2400 MHz"', '"2.4ghz"', "2.4e9"],
                "format = 1\n": ["", "format = 1.0\n"],
            }.items()
            for new in news
        ),
    ],
)
def test_a_variant_gives_the_clean_files_program(tmp_path, old, new, encoding):
    clean = columns(saved(tmp_path))
    assert columns(saved(tmp_path, old, new, encoding)) == clean


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("60 mph", units.SPEED, 26.8224),
        ("100 mW", units.POWER, 20),
        ("-3 dBW", units.POWER, 27),
        ("0.5 mHz", units.FREQUENCY, 5e-4),
        ("1 rad", units.ANGLE, 57.29578),
        ("100 ft", units.DISTANCE, 30.48),
    ],
)
def test_units(text, kind, expected):
    assert units.parse_quantity(text, kind) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["基地局", "станция", "Zürich-1", "هاتف"])
@pytest.mark.parametrize("quote", ["", '"'])
def test_a_node_may_be_named_in_any_script(tmp_path, name, quote):
    text = CLEAN.replace("nodes.base", f"nodes.{quote}{name}{quote}").replace('"base"', f'"{name}"')
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    program = compile_scenario(load_scenario(tmp_path / "s.toml", [f"{name}:phone.gain=-3"]))
    assert program.inputs[0].node == name


def test_accents_typed_two_ways_name_one_node():
    links = [{"from": "cafe\u0301", "to": "b"}]
    scenario = Scenario(sample_rate=1e6, nodes={"café": {}, "b": {}}, links=links)
    assert compile_scenario(scenario).inputs[0].node == "café"


def test_python_takes_numpy_values():
    links = [{"from": "a", "to": "b", "gain": np.float32(-6), "delay": np.int64(0)}]
    nodes = {"a": {"position": np.array([1, 2, 3])}, "b": {}}
    scenario = Scenario(sample_rate=np.float64(1e6), seed=np.uint64(3), nodes=nodes, links=links)
    assert (scenario.seed, scenario.links[0].gain, scenario.nodes["a"].position[2]) == (3, -6, 3)


ERRORS = [
    ("delay_spread", "delay_sprad", 'links.0.delay_sprad: unknown key "delay_sprad". Did you mean "delay_spread"'),
    ("gain", "Gain", 'Did you mean "gain"'),
    ("sample_rate", "samplerate", 'Did you mean "sample_rate"'),
    ("snr", "SNR", 'nodes.phone.SNR: unknown key "SNR". Did you mean "snr"'),
    ("from =", "form =", 'Did you mean "from"'),
    ("[[links]]", "[[link]]", 'Did you mean "links"'),
    ("[[links]]", "[links]", "Start each with [[links]]"),
    ("", 'snr = "10 dB"', "links.0.snr: this is a key of a node"),
    ("", "seed = 3", "links.0.seed: this is a top-level key"),
    ('snr = "20 dB"', 'bandwidth = "5 MHz"', "nodes.phone.bandwidth: this is a top-level key"),
    ("seed = 1", 'doppler = "5 Hz"', "doppler: this is a key of a link"),
    ('"300 ns"', '"300 Hz"', '"300 Hz" is a frequency; this must be a time'),
    ('"300 ns"', '"300 deg"', '"300 deg" is an angle; this must be a time'),
    ('"300 ns"', '"300M"', '"300M" has a prefix and no unit'),
    ('"300 ns"', '"300 nanos"', 'unknown unit, "nanos"'),
    ('"300 ns"', "300", 'a bare 300 means 300 seconds. Give the unit, as in "300 ns"'),
    ("", "delay = 300", "links.0.delay: a bare 300 means 300 seconds"),
    ("", 'delay = "300 s"', "over the limit of 16,777,216 samples"),
    ('"300 ns"', "300 ns", "quantities with a unit, in quotes"),
    ('"300 ns"', "“300 ns”", "curly quotes"),
    ('"2.4 GHz"', '"2400 mHz"', "small m, which means milli"),
    ('"2.4 GHz"', '"2400 mhz"', "could mean mHz or MHz"),
    ('"2.4 GHz"', '"2,4 GHz"', "decimal comma"),
    ('"2.4 GHz"', "2,4", "comma in a number"),
    ('"2.4 GHz"', "3500", 'implausible with a speed: a bare number is in Hz. Give the unit, as in carrier = "3500 MHz"'),
    ('carrier = "2.4 GHz"', "", "a speed needs a carrier"),
    ('"7.68 MS/s"', "7.68", 'Give the unit: "7.68 MS/s"'),
    ("seed = 1", "bandwidth = 5", "bandwidth: 5 Hz is implausible"),
    ("seed = 1", 'bandwidth = "10 MHz"', "beyond half the sample rate"),
    ('to = "phone"', 'to = "fone"', 'links.0.to: unknown node "fone". Did you mean "phone"'),
    ('"tdl-c"', '"tdl-cc"', 'links.0.model: unknown model "tdl-cc". Did you mean "tdl-c"'),
    ('"tdl-c"', '"eva"', 'the delays of "eva" are fixed'),
    ('"nearest"', '"nearset"', 'Did you mean "nearest"'),
    ("", 'doppler = "70 Hz"', "give doppler or speed, not both"),
    ('speed = "36 km/h"', "", "a fading link needs `doppler` or `speed`"),
    ('speed = "36 km/h"', 'doppler = "100 kHz"', "76.8 kHz (1% of the rate)"),
    ("", 'frequency_shift = "4 MHz"', "beyond half the sample rate"),
    ('"-10 dB"', '"50 dB"', "+42 dB that a tap can hold"),
    ("", "reciprocal = True", "in lower case"),
    ("", 'reciprocal = "yes"', "expected true or false"),
    ("", "paths = [{ delay = 0 }]", "`model` or `paths`, not both"),
    ("", 'correlation = "hihg"', 'Did you mean "high"'),
    ("", "correlation = [[1, 0], [0, 1]]", "expected 1 rows of 1"),
    ('snr = "20 dB"', "snr = 20\nnoise = -50", "give noise or snr, not both"),
    ('snr = "20 dB"', 'noise = "-90 dBm"', '"-90 dBm" is a power; this must be a level'),
    ("[nodes.base]", "[nodes.base]\nsnr = 3", "no signal link ends at this node"),
    ("[nodes.base]", '[nodes.base]\n[nodes."../x"]', "cannot name a node"),
    ("[nodes.base]", "[nodes.base]\n[nodes.Base]", "would name the same file"),
    ("[nodes.base]", "[nodes.base]\nantennas = 65", "nodes.base.antennas"),
    ("format = 1", "format = 2\nfuture = true", "a scenario of format 2"),
    ("", CLEAN[CLEAN.index("[[links]]") :], 'links.0 is also "base:phone"'),
    (CLEAN, "", "sample_rate: this key is missing"),
]  # fmt: skip


@pytest.mark.parametrize(("old", "new", "words"), ERRORS, ids=[case[2][:30] for case in ERRORS])
def test_a_mistake_gets_one_message_with_the_file_and_the_cause(tmp_path, old, new, words):
    path = saved(tmp_path, old, new)
    outcome = fadeforge("plan", path, "--json")
    message = " ".join(outcome.stderr.split())
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message.count(path.name) == 1
    assert words in message


def test_a_run_of_a_bad_scenario_writes_nothing(tmp_path):
    path = saved(tmp_path, '"tdl-c"', '"tdl-x"')
    outcome = fadeforge(
        "run", path, "--in", "base=noise", "--samples", 9, "--out", tmp_path / "out"
    )
    assert (outcome.exit_code, "unknown model" in outcome.stderr) == (2, True)
    assert list(tmp_path.iterdir()) == [path]


def test_files_that_are_no_scenario(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(128)))
    (tmp_path / "latin").write_bytes(b'\ndelay = "3 \xb5s"')
    for name, words in {
        "absent": "cannot be read",
        "binary": "not a text",
        "latin": "line 2",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{words}"):
            load_scenario(tmp_path / name)


@pytest.mark.parametrize(
    ("settings", "old", "new"),
    [
        (["links.0.gain=-20dB"], "-10 dB", "-20 dB"),
        (["links.base:phone.gain=-20"], "-10 dB", "-20 dB"),
        (["base:phone.gain = -20 dB"], "-10 dB", "-20 dB"),
        (["links.0.doppler=5Hz"], 'speed = "36 km/h"', "doppler = 5"),
        (["nodes.phone.noise=-50"], 'snr = "20 dB"', "noise = -50"),
        (["nodes.phone.snr="], 'snr = "20 dB"', ""),
        (["links.0.reciprocal=True"], "", "reciprocal = true"),
        (["links.0.delay_spread=", "links.0.model=EVA"], 'tdl-c"\nmethod = "nearest"\ndelay_spread = "300 ns', 'eva"\nmethod = "nearest'),
        (["sample_rate=1e6", "sample_rate=1.92Msps"], "7.68", "1.92"),
    ],
)  # fmt: skip
def test_a_setting_equals_an_edit(tmp_path, settings, old, new):
    by_setting = columns(saved(tmp_path), *settings)
    assert by_setting != columns(saved(tmp_path))
    assert by_setting == columns(saved(tmp_path, old, new))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("seed", "expected KEY=VALUE"),
        ("sed=3", 'Did you mean "seed"'),
        ("links.3.gain=1", 'unknown link "3"'),
        ("nodes.fone.snr=1", 'Did you mean "phone"'),
        ("links.0.gain=3Hz", "is a frequency"),
        ("links.0.delay=", "no such key to remove"),
    ],
)
def test_a_bad_setting(tmp_path, setting, words):
    with pytest.raises(InputError, match=words):
        load_scenario(saved(tmp_path), [setting])


@pytest.mark.parametrize("name", ["main\xa0street", "rue\u202f7", "می\u200cرود"])
def test_a_link_may_have_any_name_that_a_node_may(tmp_path, name):
    text = f'name = "{name}"\n[nodes."{name}"]\n[[events]]\nat = 1\nlink = "{name}"\ngain = -3\n'
    assert (
        compile_scenario(load_scenario(saved(tmp_path, new=text))).notes["links"][0]["name"] == name
    )
    with pytest.raises(InputError, match="links.0.name: .*control characters"):
        load_scenario(saved(tmp_path, new=f'name = "{name}\\n"'))


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", ' "a.#" ', "'\"'"])
def test_a_very_long_dotted_key_never_reaches_the_parser(tmp_path, monkeypatch, form, part):
    """`tomllib` takes seconds and gigabytes over one of 40 kB."""
    key = ".".join([part] * 20_000)
    path = saved(tmp_path, new=form.format(key))
    monkeypatch.setattr("tomllib.loads", None)
    with pytest.raises(InputError, match="street.toml: .*dotted keys may nest 16 deep"):
        load_scenario(path)
    assert read_value(f"{{ {key} = 1 }}", "path_loss").startswith("{")


@pytest.mark.parametrize("form", ["# {}", 'name = "\\"{}"', "name = '{}'", 'name = """\n{}"""'])
def test_dots_in_text_are_not_a_dotted_key(tmp_path, form):
    assert len(load_scenario(saved(tmp_path, new=form.format("a." * 40))).links) == 1
