"""One link's impairments and disturbances, on whatever full scales the link is given.

Its user has no full scale but an amplitude of 1, so that is what their dBFS and `adc_bits` mean.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fadeforge.model.network.levels import thermal_power
from fadeforge.model.program import Program
from fadeforge.model.scenario import Scenario
from fadeforge.model.scenario.impairment_keys import ImpairmentKeys
from fadeforge.model.support.units import from_db, to_db
from fadeforge.model.support.validation import BadKey, reading

SOURCE, TARGET = "tx", "rx"  # the ends, whose names begin their keys
RADIO_KEYS = {"tx_impairments": SOURCE, "rx_impairments": TARGET, "disturbances": TARGET}
RADIO_KEYS |= {"clock_offset": SOURCE, "clock_reserve": SOURCE}


class LinkRadios:
    """`scenario` is the link with full scales of 1 and no noise."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, nodes = scenario, scenario.nodes
        self._impairments = {
            SOURCE: nodes[SOURCE].tx_impairments,
            TARGET: nodes[TARGET].rx_impairments,
        }
        for end in filter(self.impairs, (SOURCE, TARGET)):
            bare = scenario.document["nodes"][end][f"{end}_impairments"].get("dc_offset")
            if isinstance(bare, float) and 0 < bare < 1:  # more likely an amplitude than a level
                raise BadKey(
                    f"{end}_impairments.dc_offset",
                    f"a bare {bare:g} means {bare:g} dBFS. "
                    f'For that amplitude, give "{to_db(bare**2):.4g} dBFS".',
                )
        self._disturbances: list[tuple[Any, Any]] = []  # as typed, and as read
        if (given := nodes[TARGET].disturbances) is not None:
            from fadeforge.model.network.disturbances.keys import read_disturbances

            with reading("disturbances"):
                typed = given if isinstance(given, list | tuple) else [given]
                self._disturbances = list(zip(typed, read_disturbances(given), strict=True))
        self.peak_of_disturbances(noise=0.0)  # refuses a wrong key at once

    def __bool__(self) -> bool:
        return any(self._impairments.values()) or self.disturbed

    @property
    def disturbed(self) -> bool:
        return bool(self._disturbances)

    def undisturbed(self) -> Scenario:
        """The link alone, which resolves with no noise for an `inr` to count from."""
        if not self.disturbed:
            return self._scenario
        return self._scenario.overridden([f"nodes.{TARGET}.disturbances="])

    def impairs(self, end: str) -> bool:
        return self._impairments[end] is not None

    def has_converter(self, end: str) -> bool:
        """If so, that end's full scale must stay 1."""
        return self._keys(end).adc_bits is not None

    @contextmanager
    def converter_in_errors(self, received_power: float) -> Iterator[None]:
        """A receiver's converter fixes its full scale, so a large input needs too large a tap."""
        try:
            yield
        except BadKey as error:
            if error.key != "gain" or not self.has_converter(TARGET) or received_power <= 1:
                raise
            raise BadKey(
                "rx_impairments.adc_bits",
                "its full scale is an amplitude of 1, and the signal arrives "
                f"{to_db(received_power):.0f} dB above that. Lower the input or the gain.",
            ) from None

    def offset(self, end: str) -> float:
        """The magnitude of its DC offset."""
        level = self._keys(end).dc_offset
        return 0.0 if level is None else math.sqrt(from_db(level))

    def peak_of_disturbances(self, noise: float) -> float:
        if not self.disturbed:
            return 0.0
        from fadeforge.model.network.disturbances.planning import plan_disturbances

        thermal = thermal_power(self._scenario)
        planned = plan_disturbances(self._scenario, TARGET, noise or from_db(-400), thermal)
        return sum(math.sqrt(each.peak) for each in planned)

    def require_no_inr(self) -> None:
        if any(keys.inr is not None for _, keys in self._disturbances):
            raise BadKey(
                "disturbances", "an `inr` counts from the noise. Give an snr, or a `level`."
            )

    def rescaled(self, document: Mapping[str, Any], has_noise: bool) -> dict[str, Any]:
        """`document` with these keys in terms of its nodes' full scales.

        With no noise yet, a disturbance that counts from it is left out too.
        """
        nodes = {end: dict(keys) for end, keys in document["nodes"].items()}
        scales = {end: to_db(keys[f"{end}_full_scale"] ** 2) for end, keys in nodes.items()}
        for end in filter(self.impairs, nodes):
            keys, name = self._keys(end), f"{end}_impairments"
            levels = {"dc_offset": keys.dc_offset, "clipping": keys.clipping}
            moved = {k: v - scales[end] for k, v in levels.items() if v is not None}
            if moved.get("clipping", 0) > 0 and not self.has_converter(end):
                moved["clipping"] = 0.0  # the signal stays below both, or is counted
            nodes[end][name] = {**nodes[end][name], **moved}
        if not self.disturbed:
            return {**document, "nodes": nodes}
        nodes[TARGET]["disturbances"] = [
            typed if keys.level is None else {**typed, "level": keys.level - scales[TARGET]}
            for typed, keys in self._disturbances
            if has_noise or keys.inr is None
        ]
        return {**document, "nodes": nodes, "full_scale_power": scales[TARGET]}

    def _keys(self, end: str) -> ImpairmentKeys:
        return self._impairments[end] or ImpairmentKeys()


def impairment_warnings(program: Program) -> Iterator[str]:
    """Those of its plan, with 0 dBFS an amplitude of 1 again."""
    ports = {SOURCE: program.inputs[0], TARGET: program.outputs[0]}
    for warning in program.notes["warnings"]:
        if found := re.fullmatch(r"nodes\.(\w+)\.(\w+_impairments.*)", warning):
            yield _with_levels_raised(found[2], to_db(ports[found[1]].full_scale ** 2))


def _with_levels_raised(text: str, decibels: float) -> str:
    return re.sub(r"-?[\d.]+(?= dBFS)", lambda level: f"{float(level[0]) + decibels:.1f}", text)
