"""Counts of the samples that clipped, and what to tell the user of them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import add

from fadeforge.runtime.remedies import Remedies


@dataclass(frozen=True)
class Clipping:
    """Samples that met full scale, and the knots at which a tap's gain met its limit."""

    inputs: Counter[str] = field(default_factory=Counter)
    outputs: Counter[str] = field(default_factory=Counter)
    rotators: int = 0
    gains: int = 0
    invalid: Counter[str] = field(default_factory=Counter)  # inputs that were NaN or infinite
    impairments: int = 0

    @property
    def total(self) -> int:
        """Samples only: executors differ in how many knots they work ahead."""
        return self.inputs.total() + self.outputs.total() + self.rotators + self.impairments

    def __add__(self, other: "Clipping") -> "Clipping":
        return Clipping(*map(add, vars(self).values(), vars(other).values()))

    def __bool__(self) -> bool:
        return bool(self.inputs or self.outputs or self.rotators or self.gains or self.impairments)


NO_CLIPPING = Clipping()  # shared, since making one takes a tenth of a short call


def side_by_side(parts: Sequence[Clipping]) -> Clipping:
    """Of receivers that ran apart. Each that hears an input has counted it, so it counts once."""
    inputs, invalid = Counter[str](), Counter[str]()
    for part in parts:
        inputs, invalid = inputs | part.inputs, invalid | part.invalid
    return replace(sum(parts, Clipping()), inputs=inputs, invalid=invalid)


def clipping_warnings(
    clipping: Clipping, remedies: Remedies, peaks: Mapping[str, float]
) -> dict[tuple[str, str], str]:
    """By where it clipped. `peaks` has the largest value of each input that is floats."""
    warnings, scales = {}, {port.node: port.full_scale for port in remedies.program.inputs}
    for node, count in clipping.inputs.items():
        advice = f"Send it weaker: a test signal follows nodes.{node}.level."
        if peaks.get(node, 0) >= scales[node] * 0.99:
            fits = 2.0 ** math.ceil(math.log2(peaks[node] * 1.001))
            advice = (
                f"Its peak is {peaks[node]:.3g}, and its full scale is {scales[node]:g}. "
                f"{remedies.input_scale_key(node)} = {fits:g} would fit."
            )
        warnings["input", node] = f"{count:,} samples of the input of {node} clipped. {advice}"
    for node, count in clipping.outputs.items():
        advice = f"Lower nodes.{node}.rx_gain"
        if remedies.can_rescale_output(node):
            advice += f", or raise nodes.{node}.rx_full_scale to keep the level of floats"
        warnings["output", node] = f"{count:,} samples clipped at the output of {node}. {advice}."
    for node, count in clipping.invalid.items():
        warnings["NaN", node] = f"{count:,} samples from {node} held NaN, read as 0, or infinity."
    if clipping.rotators:
        warnings["rotators", ""] = (
            f"{clipping.rotators:,} samples clipped in a frequency shift, which turns I into Q. "
            "Keep the input's magnitude within full scale."
        )
    if clipping.impairments:
        warnings["impairments", ""] = (
            f"{clipping.impairments:,} samples passed full scale in an IQ imbalance, a DC offset, "
            "phase noise, an amplifier or a resampler. Lower the level, or the receiver's rx_gain."
        )
    if clipping.gains:
        warnings["gains", ""] = "a tap's gain met its limit of +42 dB. Lower a gain or rx_gain."
    return warnings
