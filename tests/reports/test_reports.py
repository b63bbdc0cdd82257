"""The `sound` command, and the pages of soundings and plans."""

import base64
import tomllib
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from support.cli import fadeforge
from support.soundings import one_link

import fadeforge as ff

SCENARIO = """
sample_rate = "1.92 MS/s"
board = "ulx3s-85f"
seed = 4
[nodes."<script>"]
[nodes."$x^{ & 日本"]
noise = "-50 dBFS"
[[links]]
from = "<script>"
to = "$x^{ & 日本"
name = '"><img src=x>'
role = "interference"
model = "two-ray"
separation = "1 us"
doppler = "70 Hz"
"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.pictures, self.text, self.scenario = [], {}, "", ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        attributes = dict(attributes)
        assert not {"href", "onerror"} & attributes.keys()
        if "src" in attributes:
            kind, data = attributes["src"].split(",")
            assert kind == "data:image/svg+xml;base64"
            self.pictures[attributes["alt"]] = ElementTree.fromstring(base64.b64decode(data))

    def handle_data(self, data):
        self.text += data
        if self.tags[-1:] == ["pre"]:
            self.scenario += data


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "odd.toml"
    path.write_text(SCENARIO, encoding="utf-8")
    return path


def read(path):
    page = Page(path.read_text(encoding="utf-8"))
    assert not {"script", "link", "iframe"} & set(page.tags)
    assert '"><img src=x>' in page.text and "$x^{ & 日本" in page.text
    assert f"fadeforge {ff.__version__}, seed 9" in page.text
    assert tomllib.loads(page.scenario) == tomllib.loads(SCENARIO) | {"seed": 9}
    return page


def test_a_soundings_page(scenario, tmp_path):
    result = fadeforge("sound", scenario, "--set", "seed=9", "--out", tmp_path / "report.html")
    assert result.exit_code == 0, result.stderr
    assert "level_crossings" in result.stdout
    assert read(tmp_path / "report.html").pictures.keys() >= {
        "Delay profile",
        "Doppler spectrum",
        "Scattering function",
        "Envelope distribution",
        "Level crossings",
        "Fade durations",
        "Time correlation",
        "Frequency correlation",
        "Noise spectrum",
        "Total interference",
        "Peaks and clipping",
    }


def test_a_plans_page(scenario, tmp_path):
    report = tmp_path / "plan.html"
    result = fadeforge("plan", scenario, "--set", "seed=9", "--report", report, "--json")
    assert result.json["report"] == str(report)
    page = read(report)
    assert page.pictures.keys() >= {"True paths and planned taps", "Error against taps"}
    assert {"<script>", "$x^{ & 日本"} <= set(page.pictures["Network"].itertext())
    assert "On ulx3s-85f" in page.text and "multipliers" in page.text


@pytest.mark.slow
def test_a_large_networks_page_shows_every_link_and_draws_a_few(tmp_path):
    nodes = {f"n{number}": {} for number in range(8)}
    links = [{"from": "*", "to": "*", "gain": -15}]
    sounding = ff.sound(ff.Scenario(sample_rate=1e6, nodes=nodes, links=links))
    sounding.save(tmp_path / "mesh.html")
    text = (tmp_path / "mesh.html").read_text(encoding="utf-8")
    assert sounding.passed and text.count('<td class="pass"') == 56
    assert text.count("<h2>Link ") == 3


def test_a_notebook_gets_a_fragment():
    scenario = one_link(gain=-3)
    planned, sounding = ff.plan(scenario), ff.sound(scenario)
    assert (planned.taps, planned.describe()["taps"], sounding.passed) == (1, 1, True)
    pages = [Page(each._repr_html_()) for each in (planned, sounding)]
    assert all(page.pictures and not {"html", "body"} & set(page.tags) for page in pages)
    words = {title: "".join(picture.itertext()) for title, picture in pages[0].pictures.items()}
    assert "uncoded OFDM: safe" in words["Which receivers it is safe for"]
    assert "$" not in words["Coded OFDM on part of the band"]  # as a log axis's own labels have


def test_one_link_of_several(tmp_path):
    links = [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}]
    scenario = ff.Scenario(sample_rate=1e6, nodes={"a": {}, "b": {}}, links=links)
    assert {check["subject"] for check in ff.sound(scenario, links=["b:a"]).checks} == {"b:a", "a"}


@pytest.mark.slow
def test_an_executor_that_cannot_seek_measures_the_same():
    scenario = one_link({"sample_rate": "64 kS/s"}, model="flat", doppler=600, delay="125 us")
    twin, golden = (ff.sound(scenario, engine=engine, trains=16) for engine in ("twin", "golden"))
    assert golden.checks == twin.checks


def test_too_short_a_run_exits_with_1(scenario):
    result = fadeforge("sound", scenario, "--trains", 16, "--json")
    assert (result.exit_code, result.json["passed"]) == (1, False)
    assert "error: inconclusive: gain of" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "odd.toml"], "ends in .html"),
        (["--link", "nowhere"], "nowhere"),
        (["--program", "other.json", "--out", "old.html"], "0 inputs for <script>"),
        (["--program", "other.json", "--set", "sample_rate=2MS/s"], "the scenario at 2 MS/s"),
        (["--port", "no-such-port", "--engine", "rtl"], "one of them"),
        (["--baud", "9600"], "--port"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(scenario, monkeypatch, arguments, message):
    monkeypatch.chdir(scenario.parent)
    ff.save(one_link(), "other.json")
    (scenario.parent / "old.html").write_text("kept")
    result = fadeforge("sound", scenario, *arguments)
    assert result.exit_code == 2 and message in result.stderr
    assert (scenario.parent / "old.html").read_text() == "kept"
    assert len(list(scenario.parent.iterdir())) == 3
