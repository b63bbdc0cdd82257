"""The resampler of one port. The model is `program.resamplers.interpolate`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fadeforge.model.program import clocks
from fadeforge.model.program.formats import FULL_SCALE
from fadeforge.model.twin.kernel import pairs
from fadeforge.model.twin.kernel.emit import INT16, INT32, INT64, Code, Pointer, Value, Variable
from fadeforge.model.twin.kernel.resample_job import JOB_FIELDS, TAPS_A_VECTOR

_SAMPLES_AT_ONCE = 4  # their sums are added across, rounded and saturated together


def _add_neighbours(first: Value, second: Value) -> Value:
    """The sums of each two lanes of `first`, and then of `second`."""
    even, odd = (first.pick(range(part, 2 * first.lanes, 2), second) for part in (0, 1))
    return even + odd


def _emit(code: Code, job: Pointer, first: Value, stop: Value) -> None:
    line, output, filters, width, fraction, step, _ = (job[n] for n in range(len(JOB_FIELDS)))
    clipped = Variable(code.integer(0))

    def make(time: Value, count: int) -> None:
        positions = [fraction + step * (time + n) for n in range(count)]
        windows = [
            Pointer(line, INT32) + (time + n - (position >> clocks.DELAY_FRACTION_BITS))
            for n, position in enumerate(positions)
        ]
        rows = [
            Pointer(filters, INT16)
            + (at >> clocks.PHASE_SHIFT & (1 << clocks.PHASE_BITS) - 1) * width
            for at in positions
        ]
        sums = [[Variable(code.zeros(TAPS_A_VECTOR)) for _ in "IQ"] for _ in positions]
        with code.loop(0, width, TAPS_A_VECTOR) as tap:
            for window, row, (real, imag) in zip(windows, rows, sums, strict=True):
                samples = (window + tap).load(TAPS_A_VECTOR)
                for_imag = (row + tap).load(TAPS_A_VECTOR).to(INT32) << 16
                real.value += pairs.dot(code, samples, for_imag.shift_unsigned(16))
                imag.value += pairs.dot(code, samples, for_imag)
        totals = [part.value for own in sums for part in own]
        for _ in range(TAPS_A_VECTOR.bit_length() - 1):
            totals += totals[len(totals) // 2 * 2 :]  # a last one is paired with itself
            totals = list(map(_add_neighbours, totals[::2], totals[1::2]))
        exact = totals[0].pick(range(2 * count)).round_shift(clocks.COEFFICIENT_BITS)
        limited = exact.clip(-FULL_SCALE, FULL_SCALE - 1)
        (Pointer(output, INT32) + time).store(limited.to(INT16))
        with code.when((limited ^ exact).nonzero(), rarely=True):
            clipped.value += (limited ^ exact).view(INT64).differs(0).count()

    whole = first + ((stop - first) & -_SAMPLES_AT_ONCE)
    with code.loop(first, whole, _SAMPLES_AT_ONCE) as time:
        make(time, _SAMPLES_AT_ONCE)
    with code.loop(whole, stop) as time:
        make(time, 1)
    job[JOB_FIELDS.index("clipped")] += clipped.value


@intrinsic
def _resample(_: Any, *arguments: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, _: Any, raw: Any) -> ir.Value:
        flags = context.codegen().magic_tuple()[2].split(",")
        code = Code(builder, frozenset(flag[1:] for flag in flags if flag.startswith("+")))
        job, first, stop = (Value(builder, builder.extract_value(raw[0], n)) for n in range(3))
        _emit(code, Pointer(job, INT64), first, stop)
        return context.get_dummy_value()

    return types.none(types.StarArgTuple.from_types(arguments)), lower


def resample(job: int, first: int, stop: int) -> None:
    """Make these samples of the job whose JOB_FIELDS are at this address."""
    _resample(job, first, stop)
