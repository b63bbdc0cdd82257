"""The nodes' impairments in words, from their figures in a plan's JSON."""

from collections.abc import Iterator
from typing import Any

from fadeforge.model.support.units import format_quantity


def impairment_rows(sides: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    """For each: its node, its side, its name, and how it will run."""
    return [(side["node"], side["side"], *row) for side in sides for row in _rows(side)]


def _rows(side: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if (rejection := side.get("image_rejection_db")) is not None:
        yield "IQ imbalance", f"an image at {-rejection:.2f} dBc"
    if (offset := side.get("dc_offset_dbfs")) is not None:
        yield "DC offset", f"{offset:.2f} dBFS"
    if noise := side.get("phase_noise"):
        carrier = f" at {format_quantity(noise['carrier'], 'Hz')}" if noise["carrier"] else ""
        near = f"within {abs(noise['error_db']):.2f} dB of {noise['name'] or 'its mask'}{carrier}"
        yield "phase noise", f"{noise['rms_degrees']:.3g} deg rms, {near}"
    if amplifier := side.get("amplifier"):
        saturates = f"saturates at {amplifier['saturation_dbfs']:.1f} dBFS"
        compresses = f"compresses its level by {amplifier['compression_db']:z.2f} dB"
        yield f"amplifier, {amplifier['model']}", f"{saturates}, {compresses}"
    if bits := side.get("adc_bits"):
        yield "converter", f"{bits} bits, clips at {side['clipping_dbfs']:z.1f} dBFS"
