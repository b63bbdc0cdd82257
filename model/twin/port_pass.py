"""The twin's pass over one port, before or after the channel: conversion and impairments."""

from collections.abc import Sequence

import numpy as np

from fadeforge.model.program import Port, Program
from fadeforge.model.program.formats import FULL_SCALE, SAMPLE_BITS, Integers
from fadeforge.model.program.impairments import STAGES, Impairments, circle_points
from fadeforge.model.twin import native
from fadeforge.model.twin.kernel import pass_fields as at
from fadeforge.model.twin.state import address_of


class PortPass:
    """It keeps no state, so threads may share one. With no impairments it only converts."""

    def __init__(self, program: Program, port: Port, receiving: bool) -> None:
        own = port.impairments or Impairments()
        self._impair = native.entry("impairments.impair")
        self._settings = np.zeros(at.SETTING_COUNT, np.int64)
        self._address = address_of(self._settings)
        self._curves: list[np.ndarray] = []  # kept for as long as their addresses are
        order = [STAGES.index(name) for name in own.stages]
        self._put(at.ORDER, [*(reversed(order) if receiving else order), at.END])
        scales = np.array([FULL_SCALE / port.full_scale, port.full_scale / FULL_SCALE], np.float32)
        self._put(at.SCALES, scales.view(np.int64))
        if own.quantizer:
            self._put(at.SHIFT, SAMPLE_BITS - own.quantizer.bits)
            self._put(at.LIMIT, own.quantizer.limit)
        if own.iq:
            self._put(at.MATRIX, own.iq.matrix)
            self._put(at.OFFSET, own.iq.offset)
        if noise := own.phase_noise:
            self._put(at.KEY, program.keys(np.array(noise.stream)).view(np.int64))
            self._put(at.BAND_COUNT, len(noise.filters))
            self._put(at.EXPONENTS, noise.exponents)
            self._put(at.FILTERS, noise.filters)
            self._put_curve(at.CIRCLE, circle_points())
        if own.amplifier:
            self._put_curve(at.CURVE, own.amplifier.points)

    def run(self, source: Sequence[int], target: Sequence[int], time: int, count: int) -> Integers:
        """`source` and `target` are PORT_FIELDS. Gives the counts of `pass_fields.COUNTS`."""
        call = np.array([*source, *target, self._address, *[0] * len(at.COUNTS)], np.int64)
        self._impair(address_of(call), time, count)
        return call[at.COUNTS.start :]

    def _put(self, place: int, values: np.typing.ArrayLike) -> None:
        flat = np.ravel(values)
        self._settings[place : place + len(flat)] = flat

    def _put_curve(self, place: int, points: Integers) -> None:
        self._curves.append(np.ascontiguousarray(points, np.int32))
        self._put(place, address_of(self._curves[-1]))
