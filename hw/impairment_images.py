"""Which impairment stages a Program needs of a core, and the rows that set them. No Amaranth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fadeforge.hw.images import Rows, packed
from fadeforge.hw.impairment_map import BAND_BITS, DRAW_WIDTH, HALVES, SLOW_TAPS, banks, sides
from fadeforge.hw.registers import Table, TableLayout, layouts
from fadeforge.hw.schedule import DoesNotFit
from fadeforge.hw.size import ROW_BITS, CoreSize, bits_for
from fadeforge.model.program import Port, Program, formats, phase_noise
from fadeforge.model.program import impairments as imp
from fadeforge.model.program.formats import Integers
from fadeforge.model.support.errors import InputError

_TITLES = {
    "quantizer": "adc_bits or clipping",
    "iq": "an IQ imbalance or a DC offset",
    "phase_noise": "phase noise",
    "amplifier": "an amplifier",
}
GENERAL_CURVES = 4

_Row = tuple[str, Any, Mapping[str, Any]]  # a bank, its row or rows, and their fields


def with_stages(size: CoreSize, program: Program, *, general: bool = False) -> CoreSize:
    """`size`, with the stages that the Program uses. A `general` core has all of them, or none."""
    if not program.impaired:
        return size
    if size.samples_per_clock > 1:
        raise InputError(
            "a core with tx_impairments or rx_impairments takes one sample a clock, and this one "
            f"would take {size.samples_per_clock}. Use a clock at or above the sample rate, or "
            "leave them out."
        )
    curves = max(len(_curves(ports)) for ports in (program.inputs, program.outputs))
    if general:
        curves = max(GENERAL_CURVES, 1 << bits_for(curves))
    tx, rx = (imp.STAGES if general else _stages(own) for own in (program.inputs, program.outputs))
    size = replace(size, tx_stages=tx, rx_stages=rx, curves=curves)
    if (rows := layouts(size)[Table.IMPAIRMENTS].rows) > 1 << ROW_BITS:
        raise InputError(
            f"these impairments need {rows:,} rows of settings, and a core holds at most "
            f"{1 << ROW_BITS:,}. Give more nodes the same amplifier, or use the twin."
        )
    return size


def impairment_images(size: CoreSize, program: Program, start: int) -> dict[Table, Rows]:
    """For a run from the sample `start`. A Program that needs a stage which is not there fails."""
    _check_fit(size, program)
    if Table.IMPAIRMENTS not in layouts(size):
        return {}
    image = np.zeros(layouts(size)[Table.IMPAIRMENTS].rows, dtype=object)
    for side in sides(size):
        ports = program.inputs if side.name == "tx" else program.outputs
        curves = _curves(ports)
        settings = [port.impairments or imp.Impairments() for port in ports]
        settings += [imp.Impairments()] * (side.ports - len(ports))
        for unit in range(side.units):
            own = settings[unit * side.slots : (unit + 1) * side.slots]
            for name, rows, fields in _unit_rows(own, curves, program, start):
                if bank := banks(size).get((side.name, unit, name)):
                    layout = TableLayout(Table.IMPAIRMENTS, bank.rows, bank.fields)
                    words = packed(layout, np.atleast_1d(rows), bank.rows, **fields)
                    image[bank.first : bank.first + bank.rows] |= words
    return {Table.IMPAIRMENTS: image}


def _stages(ports: Sequence[Port]) -> tuple[str, ...]:
    used = {name for port in ports if port.impairments for name in port.impairments.stages}
    return tuple(name for name in imp.STAGES if name in used)


def _curves(ports: Sequence[Port]) -> list[imp.AmplifierCurve]:
    amplifiers = (port.impairments.amplifier for port in ports if port.impairments)
    return list(dict.fromkeys(filter(None, amplifiers)))


def _check_fit(size: CoreSize, program: Program) -> None:
    for key, ports, held in (
        ("tx_impairments", program.inputs, size.tx_stages),
        ("rx_impairments", program.outputs, size.rx_stages),
    ):
        for port in ports:
            for name in _stages([port]):
                if name not in held:
                    raise DoesNotFit(
                        f"nodes.{port.node}.{key} has {_TITLES[name]}, and the core has no stage "
                        "for that"
                    )
        if (count := len(_curves(ports))) > size.curves:
            raise DoesNotFit(
                f"its {key} have {count} unlike amplifiers, and the core holds {size.curves}"
            )


def _unit_rows(
    ports: Sequence[imp.Impairments], curves: list[imp.AmplifierCurve], program: Program, start: int
) -> Iterator[_Row]:
    """Rows of zeros leave a sample as it is, in every stage but the quantizer."""
    for number, curve in enumerate(curves):
        (real, imag), rises = curve.points[:-1].T, np.diff(curve.points, axis=0)
        rows = (number << imp.CURVE_INDEX_BITS) + np.arange(len(rises))
        points = {"real": real, "imag": imag, "real_rise": rises[:, 0], "imag_rise": rises[:, 1]}
        yield "curves", rows, points
    for slot, port in enumerate(ports):
        quantizer = port.quantizer or imp.Quantizer(formats.SAMPLE_BITS)
        step, limit = quantizer.step, quantizer.limit
        rounding = {"below_half": max(0, step // 2 - 1), "odd": step & ~1, "dropped": step - 1}
        yield "quantizer", slot, rounding | {"lowest": -limit, "highest": limit - step}
        if port.iq:
            ((ii, iq), (qi, qq)), (i, q) = port.iq.matrix, port.iq.offset
            yield "iq", slot, {"ii": ii, "iq": iq, "qi": qi, "qq": qq, "offset_i": i, "offset_q": q}
        if port.amplifier:
            yield "amplifier", slot, {"on": 1, "curve": curves.index(port.amplifier)}
        if noise := port.phase_noise:
            counter = int(program.keys(np.array(noise.stream))[0]) + start
            yield from _oscillator_rows(noise, slot, counter)


def _oscillator_rows(noise: imp.PhaseNoise, slot: int, counter: int) -> Iterator[_Row]:
    """With the draws before the first sample, and the slow bands' line at it."""
    line = np.zeros(2, dtype=np.int64)  # at the sample before the first, and at the first
    for band, coefficients in enumerate(map(np.array, noise.filters)):
        speed, row, taps = "fast", slot, imp.FILTER_TAPS
        if band:
            speed, row, taps = "slow", slot << BAND_BITS | band, SLOW_TAPS
            coefficients = np.convolve(coefficients, [1, -2, 1])
            line += phase_noise.band_phases(noise, band, counter - 1, 2)
        knot = phase_noise.latest_knot(band, counter - 1)
        draws = _draw_bits(phase_noise.band_draws(band, knot, 2 - taps, 1))
        yield speed, row, {"draws": draws, "exponent": noise.exponents[band]}
        for half, own in zip(HALVES, np.split(coefficients, 2), strict=True):
            yield f"{speed}_{half}", row, {f"tap{n}": value for n, value in enumerate(own)}
    before, first = line.tolist()
    yield "line", slot, {"slope": first - before, "phase": first}
    yield "key", slot, {"key": np.array([counter], dtype=object)}


def _draw_bits(draws: Integers) -> int:
    """The newest in the lowest bits."""
    codes = ((draw != 0) | (draw < 0) << 1 for draw in draws[::-1].tolist())
    return sum(code << DRAW_WIDTH * age for age, code in enumerate(codes))
