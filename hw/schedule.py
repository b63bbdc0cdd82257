"""Packing a Program's taps onto a core's lanes and slots, or saying why they do not fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fadeforge.hw import sdram_size
from fadeforge.hw.clock_limits import clock_misfit
from fadeforge.hw.long_delays import long_delays
from fadeforge.hw.size import CoreSize
from fadeforge.model.program import Program
from fadeforge.model.program.formats import Integers
from fadeforge.model.program.tables import Tables
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.units import format_quantity

Share = tuple[int, int, int]  # so many taps of a source go to a lane: (lane, source, count)


class DoesNotFit(InputError):
    """The core is too small for the Program."""

    def __init__(self, reason: str, *, too_many_taps: bool = False) -> None:
        fewer = ', or give it fewer taps with method = "optimal"' if too_many_taps else ""
        super().__init__(
            f"this Program does not fit the core: {reason}. Build a core for it{fewer}."
        )


@dataclass(frozen=True, eq=False)
class TapSchedule:
    """Where each tap and rotator of a Program runs on a core."""

    tap_rows: Integers  # lane * fold + slot
    tap_sources: Integers  # as the core numbers them
    rotator_sources: Integers
    last_slots: Integers  # of each of the core's outputs
    line_delays: Integers  # of each of its SDRAM lines
    sdram_delays: Integers  # the part of each tap's delay that is in the SDRAM


def share_out(counts: Sequence[int], windows: Sequence[range], slots: int) -> list[Share] | None:
    """One output's taps, counted by source, over lanes that each take `slots` of them.

    The lane whose window ends first takes the lowest sources, which is optimal for intervals.
    """
    left, shares = list(counts), []
    for lane in sorted(range(len(windows)), key=lambda lane: windows[lane].stop):
        room = slots
        for source in windows[lane]:
            if taken := min(room, left[source]):
                shares.append((lane, source, taken))
                left[source] -= taken
                room -= taken
                if not room:
                    break
    return None if any(left) else shares


def slots_needed(counts: Sequence[int], windows: Sequence[range]) -> int | None:
    """The fewest slots for one output. None if no lane stores one of its sources."""
    low, high = max(1, -(-sum(counts) // len(windows))), max(1, sum(counts))
    if share_out(counts, windows, low) is not None:
        return low
    if share_out(counts, windows, high) is None:
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if share_out(counts, windows, middle) is None else (low, middle)
    return high


def tap_counts(tap_outputs: Integers, tap_sources: Integers, shape: tuple[int, int]) -> Integers:
    """[output, source]."""
    counts = np.zeros(shape, dtype=np.int64)
    np.add.at(counts, (tap_outputs, tap_sources), 1)
    return counts


def needs_phasors(tables: Tables) -> bool:
    turning = tables.process_phase_step, tables.process_phase, tables.process_random_phase
    return any(column.any() for column in turning)


def least_mix_lead(tables: Tables) -> int:
    """The processes that must move before mixing begins, if they lie in the order of first use.

    A process takes four cycles. A tap of n entries takes max(4, n), and may use n new processes.
    The last process must also have moved before the last tap is mixed.
    """
    entries = np.bincount(tables.mix_tap)
    gained = np.maximum(0, entries - np.maximum(1, entries / 4)).sum()
    return max(1, min(tables.processes, max(1 + math.ceil(gained), tables.processes - tables.taps)))


def has_one_spacing(program: Program, spacing: int) -> bool:
    return program.min_spacing >= spacing and bool(np.all(program.tables.tap_spacing == spacing))


def schedule(size: CoreSize, program: Program) -> TapSchedule:
    """The Program's ports are the core's first ports, in order."""
    _check_counts(size, program)
    tables = program.tables
    rotator_sources = _rotator_sources(size, program)
    sources = np.concatenate([np.arange(len(program.inputs)), rotator_sources])
    tap_sources, in_sdram, line_delays = _through_sdram(size, program, sources)
    counts = tap_counts(tables.tap_output, tap_sources, (size.outputs, size.sources)).tolist()

    rows: list[tuple[int, int, int]] = []  # (output, source, row)
    last_slots = []
    for chain, outputs, lanes in zip(
        size.chains, size.chain_outputs, size.chain_lanes, strict=True
    ):
        windows = [size.stored(chain, first) for first in chain.lanes]
        slot = 0
        for output in outputs:
            slots = slots_needed(counts[output], windows)
            if slots is None:
                raise DoesNotFit(
                    f"{program.outputs[output].node} hears a transmitter that none of its lanes "
                    "stores"
                )
            if slot + slots + (outputs.stop - output - 1) > size.fold:
                names = sorted(
                    {port.node for port in program.outputs[outputs.start : outputs.stop]}
                )
                raise DoesNotFit(
                    f"{sum(sum(counts[n]) for n in outputs)} taps end at {', '.join(names)}, and "
                    f"do not pack into the {len(lanes)} lanes of {size.fold} slots that serve them",
                    too_many_taps=True,
                )
            free = [lane * size.fold + slot for lane in lanes]
            for lane, source, count in share_out(counts[output], windows, slots) or ():
                rows += [(output, source, free[lane] + n) for n in range(count)]
                free[lane] += count
            slot += slots
            last_slots.append(slot - 1)
        last_slots[-1] = size.fold - 1  # so that the latency is the same for every Program

    tap_rows = np.zeros(tables.taps, dtype=np.int64)
    tap_rows[np.lexsort((tap_sources, tables.tap_output))] = [row for *_, row in sorted(rows)]
    return TapSchedule(
        tap_rows, tap_sources, rotator_sources, np.array(last_slots), line_delays, in_sdram
    )


def _check_counts(size: CoreSize, program: Program) -> None:
    tables = program.tables
    for what, needed, held in (
        ("inputs", len(program.inputs), size.inputs),
        ("outputs", len(program.outputs), size.outputs),
        ("taps", tables.taps, size.taps),
        ("fading processes", tables.processes, size.processes),
        ("mix entries", tables.entries, size.entries),
        ("Doppler spectra", len(program.spectra), size.spectra),
    ):
        if needed > held:
            raise DoesNotFit(
                f"it needs {needed:,} {what}, and the core has {held:,}",
                too_many_taps=what in ("taps", "fading processes", "mix entries"),
            )
    if lack := clock_misfit(size, program):
        raise DoesNotFit(lack)
    if program.max_delay > size.max_delay and not size.sdram_lines:
        time = format_quantity(size.max_delay / program.sample_rate, "s")
        raise DoesNotFit(
            f"it needs {program.max_delay:,} samples of delay, and the core has "
            f"{size.max_delay:,}, which is {time}"
        )
    if size.one_spacing and size.cue_words:
        raise DoesNotFit("a core with one spacing of knots cannot follow cues")
    if size.one_spacing and not has_one_spacing(program, size.min_spacing):
        raise DoesNotFit(
            f"the core has room only for Dopplers that need a knot every {1 << size.min_spacing} "
            "samples, on every link"
        )
    if 0 < size.mix_lead < least_mix_lead(tables):
        raise DoesNotFit("its taps mix more fading processes than the core has time for")
    if program.min_spacing < size.closest_spacing:
        by_beats = size.closest_spacing == size.parallel_bits
        raise DoesNotFit(
            f"its Doppler needs a knot every {1 << program.min_spacing} samples, and the core's "
            f"are at least {1 << size.closest_spacing} apart"
            + ", as it takes that many samples a clock"
            * by_beats
        )


def _through_sdram(
    size: CoreSize, program: Program, sources: Integers
) -> tuple[Integers, Integers, Integers]:
    """[tap]: its source on the core, and its delay in the SDRAM; [the core's line]: its delay."""
    tap_sources = sources[program.tables.tap_source]
    delays = np.full(len(size.sdram_lines), sdram_size.SHORTEST_DELAY)
    if not size.sdram_lines:
        return tap_sources, np.zeros_like(tap_sources), delays

    def time(samples: int) -> str:
        return format_quantity(samples / program.sample_rate, "s", digits=3)

    if (lines := long_delays(program, size.max_delay)) is None:
        raise DoesNotFit(
            f"the core's delays may move by {time(size.max_delay)}, and each must be below that "
            f"or above {time(sdram_size.SHORTEST_DELAY)}"
        )
    free, most = list(enumerate(size.sdram_lines)), sdram_size.longest_delay(len(delays))
    for line, (source, delay) in enumerate(zip(lines.sources, lines.delays, strict=True)):
        found = next((item for item in free if item[1] == sources[source]), None)
        if found is None:
            node = program.inputs[
                [*range(len(program.inputs)), *program.tables.rotator_input][source]
            ].node
            raise DoesNotFit(
                f"a delay of {time(delay)} from {node} needs a line in the SDRAM, and the core has "
                f"none left for that signal. A line's paths lie within {time(size.max_delay)}"
            )
        if delay > most:
            raise DoesNotFit(f"it needs a delay of {time(delay)}, and the SDRAM holds {time(most)}")
        free.remove(found)
        delays[found[0]] = delay
        tap_sources[lines.tap_lines == line] = size.direct_sources + found[0]
    return tap_sources, lines.tap_delays, delays


def _rotator_sources(size: CoreSize, program: Program) -> Integers:
    free = list(enumerate(size.rotators, size.inputs))
    sources = []
    for wanted in program.tables.rotator_input.tolist():
        found = next((item for item in free if item[1] == wanted), None)
        if found is None:
            raise DoesNotFit(
                f"a large frequency shift on a link from {program.inputs[wanted].node} needs a "
                "rotator, and the core has none left for that input"
            )
        free.remove(found)
        sources.append(found[0])
    return np.array(sources, dtype=np.int64)
