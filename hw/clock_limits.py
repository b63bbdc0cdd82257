"""Whether a core holds a Program's clock offsets, and for how long. No Amaranth here."""

from collections.abc import Iterator
from dataclasses import replace

from fadeforge.hw.resampler_size import ResamplerSize
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import Program
from fadeforge.model.program.clocks import Resampling
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity


def with_resamplers(size: CoreSize, program: Program, growth: int = 0) -> CoreSize:
    """With those that the Program needs, and room for each delay to grow by `growth` more."""
    if program.clocks and size.samples_per_clock > 1:
        raise InputError(
            "a core with a clock_offset takes one sample a clock, so its clock must be at least "
            "the sample rate. Lower the rate, or leave clock_offset out."
        )
    inputs, outputs = (
        ResamplerSize.holding(side, size.fold, side.growth + growth) if side else None
        for side in (program.clocks.inputs, program.clocks.outputs)
    )
    return replace(size, input_resamplers=inputs, output_resamplers=outputs)


def _sides(
    size: CoreSize, program: Program
) -> Iterator[tuple[str, Resampling, ResamplerSize | None]]:
    for name, side in program.clocks.sides():
        yield name, side, size.input_resamplers if name == "inputs" else size.output_resamplers


def clock_misfit(size: CoreSize, program: Program) -> str | None:
    """What the core lacks for the Program's first sample."""
    for name, side, held in _sides(size, program):
        if held is None:
            return f"a clock_offset needs resamplers at the {name}, and the core has none"
        for number, step in enumerate(side.steps):
            if step and not held.filters(number):
                node = getattr(program, name)[number].node
                return f"the clock_offset of {node} needs a resampler that the core does not have"
        if any(side.steps) and side.taps != held.taps:
            return f"its band needs resamplers of {side.taps} taps, and the core's have {held.taps}"
        if (excess := replace(side, taps=held.taps).reach(0) - held.longest(size.fold)) > 0:
            return f"its clock_reserve is {excess:,} samples longer than the core's"
    return None


def core_ends(size: CoreSize, program: Program) -> dict[tuple[str, str], int]:
    """By ("inputs" or "outputs", node): the first sample that the core cannot make."""
    return {
        (name, port.node): end
        for name, side, held in _sides(size, program)
        for number, port in enumerate(getattr(program, name)[: len(side.steps)])
        if held and (end := side.end(number, held.longest(size.fold))) is not None
    }


def slip_warning(size: CoreSize, program: Program) -> str | None:
    """For a core with no host to refuse a run that is too long."""
    if not (ends := core_ends(size, program)):
        return None
    period = format_quantity(min(ends.values()) / program.sample_rate, "s", 3)
    return (
        f"a clock_offset's delay runs out every {period}, and then jumps back to where it "
        "began. A longer clock_reserve makes that rarer."
    )


def check_core_clocks(size: CoreSize, program: Program, stop: int) -> None:
    """Refuse a run up to the sample `stop`, if a delay would have run out on this core."""
    program.check_clocks(stop)
    for (_, node), end in core_ends(size, program).items():
        if end < stop:
            raise InputError(
                f"the clock of {node} fills the core's delay line at sample {end:,} "
                f"({end / program.sample_rate:.6g} s). Build the core with a longer clock_reserve."
            )
