"""One link as a scenario whose full scales suit its input: what `Channel` and `apply` share.

The engine works in 16 bits. The input's full scale is a power of two above its peaks, and the
output's is just above what the link can make of them, so floats keep their level at any size.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fadeforge.model.channels.antennas import count_ports
from fadeforge.model.compiler.compile import compile_plan
from fadeforge.model.network import resolve
from fadeforge.model.network.levels import FADING_CREST, SHADOWING_ALLOWANCE, snr_bandwidth
from fadeforge.model.program import Program, formats
from fadeforge.model.scenario import Scenario
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import FREQUENCY, format_quantity, from_db, parse_quantity, to_db
from fadeforge.model.support.validation import BadKey, reading
from fadeforge.runtime.loading import plan_of
from fadeforge.runtime.one_link_radios import RADIO_KEYS, LinkRadios, impairment_warnings
from fadeforge.runtime.one_link_radios import SOURCE as SOURCE
from fadeforge.runtime.one_link_radios import TARGET as TARGET

_SCENARIO_KEYS = ("sample_rate", "carrier", "bandwidth", "seed")
_END_KEYS = ("array", "orientation")  # a node's keys that are typed after "tx_" or "rx_"
_NOT_FOR_ONE_LINK = ("from", "to", "name", "role", "reciprocal", "reverse_carrier")
_OTHER_SPELLINGS = {key: f"tx_{key} and rx_{key}" for key in (*_END_KEYS, "impairments")} | {
    "tx_clock_offset": "clock_offset, which is the transmitter's",
    "rx_clock_offset": "only the transmitter's clock_offset. Give it the opposite sign",
}
_INPUT_CREST = 5.7  # peak over rms: 15 dB
_SIGNAL_CREST = 3.5  # a Gaussian signal's magnitude passes this 5 times in a million
_NOISE_CREST = 5 / math.sqrt(2)  # five sigma of I or Q
_BETWEEN_SAMPLES = 2.0  # how far a band-limited signal can rise between its samples
_HILBERT_CREST = 3.0  # how far Q can rise above I, which it does at the edges of clipped audio
_MOST_GAIN = 16.0  # from integers to integers; more would only show the input's own rounding
_NOTABLE_ROUNDING = 0.05  # of the noise: 0.2 dB
_CACHED_PROGRAMS = 32


@dataclass(frozen=True)
class SampleForm:
    """How the samples come in and go out."""

    tx_antennas: int = 1
    real_in: bool = False
    real_out: bool = False
    integers_in: bool = False  # of 16 bits or fewer, which the engine takes as they are
    pairs_out: bool = False  # the output is the engine's own int16


@dataclass(frozen=True)
class LinkLevels:
    """The input's level and peak, where an amplitude of 1 is 0 dB, and the SNR that is wanted."""

    level_db: float
    peak: float = 0.0  # the largest magnitude, if it was measured
    snr_db: float | None = None
    trim_db: float = 0.0  # added to the link's gain
    awaits_snr: bool = False  # one is wanted, but the level that it counts from is not known yet
    headroom_db: float = 0.0  # at the output, for live changes. An ADC's full scale leaves none


class OneLink:
    """Makes Programs from `keys`: a link's, `_SCENARIO_KEYS`, `RADIO_KEYS`, and the like."""

    def __init__(self, keys: Mapping[str, Any], form: SampleForm) -> None:
        self.form = form
        with keys_as_typed():
            nominal = Scenario(**_document(keys, form))
            self._radios = LinkRadios(nominal)
            network = resolve(self._radios.undisturbed())
        self._document = nominal.document
        self.has_converter = any(map(self._radios.has_converter, (SOURCE, TARGET)))
        self.seed, self.sample_rate = nominal.seed, nominal.sample_rate
        self.notes = [_without_place(warning) for warning in network.warnings]
        (self._link,) = network.links
        self.model_notes = self._link.profile.notes  # as `plan` prints them
        level = from_db(network.nodes[SOURCE].level_db)
        self._power_gain = network.received_power(self._link) / level
        self.snr_bandwidth = snr_bandwidth(network, network.nodes[TARGET])  # of the complex noise
        self._has_snr_band = bool(nominal.snr_bandwidth or nominal.bandwidth)
        self.implied_snr_bandwidth: float | None = None  # what the key would have to say
        if keys.get("snr_bandwidth") is None:
            self.implied_snr_bandwidth = self.snr_bandwidth / (2 if form.real_out else 1)
        self.draws_paths = self._link.channel.drawn  # so another seed needs another OneLink
        self._resamples = bool(nominal.nodes[SOURCE].clock_offset)
        self._crest, self._is_wire = self._peak_gain()
        self._programs: dict[tuple[object, ...], Program] = {}
        self._latest: tuple[LinkLevels, Program] | None = None

    def program(self, levels: LinkLevels, seed: int) -> Program:
        if self._latest is None or self._latest[0] != levels:
            self._latest = levels, self._program(levels)
        program = self._latest[1]
        return replace(program, scenario={**program.scenario, "seed": seed}).reseeded(seed)

    def _program(self, levels: LinkLevels) -> Program:
        """Plans are kept, so that a new level or SNR mostly costs only a noise table."""
        scales = self._scales(levels)
        document = self._document_for(levels, *scales)
        key: tuple[object, ...] = (*scales, levels.trim_db, levels if self._radios else None)
        program = self._programs.get(key)
        if program is None:
            quiet = self._document_for(replace(levels, snr_db=None), *scales)
            with self._radios.converter_in_errors(self.received_power(levels)), keys_as_typed():
                program = compile_plan(plan_of(Scenario(**(document if self._radios else quiet))))
            if len(self._programs) == _CACHED_PROGRAMS:
                self._programs.clear()
            self._programs[key] = program
        powers = np.full(len(program.outputs), self.noise_power(levels) / scales[1] ** 2)
        try:
            mantissa, exponent = formats.quantize_noise(powers)
        except OverflowError:
            raise BadKey("snr", "the noise would be far above full scale. Raise it.") from None
        tables = replace(program.tables, noise_mantissa=mantissa, noise_exponent=exponent)
        stated = {
            "level_db": document["nodes"][SOURCE]["level"],
            "level_matters": levels.snr_db is not None
            or program.notes["nodes"][SOURCE]["level_matters"],
        }
        nodes = {**program.notes["nodes"], SOURCE: program.notes["nodes"][SOURCE] | stated}
        notes = {**program.notes, "nodes": nodes}
        return replace(program, tables=tables, scenario=document, notes=notes)

    def noise_power(self, levels: LinkLevels) -> float:
        """Of the complex noise at each antenna, over the whole sample rate."""
        if levels.snr_db is None:
            if not levels.awaits_snr:
                self._radios.require_no_inr()
            return 0.0
        if self.form.real_in and not self._has_snr_band:
            raise BadKey(
                "snr_bandwidth",
                "the input is real, so the SNR needs its band. HF modems use 3kHz. "
                "(Baseband samples whose Q is 0 must still be complex.)",
            )
        in_band = self.received_power(levels) / from_db(levels.snr_db)
        return in_band * self.sample_rate / self.snr_bandwidth

    def received_power(self, levels: LinkLevels) -> float:
        return from_db(levels.level_db + levels.trim_db) * self._power_gain

    def output_peak(self, levels: LinkLevels) -> float:
        """What I and Q stay within, but for a few samples in a million."""
        peak = levels.peak or _SIGNAL_CREST * _amplitude(levels.level_db)
        if self._is_wire and self.form.integers_in:
            peak = min(peak, 1.0)
        radios, noise, trim = self._radios, self.noise_power(levels), _amplitude(levels.trim_db)
        signal = (peak + radios.offset(SOURCE)) * self._crest * trim
        others = radios.offset(TARGET) + radios.peak_of_disturbances(noise / trim**2) * trim
        return signal + _NOISE_CREST * math.sqrt(noise) + others

    def rounding_warning(self, levels: LinkLevels, program: Program, step: float = 0) -> str | None:
        """If rounding spoils the noise or the signal. `step` is that of a coarser output file."""
        warnings = [*impairment_warnings(program), self._rounding_of_samples(levels, program, step)]
        return " ".join(filter(None, warnings)) or None

    def _rounding_of_samples(self, levels: LinkLevels, program: Program, step: float) -> str | None:
        sent, received = (ports[0].full_scale for ports in (program.inputs, program.outputs))
        is_coarser = step > received / formats.FULL_SCALE or self.form.pairs_out
        rounding = max(step, received / formats.FULL_SCALE) ** 2 / 6
        if not (self.form.integers_in and sent == 1):  # the input's own comes through the link
            gain = self._power_gain * from_db(levels.trim_db) * self.form.tx_antennas
            rounding += (sent / formats.FULL_SCALE) ** 2 / 6 * gain
        advice = "Take the output as floats." if is_coarser else "The engine has 16 bits."
        if (noise := self.noise_power(levels)) and rounding > _NOTABLE_ROUNDING * noise:
            assert levels.snr_db is not None
            added = to_db(1 + rounding / noise)
            highest = math.floor(levels.snr_db + to_db(_NOTABLE_ROUNDING * noise / rounding))
            if not is_coarser:
                advice = f"With the engine's 16 bits, an SNR of {highest} dB or less is right."
            return (
                f"rounding the output adds {added:.2f} dB to the noise, with that of the input, so "
                f"the SNR is {levels.snr_db - added:.2f} dB, not {levels.snr_db:g} dB. {advice}"
            )
        margin = to_db(self.received_power(levels) / rounding)
        if not noise and margin < 30 and not (self._is_wire and self.form.integers_in):
            return f"rounding makes noise only {margin:.0f} dB below the signal. {advice}"
        return None

    def _peak_gain(self) -> tuple[float, bool]:
        """The most that the link multiplies a peak by, and whether it only scales and delays."""
        link, rms = self._link, math.sqrt(self._power_gain)
        paths = link.profile.paths
        steady = sum(math.sqrt(path.steady_power) for path in paths)
        scattered = math.sqrt(sum(path.scattered_power for path in paths))
        crest = (steady + FADING_CREST * scattered) / math.sqrt(link.profile.power)
        lags = [(link.delay + path.delay) * self.sample_rate for path in paths]
        between = link.method != "nearest" and any(abs(lag - round(lag)) > 1e-6 for lag in lags)
        if between or self._resamples:
            crest = max(crest, _BETWEEN_SAMPLES)
        crest = min(crest, FADING_CREST)
        if (link.coupling.steady.size > 1 and link.keys.matrix) or self.form.tx_antennas > 1:
            # A beam adds up the transmit antennas. A matrix may also favour one receive antenna.
            favour = 2 if link.context.depends_on.arrays else len(link.coupling.steady)
            crest *= math.sqrt(self.form.tx_antennas * min(favour, len(link.coupling.steady)))
        if link.keys.shadowing or link.profile.variation:
            crest *= _amplitude(SHADOWING_ALLOWANCE)
        turns = link.shift or any(p.phase or p.shift or p.random_phase or p.matrix for p in paths)
        return rms * crest, crest == 1 and not (turns or self._radios)

    def _scales(self, levels: LinkLevels) -> tuple[float, float]:
        """The full scales of the input and the output."""
        form, rms = self.form, _amplitude(levels.level_db)
        room = max(_INPUT_CREST * rms, (_HILBERT_CREST if form.real_in else 1.5) * levels.peak)
        sent = 2.0 ** math.ceil(math.log2(room + self._radios.offset(SOURCE)))
        if (
            form.integers_in
        ):  # but a Hilbert transform or a turn can take them past their full scale
            turns = self._link.shift or self._resamples or self._radios.impairs(SOURCE)
            most = 4.0 if form.real_in else 2.0 if turns else 1.0
            sent = 1.0 if self._is_wire else min(max(sent, 1.0), most)
        sent = 1.0 if self._radios.has_converter(SOURCE) else sent
        unity = sent * math.sqrt(self._power_gain) * _amplitude(levels.trim_db)
        if form.pairs_out or self._radios.has_converter(TARGET):
            return sent, 1.0
        headroom = _amplitude(levels.headroom_db)
        if self._is_wire and levels.snr_db is None:
            return sent, unity * headroom
        # Later samples may have higher peaks than those that were measured.
        likely = replace(levels, peak=max(levels.peak, _SIGNAL_CREST * rms))
        needed = max(self.output_peak(likely), unity / _MOST_GAIN)
        return sent, 2.0 ** (math.ceil(4 * math.log2(needed) + 0.1) / 4) * headroom

    def _document_for(self, levels: LinkLevels, sent: float, received: float) -> dict[str, Any]:
        source, target = (self._document["nodes"][name] for name in (SOURCE, TARGET))
        level = levels.level_db - to_db(sent**2)
        noise = {} if levels.snr_db is None else {"snr": levels.snr_db}
        nodes = {
            SOURCE: source | {"level": level, "tx_full_scale": sent},
            TARGET: target | {"rx_gain": levels.trim_db, "rx_full_scale": received} | noise,
        }
        return self._radios.rescaled(self._document | {"nodes": nodes}, has_noise=bool(noise))


@contextmanager
def keys_as_typed() -> Iterator[None]:
    """The user wrote no scenario, so an error names a key without its place in one."""
    try:
        yield
    except BadKey as error:
        key = re.sub(rf"^nodes\.(\w+)\.(antennas|{'|'.join(_END_KEYS)})", r"\1_\2", error.key)
        key = re.sub(r"^(links\.0|nodes\.\w+)\.?", "", key)
        problem = _without_place(error.problem)
        if "Move it" in problem:  # a key of a node, or of the whole scenario
            place = "under the node's [nodes.NAME]" if "a node" in problem else "at its top"
            problem = (
                f"one link alone does not take this key. Write a scenario file with it {place}, "
                "and give that to `fadeforge run` or an Emulator."
            )
        raise BadKey(key, problem) from None


def _without_place(text: str) -> str:
    return re.sub(r"^links\.0: ", "", text).replace(f"link {SOURCE}:{TARGET}", "the link")


def _document(keys: Mapping[str, Any], form: SampleForm) -> dict[str, Any]:
    link = {key: value for key, value in keys.items() if value is not None}
    for key in link.keys() & _NOT_FOR_ONE_LINK:
        raise BadKey(key, "this has no meaning for one link alone. Write a scenario for it.")
    for key in link.keys() & _OTHER_SPELLINGS.keys():
        raise BadKey(key, f"one link takes {_OTHER_SPELLINGS[key]}.")
    document = {key: link.pop(key) for key in _SCENARIO_KEYS if key in link}
    if isinstance(link.get("rx_antennas"), list | tuple):  # not a count, but which of a file's
        antennas = len(link["rx_antennas"])
    else:
        antennas = link.pop("rx_antennas", None if "rx_array" in link else form.tx_antennas)
    if (
        "tx_array" in link
        and (sent := count_ports(link["tx_array"], "tx_array")) != form.tx_antennas
    ):
        problem = f"it has {sent} antennas, and the input has {form.tx_antennas}."
        raise BadKey("tx_array", f"{problem} Give one channel of input for each.")
    document["snr_bandwidth"] = link.pop("snr_bandwidth", None)
    document["nodes"] = {
        SOURCE: {"antennas": form.tx_antennas},
        TARGET: {"antennas": antennas, "rx_gain": 0},
    }
    for end, node in document["nodes"].items():
        node |= {key: link.pop(f"{end}_{key}") for key in _END_KEYS if f"{end}_{key}" in link}
    for key, end in RADIO_KEYS.items():
        document["nodes"][end] |= {key: link.pop(key)} if key in link else {}
    document["links"] = [{"from": SOURCE, "to": TARGET, **link}]
    return _for_real_samples(document, form) if form.real_in else document


def _for_real_samples(document: dict[str, Any], form: SampleForm) -> dict[str, Any]:
    """A real signal's band starts at 0 Hz, and taking I alone folds in the noise from below."""
    band, counted = document.get("bandwidth"), document["snr_bandwidth"]
    if band is not None and not isinstance(band, list | tuple):
        document["bandwidth"] = [0, band]
    scenario = Scenario(**document)
    if form.real_out and (counted is not None or band is not None):
        with reading("snr_bandwidth"):
            low, high = scenario.band
            width = high - low if counted is None else parse_quantity(counted, FREQUENCY)
            if width > scenario.sample_rate / 2:
                half = format_quantity(scenario.sample_rate / 2, "Hz")
                raise InputError(f"real samples hold only half their sample rate, {half}.")
        document["snr_bandwidth"] = 2 * width
    return document


def _amplitude(decibels: float) -> float:
    return math.sqrt(from_db(decibels))
