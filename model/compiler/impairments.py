"""From a node's impairment keys to the integers of its ports, with what `plan` says of them."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from fadeforge.model.compiler.amplifiers import amplifier_curve, amplifier_gain
from fadeforge.model.compiler.oscillator_filters import fit_mask
from fadeforge.model.network import Network, Node
from fadeforge.model.network.levels import heaviest_load
from fadeforge.model.program import formats
from fadeforge.model.program import impairments as imp
from fadeforge.model.program.randomness import stream_id
from fadeforge.model.scenario.impairment_keys import AmplifierKeys, ImpairmentKeys, IqImbalanceKeys
from fadeforge.model.scenario.phase_noise_masks import PhaseNoiseMask
from fadeforge.model.support.units import format_quantity, from_db, to_db
from fadeforge.model.support.validation import BadKey, reading

TOLERANCE = 0.1  # dB, between a figure and its integers, beyond which `plan` warns
MASK_TOLERANCE = 1.0  # dB
_CIRCLE_ROUNDING = 2 / 12 / 4**imp.CIRCLE_FRACTION_BITS  # radians squared: the table, and its lines
_ROUNDING = 1 / 12 / formats.FULL_SCALE**2  # of a sample's power, that which moves its phase


@dataclass
class SideImpairments:
    """Those of one node's transmitter ("tx") or receiver ("rx"). They are added one at a time."""

    node: str
    side: str
    level: float  # the mean power at each antenna, with 0 dBFS as 1
    stages: imp.Impairments = field(default_factory=imp.Impairments)
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def where(self) -> str:
        return f"nodes.{self.node}.{self.side}_impairments"

    def describe(self) -> dict[str, Any]:
        return {"node": self.node, "side": self.side, **self.figures}

    def add_iq_imbalance(self, keys: IqImbalanceKeys) -> None:
        """I and Q each take half of the gain and half of the phase."""
        half = cmath.exp(keys.gain * math.log(10) / 40 - 1j * math.radians(keys.phase) / 2)
        of_i, of_q = half, 1j / half
        exact = np.array([[of_i.real, of_q.real], [of_i.imag, of_q.imag]])
        error = np.rint((exact - np.eye(2)) * (1 << imp.IQ_FRACTION_BITS)).astype(np.int64)
        (ii, iq), (qi, qq) = error.tolist()
        self._set_iq(matrix=((ii, iq), (qi, qq)))
        wanted, held = map(_image_rejection, (exact, np.eye(2) + error / 2**imp.IQ_FRACTION_BITS))
        self.figures["image_rejection_db"] = held if math.isfinite(held) else None
        self._compare("iq_imbalance", "the image", -wanted, -held, "dBc")

    def add_dc_offset(self, level_db: float) -> None:
        """In I and Q alike, but for the step or two that bring it nearest to its level."""
        size = 10 ** (level_db / 20) * formats.FULL_SCALE
        middle = round(size / math.sqrt(2))
        nearby = product(range(max(0, middle - 1), middle + 2), repeat=2)
        i, q = min(nearby, key=lambda pair: abs(math.hypot(*pair) - size))
        self._set_iq(offset=(i, q))
        held = to_db((i * i + q * q) / formats.FULL_SCALE**2)
        self.figures["dc_offset_dbfs"] = held if i or q else None
        self._compare("dc_offset", "it", level_db, held, "dBFS")

    def add_phase_noise(self, mask: PhaseNoiseMask, sample_rate: float) -> None:
        """All the node's antennas share one oscillator on each side."""
        fit, stream = fit_mask(mask, sample_rate), stream_id("phase noise", self.node, self.side)
        noise = imp.PhaseNoise(stream, fit.filters, fit.exponents)
        self.stages = replace(self.stages, phase_noise=noise)
        self.figures["phase_noise"] = {
            "name": mask.name,
            "carrier": mask.carrier,
            "rms_degrees": math.degrees(fit.rms),
            "error_db": fit.error_db,
        }
        if abs(fit.error_db) > MASK_TOLERANCE:
            self.warnings.append(
                f"{self.where}.phase_noise: it is {fit.error_db:+.1f} dB from its mask at "
                f"{format_quantity(fit.error_offset, 'Hz', 2)}. A mask is followed where it falls "
                "by 35 dB a decade or less, from 3e-8 of the sample rate upward."
            )
        floor = to_db((_CIRCLE_ROUNDING + _ROUNDING / (self.level or 1)) / sample_rate)
        lowest = float(mask.levels_at(sample_rate / 2))
        if to_db(1 + from_db(floor - lowest)) > MASK_TOLERANCE:
            self.warnings.append(
                f"{self.where}.phase_noise: its mask falls to {lowest:.0f} dBc/Hz, and rounding to "
                f"16 bits adds {floor:.0f} dBc/Hz at this level and sample rate."
            )

    def add_amplifier(self, keys: AmplifierKeys) -> None:
        if not self.level:
            raise BadKey("backoff", "nothing reaches this node, so it has no level to count from.")
        saturation = self.level * from_db(keys.backoff)
        self.stages = replace(self.stages, amplifier=amplifier_curve(keys, saturation))
        (gain,) = amplifier_gain(keys, np.array([from_db(-keys.backoff)]))
        self.figures["amplifier"] = {
            "model": keys.model,
            "backoff_db": keys.backoff,
            "saturation_dbfs": to_db(saturation),
            "compression_db": -to_db(abs(gain) ** 2),  # of a carrier at the level
            "phase_degrees": math.degrees(cmath.phase(gain)),
        }

    def add_quantizer(self, bits: int | None, clipping_db: float | None) -> None:
        quantizer = imp.Quantizer(bits or formats.SAMPLE_BITS)
        if clipping_db is not None:
            steps = round(10 ** (clipping_db / 20) * formats.FULL_SCALE / quantizer.step)
            if not steps:
                raise BadKey("clipping", "it is under one step of the converter. Raise it.")
            quantizer = replace(quantizer, limit=steps * quantizer.step)
        self.stages = replace(self.stages, quantizer=quantizer)
        held = 2 * to_db(quantizer.limit / formats.FULL_SCALE)
        self.figures |= {"adc_bits": quantizer.bits, "clipping_dbfs": held}
        self._compare("clipping", "it", clipping_db or 0.0, held, "dBFS")

    def check_converter_is_reached(self, noise_power: float) -> None:
        """Zero is one of its steps, so a signal far under the first comes out as silence."""
        assert self.stages.quantizer
        power, step = self.level + noise_power, self.stages.quantizer.step / formats.FULL_SCALE
        if 0 < power < (step / 4) ** 2:
            self.warnings.append(
                f"{self.where}.adc_bits: a step is {to_db(step**2):.1f} dBFS, and the signal with "
                f"its noise {to_db(power):.1f} dBFS, so nearly all of it rounds away. "
                "Raise the level or the bits."
            )

    def _set_iq(self, **fields: Any) -> None:
        self.stages = replace(self.stages, iq=replace(self.stages.iq or imp.IqError(), **fields))

    def _compare(self, key: str, what: str, wanted: float, held: float, unit: str) -> None:
        if abs(held - wanted) > TOLERANCE:
            result = f"makes {what} {held:.1f} {unit}" if math.isfinite(held) else f"removes {what}"
            self.warnings.append(
                f"{self.where}.{key}: rounding {result}, where {wanted:.1f} {unit} was asked for."
            )


def plan_impairments(network: Network) -> tuple[SideImpairments, ...]:
    return tuple(each for node in network.nodes.values() for each in _node_sides(network, node))


def _node_sides(network: Network, node: Node) -> Iterator[SideImpairments]:
    if keys := node.keys.tx_impairments:
        side = SideImpairments(node.name, "tx", from_db(node.level_db) / node.antennas)
        yield _filled(side, keys, network, is_used=node in network.transmitters)
    if keys := node.keys.rx_impairments:
        level = heaviest_load(network, node.name) if network.arriving[node.name] else 0.0
        side = SideImpairments(node.name, "rx", level or node.noise_power)
        yield _filled(side, keys, network, is_used=node in network.receivers)


def _filled(
    side: SideImpairments, keys: ImpairmentKeys, network: Network, is_used: bool
) -> SideImpairments:
    if not is_used:
        verb = "starts" if side.side == "tx" else "ends"
        side.warnings.append(f"{side.where} do nothing, since no link {verb} at {side.node}.")
        return side
    with reading(side.where):
        for name in ("dc_offset", "clipping"):
            if (getattr(keys, name) or 0) > 0:
                raise BadKey(name, 'it is above full scale. Give a level such as "-40 dBFS".')
        if keys.iq_imbalance:
            side.add_iq_imbalance(keys.iq_imbalance)
        if keys.dc_offset is not None:
            side.add_dc_offset(keys.dc_offset)
        if keys.phase_noise:
            mask = keys.phase_noise.on_carrier(network.carrier_of(side.node, side.side))
            with reading("phase_noise"):
                side.add_phase_noise(mask, network.sample_rate)
        if keys.amplifier:
            with reading("amplifier"):
                side.add_amplifier(keys.amplifier)
        if keys.adc_bits or keys.clipping is not None:
            side.add_quantizer(keys.adc_bits, keys.clipping)
        if keys.adc_bits:
            noise = network.nodes[side.node].noise_power if side.side == "rx" else 0.0
            side.check_converter_is_reached(noise)
    return side


def _image_rejection(matrix: np.typing.NDArray[np.float64]) -> float:
    """In dB, of a matrix on (I, Q): it gives a x + b conj(x), and this is |a / b|**2."""
    of_i, of_q = matrix[0] + 1j * matrix[1]
    return to_db(abs(of_i - 1j * of_q) ** 2) - to_db(abs(of_i + 1j * of_q) ** 2)
